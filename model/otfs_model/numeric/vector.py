# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators
"""A numba type for `LANES` numbers at once, so that a kernel is SIMD by construction.

Loops with table look-ups defeat LLVM's auto-vectoriser. These values are LLVM vectors from the
start, which it maps to the registers of whatever CPU it runs on. They hold integers or reals of
32 or 64 bits, or flags, and take Python's operators and `min`, `max` and `abs`. A scalar operand
goes to every lane, in the vector's type; of two vectors, the wider sets the type. Nothing here
checks bounds or overflow: the caller chooses safe array sizes and word lengths.

Use 32-bit lanes where the values fit. They need half as many registers, and AVX2 has no multiply,
signed shift or maximum for 64-bit integers.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .compiling import OPTIONS

LANES = 8

Triple = tuple[Any, Any, Any]
Vector = Any
"""The annotation for a SIMD vector. Such a value exists only inside compiled code."""

_INLINED = {"forceinline": True, **OPTIONS}


class _Type(types.Type):
    def __init__(self, element):
        self.element = element
        self.is_real = isinstance(element, types.Float)
        super().__init__(f"Vector({element})")


_FLAGS, _INTS, _REALS = _Type(types.boolean), _Type(types.int64), _Type(types.float64)
_SHORT = {_INTS: _Type(types.int32), _REALS: _Type(types.float32)}
_I32, _I64 = ir.IntType(32), ir.IntType(64)


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _holding(*kinds):
    """Return the vector type that can hold values of all the given numba types."""
    elements = [getattr(kind, "element", kind) for kind in kinds]
    if all(isinstance(element, types.Boolean) for element in elements):
        return _FLAGS
    long = _REALS if any(isinstance(element, types.Float) for element in elements) else _INTS
    vectors = [kind.element for kind in kinds if isinstance(kind, _Type)]
    return _SHORT[long] if set(vectors or elements) == {_SHORT[long].element} else long


def _broadcast(builder, scalar):
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, scalar, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_I32, LANES), None))


def _resize(builder, vector, wanted):
    """Convert a vector of integers, or of reals, to the element width of the type `wanted`."""
    if isinstance(wanted.element, ir.IntType):
        grows = wanted.element.width > vector.type.element.width
        return (builder.sext if grows else builder.trunc)(vector, wanted)
    return (builder.fpext if wanted.element == ir.DoubleType() else builder.fptrunc)(vector, wanted)


def _each(element, value):
    return ir.Constant(ir.VectorType(element, LANES), [value] * LANES)


def _as(context, builder, value, kind, wanted):
    if kind == wanted:
        return value
    if isinstance(kind, _Type):
        return _resize(builder, value, context.get_value_type(wanted))
    return _broadcast(builder, context.cast(builder, value, kind, wanted.element))


def _call(builder, name, result, *operands):
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _binary(functions, emit, gives=None):
    """Overload each of `functions` for vectors, with the code of `emit(builder, a, b, is_real)`."""

    @intrinsic
    def apply(_, a, b):
        common = _holding(a, b)

        def generate(context, builder, signature, values):
            pairs = zip(values, signature.args, strict=True)
            operands = [_as(context, builder, value, kind, common) for value, kind in pairs]
            return emit(builder, *operands, common.is_real)

        return (gives or common)(a, b), generate

    def choose(a, b):
        if isinstance(a, _Type) or isinstance(b, _Type):
            return lambda a, b: apply(a, b)
        return None

    for function in functions:
        overload(function, jit_options=_INLINED)(choose)


def _arithmetic(whole, real=None):
    def emit(builder, a, b, is_real):
        if is_real:
            return getattr(builder, real)(a, b, flags=("contract",))
        return getattr(builder, whole)(a, b)

    return emit


def _comparison(sign):
    def emit(builder, a, b, is_real):
        return (builder.fcmp_ordered if is_real else builder.icmp_signed)(sign, a, b)

    return emit


def _extreme(sign):
    return lambda builder, a, b, real: builder.select(_comparison(sign)(builder, a, b, real), a, b)


def _short_product(builder, a, b, _):
    a, b = (builder.sext(builder.trunc(x, ir.VectorType(_I32, LANES)), x.type) for x in (a, b))
    return builder.mul(a, b)


def times(a: Vector, b: Vector) -> Vector:
    """Multiply integers that each fit 32 bits, with a faster instruction than `*` can use."""
    return a * b


_binary([times], _short_product)
_binary([operator.add, operator.iadd], _arithmetic("add", "fadd"))
_binary([operator.sub], _arithmetic("sub", "fsub"))
_binary([operator.mul], _arithmetic("mul", "fmul"))
_binary([operator.truediv], _arithmetic(None, "fdiv"))
_binary([operator.lshift], _arithmetic("shl"))
_binary([operator.rshift], _arithmetic("ashr"))
_binary([operator.and_], _arithmetic("and_"))
_binary([operator.or_], _arithmetic("or_"))
_binary([operator.gt], _comparison(">"), _FLAGS)
_binary([operator.le], _comparison("<="), _FLAGS)
_binary([operator.ne], _comparison("!="), _FLAGS)
_binary([min], _extreme("<"))
_binary([max], _extreme(">"))


@overload(abs, jit_options=_INLINED)
def _abs(a):
    return (lambda a: max(a, 0 - a)) if isinstance(a, _Type) else None


@intrinsic
def splat(_, scalar):
    """Return a vector that has `scalar` in every lane."""
    kind = _holding(scalar)
    return kind(scalar), lambda context, builder, _, v: _as(context, builder, v[0], scalar, kind)


@intrinsic
def lane_numbers(_):
    """Return the vector 0, 1, ..., `LANES` - 1."""
    return _INTS(), lambda *_: ir.Constant(ir.VectorType(_I64, LANES), list(range(LANES)))


@intrinsic
def where(_, flags, yes, no):
    """Select `yes` in the lanes whose flag is set and `no` in the others, like `numpy.where`."""
    kind = _holding(yes, no)

    def generate(context, builder, signature, values):
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as(context, builder, v, k, kind) for v, k in pairs))

    return kind(flags, yes, no), generate


@intrinsic
def count(_, flags):
    """Count the lanes whose flag is set."""

    def generate(context, builder, signature, values):
        return builder.ctpop(builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), _I64))

    return types.int64(flags), generate


@intrinsic
def widen(_, vector, other):
    """Convert `vector` to a type that is also wide enough for the vector `other`."""
    kind = _holding(vector, other)

    def generate(context, builder, signature, values):
        return _as(context, builder, values[0], vector, kind)

    return kind(vector, other), generate


@intrinsic
def shorten(_, vector):
    """Convert a vector of 64-bit lanes to 32-bit lanes."""
    kind = _SHORT[vector]
    return kind(vector), lambda context, builder, _, v: _as(context, builder, v[0], vector, kind)


@intrinsic
def lane_sum(_, integers):
    """Return the sum of the lanes of an integer vector, as an int64."""

    def generate(context, builder, signature, values):
        long = _as(context, builder, values[0], integers, _INTS)
        return _call(builder, f"llvm.vector.reduce.add.v{LANES}i64", _I64, long)

    return types.int64(integers), generate


def _float_layout(kind):
    """Return the float and integer types of a lane's width, and the float's fraction and bias."""
    if kind.element.bitwidth == 32:
        return ir.FloatType(), _I32, 23, 127
    return ir.DoubleType(), _I64, 52, 1023


@intrinsic
def top_bit(_, integers):
    """Return the bit position of the leading one in each lane.

    It is read from a float's exponent, so each integer must be positive, and exactly representable
    as a float of the lane's width.
    """
    real, whole, fraction, bias = _float_layout(integers)

    def generate(context, builder, signature, values):
        if whole == _I32:
            number = builder.sitofp(values[0], ir.VectorType(real, LANES))
        else:  # AVX2 converts no int64, so OR it into the mantissa of 2**52, then subtract that.
            offset = _each(real, 2.0**fraction)
            bits = builder.or_(values[0], builder.bitcast(offset, values[0].type))
            number = builder.fsub(builder.bitcast(bits, offset.type), offset)
        exponent = builder.lshr(builder.bitcast(number, values[0].type), _each(whole, fraction))
        return builder.sub(exponent, _each(whole, bias))

    return integers(integers), generate


@intrinsic
def quotient(_, dividend, divisors):
    """Divide the scalar `dividend` by each lane in float32, and round to the nearest integer."""

    def generate(context, builder, signature, values):
        half = _each(ir.FloatType(), 0.5)
        short = ir.VectorType(_I32, LANES)
        numerator = _broadcast(builder, builder.sitofp(values[0], ir.FloatType()))
        denominator = builder.sitofp(_resize(builder, values[1], short), half.type)
        nearest = builder.fptosi(builder.fadd(builder.fdiv(numerator, denominator), half), short)
        return _resize(builder, nearest, values[1].type)

    return divisors(types.int64, divisors), generate


@intrinsic
def split_power(_, reals):
    """Split each real x into `2**n` and `x - n`, where n is the integer nearest to x.

    This is the range reduction for computing 2**x. n must lie within the float's exponent range.
    """
    real, whole, fraction, bias = _float_layout(reals)

    def generate(context, builder, signature, values):
        # Adding this leaves the nearest integer, with its bias, in a real's low bits.
        rounder = _each(real, 1.5 * 2.0**fraction + bias)
        rounded = builder.fadd(values[0], rounder)
        bits = builder.bitcast(rounded, ir.VectorType(whole, LANES))
        power = builder.bitcast(builder.shl(bits, _each(whole, fraction)), rounded.type)
        left = builder.fsub(values[0], builder.fsub(rounded, rounder))
        return context.make_tuple(builder, signature.return_type, [power, left])

    return types.UniTuple(reals, 2)(reals), generate


def _address(context, builder, kind, array, index):
    """Return a vector pointer to the element `index` of an array, and the vector's LLVM type."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    stored = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(first, stored.as_pointer()), stored


@intrinsic
def load(_, array, index):
    """Load `LANES` elements of a contiguous array, from the flat `index`. Reals become float64."""
    kind = _REALS if isinstance(array.dtype, types.Float) else _holding(array.dtype)

    def generate(context, builder, signature, values):
        pointer, _ = _address(context, builder, array, *values)
        return _resize(builder, builder.load(pointer, align=1), context.get_value_type(kind))

    return kind(array, types.intp), generate


@intrinsic
def store(_, array, index, vector):
    """Store a vector in a contiguous array, from the flat `index`.

    Returns the values as stored: reals that go into a float32 array come back rounded.
    """

    def generate(context, builder, signature, values):
        pointer, stored = _address(context, builder, array, *values[:2])
        held = _resize(builder, values[2], stored)
        builder.store(held, pointer, align=1)
        return _resize(builder, held, values[2].type) if vector.is_real else values[2]

    return vector(array, types.intp, vector), generate


@intrinsic
def prefetch(_, array, index):
    """Start to bring an element into the cache. An index beyond the array is harmless."""

    def generate(context, builder, signature, values):
        pointer = builder.bitcast(_address(context, builder, array, *values)[0], cgutils.voidptr_t)
        reading, second_level, data = _I32(0), _I32(2), _I32(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, reading, second_level, data)
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def look_up(_, table, indices):
    """Gather `table[indices]` from a table of int64. The result has the type of `indices`."""

    def generate(context, builder, signature, values):
        data = context.make_array(table)(context, builder, values[0]).data
        entries = ir.Constant(values[1].type, ir.Undefined)
        for lane in map(_I32, range(LANES)):
            address = builder.gep(
                data, [builder.zext(builder.extract_element(values[1], lane), _I64)]
            )
            entry = builder.trunc(builder.load(address), entries.type.element)
            entries = builder.insert_element(entries, entry, lane)
        return entries

    return indices(table, indices), generate
