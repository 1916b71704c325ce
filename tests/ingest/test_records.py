import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stiffwatch_ingest.channels import sensors_from_table
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import one_run, read_samples, write_record


def two_channels(second="roof"):
    channels = [
        {"name": "base", "role": "ground", "unit": "g"},
        {"name": second, "role": "response", "dof": 1, "unit": "cm/s²"},
    ]
    return sensors_from_table({"name": "hut", "sample_rate": 100.0, "channels": channels})


SENSORS = two_channels()
CLEAN = "time,base,roof\n0,0.5,25\n0.01,,-12.5\n0.02,-1,\n"
EXPECTED = [[4.903325, 0.25], [np.nan, -0.125], [-9.80665, np.nan]]


def read(tmp_path, content):
    path = tmp_path / "run.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_samples(path, SENSORS)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(CLEAN, id="clean"),
        pytest.param(CLEAN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(CLEAN.encode("utf-16"), id="UTF-16"),
        pytest.param(CLEAN.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(CLEAN.rstrip(), id="no last newline"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ","), id="decimal commas"),
        pytest.param(CLEAN.replace(",", "\t"), id="tabs"),
        pytest.param(CLEAN.replace(",", ", "), id="spaces after commas"),
        pytest.param("Run 7\n\n" + CLEAN.upper(), id="title and capitals"),
        pytest.param(CLEAN.replace("\n", ",\n") + ",,,\n\n", id="trailing separators and empty rows"),
        pytest.param("roof,note,time,base\n25,a,5,0.5\n-12.5,b,5.01,\nNaN,c,5.02,-1\n", id="other columns"),
        pytest.param(CLEAN.encode("utf-16-le"), id="UTF-16 with no mark"),
        pytest.param(("Brücke\n" + CLEAN.replace("roof", "roof (cm/s²)")).encode("cp1252"), id="code page"),
        pytest.param("sep=;\n" + CLEAN.replace(",", ";"), id="sep line"),
        pytest.param(CLEAN.replace("roof\n", "roof\n[s],[G],[gal]\n"), id="row of units"),
        pytest.param("# time  base (g)  roof\n0  .5  25\n.01 nan -12.5\n.02  -1 NaN\n", id="spaces"),
        pytest.param("t_ms,base,roof\n0,0.5,25\n10,,-12.5\n20,-1,\n", id="milliseconds"),
        pytest.param("time,base,roof\n0,0.5,25\n10000,,-12.5\n20000,-1,\n", id="microseconds, unsaid"),
        pytest.param(
            CLEAN.replace("\n0,", "\n0.0,").replace("\n0", "\n2024-02-01 12:00:00"), id="timestamps"
        ),
        pytest.param(
            "At;base;roof\n1.2.24 23:59:59,99;0,5;25\n2.2.24 0:00:00;;-12,5\n2.2.24 0:00:00,01;-1;\n",
            id="across midnight",
        ),
        pytest.param(CLEAN.replace("roof\n", "roof\nTS,g,gal\n,Smp,Smp\n"), id="words below the units"),
        pytest.param("base,roof\n0.5,25\n,-12.5\n-1,\n", id="no time"),
    ],
)
def test_gives_si_values_however_it_was_saved(tmp_path, content):
    np.testing.assert_allclose(read(tmp_path, content), EXPECTED)


def test_rows_that_the_times_skip_are_missing_samples(tmp_path):
    samples = read(tmp_path, "time,base,roof\n0,1,1\n0.01,1,1\n0.02,1,1\n0.05,1,1\n")
    assert np.isnan(samples[:, 0]).tolist() == [False, False, False, True, True, False]


def rows(*times):
    return "time,base,roof\n" + "".join(f"{time},1,1\n" for time in times)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,base,roof\n", "no samples"),
        ("time,base,attic\n0,1,1\n", "no column called 'roof'; it has 'base', 'attic'"),
        ("time,base,roof,roof\n0,1,1,1\n", "two columns are called 'roof'"),
        (rows(0, 0.01) + "0.02,oops,1\n", "line 4, column 'base': 'oops' is not a number"),
        (rows("#DIV/0!", 0.01), "line 2, column 'time': '#DIV/0!'"),
        (rows(0) + "0.01,inf,1\n", "line 3, column 'base'"),
        ("time\tbase\troof\n0.00\t1,234\t0.5\n", "'1,234' is not a number"),
        (rows(0) + "0.01,1", "line 3: 2 cells.*cut off"),
        ("time,base,roof,spare\n0,1,1,1\n0.01,1,9\n", "line 3: 3 cells"),
        ('time,base,roof\n0,"1,234",2\n', "'1,234' is not a number"),
        (rows(0) + "0,01,1,5,1\n", "line 3: 5 cells"),
        (rows(0, 0.01, ""), "line 4: the time is empty"),
        (rows(0, 0.01, 0.02, 0.01), "line 5: the time goes from 0.02 to 0.01"),
        (rows(0, 0.01, 0.02, 1e9), "no gap over"),
        (rows(0, 1, 2, 3), "has no unit, and rises in steps of 1"),
        (rows(*np.arange(3) / 1e6), "too far from sample_rate"),
        (
            rows(0, 0.01, 0.02, *(500 * np.arange(1, 200) + 0.02).repeat(3) + [0, 0.01, 0.02] * 199),
            "all gaps",
        ),
        ("time;base;roof\n0;1,234;2\n", "'1,234' is not a number.*thousands"),
        ("time,base,roof\n" + "".join(f"{n / 100},1,0.125\n" for n in range(40))[:-2], "cut off"),
        ("time,base,roof\n" + "".join(f"{n / 100},1,6.5e-03 \n" for n in range(40))[:-7], "cut off"),
        (b"time,base,roof\n0,\xff,1\n", "line 2, column 'base'"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"run\.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "rate"),
    [
        (rows(*np.arange(101) / 50), 50),
        (rows(*np.arange(203) / 101), 101),
        (rows(*(np.arange(257) / 128).round(3)), 128),
        ("Sample rate: 0.2 kHz\nbase,roof\n" + "1,1\n" * 401, 200),
    ],
    ids=["slower", "1 % off", "rounded times", "in a title"],
)
def test_another_rate_is_resampled_with_a_warning(tmp_path, caplog, content, rate):
    np.testing.assert_allclose(read(tmp_path, content), [[9.80665, 0.01]] * 201)
    assert f"resampled from {rate} Hz to 100 Hz" in caplog.text


def test_a_long_file_comes_in_pieces_and_only_the_first_starts_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr("stiffwatch_ingest.formats.rows.CHUNK_CHARACTERS", 400)
    (tmp_path / "run.csv").write_text(rows(*np.arange(300) / 100))
    blocks = list(one_run([tmp_path / "run.csv"], SENSORS).blocks())
    assert sum(map(len, blocks)) == 300
    assert len(blocks) > 3
    assert [block.starts_run for block in blocks] == [True] + [False] * (len(blocks) - 1)


@given(
    arrays(float, st.tuples(st.integers(1, 20), st.just(2)), elements=st.floats(-1e3, 1e3) | st.just(np.nan)),
    st.sampled_from(["roof", "=cmd()", 'a,"b"', "-Y"]),
)
def test_what_is_written_reads_back(tmp_path, samples, name):
    write_record(tmp_path / "run.csv", two_channels(name), samples)
    assert ",=" not in (tmp_path / "run.csv").read_text()
    np.testing.assert_allclose(
        read_samples(tmp_path / "run.csv", two_channels(name)), samples, rtol=1e-5, atol=1e-300
    )


@given(st.text(alphabet='0123456789.,;e-"\n\t x', max_size=60))
def test_any_text_gives_samples_or_a_message(tmp_path, text):
    try:
        assert read(tmp_path, "time,base,roof\n" + text).shape[1] == 2
    except InputError as error:
        assert "run.csv" in str(error)


@given(
    st.lists(st.floats(-900, 900), min_size=3, max_size=8),
    st.sampled_from(["{!r}", "{:.0f}", "{:.25f}", "{:.8E}", "{:+.3f}", "{:09.2f}", " {:g}"]),
)
def test_a_number_has_the_same_value_in_any_spelling(tmp_path, values, spelling):
    cells = [spelling.format(value) for value in values]
    rows = [f"{n / 100},0.5,{cell}\n" for n, cell in enumerate(cells)]
    samples = read(tmp_path, "time,base,roof\n" + "".join(rows))
    assert samples[:, 1].tolist() == [float(cell) * 0.01 for cell in cells]


@pytest.mark.parametrize("cell", ["true", "[1]", "1e999", "1" * 400])
def test_what_only_json_takes_for_a_number_is_refused(tmp_path, cell):
    rows = [f"{n / 100},0.5,{cell if n == 400 else n}\n" for n in range(500)]
    with pytest.raises(InputError, match="line 402"):
        read(tmp_path, "time,base,roof\n" + "".join(rows))
