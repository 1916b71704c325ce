"""Matrices that carry their derivatives with them.

A jet has the shape (rows, columns, slopes + LANES). `jet[i, j, p]` is the derivative of an entry by
parameter p, and `jet[i, j, VALUE]` is the entry. Each operation applies the chain rule, so a formula
written once gives a matrix and its exact Jacobian. Results never share memory with arguments.
"""

from stiffwatch.compiling import step
from stiffwatch.estimation.simd import LANES, add_scaled, aligned_zeros, load, padded, store, zero
from stiffwatch_ingest.block import Floats

VALUE = -1
TAYLOR_TERMS = 6
TAYLOR_REACH = 0.125  # the series is then good to 1e-10


def new_jet(rows: int, columns: int, parameters: int) -> Floats:
    return aligned_zeros(rows, columns, padded(parameters) + LANES)


@step
def fill(out: Floats, diagonal: float) -> None:
    """out = diagonal × I"""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for p in range(0, out.shape[2], LANES):
                store(out, (i, j, p), zero())
            out[i, j, VALUE] = diagonal if i == j else 0.0


@step
def copy(out: Floats, factor: float, a: Floats) -> None:
    """out = factor × a"""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for p in range(0, out.shape[2], LANES):
                store(out, (i, j, p), add_scaled(zero(), factor, load(a, (i, j, p))))


@step
def copy_values(out: Floats, a: Floats) -> None:
    """Into a plain matrix."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = a[i, j, VALUE]


@step
def transpose(out: Floats, a: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for p in range(0, out.shape[2], LANES):
                store(out, (i, j, p), load(a, (j, i, p)))


@step
def add_product(out: Floats, factor: float, a: Floats, b: Floats) -> None:
    """out += factor × a b"""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            value = 0.0
            for p in range(0, out.shape[2] - LANES, LANES):
                left, right, value = zero(), zero(), 0.0
                for k in range(a.shape[1]):
                    left = add_scaled(left, b[k, j, VALUE], load(a, (i, k, p)))
                    right = add_scaled(right, a[i, k, VALUE], load(b, (k, j, p)))
                    value += a[i, k, VALUE] * b[k, j, VALUE]
                slopes = add_scaled(left, 1.0, right)
                store(out, (i, j, p), add_scaled(load(out, (i, j, p)), factor, slopes))
            out[i, j, VALUE] += factor * value


@step
def multiply(out: Floats, factor: float, a: Floats, b: Floats) -> None:
    """out = factor × a b"""
    fill(out, 0.0)
    add_product(out, factor, a, b)


@step
def solve(x: Floats, factor: float, a: Floats, b: Floats, factors: Floats) -> None:
    """x = factor × a⁻¹ b, for a positive definite a. `factors` is room for its values."""
    size = a.shape[0]
    for i in range(size):  # a = L D Lᵀ, with D on the diagonal and L D above it
        for j in range(i + 1):
            entry = a[i, j, VALUE]
            for k in range(j):
                entry -= factors[k, i] * factors[j, k]
            factors[j, i] = entry
            if j < i:
                factors[i, j] = entry / factors[j, j]

    copy(x, factor, b)
    last = x.shape[2] - LANES
    _substitute(x, factors, last)
    for i in range(size):  # a x′ = b′ − a′ x
        for j in range(x.shape[1]):
            for p in range(0, last, LANES):
                total = load(x, (i, j, p))
                for k in range(size):
                    total = add_scaled(total, -x[k, j, VALUE], load(a, (i, k, p)))
                store(x, (i, j, p), total)
    for p in range(0, last, LANES):
        _substitute(x, factors, p)


@step
def _substitute(x: Floats, factors: Floats, p: int) -> None:
    size = x.shape[0]
    for i in range(size):
        for j in range(x.shape[1]):
            total = load(x, (i, j, p))
            for k in range(i):
                total = add_scaled(total, -factors[i, k], load(x, (k, j, p)))
            store(x, (i, j, p), total)
    for i in range(size - 1, -1, -1):
        for j in range(x.shape[1]):
            total = add_scaled(zero(), 1 / factors[i, i], load(x, (i, j, p)))
            for k in range(i + 1, size):
                total = add_scaled(total, -factors[k, i], load(x, (k, j, p)))
            store(x, (i, j, p), total)


@step
def exponential(out: Floats, a: Floats, radius: float, spare: Floats) -> None:
    """out = exp(a), by scaling and squaring. `radius` bounds the size of a's eigenvalues."""
    squarings, scale = 0, 1.0
    while radius * scale > TAYLOR_REACH and squarings < 40:
        squarings, scale = squarings + 1, scale / 2
    if (TAYLOR_TERMS + squarings) % 2:  # the two swap at every product, and the last must land in `out`
        out, spare = spare, out
    fill(out, 1.0)
    for term in range(TAYLOR_TERMS, 0, -1):
        fill(spare, 1.0)
        add_product(spare, scale / term, a, out)
        out, spare = spare, out
    for _ in range(squarings):
        multiply(spare, 1.0, out, out)
        out, spare = spare, out
