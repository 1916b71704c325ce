import numpy as np
import pytest

from stiffwatch import InputError
from stiffwatch_ingest.block import TimedBlock
from stiffwatch_ingest.transport.security import stays_on_machine
from stiffwatch_ingest.transport.sender import Destination
from stiffwatch_ingest.transport.spool import Spool, SpoolDamaged
from tests.support import example

LIMIT = 1 << 30


def test_blocks_and_bookmark_outlast_the_process_until_they_are_trimmed(bridge, tmp_path):
    values = np.arange(330.0).reshape(30, 11)
    spool = Spool(tmp_path / "a.spool", bridge.sensors, LIMIT)
    spool.append([TimedBlock(values[n : n + 10], utc=100.0 + n, bookmark=f"mark {n}") for n in (0, 10, 20)])
    spool.trim(15)
    spool.close()
    again = Spool(tmp_path / "a.spool", bridge.sensors, LIMIT)
    assert (again.stream, again.oldest, again.end, again.bookmark) == (spool.stream, 10, 30, "mark 20")
    np.testing.assert_array_equal(np.vstack([samples for _, samples in again.read(15, 9)]), values[10:])
    with pytest.raises(InputError, match="another ingest"):
        Spool(tmp_path / "a.spool", bridge.sensors, LIMIT)
    again.close()
    with pytest.raises(InputError, match="of table1, table2"):
        Spool(tmp_path / "a.spool", example("shear").sensors.model_copy(update={"sample_rate": 200.0}), LIMIT)
    with pytest.raises(InputError, match="20 unsent samples at 200 Hz"):
        Spool(tmp_path / "a.spool", bridge.sensors.model_copy(update={"sample_rate": 100.0}), LIMIT)


def test_another_file_is_not_taken_for_an_empty_spool(bridge, tmp_path):
    (tmp_path / "a.spool").write_text("notes " * 100)
    with pytest.raises(SpoolDamaged):
        Spool(tmp_path / "a.spool", bridge.sensors, LIMIT)


def test_only_loopback_by_its_spelling_needs_no_keys():
    assert all(map(stays_on_machine, ["tcp://127.0.0.1:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc:///a"]))
    assert not any(
        map(stays_on_machine, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://127.0.0.1.invalid:1", "tcp://lo:1"])
    )
    with pytest.raises(InputError, match="need keys"):
        Destination("tcp://service.invalid:5555")
