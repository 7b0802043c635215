"""Causes that lie in the receiver's own settings, each with the flags that cure it.

A guess is tried on the excerpt. Only flags that differ from the settings in use are ever named.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ...blocks.frontend import air, stages
from ...design import Design
from ...design.presets import PRESETS
from ...design.settings import CODE_LENGTHS
from ...errors import InputError
from ..units import as_flag_value, with_unit
from .evidence import CaseEvidence
from .grid import FrameLayout, measure_layout
from .preambles import PERIOD_TOLERANCE, Spotted, from_symbol_clock, symbols_of

TRIED = "a frame passes with that"
"""What a note says of a cure that was tried on the excerpt."""

# The relative error of a symbol rate that is measured on the symbol clock's line, and the error of
# two common crystals.
_CLOCK_TOLERANCE = 6e-5
_FAIR_SNR_DB = 3
# Under this score of the preamble, its path is too far below the noise to show single unique words.
_CLEAR_SCORE = 0.3 * air.LONG
_FORMAT_KEYS = ("doppler_bins", "delay_bins", "guard", "code_length", "spacing_hz")
_OWN_FLAGS = ("doppler_bins", "delay_bins")


class _Guess(NamedTuple):
    design: Design
    rate_hz: float


def _roundest(value: float, tolerance: float) -> float:
    """Return the number with the fewest digits within a relative `tolerance` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next(each for each in rounded if abs(each - value) <= tolerance * abs(value))


def _radio_presets() -> list[Design]:
    return [Design(name) for name, keys in PRESETS.items() if keys.get("pilot") == "word"]


def _with_layout(design: Design, layout: FrameLayout | None) -> Design:
    """Return the design with a measured layout, and the spacing of any preset that has it."""
    if layout is None:
        return design
    keys = {key: value for key, value in layout._asdict().items() if value is not None}
    if all(getattr(design, key) == value for key, value in keys.items()):
        return design
    for preset in _radio_presets():
        if all(getattr(preset, key) == value for key, value in keys.items()):
            return design.replace(**{key: getattr(preset, key) for key in _FORMAT_KEYS})
    with suppress(InputError):
        return design.replace(**keys, prefix=max(design.prefix, layout.guard))
    return design


def _layout(
    evidence: CaseEvidence, found: Spotted, samples_per_symbol: float
) -> FrameLayout | None:
    placing = found.placing._replace(samples_per_symbol=samples_per_symbol)
    start = found.sample + round(air.PREAMBLE * samples_per_symbol)
    return measure_layout(
        symbols_of(evidence.survey.samples[start:], placing), evidence.design.guard
    )


def _scaled(
    evidence: CaseEvidence, design: Design, samples_per_symbol: float, error: float
) -> _Guess:
    """Return the rate, or else the spacing, that gives a design this many samples per symbol."""
    known = evidence.intake.rate_hz
    rate_hz = samples_per_symbol * design.delay_bins * design.spacing_hz
    if abs(rate_hz / (known or air.sample_rate(design)) - 1) <= error:
        return _Guess(design, known or air.sample_rate(design))
    if known and evidence.intake.is_rate_recorded:
        spacing_hz = design.spacing_hz * known / rate_hz
        # A header can be wrong too, and then it is the rate that comes out as a round number.
        spacings, rates = (f"{_roundest(x, error):e}".split("e")[0] for x in (spacing_hz, rate_hz))
        if len(spacings.rstrip("0")) <= len(rates.rstrip("0")):
            return _Guess(design.replace(spacing_hz=_roundest(spacing_hz, error)), known)
    return _Guess(design, _roundest(rate_hz, error))


def _guesses(evidence: CaseEvidence, found: Spotted) -> Iterator[_Guess]:
    """Yield the settings that fit the measured signal, the likeliest first."""
    rough = found.placing.samples_per_symbol
    design = _with_layout(evidence.design, _layout(evidence, found, rough))
    first = _scaled(evidence, design, rough, PERIOD_TOLERANCE)
    step = air.OVERSAMPLING * first.rate_hz / air.sample_rate(first.design)
    if step != rough:
        design = _with_layout(evidence.design, _layout(evidence, found, step))
        first = _scaled(evidence, design, rough, PERIOD_TOLERANCE)
    yield first
    fine = from_symbol_clock(evidence.survey.samples[max(found.sample, 0) :], found.placing)
    # The receiver bears a drift of half its lead over a frame, so a smaller error is no cause.
    borne = stages.lead(design) / 2 / air.frame_symbols(design)
    if abs(fine / step - 1) > max(borne, _CLOCK_TOLERANCE):
        design = _with_layout(evidence.design, _layout(evidence, found, fine))
        yield _scaled(evidence, design, fine, _CLOCK_TOLERANCE / 2)


def _design_flags(in_use: Design, wanted: Design, has_rate: bool) -> list[str]:
    """Return the fewest flags that turn the air format of one design into that of another."""
    # Without a known rate, the spacing only scales the reported frequencies.
    keys = [key for key in _FORMAT_KEYS if has_rate or key != "spacing_hz"]

    def differing(design: Design) -> list[str]:
        return [key for key in keys if getattr(design, key) != getattr(wanted, key)]

    if not differing(in_use):
        return []
    for preset in _radio_presets():
        if not differing(preset) and not in_use.given.keys() & set(_FORMAT_KEYS):
            return [f"--preset {preset.preset}"]
    changes: dict[str, float] = {}
    for key in keys:
        # The defaults of later keys follow from earlier ones, and need no flag if they are right.
        try:
            is_needed = key in differing(in_use.replace(**changes))
        except InputError:
            is_needed = key in differing(in_use)
        if is_needed:
            changes[key] = getattr(wanted, key)
    return [
        f"--{key.replace('_', '-')} {value}"
        if key in _OWN_FLAGS
        else f"--set {key}={as_flag_value(value)}"
        for key, value in changes.items()
    ]


def _described(evidence: CaseEvidence, guess: _Guess) -> str | None:
    """Return the cause and the cure that a guess stands for, or None if it changes nothing."""
    design, rate_hz = guess
    in_use = evidence.design
    known = evidence.intake.rate_hz
    is_other_rate = not math.isclose(rate_hz, known or air.sample_rate(design))
    flags = _design_flags(in_use, design, has_rate=bool(known) or is_other_rate)
    causes = []
    if flags:
        causes.append(
            f"the frames are of another design, {design.doppler_bins} x {design.delay_bins} with "
            f"a guard of {design.guard}"
            + (f" and a spacing of {with_unit(design.spacing_hz, 'Hz', 7)}" if known else "")
        )
    if is_other_rate:
        step = air.OVERSAMPLING * rate_hz / air.sample_rate(design)
        causes.append(
            f"the sample rate is wrong: the signal has {step:.6g} samples per symbol, which is "
            f"{with_unit(rate_hz, 'S/s', 7)}"
        )
        flags.append(f"--rate {as_flag_value(rate_hz)}")
    if not flags:
        return None
    cure = f"give {' '.join(flags)}"
    if is_other_rate and known and not evidence.intake.is_rate_recorded:
        spacing_hz = _roundest(design.spacing_hz * known / rate_hz, _CLOCK_TOLERANCE / 2)
        cure += (
            f" (or, if the rate is sure, the sender's spacing is {as_flag_value(spacing_hz)} Hz)"
        )
    return f"{', and '.join(causes)}; {cure}"


def _is_beyond_doubt(evidence: CaseEvidence, guess: _Guess) -> bool:
    """Return whether a guess differs from the settings by more than a bad channel could feign."""
    design, in_use = guess.design, evidence.design
    step = air.OVERSAMPLING * guess.rate_hz / air.sample_rate(design)
    is_other_rate = abs(step / evidence.samples_per_symbol - 1) > 3 * PERIOD_TOLERANCE
    is_other_row = (design.delay_bins, design.guard) != (in_use.delay_bins, in_use.guard)
    # A fade can hide the unique words of some rows, but a receiver that measures a fair SNR on them
    # has the right ones.
    if evidence.failed and evidence.failed.snr_db > _FAIR_SNR_DB:
        is_other_row = False
    if not evidence.preamble or evidence.preamble.score < _CLEAR_SCORE:
        is_other_row = False
    return not evidence.has_passed and (is_other_rate or is_other_row)


def wrong_rate_or_design(evidence: CaseEvidence, found: Spotted) -> str | None:
    """Name the rate and the design that the signal has, if they are not those in use."""
    untried = None
    for rank, guess in enumerate(_guesses(evidence, found)):
        if not (note := _described(evidence, guess)):
            continue
        if evidence.is_cured_by(guess.design, guess.rate_hz, None):
            return f"{note}; {TRIED}"
        if not rank and _is_beyond_doubt(evidence, guess):
            untried = f"{note}; the frames fail even so, and that run will say why"
    return untried


def wrong_shift(evidence: CaseEvidence, found: Spotted) -> str | None:
    """Name the carrier's place, if the receiver found no frame and passes one when told it."""
    hz = found.placing.centre * evidence.rate_hz
    step_hz = 10 ** math.floor(math.log10(evidence.rate_hz / evidence.samples_per_symbol / 200))
    hz = round(hz / step_hz) * step_hz
    given = evidence.intake.shift_hz
    if (
        evidence.failed
        or hz == given
        or not evidence.is_cured_by(evidence.design, evidence.rate_hz, hz)
    ):
        return None
    where = "the search missed it" if given is None else f"--shift says {with_unit(given, 'Hz')}"
    # The parser would take a separate negative number with an exponent for a flag.
    flag = f"--shift{'=' if hz < 0 else ' '}{as_flag_value(hz)}"
    return (
        f"the carrier is {with_unit(hz, 'Hz')} from the centre, and {where}; give {flag}; {TRIED}"
    )


def wrong_code_length(evidence: CaseEvidence) -> str | None:
    """Name the length of the sender's codewords, if a frame passes with another one."""
    for length in CODE_LENGTHS:
        with suppress(InputError):
            design = evidence.design.replace(code_length=length)
            is_other = length != evidence.design.code_length
            if is_other and evidence.is_cured_by(
                design, evidence.rate_hz, evidence.intake.shift_hz
            ):
                return (
                    f"the frames are of another design, with codewords of {length} bits; "
                    f"give --set code_length={length}; {TRIED}"
                )
    return None
