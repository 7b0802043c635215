"""The stages of a radix-2^2 FFT, and the fixed-point format between each two of them.

An inner value is a partial sum of the unscaled DFT. It gains an integer bit at each butterfly, and
one more at the first twiddle, which can rotate its whole magnitude onto I or Q. So no inner value
can wrap or saturate. The scale is applied at the end, by moving the binary point.
"""

from dataclasses import dataclass
from functools import cached_property

from otfs_model.errors import InputError
from otfs_model.numeric.format import Format

Order = tuple[int, ...]
"""A permutation of a block: bit b of a value's new index is bit `order[b]` of its old index."""


def log2(size: int) -> int:
    """Return the number of address bits for `size` entries: log2(size), rounded up."""
    return (size - 1).bit_length()


def bit_reversal(points: int) -> Order:
    """Return the order in which the butterflies leave their results. It is its own inverse."""
    return tuple(reversed(range(log2(points))))


def corner_turn(rows: int, columns: int, scrambled: bool = False) -> Order:
    """Return the permutation that transposes a block from row order to column order.

    With `scrambled`, it also undoes a bit reversal within each row.
    """
    within = bit_reversal(columns) if scrambled else range(log2(columns))
    return (*range(log2(columns), log2(rows * columns)), *within)


@dataclass(frozen=True)
class ButterflyPlan:
    """A butterfly stage, which adds and subtracts values that are `span` apart.

    `turn` marks the second butterfly of a radix-2^2 pair, which includes the factor -j.
    """

    span: int
    turn: bool
    source: Format


@dataclass(frozen=True)
class TwiddlePlan:
    """The twiddle multiplication after a pair of butterflies, on blocks of `block` values.

    Each twiddle factor has the magnitude `gain` and the format `phasor`. The input, in the format
    `source`, is rounded to `operand` before the product, and the product is rounded to `result`.
    """

    block: int
    gain: float
    phasor: Format
    source: Format
    operand: Format
    result: Format


@dataclass(frozen=True)
class FftPlan:
    """Specifies a fixed-point FFT, for both the golden model and the hardware.

    It computes `X[k] = sum x[n] exp(-j2pi nk / points) /
    sqrt(divisor)`, with +j if it is `inverse`. `divisor` is a power of two. Its default, `points`,
    makes the transform unitary.

    `source`, `result` and `phasor` are the formats of x, X and the twiddle factors. Inner values
    keep one bit more precision than `result` has, unless a twiddle's output would then be longer
    than `width` bits.
    """

    points: int
    source: Format
    result: Format
    phasor: Format
    inverse: bool = False
    divisor: int | None = None
    width: int | None = None

    def __post_init__(self) -> None:
        if self.points < 4 or self.points & (self.points - 1):
            raise InputError(f"an FFT's length is a power of two from 4 up, not {self.points}")
        if self.divisor not in (None, 1 << self._halvings):
            raise InputError(f"an FFT's divisor is a power of two, not {self.divisor}")
        if self.points == 4 and self._halvings % 2:
            raise InputError("a 4-point FFT has no multiplier, so its divisor is a power of four")

    @property
    def _halvings(self) -> int:
        return log2(self.points if self.divisor is None else self.divisor)

    def _twiddle(self, block: int, source: Format) -> TwiddlePlan:
        first = block == self.points
        whole = source.width - source.fraction + first
        # The butterflies still to come raise the power of a rounding error by `block / 4`.
        fraction = self.result.fraction - self._halvings // 2 + log2(block // 2) // 2 + 1
        width = max(min(whole + fraction, self.width or whole + fraction), 4)
        result = Format(width, width - whole)
        exact = source.fraction <= result.fraction
        # An odd number of halvings leaves a factor of sqrt 2, which the first phasors take on.
        gain = 0.5**0.5 if first and self._halvings % 2 else 1.0
        return TwiddlePlan(block, gain, self.phasor, source, source if exact else result, result)

    @cached_property
    def stages(self) -> tuple[ButterflyPlan | TwiddlePlan, ...]:
        """The stages in order. The last is a butterfly."""
        stages: list[ButterflyPlan | TwiddlePlan] = []
        form = self.source
        for level in range(log2(self.points)):
            span = self.points >> level + 1
            turn = bool(level % 2)
            stages.append(ButterflyPlan(span, turn, form))
            form = form.grown(1)
            if turn and span > 1:
                stages.append(twiddle := self._twiddle(4 * span, form))
                form = twiddle.result
        return tuple(stages)

    @property
    def fraction(self) -> int:
        """The fraction bits of the last butterfly's output, once the scale is applied."""
        return self.stages[-1].source.fraction + self._halvings // 2
