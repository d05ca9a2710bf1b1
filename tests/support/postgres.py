"""PostgreSQL for tests: an empty database on the configured server, or a whole server of a test's own.

`python -m tests.support.postgres COMMAND...` runs a command with ISDC_TEST_POSTGRES_URL set to such a server.
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from tests.support.processes import descendants, signal_all

VARIABLE = "ISDC_TEST_POSTGRES_URL"


def skip(reason):
    import pytest

    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@contextlib.contextmanager
def new_database(backend="postgresql"):
    """Yields a URL for ISDC_DATABASE_URL, or None for SQLite."""
    if backend == "sqlite":
        yield None
        return
    if not os.environ.get(VARIABLE):
        skip(f"set {VARIABLE} to a PostgreSQL server on which tests may create databases")
    server, name = (
        make_url(os.environ[VARIABLE]).set(drivername="postgresql"),
        f"isdc_test_{uuid.uuid4().hex}",
    )
    with psycopg.connect(server.render_as_string(hide_password=False), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield server.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class OwnServer(contextlib.ExitStack):
    def __enter__(self):
        found = shutil.which("pg_ctl") or max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=None)
        if found is None:
            skip("PostgreSQL's server programs are not installed")
        self._pg_ctl, self._folder = found, Path(self.enter_context(tempfile.TemporaryDirectory()))
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.url = f"postgresql://isdc@127.0.0.1:{self._port}/postgres"
        self._run("initdb", "-o", "--username=isdc --auth=trust --encoding=UTF8 --no-locale --no-sync")
        self.start()
        self.callback(self.crash)
        return self

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder} -c max_connections=300"
        self._run("start", "-l", self._folder / "log", "-o", options)

    def crash(self):
        if (self._folder / "data/postmaster.pid").exists():
            self._run("stop", "-m", "immediate")

    @contextlib.contextmanager
    def paused(self):
        """Its port stays open, and nothing answers."""
        postmaster = int((self._folder / "data/postmaster.pid").read_text().split()[0])
        os.kill(postmaster, signal.SIGSTOP)
        backends = descendants(postmaster)
        try:
            signal_all(backends, signal.SIGSTOP)
            yield
        finally:
            signal_all([*backends, postmaster], signal.SIGCONT)

    @contextlib.contextmanager
    def read_only(self):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute("ALTER SYSTEM SET default_transaction_read_only = on")
            connection.execute("SELECT pg_reload_conf()")
            try:
                yield
            finally:
                connection.execute("ALTER SYSTEM RESET default_transaction_read_only")
                connection.execute("SELECT pg_reload_conf()")

    def _run(self, *arguments):
        command = [self._pg_ctl, "-D", self._folder / "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    with OwnServer() as own:
        sys.exit(subprocess.run(sys.argv[1:], env={**os.environ, VARIABLE: own.url}).returncode)
