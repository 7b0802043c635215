"""Causes that lie between the two ends: in the channel, the radios and the recorder.

Each check takes one frame, and returns a note if it finds enough damage to break that frame's mode.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...blocks.frontend import air
from ...blocks.packet.modes import MODES
from ...numeric.arrays import Complexes
from ..modes import NEEDED_SNR_DB, modes_of
from ..plan import highest_doppler_hz, longest_echo
from ..units import with_unit
from . import converter
from .evidence import CaseEvidence
from .preambles import Spotted, symbols_of
from .settings import wrong_code_length
from .sounding import EARLIEST, Sounding

# A fault is a cause once its power is a quarter of all the error that a mode bears.
_SHARE = 0.25
# The detector may fall this far short of a linear equaliser that knows the channel.
_DETECTION_LOSS_DB = 5.0
# The error power that Doppler leaves in the data is about this share of `Sounding.change`.
_DOPPLER_ERROR = 0.03
# The channel estimate and the symbol timing cost up to this much of the SNR on one path.
_ESTIMATION_LOSS_DB = 1.5
# A mode is advised only with this much to spare.
_SPARE_DB = 1.0
# `Sounding.change` for two equal paths at the design's highest Doppler shift, one on each side.
_DESIGN_CHANGE = 1 - math.cos(math.pi / 4)
# A burst has this many times the power that nine blocks in ten stay under. Fading has less.
_BURST_RATIO = 3
# The tails of paths within the guard put less than this share of the power outside it.
_VISIBLE_ECHOES = 1.5e-3
_GAIN_STEP_DB = 2.0
# `Sounding.peakiness` is below this when an amplifier has about 7 dB of back-off or less.
_COMPRESSED = 0.93


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-12))


@dataclass(frozen=True, eq=False)
class DamagedFrame:
    """The frame that starts at the preamble `found` in the evidence."""

    evidence: CaseEvidence
    found: Spotted

    @cached_property
    def sounding(self) -> Sounding:
        """The frame's symbols, and what they show."""
        evidence = self.evidence
        step = evidence.samples_per_symbol
        start = self.found.sample - round(EARLIEST * step)
        count = 2 * air.frame_symbols(evidence.design) + 2 * EARLIEST
        samples = evidence.survey.samples[max(start, 0) : start + round(count * step)]
        placing = self.found.placing._replace(samples_per_symbol=step)
        symbols = symbols_of(np.pad(samples, (max(-start, 0), 0)), placing)
        return Sounding(evidence.design, np.pad(symbols, (0, max(count - len(symbols), 0))))

    @property
    def recorded(self) -> Complexes:
        """The frame's samples as they were read."""
        start = max(self.found.sample, 0)
        return self.evidence.excerpt.samples[start:][: self.evidence.frame_samples].astype(complex)

    @property
    def mode(self) -> str:
        """The frame's mode."""
        return MODES[self.sounding.mode]

    @property
    def needed_db(self) -> float:
        """The SNR that the mode needs on its equalised symbols."""
        return NEEDED_SNR_DB[self.mode]

    @property
    def bearable(self) -> float:
        """The error power that the mode bears, as a share of the signal's."""
        return float(10 ** (-self.needed_db / 10))

    @property
    def evm_db(self) -> float | None:
        """The EVM that the receiver measured, if it did."""
        return self.evidence.failed.evm_db if self.evidence.failed else None

    def slower_mode(self, snr_db: float | None = None) -> str:
        """Return the advice ", or send with --mode M", if some slower mode bears this SNR."""
        if snr_db is None:
            snr_db = -math.inf if self.evm_db is None else -self.evm_db
        limit = min(snr_db - _SPARE_DB, self.needed_db - _SPARE_DB)
        modes = [
            x for x in modes_of(self.evidence.design).values() if NEEDED_SNR_DB[x.name] <= limit
        ]
        if not modes:
            return ""
        return f", or send with --mode {max(modes, key=lambda mode: mode.payload).name}"


def _cut_off(frame: DamagedFrame) -> str | None:
    evidence = frame.evidence
    held = (evidence.count - evidence.excerpt.start - frame.found.sample) / evidence.frame_samples
    if held > 0.99:
        return None
    return f"the recording ends {held:.0%} of the way through a frame; record for longer"


def wrapped_words(evidence: CaseEvidence, samples: Complexes) -> str | None:
    """Return the note for 16-bit words of which only the low 12 bits are left."""
    is_sixteen_bits = (evidence.intake.stored_as or "").endswith("i2")
    return WRAPPED if is_sixteen_bits and converter.fills_twelve_bits(samples) else None


WRAPPED = (
    "the words have wrapped around, as when 16-bit samples are played through a 12-bit converter "
    "such as a bladeRF's; send with --bits 12"
)


def _wrapped(frame: DamagedFrame) -> str | None:
    return wrapped_words(frame.evidence, frame.recorded)


def _one_axis(frame: DamagedFrame) -> str | None:
    if frame.evidence.intake.is_real or not converter.lacks_an_axis(frame.recorded):
        return None
    return (
        "one of I and Q is missing or a copy of the other, so the signal overlaps its own mirror "
        "image; check the recorder's two channels and their cables"
    )


def _too_few_levels(frame: DamagedFrame) -> str | None:
    evidence = frame.evidence
    levels, snr = converter.levels_in_use(frame.recorded, evidence.intake.is_real)
    is_clipped = converter.clipped_share(frame.recorded, evidence.intake.is_real) > 0.9
    if is_clipped or 1 / (snr * evidence.samples_per_symbol) < _SHARE * frame.bearable:
        return None
    return (
        f"the samples take only {levels} different values, so their quantisation noise is too "
        f"much for the mode {frame.mode}; raise the recorder's gain, or record more bits"
    )


def _clipped(frame: DamagedFrame) -> str | None:
    share = converter.clipped_share(frame.recorded, frame.evidence.intake.is_real)
    if 1 / converter.clipping_snr(share) < _SHARE * frame.bearable:
        return None
    return (
        f"clipping distorts the frames: {share:.0%} of the values lie at the recorder's limits; "
        "lower its gain"
    )


def _interrupted(frame: DamagedFrame) -> str | None:
    sounding = frame.sounding
    powers = sounding.block_powers
    row = sounding.sudden_change(frame.bearable)
    has_burst = powers.max() > _BURST_RATIO * np.quantile(powers, 0.9)
    if row is None and not has_burst:
        return None
    if row is not None and not has_burst:
        by_row = powers.reshape(frame.evidence.design.doppler_bins, -1).mean(1)
        before, after = by_row[max(row - 2, 0) : max(row, 1)], by_row[-2:]
        step_db = 10 * math.log10(after.mean() / before.mean())
        if abs(step_db) > _GAIN_STEP_DB:
            return (
                f"the level steps by {max(step_db, -99):+.0f} dB inside a frame, as when a gain "
                "changes or the sender runs dry; turn off the recorder's automatic gain control, "
                "and check the sender for underruns"
            )
        has_burst = by_row[row : row + 2].max() > 2 * before.mean()
    if has_burst:
        return (
            "a burst of interference hits a frame; move to a quieter frequency, or send the file "
            "again, since each pass fills the gaps"
        )
    return (
        "the signal jumps inside a frame, as when samples are lost; check the recorder for "
        "overruns and the sender for underruns, and use a lower sample rate if they have any"
    )


def _phase_noise(frame: DamagedFrame) -> str | None:
    sounding = frame.sounding
    change = sounding.change
    if not sounding.has_clear_paths or change < frame.bearable or sounding.fading > change / 5:
        return None
    width_hz = -math.log(max(1 - change, 0.05)) * frame.evidence.design.spacing_hz / math.pi
    return (
        "phase noise or a drifting carrier turns the signal from row to row, as a line "
        f"{with_unit(width_hz, 'Hz', 1)} wide would; use steadier oscillators, or raise spacing_hz "
        f"at both ends{frame.slower_mode()}"
    )


def _doppler_note(frame: DamagedFrame, least: float, excess: str) -> str | None:
    """Return the note for a channel that changes from row to row by `least` or more."""
    sounding = frame.sounding
    if not sounding.has_clear_paths or sounding.change < least:
        return None
    return (
        f"the Doppler spread is {excess}: the channels of adjacent rows are only "
        f"{max(1 - sounding.change, 0):.0%} alike; use a lower carrier, or raise spacing_hz at "
        f"both ends{frame.slower_mode()}"
    )


def _too_fast_for_design(frame: DamagedFrame) -> str | None:
    limit = with_unit(highest_doppler_hz(frame.evidence.design), "Hz")
    return _doppler_note(frame, _DESIGN_CHANGE, f"beyond the {limit} that the design bears")


def _too_fast_for_mode(frame: DamagedFrame) -> str | None:
    return _doppler_note(frame, frame.bearable, f"too wide for the mode {frame.mode}")


def _echo_note(frame: DamagedFrame) -> str:
    sounding = frame.sounding
    design = frame.evidence.design
    delay = sounding.delay_spread(min(_SHARE * frame.bearable, sounding.stray_power) / 2)
    symbol_s = air.OVERSAMPLING / air.sample_rate(design)
    guards = range(design.guard + 4, min(design.delay_bins // 4, air.MARK // 2) + 1, 4)
    longer = (design.replace(guard=guard, prefix=guard) for guard in guards)
    enough = next((each.guard for each in longer if longest_echo(each) >= delay), None)
    cure = f"give both ends --set guard={enough}" if enough else "lower spacing_hz at both ends"
    return (
        f"echoes arrive over {with_unit(delay * symbol_s, 's', 2)}, and the design's guard holds "
        f"{with_unit(longest_echo(design) * symbol_s, 's', 2)}; {cure}"
    )


def _strong_long_echoes(frame: DamagedFrame) -> str | None:
    sounding = frame.sounding
    is_strong = 2 * sounding.stray_power > max(frame.bearable, 1 / sounding.snr)
    return _echo_note(frame) if is_strong else None


def _faint_long_echoes(frame: DamagedFrame) -> str | None:
    sounding = frame.sounding
    is_harmful = sounding.stray_error > max(_SHARE * frame.bearable, 1 / sounding.linear_snr)
    return _echo_note(frame) if is_harmful else None


def _weak_note(frame: DamagedFrame, usable_db: float) -> str:
    failed = frame.evidence.failed
    snr_db = _db(frame.sounding.snr)
    if failed and abs(failed.snr_db - snr_db) < _ESTIMATION_LOSS_DB:
        snr_db = failed.snr_db
    needed_db = frame.needed_db + _ESTIMATION_LOSS_DB
    channel = ", and more in this multipath" if snr_db > needed_db - 0.5 else ""
    return (
        f"the signal is too weak for the mode {frame.mode}: its SNR is {snr_db:z.0f} dB, and the "
        f"mode needs about {needed_db:g} dB on one path{channel}; use more power or a better "
        f"antenna{frame.slower_mode(usable_db)}"
    )


def _too_weak(frame: DamagedFrame) -> str | None:
    sounding = frame.sounding
    best_db = _db(min(sounding.snr, sounding.best_snr))
    # Near the mode's limit, flattened peaks are the better explanation.
    margin_db = 0 if sounding.peakiness < _COMPRESSED else _ESTIMATION_LOSS_DB
    if best_db > frame.needed_db + margin_db:
        return None
    usable_db = best_db - _ESTIMATION_LOSS_DB
    return _weak_note(frame, usable_db if frame.evm_db is None else -frame.evm_db)


def _other_code(frame: DamagedFrame) -> str | None:
    is_clean = frame.evm_db is None or -frame.evm_db > frame.needed_db
    evidence = frame.evidence
    return wrong_code_length(evidence) if is_clean and not evidence.has_passed else None


def _distorted(frame: DamagedFrame) -> str | None:
    sounding = frame.sounding
    evm_db = frame.evm_db
    is_compressed = sounding.peakiness < _COMPRESSED
    doppler_error = _DOPPLER_ERROR * max(sounding.change, 0)
    expected_db = -_db(1 / sounding.linear_snr + doppler_error + sounding.stray_error)
    limit_db = min(expected_db - _DETECTION_LOSS_DB, frame.needed_db + _SPARE_DB)
    is_unexplained = evm_db is not None and -evm_db < limit_db
    if not frame.evidence.failed or not (is_compressed or is_unexplained):
        return None
    # Paths at the guard's end can mislead the receiver's timing, which costs more than their power.
    if not is_compressed and sounding.stray_power > _VISIBLE_ECHOES:
        return _echo_note(frame)
    evm = "" if evm_db is None else f", with an EVM of {evm_db:.0f} dB"
    sign = "its peaks are flattened, as by" if is_compressed else "the usual source is"
    return (
        f"distortion makes the data worse than the SNR of {frame.evidence.failed.snr_db:.0f} dB "
        f"says{evm}: {sign} a compressed amplifier; lower the sender's level or the receiver's "
        f"gain{frame.slower_mode()}"
    )


def _weak_in_multipath(frame: DamagedFrame) -> str | None:
    linear_db = _db(frame.sounding.linear_snr)
    if linear_db > frame.needed_db + _SPARE_DB:
        return None
    return _weak_note(frame, linear_db if frame.evm_db is None else -frame.evm_db)


def _marginal(frame: DamagedFrame) -> str | None:
    if frame.evm_db is None or -frame.evm_db > frame.needed_db + _ESTIMATION_LOSS_DB:
        return None
    return _weak_note(frame, -frame.evm_db)


# A check may rely on those before it having found nothing. Clipping, for one, also flattens peaks.
_CHECKS: tuple[Callable[[DamagedFrame], str | None], ...] = (
    _cut_off,
    _wrapped,
    _one_axis,
    _too_few_levels,
    _clipped,
    _phase_noise,
    _interrupted,
    _too_fast_for_design,
    _strong_long_echoes,
    _other_code,
    _too_weak,
    _distorted,
    _faint_long_echoes,
    _weak_in_multipath,
    _too_fast_for_mode,
    _marginal,
)


def damage(evidence: CaseEvidence, found: Spotted) -> str | None:
    """Return the note of the first check that finds enough damage in the frame at `found`."""
    frame = DamagedFrame(evidence, found)
    return next(filter(None, (check(frame) for check in _CHECKS)), None)
