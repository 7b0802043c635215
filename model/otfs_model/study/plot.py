"""Plot BER curves with their confidence intervals, as PNG and SVG."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files.atomic import replacing
from ..link.fading import Profile
from .plan import Study
from .results import Point, Results

SNR_LABEL = "SNR, $E_s / N_0$ (dB)"
_PER_BIT_LABEL = "$E_b / N_0$ (dB)"
_MOST_IN_LEGEND = 24

# The line style, marker and marker size of each engine. The fixed-point curve usually lies on top
# of the floating-point one, so it gets a larger, hollow marker.
_STYLES: Mapping[str, tuple[str, str, float]] = {
    "float": ("-", "o", 3.5),
    "fixed": (":", "s", 7),
    "rtl": ("", "x", 6),
    "radio": ("-", "o", 3.5),
    "ofdm": ("--", "D", 3.5),
}


def new_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure and its row of `panels` axes, without a window system or pyplot's state."""
    figure = Figure(figsize=(3.6 + 3.8 * panels, 4.6), layout="constrained")
    row = [figure.add_subplot(1, panels, index + 1) for index in range(panels)]
    for axes in row:
        axes.grid(which="major", alpha=0.35)
        axes.grid(which="minor", alpha=0.1)
    return figure, row


def draw_values(
    axes: Axes, xs: Sequence[float], ys: Sequence[float], name: str, engine: str, colour: int
) -> None:
    """Draw one curve, with the line style and the marker of `engine`."""
    line, marker, size = _STYLES.get(engine.partition("-")[0], ("-.", "^", 4))
    axes.plot(
        xs,
        ys,
        label=name,
        color=f"C{colour}",
        linestyle=line,
        linewidth=1.3,
        marker=marker,
        markersize=size,
        markerfacecolor="none" if size > 5 else f"C{colour}",
    )


def draw_curve(
    axes: Axes, xs: Sequence[float], points: Sequence[Point], name: str, colour: int
) -> None:
    """Draw a BER curve with its intervals. An error-free point is a triangle at its upper bound."""
    rates = [point.ber or float("nan") for point in points]
    axes.set_yscale("log")
    axes.set_ylabel("bit error rate")
    draw_values(axes, xs, rates, name, points[0].engine, colour)
    for x, point in zip(xs, points, strict=True):
        if point.bit_errors:
            # An interval from one bad frame reaches far down, and would squash the curves.
            low = max(point.ci_low, point.ber / 30)
            axes.plot([x, x], [low, point.ci_high], color=f"C{colour}", alpha=0.35, linewidth=1.3)
        else:
            axes.plot(x, point.ci_high, "v", color=f"C{colour}", markerfacecolor="none", alpha=0.6)


def draw_blocks(
    axes: Axes, xs: Sequence[float], points: Sequence[Point], name: str, colour: int
) -> None:
    """Draw the block error rate of coded points, in the manner of `draw_curve`."""
    blocks = [
        replace(p, ber=p.bler or 0, ci_low=p.bler_low or 0, ci_high=p.bler_high or 0)
        for p in points
    ]
    draw_curve(axes, xs, blocks, name, colour)
    axes.set_ylabel("block error rate")


def draw_goodput(
    axes: Axes, xs: Sequence[float], points: Sequence[Point], name: str, colour: int
) -> None:
    """Draw the goodput of coded points."""
    draw_values(axes, xs, [point.goodput or 0 for point in points], name, points[0].engine, colour)
    axes.set_ylabel("goodput, bits per symbol period")


def draw_delivered(
    axes: Axes, xs: Sequence[float], points: Sequence[Point], name: str, colour: int
) -> None:
    """Draw the fraction of frames that the whole radio delivered."""
    draw_values(
        axes, xs, [point.delivered or 0 for point in points], name, points[0].engine, colour
    )
    axes.set(ylabel="frames delivered", ylim=(-0.03, 1.03))


def save_figure(figure: Figure, stem: Path, kinds: Sequence[str] = ("png", "svg")) -> None:
    """Write `stem.KIND` for each file type in `kinds`. The same figure gives the same bytes."""
    for kind in kinds:
        with (
            replacing(stem.with_name(f"{stem.name}.{kind}")) as stream,
            matplotlib.rc_context({"svg.hashsalt": "otfs"}),
        ):
            figure.savefig(stream, format=kind, dpi=130, metadata={"Date": None})


def _title(study: Study) -> str:
    design = study.design
    channel = study.channel
    swept = {key for variant in study.variants for key in variant}
    parts = {
        ("detector",): design.detector,
        ("doppler_bins", "delay_bins"): "{} x {}".format(*design.shape),
        ("qam",): f"{design.qam}-QAM",
        ("code",): "" if design.code == "none" else f"rate {design.code}",
        ("pulse",): design.pulse,
    }
    words = [text for keys, text in parts.items() if text and swept.isdisjoint(keys)]
    if isinstance(channel, Profile):
        words.append(f"{channel.name.upper()} at {channel.speed_kmph:g} km/h")
    return ", ".join(words)


def _swept_number(study: Study) -> str | None:
    """Return the swept key if the study sweeps one numeric key at one SNR, and otherwise None."""
    keys = {tuple(variant) for variant in study.variants}
    if len(study.snr_db) > 1 or len(keys) > 1 or len(study.variants[0]) != 1:
        return None
    ((key, value),) = study.variants[0].items()
    return None if isinstance(value, str | bool) else key


def plot_results(results: Results, stem: Path, kinds: Sequence[str] = ("png", "svg")) -> None:
    """Plot BER against SNR or, if the study has only one SNR, against its swept key.

    A coded study gets two more panels, for the block error rate and the goodput. A study of the
    whole radio shows the fraction of frames delivered, and the goodput.
    """
    study = results.study
    if key := _swept_number(study) or "":
        label = f"{key}, at an {'Eb/N0' if study.per_bit else 'SNR'} of {study.snr_db[0]:g} dB"
        ordered = sorted(results.points, key=lambda point: float(point.variant[key]))
        engines = dict.fromkeys(point.engine for point in results.points)
        curves = {name: [point for point in ordered if point.engine == name] for name in engines}
    else:
        key = "ebn0_db" if study.per_bit else "snr_db"
        label = _PER_BIT_LABEL if study.per_bit else SNR_LABEL
        curves = results.curves()
    coded = any(point.bler is not None for point in results.points)
    panels: Sequence[Callable[..., None]] = (
        (draw_curve, draw_blocks, draw_goodput) if coded else (draw_curve,)
    )
    if all(point.delivered is not None for point in results.points):
        panels = (draw_delivered, draw_goodput)
    figure, row = new_figure(len(panels))
    for axes, draw in zip(row, panels, strict=True):
        axes.set_xlabel(label)
        for colour, (name, points) in enumerate(curves.items()):
            if draw is draw_curve or points[0].bler is not None:
                draw(axes, [float(point.row()[key]) for point in points], points, name, colour)
    title = "".join(letter if letter.isprintable() else " " for letter in study.label)
    row[len(row) // 2].set_title(title[:100] or _title(study), parse_math=False, fontsize="medium")
    axes = row[0]
    handles, names = axes.get_legend_handles_labels()
    axes.legend(handles[:_MOST_IN_LEGEND], names[:_MOST_IN_LEGEND], fontsize="small")
    save_figure(figure, stem, kinds)
