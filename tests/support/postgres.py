"""A PostgreSQL server of the tests' own, on loopback."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from tests.support import missing
from tests.support.processes import wait_until

PASSWORD = "Xyzzy42plugh"


class Server:
    def __init__(self, programs, folder):
        self._programs = programs
        self._folder = folder
        self._names = itertools.count()
        # It refuses to run as root.
        self._as = {"cwd": folder} | ({"user": "nobody"} if os.getuid() == 0 else {})
        (folder / "password").write_text(PASSWORD)
        if "user" in self._as:
            for path in (folder, folder / "password"):
                shutil.chown(path, "nobody")
        options = "-D data -U admin --pwfile password -A scram-sha-256 -E UTF8 --no-locale -N"
        subprocess.run(
            [programs / "initdb", *options.split()], check=True, capture_output=True, **self._as
        )
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.start()
        self.run(f"CREATE USER cellbench PASSWORD '{PASSWORD}'")

    def start(self):
        options = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        with (self._folder / "output").open("a") as output:
            self._process = subprocess.Popen(
                [self._programs / "postgres", *options], stderr=output, **self._as
            )
        wait_until(self._answers)

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "output").read_text()
        with suppress(psycopg.OperationalError):
            return self.run("SELECT 1")

    def crash(self):
        """With no checkpoint and no goodbye, so that the next start has to recover."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def url(self, database, user="cellbench"):
        return f"postgresql://{user}:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def run(self, statement, database="postgres"):
        return sql(self.url(database, "admin"), statement)

    def new_database(self, options=""):
        """Its URL, for an owner who is no superuser."""
        name = f"lab{next(self._names)}"
        self.run(f"CREATE DATABASE {name} OWNER cellbench {options}")
        return self.url(name)


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def postgres_server():
    found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not any(found):
        missing("no PostgreSQL server: install Debian's postgresql")
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(next(filter(None, found))).resolve().parent, Path(folder))
        try:
            yield server
        finally:
            server.crash()
