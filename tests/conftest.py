import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; it must come before NumPy loads

import subprocess

import pytest
from hypothesis import HealthCheck, settings

from stiffwatch.storage.database import open_folder
from stiffwatch_ingest.records import write_record
from tests.processes import COMMAND
from tests.support import damaged_bridge, example, two_earthquakes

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
def earthquakes_record(bridge, tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "earthquakes.csv"
    write_record(path, bridge.sensors, two_earthquakes())
    return path


@pytest.fixture
def database(tmp_path):
    with open_folder(tmp_path / "data") as database:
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
