"""Eight or sixteen floats at a time, for compiled code.

The filter's rows are too short for LLVM to vectorise its loops. So rows are padded to a multiple of
`LANES` or `WIDE`, and these few operations say it outright. LLVM splits them to suit the processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from stiffwatch_ingest.block import Floats

LANES = 8
WIDE = 16
_FUSED = ("contract",)
_INDEX = ir.IntType(32)


def padded(count: int, width: int = LANES) -> int:
    return -(-count // width) * width


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no load of a padded row straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data % (8 * LANES) // 8
    return memory[start : start + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: _Lanes) -> Any:
    (array_type, index_type), (array, index) = signature.args[:2], arguments[:2]
    parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    indices = [context.cast(builder, value, value_type, types.intp) for value, value_type in parts]
    view = context.make_array(array_type)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, array_type, view, indices)
    return builder.bitcast(pointer, context.get_value_type(lanes).as_pointer())


def _pick(builder: Any, vector: Any, positions: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(positions))(list(positions)))


def _sources(lanes: _Lanes) -> tuple[Any, Any]:
    def load(_: Any, array: Any, index: Any) -> Any:
        """The lanes that start at `array[index]`. The last axis must be contiguous, and is not checked."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, lanes), align=8)

        return lanes(array, index), generate

    def zero(_: Any) -> Any:
        return lanes(), lambda context, *unused: context.get_value_type(lanes)(None)

    return intrinsic(load), intrinsic(zero)


load, zero = _sources(_Lanes(LANES))
load_wide, zero_wide = _sources(_Lanes(WIDE))


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes), align=8)

    return types.none(array, index, lanes), generate


@intrinsic
def add_scaled(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor × lanes"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(arguments[2].type(ir.Undefined), arguments[1], _INDEX(0))
        product = builder.fmul(_pick(builder, first, [0] * lanes.width), arguments[2], flags=_FUSED)
        return builder.fadd(arguments[0], product, flags=_FUSED)

    return lanes(lanes, types.float64, lanes), generate


@intrinsic
def dot(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = builder.fmul(*arguments, flags=_FUSED)
        while half := terms.type.count // 2:
            halves = _pick(builder, terms, range(half)), _pick(builder, terms, range(half, 2 * half))
            terms = builder.fadd(*halves, flags=_FUSED)
        return builder.extract_element(terms, _INDEX(0))

    return types.float64(left, left), generate
