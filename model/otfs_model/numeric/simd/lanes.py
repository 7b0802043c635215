# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators
"""numba types for vectors of floats, complex floats and small integers, and their arithmetic.

A vector takes Python's operators, `min`, `max` and `abs`. A scalar operand goes to every lane, in
the vector's type. Sums and differences of integers saturate, and `abs` of signed bytes is unsigned.
Each operation becomes LLVM instructions on the spot, with no function to compile and inline, which
keeps the first call of a kernel short.
"""

import functools
import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from . import LANES

Lanes = Any
"""The annotation for a vector. Such a value exists only inside compiled code."""

I32 = ir.IntType(32)
_FUSED = ("contract", "nsz")


class LanesType(types.Type):
    """`count` numbers of the numba type `element`, held in `parts` LLVM vectors of `width` lanes.

    A complex vector has a real and an imaginary part. A real one has several parts if its
    length is no power of two, because LLVM would carry such a length round a loop lane by lane.
    """

    def __init__(self, element, count=LANES, is_complex=False):
        self.element = element
        self.count = count
        self.is_complex = is_complex
        self.width = count & -count
        self.parts = 2 if is_complex else count // self.width
        self.is_float = isinstance(element, types.Float)
        super().__init__(f"Lanes({element}, {count}, {is_complex})")

    @property
    def real(self):
        """The type of the real part."""
        return LanesType(self.element, self.count)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        vector = ir.VectorType(manager.lookup(kind.element).get_value_type(), kind.width)
        super().__init__(
            manager, kind, ir.ArrayType(vector, kind.parts) if kind.parts > 1 else vector
        )


def shuffled(builder, a, b, places):
    """Emit a choice of lanes from two LLVM vectors, whose lanes are numbered in a row."""
    places = list(places)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, len(places)), places))


def broadcast(builder, scalar, count):
    """Emit an LLVM vector with `scalar` in each of `count` lanes."""
    blank = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    return shuffled(builder, builder.insert_element(blank, scalar, I32(0)), blank, [0] * count)


def joined(builder, parts):
    """Emit a vector's value from a list of its parts."""
    return cgutils.pack_array(builder, parts) if len(parts) > 1 else parts[0]


def parts_of(context, builder, value, kind, like):
    """Emit the list of an operand's parts. A scalar takes the lanes of the vector type `like`."""
    if not isinstance(kind, LanesType):
        scalar = context.cast(builder, value, kind, like.element)
        return [broadcast(builder, scalar, like.width)] * like.real.parts
    return cgutils.unpack_tuple(builder, value) if kind.parts > 1 else [value]


def _by_part(emit):
    """Return the code generator that applies `emit(builder, kind, *operands)` to each part."""

    def generate(context, builder, signature, values):
        kind = signature.return_type
        pairs = zip(values, signature.args, strict=True)
        operands = zip(*(parts_of(context, builder, *pair, kind) for pair in pairs), strict=True)
        return joined(builder, [emit(builder, kind, *parts) for parts in operands])

    return generate


def _llvm(builder, name, *operands, result=None):
    """Emit a call of the LLVM intrinsic `name` for the vector type of the first operand."""
    vector = operands[0].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(result or vector, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _filled(vector, value):
    return ir.Constant(vector, [value] * vector.count)


def _widest(*kinds):
    vectors = [kind for kind in kinds if isinstance(kind, LanesType)]
    return max(vectors, key=lambda kind: kind.is_complex, default=None)


def _binary(generate, *functions):
    """Define `functions` of two operands, of which one may be a scalar, by a code generator."""
    for function in functions:
        type_callable(function)(lambda _: lambda a, b: _widest(a, b))
        lower_builtin(function, LanesType, LanesType)(generate)
        lower_builtin(function, LanesType, types.Number)(generate)
        lower_builtin(function, types.Number, LanesType)(generate)


def _sign(kind):
    return "s" if kind.element.signed else "u"


def _additive(name):
    def emit(builder, kind, a, b):
        if kind.is_float:
            return getattr(builder, f"f{name}")(a, b, flags=_FUSED)
        return _llvm(builder, f"{_sign(kind)}{name}.sat", a, b)

    return _by_part(emit)


def _product(context, builder, signature, values):
    pairs = zip(values, signature.args, strict=True)
    a, b = (parts_of(context, builder, *pair, signature.return_type) for pair in pairs)
    terms = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(a) == len(b) == 2:
        re = builder.fsub(terms[0], terms[3], flags=_FUSED)
        terms = [re, builder.fadd(terms[1], terms[2], flags=_FUSED)]
    return joined(builder, terms)


def _extreme(name, comparison):
    def emit(builder, kind, a, b):
        if kind.is_float:
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)
        return _llvm(builder, f"{_sign(kind)}{name}", a, b)

    return _by_part(emit)


def _instruction(name):
    return _by_part(lambda builder, _, a, b: getattr(builder, name)(a, b))


_binary(_additive("add"), operator.add, operator.iadd)
_binary(_additive("sub"), operator.sub, operator.isub)
_binary(_product, operator.mul, operator.imul)
_binary(_instruction("fdiv"), operator.truediv)
_binary(_instruction("xor"), operator.xor, operator.ixor)
_binary(_instruction("and_"), operator.and_)
_binary(_instruction("lshr"), operator.rshift)
_binary(_extreme("min", "<"), min)
_binary(_extreme("max", ">"), max)


@type_callable(abs)
def _type_abs(_):
    def typer(a):
        if isinstance(a, LanesType):
            return a if a.is_float else LanesType(types.uint8, a.count)
        return None

    return typer


@lower_builtin(abs, LanesType)
@_by_part
def _lower_abs(builder, kind, a):
    if kind.is_float:
        return _llvm(builder, "fabs", a)
    return _llvm(builder, "abs", a, cgutils.false_bit)


def _unary(gives=lambda kind: kind):
    """Make an intrinsic of one vector from `emit(builder, *parts)`, which returns a list."""

    def define(emit):
        def typed(_, vector):
            def generate(context, builder, signature, values):
                parts = parts_of(context, builder, values[0], vector, vector)
                return joined(builder, emit(builder, *parts))

            return gives(vector)(vector), generate

        typed.__name__ = emit.__name__
        typed.__doc__ = emit.__doc__
        return intrinsic(typed)

    return define


@_unary(lambda kind: kind.real)
def real(builder, re, im):
    """Return the real parts."""
    return [re]


@_unary(lambda kind: kind.real)
def imag(builder, re, im):
    """Return the imaginary parts."""
    return [im]


@_unary()
def conj(builder, re, im):
    """Return the complex conjugates."""
    return [re, builder.fneg(im)]


@_unary()
def times_j(builder, re, im):
    """Multiply by j, which takes no multiplication."""
    return [builder.fneg(im), re]


@_unary(lambda kind: kind.real)
def power(builder, re, im):
    """Return the squared magnitudes."""
    squares = [builder.fmul(part, part, flags=_FUSED) for part in (re, im)]
    return [builder.fadd(*squares, flags=_FUSED)]


@_unary()
def exp2(builder, values):
    """Return 2 to the power of floats from -126 to 126, with a relative error under 4e-6."""
    vector = values.type
    integers = ir.VectorType(I32, vector.count)
    # Adding this leaves the nearest integer, with the exponent's bias, in a float's low bits.
    rounder = _filled(vector, 1.5 * 2**23 + 127)
    rounded = builder.fadd(values, rounder)
    whole = builder.shl(builder.bitcast(rounded, integers), _filled(integers, 23))
    rest = builder.fsub(values, builder.fsub(rounded, rounder))
    series = _filled(vector, 0.0)
    for order in reversed(range(6)):
        term = _filled(vector, math.log(2) ** order / math.factorial(order))
        series = builder.fadd(builder.fmul(series, rest, flags=_FUSED), term, flags=_FUSED)
    return [builder.fmul(series, builder.bitcast(whole, vector))]


@_unary(lambda kind: LanesType(types.float64, kind.count, kind.is_complex))
def as_doubles(builder, *parts):
    """Convert floats of either precision to double precision."""
    doubles = ir.VectorType(ir.DoubleType(), parts[0].type.count)
    return [builder.fpext(part, doubles) for part in parts]


@_unary(lambda kind: LanesType(types.float32, kind.count))
def as_singles(builder, values):
    """Convert doubles or signed bytes to single precision."""
    convert = builder.sitofp if isinstance(values.type.element, ir.IntType) else builder.fptrunc
    return [convert(values, ir.VectorType(ir.FloatType(), values.type.count))]


@_unary(lambda kind: LanesType(types.int16, kind.count))
def as_shorts(builder, *parts):
    """Convert signed bytes to integers of 16 bits."""
    return [builder.sext(part, ir.VectorType(ir.IntType(16), part.type.count)) for part in parts]


@_unary(lambda kind: LanesType(types.int8, kind.count))
def as_bytes(builder, *parts):
    """Convert integers or floats to the nearest signed bytes. Floats must fit 32-bit integers."""

    def convert(values):
        count = values.type.count
        if not isinstance(values.type.element, ir.IntType):
            values = builder.fptosi(_llvm(builder, "rint", values), ir.VectorType(I32, count))
        values = _llvm(builder, "smax", values, _filled(values.type, -128))
        values = _llvm(builder, "smin", values, _filled(values.type, 127))
        return builder.trunc(values, ir.VectorType(ir.IntType(8), count))

    return [convert(part) for part in parts]


@_unary(lambda kind: kind.element)
def total(builder, values):
    """Return the sum of a real vector's lanes."""
    return [_folded(builder, values, builder.fadd)]


@_unary(lambda kind: kind.element)
def highest(builder, values):
    """Return the highest of a real vector's lanes."""

    def higher(a, b):
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return [_folded(builder, values, higher)]


def _folded(builder, values, combine):
    while half := values.type.count // 2:
        halves = (shuffled(builder, values, values, range(at, at + half)) for at in (0, half))
        values = combine(*halves)
    return builder.extract_element(values, I32(0))


@_unary(lambda _: types.boolean)
def any_negative(builder, *parts):
    """Say whether any of the signed integers is below zero."""
    merged = functools.reduce(builder.or_, parts)
    flags = builder.icmp_signed("<", merged, _filled(merged.type, 0))
    return [_llvm(builder, "vector.reduce.or", flags, result=ir.IntType(1))]


@intrinsic
def pair(_, re, im):
    """Return the complex vector with these real and imaginary parts."""
    kind = LanesType(re.element, re.count, True)
    return kind(re, im), lambda context, builder, _, values: joined(builder, list(values))


@intrinsic
def filled(_, like, scalar):
    """Return a vector of the same type as `like`, with a real `scalar` in every lane and part."""

    def generate(context, builder, signature, values):
        parts = parts_of(context, builder, values[1], scalar, like)
        return joined(builder, parts * (2 if like.is_complex else 1))

    return like(like, scalar), generate


@intrinsic
def with_sign(_, magnitudes, signs):
    """Return `magnitudes`, negated in the lanes in which `signs` is negative."""

    def emit(builder, kind, size, sign):
        if kind.is_float:
            return _llvm(builder, "copysign", size, sign)
        zero = _filled(sign.type, 0)
        return builder.select(builder.icmp_signed("<", sign, zero), builder.sub(zero, size), size)

    return signs(magnitudes, signs), _by_part(emit)


@intrinsic(prefer_literal=True)
def woven(_, a, b, run):
    """Interleave two real vectors, taking `run` lanes from each in turn. `run` is a constant."""
    starts = range(0, a.count, run.literal_value)
    runs = [range(at + side, at + side + starts.step) for at in starts for side in (0, a.count)]

    def generate(context, builder, signature, values):
        order = [place for places in runs for place in places]
        return shuffled(builder, values[0], values[1], order)

    return LanesType(a.element, 2 * a.count)(a, b, run), generate


@intrinsic(prefer_literal=True)
def unwoven(_, vector, run):
    """Return the two vectors from which `woven` makes this one. `run` is a constant."""
    length = run.literal_value
    kind = types.UniTuple(LanesType(vector.element, vector.count // 2), 2)

    def generate(context, builder, signature, values):
        sides = ([n for n in range(vector.count) if n // length % 2 == side] for side in (0, 1))
        halves = [shuffled(builder, values[0], values[0], places) for places in sides]
        return context.make_tuple(builder, kind, halves)

    return kind(vector, run), generate
