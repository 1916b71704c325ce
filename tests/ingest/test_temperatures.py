import gzip
import json

import numpy as np
import pytest

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import as_runs, group_runs, one_run
from stiffwatch_ingest.records.temperatures import read_temperatures
from tests.ingest import files
from tests.ingest.files import hut, npz_record, saved, thermometer
from tests.processes import run

NOON = 1_706_702_400.0  # 2024-01-31T12:00:00Z
CLEAN = "time,air (degC)\n2024-01-31T12:00:00Z,-2.5\n2024-01-31T13:00:00Z,1\n2024-02-01T12:00:00Z,3.25\n"
READINGS = [[0, -2.5], [3600, 1], [86400, 3.25]]


def sensors(**keys):
    return hut(more=[thermometer(**keys)])


def readings(paths, of=None):
    found = read_temperatures(paths, of or sensors())
    return np.column_stack([found.utc - NOON, found.celsius]).tolist()


def rows(header, *stamps, mark=",", values=("-2.5", "1", "3.25")):
    return header + "\n" + "".join(f"{s}{mark}{v}\n" for s, v in zip(stamps, values, strict=True))


GERMAN = {"mark": ";", "values": ("-2,5", "1", "3,25")}
ISO = "2024-01-31 12:00", "2024-01-31 13:00", "2024-02-01 12:00"
FORMS = {
    "clean": CLEAN,
    "no seconds": rows("Date,AIR", *ISO),
    "wide brackets": rows("日時,air\uff08℃\uff09", *ISO),
    "German": rows("Zeit;air [°C]", "31.01.2024 12:00", "31.01.24 13:00", "1.2.2024 12:00", **GERMAN).encode(
        "cp1252"
    ),
    "day first": rows("time,air", "31/01/2024 12:00", "31/01/2024 13:00", "01/02/2024 12:00"),
    "month first, with a zone": rows(
        '"Plot Title: 1"\n"Date Time, GMT-05:00","air, °C"',
        *("01/31/24 07:00:00 AM", "01/31/24 08:00:00 AM", "02/01/24 07:00:00 AM"),
    ),
    "date apart from time": rows("date,time,air", *(stamp.replace(" ", ",") for stamp in ISO)),
    "spaces": rows("date time air", *ISO, mark="  "),
    "POSIX": rows("unix,air", "1706702400", "1706706000.0", "1706788800000"),
    "Campbell": rows(
        '"TOA5","site","CR300"\n"TIMESTAMP","RECORD","air"\n"TS","RN","Deg C"\n"","","Avg"',
        *(f'"{stamp}:00",{n}' for n, stamp in enumerate(ISO)),
    ),
    "typed": "time,air,note\n2024-02-01 12:00,3.25 °C,sun\n\n2024-01-31 12:00,-2.5\n2024-01-31 12:30,,away\n"
    "2024-01-31 12:40\n2024-01-31 12:50,--\n2024-01-31 13:00,1\n2024-01-31 12:00,-2.5",
    "joined": CLEAN + CLEAN,
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(rows("time,air", *ISO).encode()),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_a_file_of_readings_is_read_and_makes_no_run(tmp_path, caplog, content):
    paths = [npz_record(tmp_path, "a.npz"), saved(tmp_path, content), npz_record(tmp_path, "b.npz")]
    assert readings(paths) == READINGS
    assert [run.name for run in group_runs(paths, sensors())] == [str(paths[0]), str(paths[2])]
    assert not caplog.text and not read_temperatures(paths, sensors()).notices


def test_the_order_of_day_and_month_shows_in_how_the_dates_follow_each_other(tmp_path):
    for days in ("01/02", "02/02", "03/02"), ("02/01", "02/02", "02/03"):
        found = readings([saved(tmp_path, rows("time,air", *(f"{day}/2024 12:00" for day in days)))])
        assert [time / 86400 for time, _ in found] == [1, 2, 3]


def test_each_thermometer_has_its_own_times_files_and_unit(tmp_path):
    both = hut(more=[thermometer(), thermometer("deck", unit="degF", file="logger*")])
    logger = saved(tmp_path, "when,Temp\n2024-01-31 13:00,50\n2024-01-31 14:00,32\n", "logger7.csv")
    np.testing.assert_array_equal(
        readings([logger, saved(tmp_path, CLEAN)], both),
        [[0, -2.5, np.nan], [3600, 1, 10], [7200, np.nan, 0], [86400, 3.25, np.nan]],
    )


def test_a_loggers_codes_are_left_out_and_counted(tmp_path):
    codes = "2024-02-02 12:00,-999\n2024-02-03 12:00,85\n2024-02-04 12:00,-999\n2024-02-05 12:00,-999\n"
    path = saved(tmp_path, CLEAN + codes, "weather.csv")
    [notice] = read_temperatures([path], sensors()).notices
    assert readings([path]) == READINGS and notice.code == "impossible_temperature"
    assert "weather.csv: line 5: 'air' reads -999" in notice.message and "4 in all" in notice.message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "2024-02-30 12:00,4\n", "line 5: '2024-02-30 12:00' is not a date"),
        (CLEAN + ",4\n", "line 5: '' is not a date"),
        (CLEAN + "2024-02-03 12:00,1O.5\n", "line 5, column 'air': '1O.5' is not a number"),
        (CLEAN + "2024-02-03 12:00,50 °F\n", "line 5, column 'air': '50 °F' is not a number"),
        (CLEAN + "2024-02-03 12:00,4,5\n", "line 5: 3 cells, but the header has 2"),
        ("time,air\n01/02/2024 12:00,1\n01/02/2024 13:00,2\n", "line 2: .* its day or its month first"),
        (CLEAN.replace("degC", "°F"), 'its values are in degF, but channel .air. .* unit = "degC"'),
        (CLEAN.replace("degC", "mV"), "its values are in mV. .* `sensitivity`"),
        (
            "time,air\n" + "".join(f"2024-01-0{n} 12:00,28{n}\n" for n in range(1, 6)),
            "with .* Correct its `unit`",
        ),
    ],
)
def test_a_fault_names_the_file_and_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"weather\.csv: {message}"):
        readings([saved(tmp_path, content, "weather.csv")])


def test_a_column_of_a_record_is_averaged_to_one_reading_a_minute(tmp_path):
    path = npz_record(
        tmp_path, count=9000, start="2024-01-31T12:00:30", air=np.repeat([280.15, 283.15, 285.15], 3000)
    )
    assert readings([path], sensors(unit="K")) == [pytest.approx(r) for r in ([44.995, 7], [89.995, 11])]
    assert readings([one_run([path], sensors())], sensors(unit="K")) == readings([path], sensors(unit="K"))


def test_a_column_of_a_text_record_may_be_mostly_empty(tmp_path):
    lines = (f"2024-01-31T12:00:{n / 100:05.2f}Z,0,0,{'4.5' if n == 100 else ''}\n" for n in range(300))
    path = saved(tmp_path, "time,base,roof,air\n" + "".join(lines))
    assert readings([path]) == [[1, 4.5]] and one_run([path], sensors()).utc == NOON


def test_arrays_may_hold_one_reading_or_readings_with_their_own_dates(tmp_path):
    times = np.array(["2024-02-01T12:00", "2024-01-31T13:00"], "M8[s]")
    np.savez(tmp_path / "weather.npz", time=times, air=[3.25, 1])
    paths = [npz_record(tmp_path, start="2024-01-31T12:00", air=-2.5), tmp_path / "weather.npz"]
    assert readings(paths) == READINGS and len(group_runs(paths, sensors())) == 1


def test_a_slow_trace_in_counts_does_not_join_the_events_around_it(tmp_path):
    motion = [files.miniseed([1] * 50, code, start) for code in ("HNE", "HNN") for start in (0, 3000)]
    slow = files.miniseed([150] * 400, "LKO", -20, rate=0.1)
    path = saved(tmp_path, b"".join(map(b"".join, [slow, *motion])))
    base, roof = ({"source": code, "sensitivity": 1.0} for code in ("HNE", "HNN"))
    station = hut(base=base, roof=roof, more=[thermometer(source="LKO", sensitivity=10.0, offset=-40.0)])
    assert [(run.utc - 1.7e9, run.length) for run in group_runs([path], station)] == [(0, 50), (3000, 50)]
    assert read_temperatures([path], station).celsius.tolist() == [[-25]] * 67


def test_readings_without_dates_and_a_thermometer_without_readings_are_told(tmp_path):
    hours = saved(tmp_path, "time,air\n12:00:00,4\n13:00:00,5\n14:00:00,6\n", "hours.csv")
    both = hut(more=[thermometer(), thermometer("deck")])
    found = read_temperatures([hours, npz_record(tmp_path, air=np.ones(200)), np.zeros((9, 2))], both)
    assert found.celsius.shape == (0, 2)
    assert [notice.code for notice in found.notices] == ["undated_temperature", "no_temperature"]
    assert "hours.csv and 1 more" in found.notices[0].message and "'deck'" in found.notices[1].message


def test_only_files_that_are_clearly_weather_are_passed_over(tmp_path):
    record, weather = npz_record(tmp_path), saved(tmp_path, CLEAN, "weather.csv")
    assert len(as_runs([weather, np.zeros((9, 2))], sensors())) == 1
    for gather in group_runs, as_runs:
        with pytest.raises(InputError, match=r"weather\.csv: it holds only temperatures"):
            gather([weather], sensors())
    with pytest.raises(InputError, match="no column called 'deck'; it has 'air'"):
        group_runs([record, weather], sensors(name="deck"))
    misnamed = npz_record(tmp_path, "b.npz", base=None, roof=None, top=np.zeros(200), air=np.ones(200))
    with pytest.raises(InputError, match=r"b\.npz: no column called 'base', 'roof'"):
        group_runs([record, misnamed], sensors())


def test_inspect_shows_a_file_of_readings_with_or_without_a_structure(tmp_path):
    text = 'name = "hut"\nsample_rate = 100.0\n[[channels]]\nname = "roof"\nrole = "response"\nunit = "g"\n'
    text += '[[channels]]\nname = "air"\nrole = "temperature"\nunit = "degC"\n'
    structure, weather = saved(tmp_path, text, "hut.toml"), saved(tmp_path, CLEAN)
    alone = json.loads(run("inspect", weather, "--json").stdout)
    [air] = alone["channels"]
    assert (air["samples"], air["seconds"], air["start"]) == (3, 86400, "2024-01-31T12:00:00+00:00")
    assert alone["faults"] == []
    shown = " ".join(run("inspect", structure, weather).stdout.split())
    assert "air 3 2024-01-31 12:00 2024-02-01 12:00 -2.5 3.25" in shown and "Warning" not in shown
