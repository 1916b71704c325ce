import json
import math

import numpy as np
import pytest

from stiffwatch import InputError
from stiffwatch_ingest.records.files import group_runs, read_samples
from stiffwatch_ingest.records.inspection import summarise
from stiffwatch_ingest.records.time_range import TimeRange
from tests.ingest.files import saved
from tests.ingest.test_runs import hut, table
from tests.processes import run
from tests.support import EXAMPLES


def ramp(folder, seconds, name="run.csv", rate=100):
    """Its values are its times, in thousandths of g. Its clock does not begin at 0."""
    times = np.arange(seconds * rate) / rate
    return saved(folder, table(500 + times, times / 1000, times / 1000), name)


def times_of(one):
    return read_samples(one, hut())[:, 0] * 1000 / 9.80665


@pytest.mark.parametrize("rate", [100, 250])
def test_the_range_counts_from_the_first_sample_of_each_run(tmp_path, monkeypatch, rate):
    monkeypatch.setattr("stiffwatch_ingest.formats.rows.CHUNK_CHARACTERS", 4000)
    paths = ramp(tmp_path, 6, "a.csv", rate), ramp(tmp_path, 12, "b.csv", rate)
    short, long = group_runs(paths, hut(), time_range=TimeRange(2.3, 8))
    np.testing.assert_allclose(times_of(long), np.arange(230, 800) / 100, atol=0.002)
    assert (len(times_of(short)), short.start) == (370, 2.3)
    assert [block.starts_run for block in long.blocks()][:2] in ([True], [True, False])
    assert long.notices[-1].code == "time_range"
    assert "only 2.3 to 8 s" in long.notices[-1].message and "at 3.7 s" in long.notices[-1].message


@pytest.mark.parametrize(
    "times", [(5, 5), (5, 2), (-1, 2), (math.nan, 2), (0, math.nan), (math.inf, math.inf)]
)
def test_an_empty_or_reversed_range_is_refused(times):
    with pytest.raises(InputError, match="--from"):
        TimeRange(*times)


@pytest.mark.parametrize("times", [(6, 9), (1.001, 1.002)])
def test_a_range_with_no_sample_names_the_file_and_its_length(tmp_path, times):
    with pytest.raises(InputError, match=r"run.csv: no sample .* lasts 6 s"):
        group_runs([ramp(tmp_path, 6)], hut(), time_range=TimeRange(*times))
    with pytest.raises(InputError, match=r"run.csv: no sample .* lasts 6 s"):
        summarise(ramp(tmp_path, 6), time_range=TimeRange(*times))


def test_inspect_measures_only_the_range(tmp_path):
    done = run("inspect", ramp(tmp_path, 6), "--from", 1, "--to", 3, "--json")
    channel = json.loads(done.stdout)["channels"][0]
    assert (channel["samples"], channel["raw_peak"], channel["faults"]) == (200, pytest.approx(0.00299), [])


def test_replay_tracks_only_the_range(bridge_record):
    found = json.loads(
        run("replay", EXAMPLES["bridge"], bridge_record, "--from", 1, "--to", 3, "--json").stdout
    )
    assert (found["samples"], [notice["code"] for notice in found["notices"]]) == (400, ["time_range"])


@pytest.mark.parametrize("command", ["calibrate --out c.toml", "identify", "modes", "ingest replay"])
def test_every_command_passes_the_range_on(bridge_record, tmp_path, command):
    done = run(*command.split(), EXAMPLES["bridge"], bridge_record, "--from", 9000, cwd=tmp_path)
    assert (done.returncode, "no sample lies in --from 9000" in done.stderr) == (2, True)
