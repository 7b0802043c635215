"""Plot the runs of `claim_studies`: the gain over OFDM, divergence, and the 16-QAM error floor."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...blocks.mp.host import peak_gain
from ..plan import data_bits
from ..plot import SNR_LABEL, draw_curve, new_figure, save_figure
from ..sampling import SAMPLINGS
from .claim_studies import GUARD
from .claims import Run, Runs, curve

_GUARDED = f"max_loop_gain = {GUARD:g}"
_SCATTER_DB = 16


def _curves(runs: Runs, title: str, names: Mapping[str, str], ber: float) -> Figure:
    figure, (axes,) = new_figure()
    for colour, (study, name) in enumerate(names.items()):
        points = curve(runs, study)
        draw_curve(axes, [point.snr_db for point in points], points, name, colour)
    axes.axhline(ber, color="grey", linewidth=0.8)
    axes.set_xlabel(SNR_LABEL)
    axes.set_title(title, fontsize="medium")
    axes.legend(fontsize="small")
    return figure


def _peaks_and_rates(run: Run) -> tuple[list[float], list[float]]:
    """Return the channel's peak gain and the BER of each frame that has errors at `_SCATTER_DB`.

    Channels are not stored, so each one is drawn again from the study's seed.
    """
    study = run.results.study
    rng = np.random.default_rng(0)
    (case,) = (case for case in run.counts if case.snr_db == _SCATTER_DB)
    peaks = []
    rates = []
    for index, count in enumerate(run.counts[case]):
        if count.bit_errors:
            drawn = SAMPLINGS[study.sampling](
                case.design, study.channel, case.snr_db, study.seed, index
            )
            peaks.append(peak_gain(drawn.channel.draw(case.design, rng), case.design.shape))
            rates.append(count.bit_errors / data_bits(case.design))
    return peaks, rates


def _divergence(runs: Runs) -> Figure:
    figure, panels = new_figure(panels=2)
    titles = {"ideal-120": "the paper's damping of 0.7", "guarded-120": _GUARDED}
    for colour, (axes, (study, title)) in enumerate(zip(panels, titles.items(), strict=True)):
        axes.plot(*_peaks_and_rates(runs[study]), ".", color=f"C{colour}", alpha=0.6)
        axes.set(yscale="log", ylim=(3e-4, 1), xlabel="the channel's peak gain, over its mean")
        axes.set_title(title, fontsize="medium")
    panels[0].set_ylabel("share of a frame's bits that are wrong")
    figure.suptitle(f"The same faded frames: 4-QAM, 120 km/h, {_SCATTER_DB} dB", fontsize="medium")
    return figure


def draw_claims(runs: Runs, folder: Path) -> None:
    """Write each figure as PNG and SVG."""
    gain = {
        "ideal-120": "OTFS, as in the paper",
        "guarded-120": f"OTFS, {_GUARDED}",
        "true-grid-120": "the same on 128 x 512",
        "bound-120": "matched-filter bound",
        "ofdm-120": "OFDM",
    }
    qam16 = {
        "qam16-120": "WC, $N_i$ = 10",
        "qam16-all-taps-120": "WC, all taps",
        "qam16-printed-120": "WC, $N_i$ = 10, damping 0.7",
        "qam16-ofdm-120": "OFDM",
    }
    figures = {
        "gain": _curves(runs, "4-QAM, ideal pulses, 120 km/h", gain, 1e-4),
        "divergence": _divergence(runs),
        "floor": _curves(runs, "16-QAM, 120 km/h", qam16, 1e-3),
    }
    for name, figure in figures.items():
        save_figure(figure, folder / name)
