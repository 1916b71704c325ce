import gzip
import io
import tarfile
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from nptdms import ChannelObject, TdmsWriter

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats import archive
from stiffwatch_ingest.formats.detect import open_recording
from stiffwatch_ingest.records.inspection import summarise
from tests.ingest import files
from tests.ingest.files import columns_of, saved

# For each: a writer of whole numbers; then the format, name, unit and rate, and the size of 1, read back.
WRITERS = {
    "AT2": (lambda n: files.at2(n / 1e3), "peer-at2", "270", "g", 100, 1e-3),
    "old AT2": (lambda n: files.at2(n / 1e3, 0.005, old=True), "peer-at2", "270", "g", 200, 1e-3),
    "V2": (lambda n: files.csmip_v2(n / 10, 17, 0.0025), "csmip-v2", "17", "cm/s2", 400, 0.1),
    "V2 in capitals": (lambda n: files.csmip_v2(n / 10).upper(), "csmip-v2", "1", "cm/s2", 100, 0.1),
    "V1": (lambda n: files.csmip_v1(n / 1e3), "csmip-v1", "4", "g", 200, 1e-3),
    "V1 in pairs": (
        lambda n: files.csmip_v1(n / 1e3, np.arange(len(n)) / 50),
        "csmip-v1",
        "4",
        "g",
        50,
        1e-3,
    ),
    "COSMOS": (lambda n: files.cosmos(n / 10), "cosmos-v2", "7", "cm/s2", 200, 0.1),
    "COSMOS counts": (
        lambda n: files.cosmos(n, 0, "counts (50)", ("(10I5)", "%5d", 10)),
        *("cosmos-v0", "7", "g", 200, 2e-7),
    ),
    "K-NET": (files.knet, "knet", "NS", "gal", 100, 0.25),
    "SAC": (files.sac, "sac", "1", None, 200, 1),
    "big-endian SAC": (lambda n: files.sac(n, ">"), "sac", "1", None, 200, 1),
    "EVT": (files.evt, "kinemetrics-evt", "2", "g", 10, 2.0**-22),
    "miniSEED 2": (lambda n: b"".join(files.miniseed(n)), "miniseed", "XX.HUT..HNE", "counts", 100, 1),
    "miniSEED 3": (
        lambda n: b"".join(files.miniseed(n, version=3)),
        "miniseed",
        "XX.HUT..HNE",
        "counts",
        100,
        1,
    ),
    "LVM": (lambda n: files.lvm(n[:2], n[2:]), "lvm", "roof", "g", 100, 1),
    "npz": (lambda n: files.npz(roof=n, fs=128, unit="m/s^2"), "npz", "roof", "m/s2", 128, 1),
    "zip": (lambda n: files.zipped({"a": files.at2(n / 1e3)}), "peer-at2", "270", "g", 100, 1e-3),
}
every_format = pytest.mark.parametrize("kind", WRITERS)
COUNTS = np.random.default_rng(0).integers(-9999, 9999, 120)


def written(kind, counts=COUNTS):
    content = WRITERS[kind][0](counts)
    return content if isinstance(content, bytes) else content.encode()


@every_format
@given(counts=arrays(int, st.integers(3, 40), elements=st.integers(-9999, 9999)))
def test_what_is_written_reads_back_even_where_numbers_touch(tmp_path, kind, counts):
    _, format_name, name, unit, rate, size = WRITERS[kind]
    path = saved(tmp_path, written(kind, counts), "misleading.csv")
    recording = open_recording(path)
    assert (recording.format, list(recording.notices)) == (format_name, [])
    *about, values = columns_of(path)[name]
    assert about == [unit, rate]
    np.testing.assert_allclose(values / size, counts - (counts.mean() if kind == "K-NET" else 0), atol=1e-6)


@every_format
@given(share=st.floats(0.01, 0.99))
def test_a_cut_file_never_passes_for_whole(tmp_path, kind, share):
    content = written(kind)
    end = min(int(share * len(content)), len(content) - 60)
    if kind.startswith("miniSEED") and content[end:].startswith((b"MS\3", b"000000D")):  # between records
        return
    try:
        summary = summarise(saved(tmp_path, content[:end]))
    except InputError as error:
        assert "cut off" in str(error) or end < 330  # too little is left to recognise
    else:
        assert "cut off" in " ".join(summary.faults) or end < 330


@every_format
@given(changes=st.lists(st.tuples(st.floats(0, 0.999), st.binary(max_size=3)), min_size=1, max_size=4))
def test_a_damaged_file_gives_a_summary_or_a_message(tmp_path, kind, changes):
    content = bytearray(written(kind))
    for share, replacement in changes:
        at = int(share * len(content))
        content[at : at + 1] = replacement
    try:
        assert summarise(saved(tmp_path, bytes(content))).channels
    except InputError as error:
        assert str(error).startswith(str(tmp_path))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "format_name"),
    [
        ("kinemetrics/tests/data/BX456_MOLA-02351.evt", "KINEMETRICS_EVT"),
        ("nied/tests/data/test.knet", "KNET"),
        ("sac/tests/data/LMOW.BHE.SAC", "SAC"),
    ],
)
def test_agrees_with_obspy_on_its_own_samples(name, format_name):
    import obspy

    path = Path(find_spec("obspy").origin).parent / "io" / name
    with path.open("rb") as file:
        traces = obspy.read(file, format_name)
    to_si = {"g": 9.81, "gal": 0.01, None: 1.0}  # its value of g
    for trace, (unit, rate, values) in zip(traces, columns_of(path).values(), strict=True):
        theirs = trace.data * (trace.stats.calib if unit else 1.0)
        assert rate == pytest.approx(trace.stats.sampling_rate)
        np.testing.assert_allclose(np.diff(values) * to_si[unit], np.diff(theirs), atol=1e-8, rtol=1e-5)
    assert open_recording(path).tables[0].start == pytest.approx(
        traces[0].stats.starttime.timestamp, abs=1e-3
    )


def test_a_peak_that_contradicts_the_header_is_a_fault(tmp_path):
    [fault] = open_recording(saved(tmp_path, files.csmip_v2(np.ones(9), peak=980))).notices
    assert "peaks at 1 cm/s2, but its header says 980" in fault.message and fault.code == "header_peak"


def test_of_a_cosmos_channel_only_the_acceleration_is_read(tmp_path):
    content = files.cosmos(COUNTS / 10) + files.cosmos(COUNTS / 20, unit="cm/sec(05)")
    assert [channel.unit for channel in summarise(saved(tmp_path, content)).channels] == ["cm/s2"]


def test_uneven_times_of_a_film_are_interpolated(tmp_path):
    times = np.cumsum(np.random.default_rng(1).integers(2, 9, 300)) / 1000
    _, rate, values = columns_of(saved(tmp_path, files.csmip_v1(np.sin(9 * times), times)))["4"]
    np.testing.assert_allclose(values, np.sin(9 * (times[0] + np.arange(300) / rate)), atol=0.002)


def test_miniseed_records_are_put_in_order_and_their_gaps_kept(tmp_path):
    counts = np.random.default_rng(2).integers(-9999, 9999, 900)
    early, late = files.miniseed(counts[:400]), files.miniseed(counts[500:], start=5.0)
    other = files.miniseed(-counts, "HNN")
    path = saved(tmp_path, b"".join([*late[::-1], *other, *early, early[1]]))
    expected = np.where(np.arange(900) // 100 == 4, np.nan, counts)
    np.testing.assert_array_equal(columns_of(path)["XX.HUT..HNE"][2], expected)
    summary = summarise(path)
    assert (summary.channels[0].samples, summary.channels[0].faults) == (800, ["gaps take up 1 s"])
    assert "overlaps itself" in summary.faults[0]


def test_a_corrupt_miniseed_record_is_left_out(tmp_path, caplog):
    content = bytearray(b"".join(files.miniseed(np.tile(COUNTS, 3))))
    content[256 + 151] ^= 1
    values = columns_of(saved(tmp_path, bytes(content)))["XX.HUT..HNE"][2]
    kept = ~np.isnan(values)
    assert 0.5 < kept.mean() < 1
    np.testing.assert_array_equal(values[kept], np.tile(COUNTS, 3)[kept])
    assert "byte 256 is damaged" in caplog.text


def test_matlab_structures_with_named_columns(tmp_path):
    names = np.array(["base", "roof"], object)
    run = {"acc": [COUNTS, -COUNTS], "t": np.arange(120) / 50, "names": names, "units": "g"}
    scipy.io.savemat(tmp_path / "a.mat", {"run": run}, do_compression=True)
    unit, rate, values = columns_of(tmp_path / "a.mat")["roof"]
    assert (unit, rate, values.tolist()) == ("g", 50, (-COUNTS).tolist())
    with pytest.raises(InputError, match="damaged, cut off"):
        open_recording(saved(tmp_path, (tmp_path / "a.mat").read_bytes()[:-40]))


def test_matlab_7_3_follows_no_link_to_another_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["secret"] = COUNTS
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["roof"], file["Fs"], file["unit"] = COUNTS[None], [[200.0]], np.array([[ord("g")]], np.uint16)
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
        file["link"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "secret")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    [(unit, rate, values)] = columns_of(tmp_path / "a.mat").values()
    assert (unit, rate, values.tolist()) == ("g", 200, COUNTS.tolist())


def test_tdms_waveforms_and_a_cut(tmp_path):
    with TdmsWriter(file := io.BytesIO()) as writer:
        writer.write_segment(
            [ChannelObject("run", "roof", COUNTS / 8, {"wf_increment": 0.004, "unit_string": "g"})]
        )
    unit, rate, values = columns_of(saved(tmp_path, file.getvalue()))["roof"]
    assert (unit, rate, values.tolist()) == ("g", 250, (COUNTS / 8).tolist())
    assert open_recording(saved(tmp_path, file.getvalue()[:-100])).notices[0].code == "cut_off"


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    with pytest.raises(InputError, match="pickled"):
        open_recording(saved(tmp_path, files.npz(roof=np.array([Trap(tmp_path / "sprung")]))))
    assert not (tmp_path / "sprung").exists()


def test_an_archive_gives_each_channel_once_under_the_stations_number(tmp_path):
    inner = {"CHAN004.V2": files.csmip_v2(COUNTS / 10), "CHAN004.V1": files.csmip_v1(COUNTS / 1e3)}
    inner |= {"CHAN004.V3": "RESPONSE AND FOURIER AMPLITUDE SPECTRA\n", "ReadMe.txt": "Channels\n1 2\n3 4\n"}
    summary = summarise(saved(tmp_path, files.zipped({"Structure.zip": files.zipped(inner)})))
    assert [(c.name, c.file) for c in summary.channels] == [("4", "Structure.zip/CHAN004.V2")]
    assert len(summary.passed_over) == 3


def test_a_compressed_tar_is_unpacked(tmp_path):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as tar:
        tar.add(saved(tmp_path, files.knet(COUNTS)), "ABC001.NS")
    assert list(columns_of(tmp_path / "a.tar.gz")) == ["NS"]


def nested(depth):
    return files.zipped({"a.zip": nested(depth - 1)}) if depth else files.at2(COUNTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (files.zipped({"a": bytes(2 << 20)}), "more than the limit"),
        (gzip.compress(bytes(2 << 20)), "more than the limit"),
        (
            files.zipped({str(n): files.zipped({"a": bytes(1 << 19)}) for n in range(3)}),
            "more than the limit",
        ),
        (files.zipped({str(n): "" for n in range(2001)}), "2000 files"),
        (nested(5), "more than 4 deep"),
        (files.zipped({"[Content_Types].xml": "<a/>"}), "Save it as CSV"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><FDSNStationXML>&b;</FDSNStationXML>', "DOCTYPE"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR", "no format that stiffwatch reads"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_are_refused_by_name(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(archive, "MOST_BYTES", 1 << 20)
    with pytest.raises(InputError, match=message):
        open_recording(saved(tmp_path, content))


def test_other_spellings_of_a_trigger_time_and_a_channel_number_are_read(tmp_path):
    dated = files.csmip_v1(COUNTS / 1e4).replace("\n\n", "\nTRIGGER TIME: 01/02/1980 00:00:03.500 GMT\n", 1)
    assert open_recording(saved(tmp_path, dated)).tables[0].start == 315_619_203.5
    numbered = files.cosmos(COUNTS / 10).replace("Sta Chan   7:", "Sta Cha:  7:")
    assert list(columns_of(saved(tmp_path, numbered))) == ["7"]
