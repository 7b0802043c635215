"""Draw the paper's five figures from the results of `experiments`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..plot import SNR_LABEL, draw_curve, draw_values, new_figure, save_figure
from ..results import Point, Results
from .experiments import SPEEDS

Found = Mapping[str, Results]


def _by_engine(points: Sequence[Point]) -> list[list[Point]]:
    engines = dict.fromkeys(point.engine for point in points)
    return [[point for point in points if point.engine == engine] for engine in engines]


def _draw(axes: Axes, points: Sequence[Point], name: str, colour: int, key: str = "snr_db") -> None:
    """Draw the floating-point and fixed-point curves in one colour, with one legend entry."""
    for index, curve in enumerate(_by_engine(points)):
        xs = [float(point.row()[key]) for point in curve]
        draw_curve(axes, xs, curve, "" if index else name, colour)


def _finish(figure: Figure, axes: Axes, title: str, x_label: str = SNR_LABEL) -> Figure:
    figure.suptitle(title, fontsize="medium")
    for panel in figure.axes:
        panel.set_xlabel(x_label)
    hollow: dict[str, Any] = {"color": "grey", "markerfacecolor": "none"}
    marks = [
        Line2D([], [], label="fixed point", linestyle=":", marker="s", **hollow),
        Line2D([], [], label="no errors: upper bound", linestyle="", marker="v", **hollow),
    ]
    handles = axes.get_legend_handles_labels()[0]
    figure.legend(handles=[*handles, *marks], loc="outside right center", fontsize="small")
    return figure


def _against_snr(found: Found, title: str, curves: Mapping[str, str]) -> Figure:
    figure, (axes,) = new_figure()
    for colour, (study, name) in enumerate(curves.items()):
        _draw(axes, found[study].points, name, colour)
    return _finish(figure, axes, title)


def _idi(found: Found) -> Figure:
    figure, (axes,) = new_figure()
    pairs = [(speed, snr) for speed in (120, 500) for snr in found[f"idi-{speed}"].study.snr_db]
    for colour, (speed, snr) in enumerate(pairs):
        points = [point for point in found[f"idi-{speed}"].points if point.snr_db == snr]
        _draw(axes, points, f"{speed} km/h, {snr:g} dB", colour, "idi")
    axes.set_xticks(range(0, 21, 5))
    return _finish(figure, axes, "Ideal pulses, 4-QAM", "$N_i$, Doppler bins kept on each side")


def _damping(found: Found) -> Figure:
    figure, (left, right) = new_figure(panels=2)
    results = found["damping-120"]
    for colour, snr in enumerate(results.study.snr_db):
        points = [point for point in results.points if point.snr_db == snr]
        _draw(left, points, f"{snr:g} dB", colour, "damping")
        for curve in _by_engine(points):
            dampings = [float(point.variant["damping"]) for point in curve]
            iterations = [point.mean_iterations for point in curve]
            draw_values(right, dampings, iterations, "", curve[0].engine, colour)
    right.set_ylabel("mean iterations")
    right.set_ylim(bottom=0)
    return _finish(figure, left, "Ideal pulses, 4-QAM, 120 km/h", "damping")


def _pulses(found: Found) -> Figure:
    figure, panels = new_figure(panels=len(SPEEDS))
    kinds = {"ideal": "ideal", "rect": "rectangular, WC", "wo": "rectangular, WO", "ofdm": "OFDM"}
    for axes, speed in zip(panels, SPEEDS, strict=True):
        axes.set_title(f"{speed} km/h", fontsize="medium")
        if axes is not panels[0]:
            axes.sharey(panels[0])
        for colour, (kind, name) in enumerate(kinds.items()):
            _draw(axes, found[f"{kind}-{speed}"].points, name, colour)
    return _finish(figure, panels[0], "Rectangular and ideal pulses, 4-QAM")


def figures(found: Found) -> dict[str, Figure]:
    """Return the five figures, keyed by the stem of each one's file name."""
    systems = {"ideal": "OTFS", "ofdm": "OFDM"}
    ofdm = {f"{key}-{v}": f"{name}, {v} km/h" for key, name in systems.items() for v in SPEEDS}
    qam16 = {
        "qam16-ideal-120": "ideal, 120 km/h",
        **{f"qam16-rect-{speed}": f"WC, {speed} km/h" for speed in SPEEDS},
        "qam16-printed-120": "WC, 120 km/h, damping 0.7",
        "qam16-ofdm-120": "OFDM, 120 km/h",
    }
    return {
        "idi": _idi(found),
        "damping": _damping(found),
        "ofdm": _against_snr(found, "OTFS with ideal pulses against OFDM, 4-QAM", ofdm),
        "pulses": _pulses(found),
        "qam16": _against_snr(found, "16-QAM", qam16),
    }


def draw_figures(found: Found, folder: Path) -> None:
    """Write each figure as PNG and SVG."""
    for name, figure in figures(found).items():
        save_figure(figure, folder / name)
