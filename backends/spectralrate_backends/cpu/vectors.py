"""A vector with one lane for each state, which kernels keep in a register.

Numba cannot make SIMD code of a recursion, so these few operations are given to LLVM directly. It
splits a vector that is wider than the processor's. Arrays must be contiguous.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from spectralrate_backends.tables import Array

_LINE = 8
"""Floats in a line of the cache, and in the widest register."""
_FAST = ("contract",)
_LANE = ir.IntType(32)


def lanes(states: int) -> int:
    return 2 if states <= 2 else 4 if states <= 4 else -(-states // _LINE) * _LINE


def tables(*shape: int) -> Array:
    """Zeros for square matrices, (*shape, lanes), so placed that no row straddles two lines."""
    size = math.prod(shape) * lanes(shape[-1])
    room = np.zeros(size + _LINE)
    first = -room.__array_interface__["data"][0] // room.itemsize % _LINE
    return room[first : first + size].reshape(*shape, lanes(shape[-1]))


class Vector(types.Type):
    """The lanes past the last state hold 0."""

    def __init__(self, states: int) -> None:
        self.states, self.lanes = states, lanes(states)
        super().__init__(f"Vector{states}")


@register_model(Vector)
class _InRegister(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


class _Code:
    """Writes the instructions for vectors of one kind."""

    def __init__(self, context: Any, builder: Any, kind: Vector) -> None:
        self.builder, self.states, self.lanes = builder, kind.states, kind.lanes
        self.data = context.data_model_manager[types.float64[::1]].get_field_position("data")

    def pointer(self, array: Any, index: Any, count: int, further: int = 0) -> Any:
        """To row `index + further` of an array, whose rows have `count` floats."""
        row = self.builder.mul(self.builder.add(index, index.type(further)), index.type(count))
        start = self.builder.gep(self.builder.extract_value(array, self.data), [row], inbounds=True)
        return self.builder.bitcast(start, ir.VectorType(start.type.pointee, count).as_pointer())

    def row(self, array: Any, place: Any, state: int) -> Any:
        return self.builder.load(self.pointer(array, place, self.lanes, state), align=8)

    def shuffled(self, vector: Any, order: list[int]) -> Any:
        """A lane past the vector's last gives 0."""
        mask = ir.VectorType(_LANE, len(order))(order)
        return self.builder.shuffle_vector(vector, vector.type(None), mask)

    def widened(self, vector: Any) -> Any:
        return self.shuffled(vector, [min(k, self.states) for k in range(self.lanes)])

    def repeated(self, number: Any, count: int) -> Any:
        one = ir.VectorType(number.type, 1)(None)
        return self.shuffled(self.builder.insert_element(one, number, _LANE(0)), [0] * count)

    def terms(self, vector: Any, array: Any, places: Any) -> list[Any]:
        """Each row of the matrices, entry by entry, times its lane of the vector."""
        places = cgutils.unpack_tuple(self.builder, places)
        return [
            self.times(
                self.shuffled(vector, [k] * self.lanes),
                functools.reduce(self.times, [self.row(array, place, k) for place in places]),
            )
            for k in range(self.states)
        ]

    def times(self, one: Any, other: Any) -> Any:
        return self.builder.fmul(one, other, flags=_FAST)

    def added(self, parts: list[Any]) -> Any:
        """In pairs, so that the next step waits for few additions."""
        if (half := len(parts) // 2) == 0:
            return parts[0]
        return self.builder.fadd(self.added(parts[:half]), self.added(parts[half:]), flags=_FAST)


def _operation(
    kind: Vector, returned: Any, arguments: tuple[Any, ...], write: Callable[..., Any]
) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return write(_Code(context, builder, kind), *values)

    return returned(*arguments), build


@intrinsic
def ones(typing: Any, states: Any) -> Any:
    """The length of the tuple `states` is their number, which the compiler must know."""
    kind = Vector(len(states))
    values = [float(k < kind.states) for k in range(kind.lanes)]
    return _operation(
        kind, kind, (states,), lambda code, _: ir.VectorType(ir.DoubleType(), kind.lanes)(values)
    )


@intrinsic
def load(typing: Any, like: Any, array: Any, row: Any) -> Any:
    def write(code: _Code, _: Any, array: Any, row: Any) -> Any:
        return code.widened(code.builder.load(code.pointer(array, row, code.states), align=8))

    return _operation(like, like, (like, array, types.int64), write)


@intrinsic
def store(typing: Any, vector: Any, array: Any, row: Any) -> Any:
    def write(code: _Code, vector: Any, array: Any, row: Any) -> None:
        narrow = code.shuffled(vector, list(range(code.states)))
        code.builder.store(narrow, code.pointer(array, row, code.states), align=8)

    return _operation(vector, types.none, (vector, array, types.int64), write)


@intrinsic
def times(typing: Any, vector: Any, factor: Any) -> Any:
    """Lane by lane, with another vector or a number."""

    def write(code: _Code, one: Any, other: Any) -> Any:
        return code.times(one, other if factor == vector else code.repeated(other, code.lanes))

    return _operation(vector, vector, (vector, factor), write)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def write(code: _Code, rest: Any) -> Any:
        while (count := rest.type.count) > 1:
            half = -(-count // 2)
            halves = [code.shuffled(rest, list(range(k, k + half))) for k in (0, half)]
            rest = code.added(halves)
        return code.builder.extract_element(rest, _LANE(0))

    return _operation(vector, types.float64, (vector,), write)


@intrinsic
def exceeds(typing: Any, vector: Any, bound: Any) -> Any:
    """Whether any lane does."""

    def write(code: _Code, vector: Any, bound: Any) -> Any:
        above = code.builder.fcmp_ordered(">", vector, code.repeated(bound, code.lanes))
        bits = code.builder.bitcast(above, ir.IntType(code.lanes))
        return code.builder.icmp_unsigned("!=", bits, bits.type(0))

    return _operation(vector, types.boolean, (vector, types.float64), write)


@intrinsic
def places(typing: Any, like: Any, firsts: Any, symbols: Any, step: Any) -> Any:
    """For each component, the row in `tables` at which the matrix of its symbol begins."""

    def write(code: _Code, _: Any, firsts: Any, symbols: Any, step: Any) -> Any:
        builder, count = code.builder, firsts.type.count
        own = builder.load(code.pointer(symbols, step, count), align=4)
        rows = [
            builder.add(first, builder.zext(builder.extract_element(own, _LANE(c)), step.type))
            for c, first in enumerate(cgutils.unpack_tuple(builder, firsts))
        ]
        return cgutils.pack_array(builder, [builder.mul(k, k.type(code.states)) for k in rows])

    return _operation(like, firsts, (like, firsts, symbols, types.int64), write)


@intrinsic
def through(typing: Any, vector: Any, matrices: Any, places: Any) -> Any:
    """The vector times the entrywise product of the matrices at these places."""
    arguments = vector, matrices, places
    return _operation(
        vector, vector, arguments, lambda code, *given: code.added(code.terms(*given))
    )


@intrinsic
def add_pairs(
    typing: Any, left: Any, matrices: Any, places: Any, right: Any, sums: Any, targets: Any
) -> Any:
    """Add left[i] · matrix[i, j] · right[j] to each of the matrices at `targets` in `sums`."""

    def write(code: _Code, *given: Any) -> None:
        *factors, right, sums, targets = given
        for k, term in enumerate(code.terms(*factors)):
            for target in cgutils.unpack_tuple(code.builder, targets):
                more = code.added([code.times(term, right), code.row(sums, target, k)])
                code.builder.store(more, code.pointer(sums, target, code.lanes, k), align=8)

    return _operation(left, types.none, (left, matrices, places, right, sums, targets), write)
