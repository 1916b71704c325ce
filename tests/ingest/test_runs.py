import tracemalloc

import numpy as np
import pytest
from scipy import signal

from stiffwatch_ingest.channels import load_sensors
from stiffwatch_ingest.conversion import conversion_for
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import group_runs, one_run, read_samples, write_record
from stiffwatch_ingest.units import GRAVITY
from tests.ingest import files
from tests.ingest.files import hut, saved

LOGGED = {"base": {"source": "Acc_X", "file": "*0.csv"}, "roof": {"source": "Acc_X", "file": "*1.csv"}}
SEED_NAMES = {"base": {"source": "HNE", "sensitivity": 1.0}, "roof": {"source": "HNN", "sensitivity": 1.0}}


def wave(times):
    return 0.1 * np.sin(2 * np.pi * 3 * np.asarray(times))


def table(times, base, roof, header="time,base,roof"):
    return (
        header
        + "\n"
        + "".join(f"{t:.6f},{b:.6f},{r:.6f}\n" for t, b, r in zip(times, base, roof, strict=True))
    )


def logger(folder, name, values, clock=5_000_000):
    rows = (f"{n},{(clock + 10_000 * n) % 2**32},{value:.6f}\n" for n, value in enumerate(values))
    return saved(folder, "sep=,\nDeviceTag:,a\n\nPacketCounter,SampleTimeFine,Acc_X\n" + "".join(rows), name)


def in_g(run):
    return read_samples(run, run.sensors) / GRAVITY


def shaken(seconds=40):
    """The ground and the absolute response of an oscillator at 3 Hz."""
    ground, omega = np.random.default_rng(0).normal(0, 0.02, 100 * seconds), 2 * np.pi * 3
    s = 2j * np.pi * np.fft.rfftfreq(len(ground), 0.01)
    response = np.fft.rfft(ground) * omega**2 / (s**2 + 0.02 * omega * s + omega**2)
    return ground, np.fft.irfft(response)


def test_a_file_for_each_channel_makes_runs_in_order(tmp_path):
    names = ["a1.csv", "a0.csv", "b0.csv", "b1.csv"]
    paths = [logger(tmp_path, name, np.full(50 + n, n / 10), 2**32 - 99_999) for n, name in enumerate(names)]
    first, second = map(in_g, group_runs(paths, hut(**LOGGED)))
    np.testing.assert_allclose(first, [[0.1, 0.0]] * 50)
    np.testing.assert_allclose(second, [[0.2, 0.3]] * 52)


def test_a_written_record_reads_back_whatever_the_sources_are(tmp_path):
    write_record(tmp_path / "run.csv", hut(**LOGGED), np.array([[1.0, 2.0]] * 3))
    np.testing.assert_allclose(read_samples(tmp_path / "run.csv", hut(**LOGGED)), [[1, 2]] * 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"roof": {"source": "Base"}}, "also stands for channel 'base'"),
        ({"base": {"source": "roof"}, "roof": {"source": "x"}}, "also stands for channel 'roof'"),
        ({"roof": {"polarity": 0}}, "`polarity` is 1, or -1"),
        ({"rate": 2e5}, "sample_rate"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        hut(**settings)


def test_a_lone_column_is_matched_by_its_files_name(tmp_path):
    paths = [
        saved(tmp_path, files.at2(np.full(9, n)), f"run_{name}.AT2")
        for n, name in enumerate(["roof", "base"])
    ]
    np.testing.assert_allclose(in_g(*group_runs(paths, hut())), [[1, 0]] * 9)


def test_mixed_rates_and_starts_come_onto_one_grid_and_the_user_is_told(tmp_path, caplog):
    members = {
        "chan003.v2": files.csmip_v2(100 * wave(np.arange(400) / 100)),
        "chan007.v2": files.csmip_v2(100 * wave(0.5 + np.arange(170) / 50), step=0.02, second=1.5),
    }
    sensors = hut(base={"source": 3, "unit": "gal"}, roof={"source": 7, "unit": "cm/s2"})
    samples = read_samples(saved(tmp_path, files.zipped(members)), sensors)
    expected = wave(0.5 + np.arange(339) / 100)
    np.testing.assert_allclose(samples[10:-10].T, [expected[10:-10]] * 2, atol=2e-4)
    assert "resampled from 50 Hz to 100 Hz" in caplog.text


def test_an_event_may_lack_a_channel_but_not_a_role(tmp_path, caplog):
    path = saved(tmp_path, files.zipped({f"chan{n}.v2": files.csmip_v2(np.ones(9)) for n in (3, 7)}))
    sensors = hut(base={"source": 3, "unit": "gal"}, roof={"source": 7, "unit": "gal"})
    absent = sensors.channels[1].model_copy(update={"name": "attic", "source": "9"})
    samples = read_samples(path, sensors.model_copy(update={"channels": [*sensors.channels, absent]}))
    assert np.isnan(samples).all(axis=0).tolist() == [False, False, True]
    assert "nothing here carries 'attic'" in caplog.text
    with pytest.raises(InputError, match="no column called '9'; it has '3', '7'"):
        read_samples(path, sensors.model_copy(update={"channels": [sensors.channels[0], absent]}))


def test_dated_files_are_grouped_by_their_times(tmp_path):
    paths = [
        saved(tmp_path, b"".join(files.miniseed([day] * 50, code, 86400 * day)), f"{code}.{day}")
        for code in ("HNE", "HNN", "HNZ")
        for day in (1, 2)
    ]
    runs = group_runs(paths, hut(**SEED_NAMES))
    assert [in_g(run).mean(axis=0).round().tolist() for run in runs] == [[1, 1], [2, 2]]
    assert "no channel of the structure file is in HNZ.1, HNZ.2" in runs[0].notices[0].message
    whole = saved(tmp_path, b"".join(path.read_bytes() for path in paths))
    blocks = [block for run in group_runs([whole], hut(**SEED_NAMES)) for block in run.blocks()]
    assert [block.starts_run for block in blocks] == [True, True]


def test_a_record_that_matches_nothing_is_not_skipped(tmp_path):
    good, bad = (saved(tmp_path, f"time,{names}\n0,1,1\n", names) for names in ("base,roof", "a,b"))
    with pytest.raises(InputError, match="a,b: no column called 'base', 'roof'"):
        group_runs([good, bad], hut())


def test_loggers_whose_clocks_disagree_are_left_out_unless_they_started_together(tmp_path):
    ground, roof = shaken()
    paths = [logger(tmp_path, "0.csv", ground), logger(tmp_path, "1.csv", roof, clock=900_000_000)]
    [run] = group_runs(paths, hut(**LOGGED))
    assert np.isnan(in_g(run)[:, 1]).all() and "'roof' by +895.000 s" in run.notices[0].message
    [run] = group_runs(paths, hut(**LOGGED, start_together=True))
    np.testing.assert_allclose(in_g(run)[:, 1], roof, atol=1e-6)
    assert not run.notices


def test_a_lag_shows_in_the_motion_and_a_delay_cures_it(tmp_path, caplog):
    ground, roof = shaken()
    paths = [logger(tmp_path, "0.csv", ground), logger(tmp_path, "1.csv", np.roll(roof, 4))]
    [run] = group_runs(paths, hut(**LOGGED))
    assert np.isnan(in_g(run)[:, 1]).all() and "'roof' by +0.040 s" in run.notices[0].message
    [run] = group_runs(paths, hut(base=LOGGED["base"], roof=LOGGED["roof"] | {"delay": 0.04}))
    np.testing.assert_allclose(in_g(run)[:, 1], roof[:-4], atol=1e-6)
    read_samples(saved(tmp_path, table(np.arange(4000) / 100, ground, np.roll(roof, 4))), hut())
    assert "do not trust this run" in caplog.text


def test_sensitivity_polarity_and_delay_by_hand(tmp_path):
    times = np.arange(300) / 100
    content = table(times, wave(times), -2500 * wave(times - 0.0045), "time,base (g),roof (mV)")
    sensors = hut(base={"sensitivity": 7.0}, roof={"sensitivity": 2.5, "polarity": -1, "delay": 0.0045})
    samples = read_samples(saved(tmp_path, content), sensors)
    np.testing.assert_allclose(samples[12:-12].T / GRAVITY, [wave(times[12:-13])] * 2, atol=1e-4)
    write_record(tmp_path / "again.csv", sensors, samples)
    np.testing.assert_allclose(
        read_samples(tmp_path / "again.csv", sensors)[25:270], samples[25:270], atol=1e-3
    )


def test_stationxml_gives_them_for_the_records_epoch(tmp_path):
    epochs = ("HNE", 2000, 1.0), ("HNE", 2020, 400.0), ("HNN", 2020, -200.0), ("HNN", 2030, 5.0)
    saved(tmp_path, files.stationxml(*epochs), "hut.xml")
    text = 'name = "hut"\nsample_rate = 100.0\n'
    for name, rest in (("HNE", 'role = "ground"'), ("HNN", 'role = "response"\ndof = 1')):
        text += f'[[channels]]\nname = "{name}"\nunit = "g"\nstationxml = "hut.xml"\n{rest}\n'
    sensors = load_sensors(saved(tmp_path, text, "hut.toml"))
    path = saved(tmp_path, b"".join(files.miniseed([100] * 60) + files.miniseed([100] * 60, "HNN")))
    np.testing.assert_allclose(read_samples(path, sensors), [[0.25, -0.5]] * 59)
    latest = conversion_for(sensors.channels[1], "counts")
    assert latest.scale == 0.2
    assert latest.delay == pytest.approx(
        2 * 0.7 / (2 * np.pi * 50), rel=1e-4
    )  # a sensor of 50 Hz, damped 0.7


TIMES = np.arange(500) / 100
BURST = wave(TIMES) * signal.windows.gaussian(500, 30)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(TIMES, BURST, BURST, "time,base,roof [m/s^2]"), 'in m/s2, but channel .roof. .* unit = "g"'),
        (table(TIMES, BURST, BURST, "time,base,roof\ns,g,Volts"), "in V. .* `sensitivity`"),
        (table(TIMES, 981 * BURST, BURST), "'base' reaches 9. g|'base' reaches 9.\\.. g"),
    ],
    ids=["contradiction", "no sensitivity", "absurd"],
)
def test_a_wrong_unit_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_samples(saved(tmp_path, content), hut())


def test_a_failing_sensor_is_no_wrong_unit(tmp_path):
    roof = BURST.copy()
    roof[50:150], roof[300:320] = 9999.0, np.random.default_rng(0).normal(0, 1e6, 20)
    assert len(read_samples(saved(tmp_path, table(TIMES, BURST, roof)), hut())) == 500


@pytest.mark.parametrize("kind", ["csv", "miniseed"])
@pytest.mark.long
def test_memory_does_not_grow_with_the_file(tmp_path, kind):
    def peak_bytes(count):
        if kind == "csv":
            content, sensors = "time,base,roof\n" + "".join(f"{n / 200},1,2\n" for n in range(count)), hut()
        else:
            records = (files.miniseed(np.arange(count) % 3, code, rate=200.0) for code in ("HNE", "HNN"))
            content, sensors = b"".join(map(b"".join, records)), hut(**SEED_NAMES)
        path = saved(tmp_path, content)
        tracemalloc.start()
        assert sum(map(len, one_run([path], sensors).blocks())) == count // 2
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(300_000) < peak_bytes(140_000) + 6e5  # to hold the rest would take 1.3 MB at least
