"""Named arrays as bytes: a checksum, a line of JSON that describes them, and their contents.

NumPy's own archive would take longer to write than the filter takes to run.
"""

import functools
import json
import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from stiffwatch_ingest.errors import InputError

VERSION = 2
# Version 1's names for arrays and for the fields of records.
RENAMED = {
    "tracker.progress": "tracker.shared",
    "tracker.signals": "tracker.channels",
    "doubt": "worst_misfit",
    "leftover": "own_error",
    "stray_power": "unexplained_power",
    "strikes": "disagreements",
    "trust": "driven",
    "landmarks": "references",
    **{f"gauges.{name}": f"intensity.{name}" for name in ("age", "offset", "power", "memory")},
    **{f"tally.{name}": f"summary.{name}" for name in ("before", "after", "extremes", "peaks", "faults")},
}

Arrays = Mapping[str, NDArray[Any]]


def pack(arrays: Arrays, fingerprint: str) -> bytes:
    layout = tuple((name, array.dtype, array.shape) for name, array in arrays.items())
    content = _describe(layout, fingerprint) + b"".join(array.tobytes() for array in arrays.values())
    return zlib.crc32(content).to_bytes(4, "big") + content


def unpack(checkpoint: bytes) -> tuple[Arrays, str]:
    """The arrays, and the fingerprint of the structure that they belong to."""
    if len(checkpoint) <= 4 or zlib.crc32(checkpoint[4:]).to_bytes(4, "big") != checkpoint[:4]:
        raise InputError("its checkpoint is damaged.")
    line, _, content = checkpoint[4:].partition(b"\n")
    description = json.loads(line)
    if description["version"] > VERSION:
        raise InputError("a newer stiffwatch wrote its checkpoint.")
    arrays, offset = {}, 0
    for name, descr, shape in description["arrays"]:
        dtype = npy.descr_to_dtype(descr)
        if description["version"] == 1:
            name = RENAMED.get(name, name)
            if dtype.names:
                dtype.names = tuple(RENAMED.get(field, field) for field in dtype.names)
        arrays[name] = np.frombuffer(content, dtype, int(np.prod(shape)), offset).reshape(shape)
        offset += arrays[name].nbytes
    if description["version"] == 1 and "tracker.parameters" in arrays:  # its last two are the damping
        arrays["tracker.subjects"] = arrays["tracker.parameters"][["last_learned"]][:-2]
    return arrays, description["fingerprint"]


def flattened(parts: Mapping[str, Arrays]) -> dict[str, NDArray[Any]]:
    return {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}


def copy_into(targets: Arrays, saved: Arrays, resizable: Collection[str] = ()) -> None:
    """Records go field by field, so that a field added in a later release keeps its starting value.

    Of the `resizable` arrays, as much is copied as both have.
    """
    names = targets.keys() & saved.keys()
    if any(saved[name].shape != targets[name].shape for name in names if name not in resizable):
        raise InputError("its checkpoint is of a model of another size.")
    for name in names:
        common = tuple(map(slice, map(min, targets[name].shape, saved[name].shape)))
        target, source = targets[name][common], saved[name][common]
        if target.dtype.names is None:
            target[...] = source
        for field in set(target.dtype.names or ()) & set(source.dtype.names or ()):
            target[field] = source[field]


@functools.lru_cache(maxsize=4096)
def _describe(layout: tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...], fingerprint: str) -> bytes:
    arrays = [(name, npy.dtype_to_descr(dtype), shape) for name, dtype, shape in layout]
    return json.dumps({"version": VERSION, "fingerprint": fingerprint, "arrays": arrays}).encode() + b"\n"
