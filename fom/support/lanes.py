"""A SIMD type for numba: four floats that compiled code treats as one number, in one of the processor's registers.

numba vectorises only long loops without a recurrence. With lanes, a short line of a grid runs as fast as a long one,
and four recurrences run side by side. LLVM splits them on a processor with narrower registers. No index is checked.

It needs numba's extension API, its `cgutils`, and llvmlite. For that, a sweep along the spot on 48 x 128 nodes takes
7 µs, against 33 by plain compiled loops.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fom.support.arrays import Matrix

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLOAT_BYTES = 8
_CACHE_LINE = 64  # bytes
# The two rounds of shuffles that transpose a square.
_INTERLEAVINGS = [0, 4, 2, 6], [1, 5, 3, 7]
_HALVES = [0, 1, 4, 5], [2, 3, 6, 7]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def padded(size: int) -> int:
    """The least whole number of lanes that holds `size` floats, in floats."""
    return -(-size // LANES) * LANES


def aligned_zeros(*shape: int) -> Matrix:
    """An array that starts on a line of the cache, so that no load of whole lanes spans two."""
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE // _FLOAT_BYTES)
    start = -room.ctypes.data % _CACHE_LINE // _FLOAT_BYTES
    return room[start : start + size].reshape(shape)


def _is_float_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "C" and kind.dtype == types.float64


def _address(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), kinds[1])
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, indices)
    return builder.bitcast(first, _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """The lanes with these numbers, where those of `second` follow those of `first`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks))


def _in_every_lane(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    in_first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, in_first, in_first, [0] * LANES)


def _both_sides(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments of an operation, either of which may be a plain number."""
    return [_in_every_lane(context, builder, value, kind) for value, kind in zip(arguments, signature.args)]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The entry at a tuple of indices, and the next three along the last axis."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, arguments), align=_FLOAT_BYTES)

    return (_LANES(array, index), build) if _is_float_array(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature.args, arguments), align=_FLOAT_BYTES)

    return (types.none(array, index, _LANES), build) if _is_float_array(array) and array.mutable else None


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(context, builder, arguments[0], signature.args[0])

    return _LANES(number), build


@intrinsic
def transposed(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the square whose rows are given."""

    def build(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        a, b, c, d = rows
        even, odd = ((_shuffle(builder, a, b, picks), _shuffle(builder, c, d, picks)) for picks in _INTERLEAVINGS)
        columns = [_shuffle(builder, upper, lower, picks) for picks in _HALVES for upper, lower in (even, odd)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, LANES)(_LANES, _LANES, _LANES, _LANES), build


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    """In each lane. A NaN on the left stays."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = _both_sides(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", left, right), right, left)

    return _LANES(left, right), build


def _define(operation: Callable[..., Any], name: str) -> None:
    """A product and a sum may be one instruction, but sums keep the order in which they are written."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, name)(*_both_sides(context, builder, signature, arguments), flags=("contract",))

    @type_callable(operation)
    def result_type(typing: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    for sides in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *sides)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
