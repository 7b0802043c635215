"""The five experiments of section VI of Raviteja, Phan, Hong and Viterbo (2018), as studies.

All use EVA with ideal channel knowledge, and the preset `paper`. Curves that several figures share
are run once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...design import Design
from ...link.fading import Profile
from ..plan import Study, sweep

SPEEDS = (30, 120, 500)
_BOTH = ("float", "fixed")


@dataclass(frozen=True)
class Scale:
    """The size of a reproduction: its grid, its number of frames and its SNR step.

    Each point has `frames` frames, multiplied by `ofdm_share`, `wo_share` or `qam16_share` for
    those curves. WO is the paper's name for rectangular pulses without interference cancellation.
    An OFDM frame has `ofdm_symbols` symbols, and `snr_step` multiplies the SNR step of a curve.

    With fewer `delay_bins` than the paper, the subcarrier spacing and the carrier grow in
    proportion, so the delays in samples, the Dopplers in bins and the taps are still the paper's.
    WO and OFDM always use the paper's 512 delay bins, because their interference depends on that.
    """

    delay_bins: int
    frames: int
    ofdm_symbols: int
    ofdm_share: float = 1
    wo_share: float = 1
    qam16_share: float = 1
    snr_step: int = 1


SCALES: Mapping[str, Scale] = {
    "quick": Scale(32, 36, 1, ofdm_share=12, wo_share=1 / 12, qam16_share=1 / 2, snr_step=2),
    "full": Scale(512, 30_000, 128),
}


def experiments(scale: Scale, seed: int = 0) -> dict[str, Study]:
    """Return every study of the five experiments, keyed by the name of its folder."""
    paper = Design("paper")
    narrower = paper.delay_bins / scale.delay_bins
    rect = paper.replace(
        delay_bins=scale.delay_bins,
        spacing_hz=paper.spacing_hz * narrower,
        carrier_hz=paper.carrier_hz * narrower,
    )
    ideal = rect.replace(pulse="ideal")
    ofdm = paper.replace(doppler_bins=scale.ofdm_symbols)

    def study(design: Design, speed: int, snrs: range, share: float = 1) -> Study:
        frames = max(round(scale.frames * share), 2)
        return Study(design, Profile("eva", speed), snrs, _BOTH, seed=seed, frames=frames)

    def span(first: int, last: int, step: int = 1) -> range:
        return range(first, last + 1, step * scale.snr_step)

    studies = {}
    for speed in (120, 500):
        idis = sweep({"idi": (0, 2, 5, 10, 15, 20)})
        studies[f"idi-{speed}"] = replace(study(ideal, speed, range(14, 19, 4)), variants=idis)
    # The paper gives no iteration limit here, and 20 would cut its curve off. Its SNR is 18 dB,
    # where a short run has no errors to compare, so 14 dB is added.
    more_iterations = study(ideal.replace(iterations=50), 120, range(14, 19, 4))
    dampings = sweep({"damping": [tenths / 10 for tenths in range(1, 11)]})
    studies["damping-120"] = replace(more_iterations, variants=dampings)
    for speed in SPEEDS:
        studies[f"ideal-{speed}"] = study(ideal, speed, span(8, 18))
        studies[f"rect-{speed}"] = study(rect, speed, span(8, 18))
        uncancelled = study(paper, speed, span(10, 26, 4), scale.wo_share)
        studies[f"wo-{speed}"] = replace(uncancelled, engines=[f"{name}-wo" for name in _BOTH])
        classic = study(ofdm, speed, span(8, 44, 2), scale.ofdm_share)
        studies[f"ofdm-{speed}"] = replace(classic, engines=["ofdm"])

    snrs = span(18, 26)
    share = scale.qam16_share
    studies["qam16-ideal-120"] = study(ideal.replace(qam=16), 120, snrs, share)
    for speed in SPEEDS:
        studies[f"qam16-rect-{speed}"] = study(rect.replace(qam=16), speed, snrs, share)
    # The studies above use this project's damping and iteration limit for 16-QAM. The paper gives
    # values only for 4-QAM, and the next study uses those.
    as_printed = rect.replace(qam=16, damping=paper.damping, iterations=paper.iterations)
    studies["qam16-printed-120"] = study(as_printed, 120, snrs, share)
    classic = study(ofdm.replace(qam=16), 120, span(16, 40, 2), scale.ofdm_share * share)
    studies["qam16-ofdm-120"] = replace(classic, engines=["ofdm"])
    return studies
