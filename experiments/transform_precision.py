"""Measure the transforms of a Gaussian 128 x 512 array against NumPy's.

The script prints the precision and the cycles of the RTL, and plots precision against word length.
"""

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import Design, transform
from otfs_model.cores.transform import TRANSFORMS
from otfs_model.study.plot import draw_values, new_figure, save_figure

LEAST_DB = 65
MOST_CYCLES_PER_SAMPLE = 3.2
# The word lengths to try, in bits.
SWEEPS = {"transform": range(8, 25), "twiddle": range(8, 18)}


def measure(name: str, design: Design, engine: str) -> tuple[float, int]:
    """Transform a Gaussian array. Return the signal-to-error ratio in dB, and the cycles."""
    rng = np.random.default_rng(0)
    array = rng.normal(size=design.shape) + 1j * rng.normal(size=design.shape)
    result = transform(name, array, design, engine)
    exact = TRANSFORMS[name][1](array)
    ratio = np.linalg.norm(exact) / np.linalg.norm(result.array - exact)
    return float(20 * np.log10(ratio)), result.cycles or 0


def draw(run: Run, base: Design, in_rtl: dict[str, float]) -> None:
    """Draw a panel for each word length, with the other one at its default."""
    figure, panels = new_figure(len(SWEEPS))
    for axes, (key, lengths) in zip(panels, SWEEPS.items(), strict=True):
        for colour, pair in enumerate((("sfft", "isfft"), ("demodulate", "modulate"))):
            for name, style in zip(pair, ("float", "fixed"), strict=True):
                designs = (base.replace(widths={key: bits}) for bits in lengths)
                ratios = [measure(name, design, "fixed")[0] for design in designs]
                draw_values(axes, lengths, ratios, name, style, colour)
        default = [base.widths[key]] * len(in_rtl)
        axes.plot(default, list(in_rtl.values()), "kx", markersize=11, label="RTL, at the defaults")
        axes.axhline(LEAST_DB, color="grey", linestyle="--", linewidth=1)
        axes.set(xlabel=f"widths.{key} (bits)", xticks=lengths[::2], ylim=(25, 95))
        axes.set_ylabel("result over its error (dB)")
    panels[0].legend(loc="lower right")
    figure.suptitle("A Gaussian 128 x 512 array, against NumPy")
    save_figure(figure, run.figures / "transform_precision", ["png"])


def main(run: Run) -> None:
    design = run.size(Design("paper"), Design("board"))
    in_rtl = {}
    for name in run.size(list(TRANSFORMS), ["modulate"]):
        in_rtl[name], cycles = measure(name, design, "rtl")
        run.at_least(f"{name}, signal over error", in_rtl[name], "dB", LEAST_DB)
        label = f"{name}, {cycles} cycles, per sample"
        run.at_most(label, cycles / design.symbols, "cycles", MOST_CYCLES_PER_SAMPLE)
    draw(run, design, in_rtl)


if __name__ == "__main__":
    run_script(__doc__, main)
