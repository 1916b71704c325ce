import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; it must come before NumPy loads

import subprocess

import pytest
from hypothesis import HealthCheck, settings

from stiffwatch.storage.database import open_folder, open_url
from stiffwatch_ingest.records.files import write_record
from tests.postgres import running_postgres
from tests.processes import COMMAND
from tests.support import broken_bridge, damaged_bridge, example, two_earthquakes

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def bridge():
    return example("bridge")


@pytest.fixture(scope="session")
def bridge_record(bridge, tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "run.csv"
    write_record(path, bridge.sensors, damaged_bridge())
    return path


@pytest.fixture(scope="session")
def broken_record(bridge, tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "run.csv"
    write_record(path, bridge.sensors, broken_bridge())
    return path


@pytest.fixture(scope="session")
def earthquakes_record(bridge, tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "earthquakes.csv"
    write_record(path, bridge.sensors, two_earthquakes())
    return path


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@pytest.fixture
def database(request, tmp_path):
    """SQLite, or each kind in turn for a test that is marked `on_both_databases`."""
    if getattr(request, "param", "sqlite") == "sqlite":
        opening = open_folder(tmp_path / "data")
    else:
        opening = open_url(request.getfixturevalue("postgres").new_database())
    with opening as database:
        yield database


@pytest.fixture(autouse=True)
def _own_spool(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def start():
    """Starts stiffwatch commands, and ends those that are still running after the test."""
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
