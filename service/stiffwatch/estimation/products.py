"""The filter's products of padded rows, written with `simd`. Each docstring gives the NumPy equivalent."""

from typing import Any

from stiffwatch.compiling import inlined
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.simd import LANES, WIDE, add_scaled, dot, load, load_wide, store, zero, zero_wide
from stiffwatch_ingest.block import Floats


@inlined
def clear(a: Floats) -> None:
    """a[:] = 0"""
    for i in range(len(a)):
        for j in range(0, a.shape[1], WIDE):
            store(a, (i, j), zero_wide())


@inlined
def scale(a: Floats, factor: float) -> None:
    """a[0] *= factor"""
    for j in range(0, a.shape[1], WIDE):
        store(a, (0, j), add_scaled(zero_wide(), factor, load_wide(a, (0, j))))


@inlined
def add_to(a: Floats, i: int, factor: float, b: Floats, k: int) -> None:
    """a[i] += factor * b[k]"""
    for j in range(0, a.shape[1], WIDE):
        store(a, (i, j), add_scaled(load_wide(a, (i, j)), factor, load_wide(b, (k, j))))


@inlined
def subtract_mixture(a: Floats, i: int, factor: float, jet: Floats, first: int, b: Floats) -> None:
    """a[i] -= factor * jet[i, first : first + len(b), VALUE] @ b"""
    for j in range(0, a.shape[1], WIDE):
        lanes = load_wide(a, (i, j))
        for k in range(len(b)):
            lanes = add_scaled(lanes, -factor * jet[i, first + k, VALUE], load_wide(b, (k, j)))
        store(a, (i, j), lanes)


@inlined
def subtract_outer(a: Floats, b: Floats, rows: int) -> None:
    """a[:rows] -= outer(b[0, :rows], b[0])"""
    for j in range(0, a.shape[1], WIDE):
        lanes = load_wide(b, (0, j))
        for i in range(rows):
            store(a, (i, j), add_scaled(load_wide(a, (i, j)), -b[0, i], lanes))


@inlined
def inner(a: Floats, i: int, b: Floats, k: int, total: float) -> float:
    """total + a[i] @ b[k]"""
    for j in range(0, a.shape[1], WIDE):
        total += dot(load_wide(a, (i, j)), load_wide(b, (k, j)))
    return total


@inlined
def row_times(out: Floats, row: int, a: Floats, i: int, b: Floats, count: int) -> None:
    """out[row] = a[i, :count] @ b[:count], for an even count. Two sums halve the wait for each addition."""
    for j in range(0, b.shape[1], WIDE):
        even = odd = zero_wide()
        for k in range(0, count, 2):
            even = add_scaled(even, a[i, k], load_wide(b, (k, j)))
            odd = add_scaled(odd, a[i, k + 1], load_wide(b, (k + 1, j)))
        store(out, (row, j), add_scaled(even, 1.0, odd))


@inlined
def multiply(out: Floats, a: Floats, b: Floats, count: int) -> None:
    """out[:] = a[:, :count] @ b[:count]"""
    for i in range(len(a)):
        row_times(out, i, a, i, b, count)


@inlined
def transform(out: Floats, a: Floats, vector: Floats) -> None:
    """out[:] = a @ vector"""
    for i in range(len(out)):
        total = 0.0
        for k in range(0, len(vector), LANES):
            total += dot(load(a, (i, k)), load(vector, (k,)))
        out[i] = total


@inlined
def evaluate(
    values: Floats,
    jacobian: Floats,
    jet: Floats,
    matrix: Floats,
    arguments: Floats,
    offset: Floats,
    with_slopes: bool,
    instrumented: bool,
    instrument: Floats,
) -> None:
    """With slopes = einsum("ikp,k->ip", jet, arguments):

        values[:] = matrix @ arguments + slopes @ offset
        jacobian[:] = hstack([slopes * with_slopes, matrix])

    If `instrumented`, the Jacobian's slopes are those for `instrument`, and not for `arguments`.
    """
    first = len(offset)
    for i in range(len(values)):
        value = 0.0
        for p in range(0, first, LANES):
            slopes = _slopes(jet, i, p, arguments)
            value += dot(slopes, load(offset, (p,)))
            if instrumented:
                slopes = _slopes(jet, i, p, instrument)
            store(jacobian, (i, p), slopes if with_slopes else zero())
        for k in range(0, len(arguments), LANES):  # the inputs' columns fall in the state's padding
            value += dot(load(matrix, (i, k)), load(arguments, (k,)))
            store(jacobian, (i, first + k), load(matrix, (i, k)))
        values[i] = value


@inlined
def _slopes(jet: Floats, row: int, lane: int, arguments: Floats) -> Any:
    total = zero()
    for k in range(jet.shape[1]):
        total = add_scaled(total, arguments[k], load(jet, (row, k, lane)))
    return total
