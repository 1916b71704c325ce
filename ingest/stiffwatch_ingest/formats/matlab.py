"""MATLAB .mat files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.formats.arrays import from_variables
from stiffwatch_ingest.formats.isolated import parse_apart
from stiffwatch_ingest.formats.recording import MOST_BYTES, Expected, InputFile, NoSamples, Recording

DEEPEST = 4  # structures within each other
Named = Iterator[tuple[str, NDArray[Any]]]


def read(input_file: InputFile, expected: Expected) -> Recording:
    recording = from_variables("matlab", parse_apart(__name__, input_file), expected)
    if not recording.tables:
        raise NoSamples(
            "it holds no vector or matrix of numbers. Save tables and time series as plain arrays."
        )
    return recording


def parse(file: BinaryIO) -> dict[str, NDArray[Any]]:
    start = file.read(520)
    file.seek(0)
    if b"\x89HDF" in (start[:4], start[512:516]):
        import h5py

        with h5py.File(file) as root:
            return dict(_from_hdf5("", root, 0))
    from scipy.io import loadmat

    loaded = loadmat(file, simplify_cells=True)
    return dict(_flattened("", {name: value for name, value in loaded.items() if name[:2] != "__"}, 0))


def _flattened(name: str, value: Any, depth: int) -> Named:
    if isinstance(value, np.ndarray) and value.dtype == object and not value.dtype.names:
        value = value.ravel().tolist()
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        value = {str(number): item for number, item in enumerate(value, 1)}
    if isinstance(value, dict):
        for key, item in value.items() if depth <= DEEPEST else ():
            yield from _flattened(f"{name}.{key}".lstrip("."), item, depth + 1)
    elif (array := np.asarray(value)).dtype.kind in "fiuU":
        yield name, array


def _from_hdf5(name: str, node: Any, depth: int) -> Named:
    import h5py

    if isinstance(node, h5py.Group):
        for key in node if depth <= DEEPEST else ():
            # Other links, like external storage below, could lead to any file of this machine.
            if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _from_hdf5(f"{name}.{key}".lstrip("."), node[key], depth + 1)
    elif isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual) and node.size:
        if node.nbytes > MOST_BYTES:
            raise ValueError(f"{name} is over {MOST_BYTES >> 20} MB")
        kind, values = node.attrs.get("MATLAB_class"), np.asarray(node[()]).T
        if "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
            return
        if kind in (b"char", "char"):
            yield name, np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        elif h5py.check_ref_dtype(node.dtype) and depth <= DEEPEST:
            items = (_from_hdf5(f"{name}.{n}", node.file[r], depth + 1) for n, r in enumerate(values.flat, 1))
            cells = [cell for item in items for cell in item]
            if cells and all(value.dtype.kind == "U" for _, value in cells):
                cells = [(name, np.concatenate([value for _, value in cells]))]
            yield from cells
        elif values.dtype.kind in "fiu":
            yield name, values
