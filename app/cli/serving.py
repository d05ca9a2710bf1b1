"""Commands that run the service."""

import contextlib
import gc
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import configured_context
from app.errors import InvalidInput
from app.logs import configure_logs

if TYPE_CHECKING:
    from app.operations.context import Context
    from app.operations.service import Service

STOP_WITHIN_S = 15

Port = Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")]


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1", port: Port = 8000
) -> None:
    """Run the API, the console, the timers and the workers. The database is created or migrated first."""
    from sqlalchemy.exc import OperationalError

    from app.operations.access.keys import issue_first_key
    from app.operations.service import Service

    listener = _listen(host, port)
    context = _logged_context()
    lines = [f"ISDC is starting. Console: {_address(listener)}/  API docs: {_address(listener)}/docs"]
    # Neither a database nor an output that takes no writes may keep SCADA from its setpoint.
    with contextlib.suppress(OperationalError):
        if first := issue_first_key(context):
            lines.insert(0, f"Admin key, shown this once: {first.key}")
    with contextlib.suppress(OSError):
        print("\n".join(lines), flush=True)
    _run(Service(context), listener)


def worker() -> None:
    """Run jobs, timers and webhooks with no API, beside a service on the same database."""
    from app.operations.service import Service

    service, stop = Service(_logged_context()), threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    service.start()
    stop.wait()
    _limit_the_stop()
    service.stop()


def reset_clock() -> None:
    """Take ISDC's time back to this machine's, after the clock was ahead. The service must be stopped."""
    from app.operations.upkeep import clock_reset

    if step := clock_reset.reset_clock(configured_context(), datetime.now(UTC)):
        print(f"ISDC's time went back {timedelta(seconds=round(step.total_seconds()))}.")
    else:
        print("ISDC's time is the machine's already.")


def demo(port: Port = 8000) -> None:
    """Run the service with two synthetic stations that are fed live. Their data is deleted when it stops."""
    from pydantic import SecretStr

    from app.operations.context import open_context
    from app.operations.demo import FEED_SECONDS, demo_stations
    from app.operations.service import Service
    from app.settings import load_settings

    listener, settings = _listen("127.0.0.1", port), load_settings()
    key = settings.admin_key or SecretStr(f"isdc_{secrets.token_urlsafe(16)}")
    # Never the configured database: made-up data must not end up beside a real station's.
    with tempfile.TemporaryDirectory(prefix="isdc-demo-") as folder:
        own = {"data_dir": Path(folder), "database_url": None, "admin_key": key, "scheduler": True}
        configure_logs(settings.log_level if "log_level" in settings.model_fields_set else "warning")
        service = Service(open_context(settings.model_copy(update=own)))
        print("Making a week of synthetic history...", flush=True)
        for station in demo_stations(service.context):
            station.seed()
            service.every(FEED_SECONDS, station.feed)
        _introduce_demo(service.context, _address(listener), key.get_secret_value())
        _run(service, listener)


def _introduce_demo(context: "Context", address: str, key: str) -> None:
    from app.operations.access.callers import COMMAND_LINE
    from app.operations.access.keys import authenticate
    from app.operations.access.sessions import open_session
    from app.operations.demo import DEMO_STATION_ID
    from app.operations.plans.versions import get_plan

    plan = get_plan(context, COMMAND_LINE, DEMO_STATION_ID, None)
    lines = [
        "ISDC demo. All of its data is synthetic. Below is the wind station; the other one sells reserve.",
        f"\nPlan for {plan.date}: droop coefficient {plan.droop_coefficient:.1f}, expected revenue "
        f"{plan.expected.pfr_revenue:,.0f} {plan.currency} from regulation and "
        f"{plan.expected.energy_revenue:,.0f} from energy.\n",
        "  Hour      Price   Power, MW   SOC",
    ]
    per_hour = 3600 // plan.step_seconds
    for first in range(0, len(plan.steps), per_hour):
        hour = plan.steps[first : first + per_hour]
        power = sum(step.power_mw for step in hour) / len(hour)
        lines.append(f"  {hour[0].start:%H:%M} {hour[0].price:9.1f} {power:z11.2f} {hour[-1].soc_end:5.0%}")
    station = f"{address}/api/v1/stations/{DEMO_STATION_ID}"
    ticket = open_session(context, authenticate(context, key), as_ticket=True)
    lines += [
        f"\nConsole:   {address}/sign-in?ticket={ticket}",
        f"API docs:  {address}/docs",
        f"API key:   {key}",
        f'Setpoint:  curl -H "Authorization: Bearer {key}" {station}/setpoint',
        f'Plan:      curl -H "Authorization: Bearer {key}" {station}/plan',
        "\nStop with Ctrl-C.",
    ]
    print("\n".join(lines), flush=True)


def _logged_context() -> "Context":
    from app.operations.context import open_context
    from app.settings import load_settings

    settings = load_settings()
    configure_logs(settings.log_level)
    return open_context(settings)


def _limit_the_stop() -> None:
    """Threads that wait for a database that hangs would keep the process alive. Nothing stored is at risk."""

    def give_up() -> None:
        logging.getLogger(__name__).error("Not stopped after %d s. Exiting now.", STOP_WITHIN_S)
        os._exit(1)

    timer = threading.Timer(STOP_WITHIN_S, give_up)
    timer.daemon = True
    timer.start()


def _listen(host: str, port: int) -> socket.socket:
    """Take the port first, so that a clash is reported before anything has started."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        detail = f"Cannot listen on {host}:{port}: {error.strerror}. Choose another with --port."
        raise InvalidInput("cannot_listen", detail) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _collect_garbage_rarely(service: "Service") -> None:
    """A full collection stalls every poll: for 0.1 s over what is imported, and 0.4 s over 500 stations.

    Left to itself, Python would make one every few seconds while the stations are re-planned.
    """
    gc.freeze()
    gc.set_threshold(*gc.get_threshold()[:2], 10_000)
    service.every(600, gc.collect)


def _run(service: "Service", listener: socket.socket) -> None:
    import uvicorn

    from app.application import create_app

    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=5,
        timeout_keep_alive=75,
    )

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            _limit_the_stop()
            await super().shutdown(sockets)

    server = Server(config)
    # A poll asks for the interpreter's lock several times, and a busy thread would keep it 5 ms each time.
    sys.setswitchinterval(0.0005)
    _collect_garbage_rarely(service)
    # Uvicorn raises the signal again after it has shut down. As an exception, it lets clean-ups run.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        server.run(sockets=[listener])
    if not server.started:
        raise typer.Exit(1)
