"""Connections to PostgreSQL on which neither side waits long for the other.

The server ends a transaction that has been idle for a few seconds, which frees the locks of a frozen process.
A process that is only busy, as with a large import, shows that it is alive and keeps its transaction.
"""

import contextlib
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any, TypeVar

import psycopg
from psycopg.pq import TransactionStatus
from sqlalchemy import URL, Connection, Engine, create_engine, event, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import OperationalError

IDLE_TRANSACTION_S = 5
LOCK_WAIT_S = 10
"""Longer than a frozen process keeps a lock, so that whoever waits for it succeeds."""
STATEMENT_S = 15
CONNECT_S = 3

CONNECT_ARGUMENTS = {
    "application_name": "isdc",
    "connect_timeout": CONNECT_S,
    # After a failover the old server's address may swallow packets, and TCP would try for a quarter hour.
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
}

_SIGN_OF_LIFE_S = 1.0
_REST_S = 1.0
"""After a connection attempt times out, the requests that queued behind it fail at once."""
_READ_ONLY, _IDLE_TOO_LONG = "25006", "25P03"
_END_STALLED = text(
    """
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND application_name = 'isdc'
      AND state <> 'idle' AND wait_event IN ('ClientRead', 'ClientWrite')
      AND state_change < clock_timestamp() - make_interval(secs => :seconds)
      AND pid IN (
        SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock'
      )
    """
)

_T = TypeVar("_T")


class _Connection(psycopg.Connection[Any]):
    """Gives up on a server that is silent. The server's own timeouts cannot fire while it is paused."""

    patience_s: float = CONNECT_S
    last_used = 0.0

    def wait(self, gen: Generator[Any, Any, _T], *args: Any, **kwargs: Any) -> _T:
        try:
            return super().wait(self._impatiently(gen), *args, **kwargs)
        finally:
            self.last_used = time.monotonic()

    def _impatiently(self, exchange: Generator[Any, Any, _T]) -> Generator[Any, Any, _T]:
        heard = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard = time.monotonic()
                elif time.monotonic() - heard > self.patience_s:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the server gave no answer for {self.patience_s:g} s")
                wanted = exchange.send(ready)
        except StopIteration as end:
            result: _T = end.value
            return result


class Postgres:
    def __init__(self, url: URL) -> None:
        self._url, self._rests_until = url, 0.0
        self._in_transaction: dict[_Connection, threading.Lock] = {}
        self._keeper: threading.Thread | None = None
        self._keeper_lock = threading.Lock()

    def engine(self, connections: int, *, for_glances: bool = False) -> Engine:
        engine = create_engine(
            self._url,
            hide_parameters=True,
            pool_size=connections,
            max_overflow=0,
            pool_timeout=LOCK_WAIT_S,
            pool_use_lifo=True,
            pool_pre_ping=not for_glances,
            isolation_level="AUTOCOMMIT" if for_glances else "READ COMMITTED",
        )
        event.listen(engine, "do_connect", self._connect)
        event.listen(engine, "handle_error", _as_outage)
        return engine

    def checkout(self, engine: Engine) -> Connection:
        return engine.connect()

    @contextlib.contextmanager
    def transaction(self, connection: Connection, *, writes: bool, patient: bool) -> Iterator[None]:
        driver = connection.connection.driver_connection
        assert isinstance(driver, _Connection)
        if not writes:
            connection.execution_options(isolation_level="REPEATABLE READ")
        driver.patience_s = float("inf") if patient else STATEMENT_S + CONNECT_S
        try:
            with connection.begin(), self._kept_alive(driver):
                if patient:
                    connection.exec_driver_sql("SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0")
                yield
        finally:
            driver.patience_s = CONNECT_S

    def writer(self, *, patient: bool) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def end_stalled_sessions(self, connection: Connection) -> None:
        """End a session that holds others up and froze where no timeout reaches it.

        That is within a statement, or after `executemany`, whose last message stops the server's idle timer.
        """
        connection.execute(_END_STALLED, {"seconds": IDLE_TRANSACTION_S})

    def _connect(self, _dialect: object, _record: object, args: list[Any], options: dict[str, Any]) -> Any:
        if time.monotonic() < self._rests_until:
            raise psycopg.OperationalError("the server does not answer")
        try:
            connection = _Connection.connect(*args, **{**CONNECT_ARGUMENTS, **options, "autocommit": True})
        except psycopg.errors.ConnectionTimeout:
            self._rests_until = time.monotonic() + _REST_S
            raise
        connection.execute(
            f"SET idle_in_transaction_session_timeout = '{IDLE_TRANSACTION_S}s'; "
            f"SET lock_timeout = '{LOCK_WAIT_S}s'; SET statement_timeout = '{STATEMENT_S}s'"
        )
        connection.autocommit = False
        return connection

    @contextlib.contextmanager
    def _kept_alive(self, driver: _Connection) -> Iterator[None]:
        with self._keeper_lock:
            pinging = self._in_transaction[driver] = threading.Lock()
            if self._keeper is None:
                self._keeper = threading.Thread(target=self._keep_alive, name="transactions", daemon=True)
                self._keeper.start()
        try:
            yield
        finally:
            # A ping after the commit would begin a new transaction.
            with pinging:
                del self._in_transaction[driver]

    def _keep_alive(self) -> None:
        while True:
            time.sleep(_SIGN_OF_LIFE_S / 2)
            with self._keeper_lock:
                if not (open_now := self._in_transaction.copy()):
                    self._keeper = None
                    return
            for driver, pinging in open_now.items():
                with pinging, contextlib.suppress(psycopg.Error):
                    if (
                        self._in_transaction.get(driver) is pinging
                        and time.monotonic() - driver.last_used > _SIGN_OF_LIFE_S
                        and driver.info.transaction_status == TransactionStatus.INTRANS
                        and not driver.pgconn.pipeline_status
                    ):
                        driver.execute("SELECT 1", prepare=False)


def _as_outage(failure: ExceptionContext) -> OperationalError | None:
    """These two pass, as other outages do. A new connection may also reach a new primary server."""
    cause = failure.original_exception
    if getattr(cause, "sqlstate", None) not in (_READ_ONLY, _IDLE_TOO_LONG):
        return None
    failure.is_disconnect = True
    return OperationalError(None, None, cause, connection_invalidated=True)
