"""Prometheus metrics. They are read from the database, so every replica gives the same ones."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.stations.alarms import SEVERITIES
from app.operations.stations.status import list_statuses
from app.operations.upkeep.presence import live_workers
from app.store import jobs, webhooks
from app.store.jobs import UNFINISHED, QueueName
from app.store.webhooks import DeliveryState


def render_metrics(context: Context, caller: Caller) -> bytes:
    """A key that is limited to some stations gets only theirs."""

    class Snapshot(Collector):
        def collect(self) -> Iterator[Metric]:
            yield from _of_stations(context, caller)
            if caller.stations is None:
                yield from _of_service(context)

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
    with context.database.reading() as connection:
        for total in jobs.totals(connection):
            ended.add_metric([total.kind, total.state], total.jobs)
            solving.add_metric([total.kind, total.state], total.solves, total.solve_seconds)
        workers = live_workers(connection, context.settings)
        for queue in get_args(QueueName):
            alive.add_metric([queue], sum(queue in worker.queues for worker in workers))
            for state in UNFINISHED:
                depth.add_metric([queue, state], jobs.count(connection, queue, state))
        deliveries = webhooks.count_by_state(connection)
    for state in get_args(DeliveryState):
        mail.add_metric([state], deliveries.get(state, 0))
    return [ended, solving, depth, alive, mail]
