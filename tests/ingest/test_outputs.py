import pytest

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.outputs import replacing


def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "history.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("history.csv", "earlier")]


def test_an_input_is_not_overwritten(tmp_path):
    (tmp_path / "run.csv").write_text("data")
    with (
        pytest.raises(InputError, match="one of the inputs"),
        replacing(tmp_path / "run.csv", [tmp_path / "run.csv"]),
    ):
        pass
