import time
import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import Column, Recording, table_of
from stiffwatch_ingest.records import reopening
from stiffwatch_ingest.records.files import group_runs, one_run, read_samples
from stiffwatch_ingest.records.time_range import TimeRange
from tests.ingest.files import hut, npz_record, saved

NOON = 1_706_702_400.0  # 2024-01-31T12:00:00Z


@pytest.mark.parametrize(
    "start",
    [
        "2024-01-31T12:00:00Z",
        "2024-01-31 12:00",
        "2024-01-31T13:00:00+01:00",
        "31-Jan-2024 12:00:00",
        b"20240131T120000",
        np.datetime64("2024-01-31T12:00:00.000"),
    ],
)
def test_a_record_dates_itself(tmp_path, monkeypatch, start):
    monkeypatch.setenv("TZ", "EST5")
    time.tzset()
    try:
        assert one_run([npz_record(tmp_path, start=start)], hut()).utc == NOON
    finally:
        monkeypatch.undo()
        time.tzset()


def test_a_matlab_record_with_times_of_its_own_dates_its_first_sample(tmp_path):
    fields = {"t": 5 + np.arange(50) / 100, "base": np.zeros(50), "roof": np.zeros(50)}
    savemat(tmp_path / "a.mat", {"run": fields | {"start": "2024-01-31T12:00:00"}})
    assert one_run([tmp_path / "a.mat"], hut()).utc == NOON


def test_the_date_is_that_of_the_first_sample_used(tmp_path):
    path = npz_record(tmp_path, start="2024-01-31T12:00:00Z")
    assert one_run([path], hut(), TimeRange(0.5)).utc == NOON + 0.5
    assert one_run([path], hut(base={"delay": -0.03})).utc == pytest.approx(NOON + 0.03, abs=1e-6)


def test_a_record_without_a_readable_date_is_still_a_run(tmp_path):
    assert one_run([saved(tmp_path, "time,base,roof\n0,1,1\n0.01,1,1\n")], hut()).utc is None
    run = one_run([npz_record(tmp_path, start="01/02/2024 12:00")], hut())
    assert run.utc is None and [notice.code for notice in run.notices] == ["unreadable_start"]


def test_dated_records_stay_apart_and_in_the_order_given(tmp_path):
    seconds = [2, 0, 4, 4]  # the second ends where the first begins
    paths = [npz_record(tmp_path, f"{n}.npz", start=f"2024-01-31T12:00:0{s}") for n, s in enumerate(seconds)]
    assert [run.utc - NOON for run in group_runs(paths, hut())] == seconds


def test_dated_files_of_one_channel_find_each_other_even_without_a_rate(tmp_path):
    paths = [
        npz_record(tmp_path, f"{other}{hour}.npz", fs=None, start=f"2024-01-31T{hour}:00", **{other: None})
        for other in ("base", "roof")
        for hour in (12, 13)
    ]
    assert [(run.utc - NOON, len(run.channels)) for run in group_runs(paths, hut())] == [(0, 2), (3600, 2)]


def test_runs_hold_no_samples_before_or_after_they_are_read(tmp_path):
    count = 20_000  # 320 kB in each file
    paths = [npz_record(tmp_path, f"{n}.npz", count, roof=np.full(count, n / 100)) for n in range(30)]
    read_samples(paths[0], hut())
    tracemalloc.start()
    runs = group_runs(paths, hut())
    means = [read_samples(run, run.sensors)[:, 1].mean() / 9.80665 for run in runs]
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_allclose(means, np.arange(30) / 100)
    assert held < 1e6 and peak < 5e6  # all would take 9.6 MB


def test_a_file_that_changes_before_it_is_read_is_refused(tmp_path):
    first, second, _ = group_runs([npz_record(tmp_path, f"{name}.npz") for name in "abc"], hut())
    npz_record(tmp_path, "a.npz", 100)
    (tmp_path / "b.npz").unlink()
    with pytest.raises(InputError, match=r"a\.npz: it changed while it was in use"):
        read_samples(first, hut())
    with pytest.raises(InputError, match=r"b\.npz: it was removed"):
        read_samples(second, hut())


def test_grouping_takes_time_in_proportion_to_the_files(monkeypatch):
    def opened(path, _):  # reading real files would hide the cost of grouping them
        columns = [Column("base"), Column("roof")]
        return Recording("npz", [table_of(columns, np.zeros((9, 2)), 100.0, NOON + int(path.name))])

    def seconds(count):
        began = time.process_time()
        assert len(group_runs(list(map(str, range(count))), hut())) == count
        return time.process_time() - began

    monkeypatch.setattr(reopening, "open_recording", opened)
    assert seconds(10_000) < 40 * seconds(1000)  # the square would give 100
