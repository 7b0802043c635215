"""Say what a recording holds, when it holds no preamble."""

import math

from ...blocks.frontend import air
from ..units import with_unit
from . import converter
from .damage import WRAPPED, wrapped_words
from .evidence import CaseEvidence
from .preambles import Placing, symbols_of, timing_metrics

# A band this wide and this near the centre is noise, in the shape of the recorder's own filter.
_FILTER_WIDTH = 0.68
_FILTER_OFFSET = 0.05
# Noise keeps its kurtosis within this much of a Gaussian's, and its blocks within this power ratio.
_KURTOSIS_TOLERANCE = 0.25
_BURSTY = 3
# Uniform I and Q have a kurtosis of 1.4, which some noise raises.
_UNIFORM_KURTOSIS = (1.3, 1.7)
# Below this SNR a preamble of ours may be missed, and above it the signal is not ours.
_FAINT_SNR = 0.5
# What a notch leaves of a tone is narrower than this many symbol rates.
_SKIRT_WIDTH = 0.2
# A weaker tone than this, against the noise in the whole band, is a spur of the recorder.
_NOTABLE_TONE = 0.1
_CHECK_THE_LINK = "check that the sender is on, and the frequency, the antenna and the gain"


def _is_wrapped(evidence: CaseEvidence, kurtosis: float) -> bool:
    """Return whether the samples are uniform, and still repeat as a short preamble does."""
    if not _UNIFORM_KURTOSIS[0] < kurtosis < _UNIFORM_KURTOSIS[1]:
        return False
    placing = Placing(evidence.samples_per_symbol, 0)
    metrics = timing_metrics(symbols_of(evidence.survey.samples, placing))
    return bool(len(metrics) and metrics.max() > 0.6 > 2 * metrics.min())


def absence(evidence: CaseEvidence) -> str:
    """Return the note for an excerpt without a preamble."""
    survey = evidence.survey
    rate_hz = evidence.rate_hz
    kurtosis, burstiness = converter.envelope(survey.samples)
    if wrapped_words(evidence, evidence.excerpt.samples) or _is_wrapped(evidence, kurtosis):
        return WRAPPED
    if evidence.count < evidence.frame_samples:
        return too_short(evidence)

    band = survey.band
    whole = 0.5 if evidence.intake.is_real else 1.0
    middle = 0.25 if evidence.intake.is_real else 0.0
    gaussian = 3 if evidence.intake.is_real else 2
    is_noise_like = (
        abs(kurtosis - gaussian) < _KURTOSIS_TOLERANCE * (gaussian - 1)
        and burstiness < _BURSTY
        and not survey.has_repeats
    )
    tone = survey.tones[0] if survey.tones and survey.tones[0].power > _NOTABLE_TONE else None
    is_filter = band and band.width > _FILTER_WIDTH * whole
    if band and is_filter and abs(band.centre - middle) < _FILTER_OFFSET and is_noise_like:
        band = None
    if band and tone and band.width * evidence.samples_per_symbol < _SKIRT_WIDTH:
        band = None
    if band:
        width = with_unit(band.width * rate_hz, "Hz", 2)
        offset = with_unit(round(band.centre, 2) * rate_hz, "Hz", 2)
        place = f"{width} wide, {offset} from the centre"
        if band.snr < _FAINT_SNR:
            return (
                f"a signal is too weak to be recognised: it is {place}, with an SNR of about "
                f"{10 * math.log10(band.snr):.0f} dB; use more power or a better antenna"
            )
        return (
            f"the recording holds another system's signal, about {place}, which has no preamble "
            "of this radio; check the frequency, and that the sender is on"
        )
    if tone:
        offset = with_unit(tone.frequency * rate_hz, "Hz", 3)
        return (
            f"the recording holds only a steady tone, {offset}"
            " from the centre; check the frequency, and that the sender plays the samples"
        )
    if not is_noise_like:
        return (
            "the recording holds another system's signal, which fills the band and has no "
            "preamble of this radio; check the frequency, and that the sender is on"
        )
    return f"the recording holds noise alone, with no signal above it; {_CHECK_THE_LINK}"


def too_short(evidence: CaseEvidence) -> str:
    """Return the note for a recording that could not hold a frame."""
    seconds = (
        air.OVERSAMPLING * air.frame_symbols(evidence.design) / air.sample_rate(evidence.design)
    )
    return (
        f"the recording is too short: it has {evidence.count} samples, and one frame of "
        f"{with_unit(seconds, 's', 3)} has {evidence.frame_samples}; record for longer"
    )


def silence() -> str:
    """Return the note for a recording whose samples never change."""
    return (
        "the recording is silent: all of its samples have one value; check that the recorder is "
        "connected and running, and raise its gain"
    )
