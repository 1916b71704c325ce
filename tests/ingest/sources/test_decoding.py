import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stiffwatch_ingest.sources.daq import RecorderClock
from stiffwatch_ingest.sources.daq_packet import DaqHeader, decode_packet
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.sources.seedlink_connection import decode_record
from stiffwatch_ingest.transport.wire import MalformedMessage
from tests.seedlink_server import packet

HEADER = {"version": 1, "run": "r", "first": 0, "utc": 1e9, "sample_rate": 200, "channels": ["a", "b"]}
HEADER |= {"unit": "counts", "type": "int16"}
ANYTHING = st.none() | st.integers() | st.floats() | st.text() | st.lists(st.text(), max_size=3)
COUNTS = np.random.default_rng(0).integers(-5000, 5000, 150)


def test_a_daq_packet_is_rows_of_little_endian_values():
    _, samples = decode_packet([json.dumps(HEADER).encode(), b"\1\0\2\0\3\0\xff\xff"])
    assert samples.tolist() == [[1, 2], [3, -1]]


@given(st.dictionaries(st.sampled_from(list(HEADER)), ANYTHING, max_size=1), st.binary(max_size=16))
def test_a_daq_packet_is_refused_or_read_whole(change, content):
    with suppress(MalformedMessage):
        header, samples = decode_packet([json.dumps(HEADER | change).encode(), content])
        assert (samples.tobytes(), samples.shape[1]) == (content, len(header.channels))


@pytest.mark.parametrize("change", [{"version": 2}, {"unit": "furlong"}, {"channels": ["a", "A"]}])
def test_a_daq_packet_that_could_be_misread_is_refused(change):
    with pytest.raises(MalformedMessage, match=next(iter(change))):
        decode_packet([json.dumps(HEADER | change).encode(), bytes(4)])


@pytest.mark.parametrize("version", [2, 3])
def test_a_record_with_any_byte_damaged_is_refused_or_keeps_its_samples(version):
    whole, random, refused = (
        packet("XX.A..HNE", 1e9, COUNTS, version=version).payload,
        np.random.default_rng(1),
        0,
    )
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= int(random.integers(1, 256))
        try:
            record = decode_record(bytes(damaged), 0)
        except ValueError:
            refused += 1
        else:
            assert record is None or record.values.tolist() == COUNTS.tolist(), place
    assert refused > 250


@pytest.mark.parametrize(("true_rate", "kind"), [(199.994, "drift"), (204.8, "wrong_rate")])
def test_dates_that_part_from_the_stated_rate_are_counted(true_rate, kind):
    faults = FaultCounter()
    clock = RecorderClock(DaqHeader(**HEADER), faults)
    for first in range(0, 200 * 600, 200):
        clock.observe(DaqHeader(**HEADER | {"first": first, "utc": 1e9 + first / true_rate}))
    assert list(faults.counts) == [kind]
