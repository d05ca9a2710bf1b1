"""The time limits end what is stuck, and leave alone what is only long."""

import threading
import time

import psycopg
import pytest
from sqlalchemy import make_url, text
from sqlalchemy.exc import OperationalError

from app.store import postgres
from app.store.database import Database, cause_of
from tests.support.postgres import new_database

pytestmark = pytest.mark.slow


@pytest.fixture
def url():
    with new_database() as url:
        with psycopg.connect(url) as connection:
            connection.execute("CREATE TABLE counter AS SELECT 0 AS n")
        yield url


@pytest.fixture
def database(url, monkeypatch):
    monkeypatch.setattr(postgres, "STATEMENT_S", 0.5)
    monkeypatch.setattr(postgres, "IDLE_TRANSACTION_S", 3)
    database = Database(make_url(url).set(drivername="postgresql+psycopg"))
    yield database
    database.close()


def test_a_process_that_is_busy_for_longer_than_the_idle_limit_keeps_its_transaction(database):
    with database.writing() as connection:
        connection.execute(text("UPDATE counter SET n = 1"))
        assert connection.scalar(text("SHOW idle_in_transaction_session_timeout")) == "3s"
        time.sleep(4.5)
    with database.reading() as connection:
        assert connection.scalar(text("SELECT n FROM counter")) == 1


def test_only_patient_work_may_pass_the_limit_on_a_statement(database):
    with database.writing(patient=True) as connection:
        connection.execute(text("SELECT pg_sleep(4)"))
    with pytest.raises(OperationalError) as refusal, database.reading() as connection:
        connection.execute(text("SELECT pg_sleep(4)"))
    assert cause_of(refusal.value) == "too slow"


def within_a_statement(frozen):
    """A pipeline that is never finished: to the server it is active, and no timeout applies."""
    frozen.pgconn.enter_pipeline_mode()
    frozen.pgconn.send_query_params(b"UPDATE counter SET n = 1", None)
    frozen.pgconn.send_flush_request()
    frozen.pgconn.flush()
    assert frozen.pgconn.get_result().command_status == b"UPDATE 1"


def after_a_batch(frozen):
    """A batch may end with a request to flush, which stops the server's timer. The session shows as idle."""
    frozen.execute("SET idle_in_transaction_session_timeout = '1s'")
    frozen.cursor().executemany("UPDATE counter SET n = %s", [[1], [2]])
    frozen.pgconn.send_flush_request()
    frozen.pgconn.flush()


@pytest.mark.parametrize("freeze", [within_a_statement, after_a_batch])
def test_a_session_that_froze_where_no_timeout_applies_loses_its_lock(database, url, freeze):
    frozen, done = psycopg.connect(url, application_name="isdc"), threading.Event()
    freeze(frozen)

    def tend():
        while not done.wait(0.2):
            database.tend()

    tender = threading.Thread(target=tend)
    tender.start()
    try:
        with psycopg.connect(url, options="-c lock_timeout=30s") as waiting:
            assert waiting.execute("UPDATE counter SET n = n + 10 RETURNING n").fetchone() == (10,)
    finally:
        done.set()
        tender.join()
        frozen.close()
