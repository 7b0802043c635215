# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators
"""Moves vectors between registers and contiguous arrays. Nothing here checks bounds.

An index counts an array's elements as if it were flat. A *slot* is one complex vector in an array
of floats: `LANES` real parts, and then their imaginary parts.
"""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from . import LANES, SLOT
from .lanes import LanesType, broadcast, joined, parts_of, shuffled

_COMPLEX = LanesType(types.float32, is_complex=True)


def _element(context, builder, kind, array, index):
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _vector_at(builder, element, count, offset=0):
    first = builder.gep(element, [ir.IntType(64)(offset)])
    return builder.bitcast(first, ir.VectorType(element.type.pointee, count).as_pointer())


def _access(kind, step):
    """Return code generators that read and write a vector of the type `kind` at `step * index`."""

    def pointers(context, builder, signature, values):
        index = builder.mul(values[1], values[1].type(step))
        first = _element(context, builder, signature.args[0], values[0], index)
        return [_vector_at(builder, first, kind.width, n * kind.width) for n in range(kind.parts)]

    def read(context, builder, signature, values):
        places = pointers(context, builder, signature, values)
        return joined(builder, [builder.load(place, align=1) for place in places])

    def write(context, builder, signature, values):
        parts = parts_of(context, builder, values[2], kind, kind)
        for part, place in zip(parts, pointers(context, builder, signature, values), strict=True):
            builder.store(part, place, align=1)

    return read, write


@intrinsic(prefer_literal=True)
def load(_, array, index, count):
    """Return `array[index : index + count]` as a vector. `count` must be a constant."""
    kind = LanesType(array.dtype, count.literal_value)
    return kind(array, types.intp, count), _access(kind, 1)[0]


@intrinsic
def store(_, array, index, vector):
    """Write a real vector to an array, from `index` on."""
    return types.none(array, types.intp, vector), _access(vector, 1)[1]


@intrinsic
def get(_, array, slot):
    """Return the complex vector in a slot."""
    return _COMPLEX(array, types.intp), _access(_COMPLEX, SLOT)[0]


@intrinsic
def put(_, array, slot, vector):
    """Write a complex vector to a slot."""
    return types.none(array, types.intp, vector), _access(_COMPLEX, SLOT)[1]


@intrinsic
def item(_, array, index):
    """Return `array[index]`, without numba's test for a negative index."""

    def generate(context, builder, signature, values):
        return builder.load(_element(context, builder, array, *values))

    return array.dtype(array, types.intp), generate


@intrinsic
def spread(_, array, index):
    """Return a complex vector that has one element of a complex64 array in every lane."""

    def generate(context, builder, signature, values):
        number = builder.load(_element(context, builder, array, *values))
        parts = [builder.extract_value(number, part) for part in range(2)]
        return joined(builder, [broadcast(builder, part, LANES) for part in parts])

    return _COMPLEX(array, types.intp), generate


# The lanes that x86's unpack and shuffle instructions pick, which stay within half a register.
_LOW_SINGLES, _HIGH_SINGLES = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
_LOW_PAIRS, _HIGH_PAIRS = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)


@intrinsic
def transpose(_, source, start, step, target, to, stride):
    """Copy a tile of 8 x 8 floats, and transpose it.

    Its rows are read `step` apart from `start`, and its columns written `stride` apart from `to`.
    """
    half = LANES // 2

    def generate(context, builder, signature, values):
        def line(kind, operands, number):
            array, first, gap = operands
            index = builder.add(first, builder.mul(gap, gap.type(number)))
            return _element(context, builder, kind, array, index)

        def half_row(row, column):
            first = line(source, values[:3], row)
            return builder.load(_vector_at(builder, first, half, column), align=1)

        for column in (0, half):
            # Loading rows 4 apart into the halves of a register saves the shuffles between halves.
            a, b, c, d = (
                shuffled(builder, half_row(row, column), half_row(row + half, column), range(LANES))
                for row in range(half)
            )
            columns = []
            for singles in (_LOW_SINGLES, _HIGH_SINGLES):
                upper, lower = shuffled(builder, a, b, singles), shuffled(builder, c, d, singles)
                columns += [shuffled(builder, upper, lower, x) for x in (_LOW_PAIRS, _HIGH_PAIRS)]
            for number, vector in enumerate(columns, column):
                first = line(target, values[3:], number)
                builder.store(vector, _vector_at(builder, first, LANES), align=1)

    index = types.intp
    return types.none(source, index, index, target, index, index), generate
