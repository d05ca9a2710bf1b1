import contextlib
import sqlite3
import threading

import pytest
from sqlalchemy import URL, event

from app.store.database import Database
from app.store.sqlite import LOCK_WAIT_S
from tests.support.service import isdc


def test_the_wait_behind_another_thread_counts_toward_the_wait_for_the_lock(tmp_path):
    database, waits_ms = Database(URL.create("sqlite", database=str(tmp_path / "db"))), []

    @event.listens_for(database.engine, "before_cursor_execute")
    def note_wait(connection, cursor, statement, *_):
        if statement == "BEGIN IMMEDIATE":
            waits_ms.append(cursor.connection.execute("PRAGMA busy_timeout").fetchone()[0])

    first = contextlib.ExitStack()
    first.enter_context(database.writing())
    threading.Timer(1.0, first.close).start()
    for _ in range(2):
        with database.writing():
            pass
    database.close()
    assert waits_ms[1] < waits_ms[0] == waits_ms[2] == 1000 * LOCK_WAIT_S


@pytest.mark.slow
def test_a_command_names_a_write_that_the_database_refuses(tmp_path):
    assert "already" in isdc(tmp_path, "reset-clock").stdout
    with contextlib.closing(sqlite3.connect(tmp_path / "isdc.sqlite")) as connection:
        connection.execute("CREATE TRIGGER t BEFORE INSERT ON audit_log BEGIN SELECT raise(ABORT, 'no'); END")
    refused = isdc(tmp_path, "keys", "create", "scada")
    assert refused.stderr == "isdc: The database cannot be used: no [database_unavailable]\n"
