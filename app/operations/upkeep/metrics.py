"""Prometheus metrics. Most are read from the database. Those of polls and errors are this process's own."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from app.clock import lead_of
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.stations.alarms import SEVERITIES
from app.operations.stations.status import list_statuses
from app.operations.upkeep.presence import live_workers
from app.store import jobs, webhooks
from app.store.jobs import UNFINISHED, QueueName
from app.store.webhooks import DeliveryState

_POLLS = Histogram(
    "isdc_poll_seconds",
    "Time to answer a poll of the present setpoint or droop.",
    ["outcome"],
    buckets=(0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2),
    registry=None,
)
POLL_SECONDS = {outcome: _POLLS.labels(outcome) for outcome in ("ok", "degraded", "refused", "failed")}
ERRORS = Counter("isdc_http_errors", "Answers with a status of 400 or more.", ["status"], registry=None)


def render_metrics(context: Context, caller: Caller) -> bytes:
    """A key that is limited to some stations gets only theirs."""

    class Snapshot(Collector):
        def collect(self) -> Iterator[Metric]:
            yield from _of_stations(context, caller)
            if caller.stations is None:
                yield from _of_service(context)
                yield from _of_process(context)

    registry = CollectorRegistry()
    registry.register(Snapshot())
    return generate_latest(registry)


def _of_stations(context: Context, caller: Caller) -> list[Metric]:
    plan = GaugeMetricFamily("isdc_plan_age_seconds", "Age of the plan in force.", labels=["station"])
    data = GaugeMetricFamily(
        "isdc_data_age_seconds", "Age of the last measurement.", labels=["station", "kind"]
    )
    alarms = GaugeMetricFamily("isdc_alarms", "Alarms that stand.", labels=["station", "severity"])
    for status in list_statuses(context, caller):
        # An infinite age trips the same alert as an old one. A missing series would trip none.
        plan.add_metric([status.station_id], float("inf") if status.plan_age_s is None else status.plan_age_s)
        for kind, measurement in status.measurements.items():
            data.add_metric([status.station_id, kind], measurement.age_s)
        for severity in SEVERITIES:
            alarms.add_metric(
                [status.station_id, severity], sum(a.severity == severity for a in status.alarms)
            )
    return [plan, data, alarms]


def _of_service(context: Context) -> list[Metric]:
    ended = CounterMetricFamily("isdc_jobs", "Jobs that have ended.", labels=["kind", "state"])
    solving = SummaryMetricFamily("isdc_solve_seconds", "Time in a solver process.", labels=["kind", "state"])
    depth = GaugeMetricFamily("isdc_queue_depth", "Jobs that have not ended.", labels=["queue", "state"])
    alive = GaugeMetricFamily("isdc_workers", "Live worker processes.", labels=["queue"])
    mail = GaugeMetricFamily("isdc_webhook_deliveries", "Messages in the outbox.", labels=["state"])
    oldest = GaugeMetricFamily(
        "isdc_oldest_job_age_seconds", "Since the oldest such job was accepted.", labels=["queue", "state"]
    )
    with context.database.reading() as connection:
        for total in jobs.totals(connection):
            ended.add_metric([total.kind, total.state], total.jobs)
            solving.add_metric([total.kind, total.state], total.solves, total.solve_seconds)
        workers = live_workers(connection, context.settings)
        for queue in get_args(QueueName):
            alive.add_metric([queue], sum(queue in worker.queues for worker in workers))
            for state in UNFINISHED:
                depth.add_metric([queue, state], jobs.count(connection, queue, state))
                since = jobs.oldest(connection, queue, state)
                oldest.add_metric([queue, state], (context.clock() - since).total_seconds() if since else 0)
        deliveries = webhooks.count_by_state(connection)
    for state in get_args(DeliveryState):
        mail.add_metric([state], deliveries.get(state, 0))
    return [ended, solving, depth, oldest, alive, mail]


def _of_process(context: Context) -> list[Metric]:
    lead_s = lead_of(context.clock).total_seconds()
    lead = GaugeMetricFamily("isdc_clock_lead_seconds", "How far the machine's clock is behind.", lead_s)
    return [*_POLLS.collect(), *ERRORS.collect(), lead]
