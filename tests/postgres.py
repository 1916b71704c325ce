"""A real PostgreSQL on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.processes import free_port, program

_FOLDERS = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
_USER = "postgres" if os.geteuid() == 0 else None  # it will not run as root


class Postgres:
    def __init__(self, folder):
        self.folder, self._port, self._numbers = folder, free_port(), itertools.count()
        self._run(
            "initdb", "--username=stiffwatch", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"
        )

    def start(self):
        options = f"-h 127.0.0.1 -p {self._port} -k {self.folder}"
        self._run("pg_ctl", "start", "--wait", "--log", self.folder / "log", "-o", options)

    def crash(self):
        """With no checkpoint and no farewell, as in a power cut."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def new_database(self):
        name = f"store{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://stiffwatch@127.0.0.1:{self._port}/{name}"

    def _run(self, name, *arguments):
        command = [program(name, *_FOLDERS), *arguments, "-D", self.folder / "data"]
        subprocess.run(command, check=True, user=_USER, cwd=self.folder, stdout=subprocess.DEVNULL)


@contextmanager
def running_postgres():
    program("initdb", *_FOLDERS)
    with tempfile.TemporaryDirectory(prefix="postgres-") as folder:
        if _USER:
            shutil.chown(folder, _USER)
        server = Postgres(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.crash()
