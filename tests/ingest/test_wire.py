import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stiffwatch_ingest.transport import wire

HEADER = {
    "structure": "hut",
    "channels": ["a", "b"],
    "sample_rate": 100,
    "stream": "s1",
    "first": 7,
    "utc": 1.8e9,
}


def test_a_message_made_as_documented_is_read():
    samples = np.array([[1.5, np.nan], [-2.0, 1e-300]])
    header, decoded = wire.decode_samples([json.dumps(HEADER).encode(), samples.astype("<f8").tobytes()])
    assert (header.first, header.starts_run) == (7, False)
    np.testing.assert_array_equal(decoded, samples)


@pytest.mark.parametrize(
    ("change", "payload", "message"),
    [({"version": 2}, b"", "version"), ({"first": -1}, b"", "first"), ({}, bytes(24), "whole rows")],
)
def test_a_malformed_message_names_its_fault(change, payload, message):
    with pytest.raises(wire.MalformedMessage, match=message):
        wire.decode_samples([json.dumps(HEADER | change).encode(), payload])


JSON_VALUES = st.recursive(st.none() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)
HEADERS = st.dictionaries(st.sampled_from(list(wire.Header.model_fields)), JSON_VALUES, max_size=2)


@given(st.lists(st.binary() | HEADERS.map(lambda change: json.dumps(HEADER | change).encode()), max_size=3))
def test_any_frames_are_read_or_called_malformed(frames):
    try:
        header, samples = wire.decode_samples(frames)
    except wire.MalformedMessage as error:
        assert str(error)
    else:
        assert samples.shape[1] == len(header.channels)


def test_readings_are_a_key_only_of_a_header_that_has_some():
    def sent(**more):
        return json.loads(wire.encode_samples(wire.Header(**HEADER, **more), np.empty((0, 2)))[0])

    assert "readings" not in sent()
    assert sent(readings=[("air", 1.7e9, -2.5)])["readings"] == [["air", 1.7e9, -2.5]]
    header, _ = wire.decode_samples([json.dumps(HEADER | {"readings": [["air", 17, 2]]}).encode(), b""])
    assert header.readings == [("air", 17, 2)]
