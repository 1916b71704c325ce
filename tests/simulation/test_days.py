import csv

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from stiffwatch.cli.simulate import simulate
from stiffwatch.model.structure import load_structure
from stiffwatch.simulation.ambient import AmbientSpecimen, Loss, Site
from stiffwatch.simulation.days import START, Schedule, play_days, write_days
from stiffwatch.simulation.weather import DAY, HOUR
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import group_runs
from stiffwatch_ingest.records.temperatures import read_temperatures
from tests.ingest.sources.test_readings import service
from tests.processes import run
from tests.support import EXAMPLES, example

MORE_CHANNELS = """
[[channels]]
name = "start"
role = "response"
dof = 3
unit = "g"
source = "HN3"
polarity = -1
sensitivity = 1e6

[[channels]]
name = "air"
role = "temperature"
unit = "degC"

[[channels]]
name = "wall"
role = "temperature"
unit = "degF"
source = "LKO"
sensitivity = 10.0
"""


@pytest.fixture
def office(tmp_path):
    path = tmp_path / "office.toml"
    path.write_text(EXAMPLES["shear"].read_text() + MORE_CHANNELS)
    return path


def command(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def read_back(paths, sensors):
    runs = group_runs(paths, sensors)
    assert not [notice for run in runs for notice in run.notices]
    return {run.utc: np.vstack([block.samples for block in run.blocks()]) for run in runs}


def test_written_days_are_read_back_as_they_were_simulated(office, tmp_path):
    options = (
        "--days 2 --records-per-day 2 --record-seconds 20 --loss storey2=0.8@1 --machine 4 --model-error"
    )
    command(office, *options.split(), "--seed", 5, "--start", "2024-01-01T01:00+01:00", "--write", tmp_path)
    structure = load_structure(office)
    specimen = AmbientSpecimen(structure, 5, [Loss("storey2", 0.8, START + DAY)], Site(machine_hz=4), True)
    paths = [*sorted(tmp_path.glob("*.npz")), tmp_path / "weather.csv"]

    records = read_back(paths, structure.sensors)
    assert list(records) == [START + hour * HOUR for hour in (0, 12, 24, 36)]
    for utc, samples in records.items():
        np.testing.assert_allclose(samples, specimen.window(utc, 20), atol=1e-8)

    weather = read_temperatures(paths, structure.sensors)
    assert not weather.notices and weather.utc.tolist() == [START + hour * HOUR for hour in range(-72, 49)]
    np.testing.assert_allclose(weather.celsius, specimen.readings(weather.utc), atol=0.01)
    assert 0.05 < (weather.celsius[:, 0] - specimen.air(weather.utc)).std() < 0.3

    truth = list(csv.DictReader((tmp_path / "truth.csv").read_text().splitlines()))
    assert [float(row["storey2"]) for row in truth] == [1, 1, 0.8, 0.8]
    assert truth[2]["utc"] == "2024-01-02T00:00:00Z" and 0.85 < float(truth[2]["overall"]) < 0.99


def test_a_structure_with_one_channel_and_no_thermometer_gets_no_weather(tmp_path):
    structure = example("shear", lambda table: table.update(channels=table["channels"][-1:]))
    specimen = AmbientSpecimen(structure)
    [path] = write_days(specimen, Schedule(1, 1, 10), tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"2024-01-01T000000Z.npz", "truth.csv"}
    np.testing.assert_allclose(
        read_back([path], structure.sensors)[START], specimen.window(START, 10), atol=1e-8
    )
    assert not next(play_days(specimen, Schedule(1, 1, 10))).readings


def test_days_are_sent_under_their_dates_with_each_reading_once(office):
    with service() as (endpoint, headers):
        options = "--days", 1, "--record-seconds", 10, "--connect", endpoint, "--speed", "max"
        done = run("ingest", "simulate", office, *options)
    assert done.returncode == 0, done.stderr
    assert [header.utc - START for header in headers if header.starts_run] == [n * 6 * HOUR for n in range(4)]
    times = [utc for header in headers for name, utc, _ in header.readings if name == "wall"]
    assert times == [START + hour * HOUR for hour in range(-72, 19)]
    assert all(header.simulated for header in headers)


def test_records_of_other_days_are_not_mixed_in(office, tmp_path):
    options = office, "--records-per-day", 1, "--record-seconds", 10, "--write", tmp_path, "--days"
    command(*options, 2)
    command(*options, 2)
    with pytest.raises(InputError, match=r"2024-01-02T000000Z\.npz: .* Choose an empty folder"):
        command(*options, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--loss storey1=0.9@1", "--loss is for days .* Give --days N"),
        ("--days 2 --law bilinear", "--law is for earthquakes"),
        ("--days 2 --loss storey1=0.9", "write ELEMENT=RATIO@DAY"),
        ("--days 2 --loss storey1=10%@1", "write ELEMENT=RATIO@DAY"),
        ("--days 2 --loss story1=0.9@1", "no element 'story1'. Did you mean 'storey1'"),
        ("--days 2 --loss storey1=10@1", "cannot be 10.* 0.9 for a loss of 10 %"),
        ("--days 2 --loss storey1=0.9@2", "Give a day from 0 to 1.75"),
        ("--days 2 --records-per-day 289", "do not fit in a day"),
        ("--days 2 --start 01/02/2024", "--start 01/02/2024: give a date"),
        ("--days 2 --start 1960-01-01", "from 1970"),
        ("--days 2 --machine 50", "up to 40 Hz"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(office, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        command(office, *options.split(), "--write", tmp_path / "days")
    assert not (tmp_path / "days").exists()
