"""The transforms of a Gaussian 128 x 512 array: their precision and cycles in RTL, and the figure
of precision against word length. The status is 1 if a target is missed."""

import sys
from pathlib import Path

import numpy as np

from otfs_model import Design, transform
from otfs_model.cores.transform import TRANSFORMS
from otfs_model.study.plot import draw_values, new_figure, save_figure

DESIGN = Design("paper")
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "transform_precision"
LEAST_DB, MOST_CYCLES_A_SAMPLE = 65, 3.2
SWEEPS = {"transform": range(8, 25), "twiddle": range(8, 18)}

rng = np.random.default_rng(0)
ARRAY = rng.normal(size=DESIGN.shape) + 1j * rng.normal(size=DESIGN.shape)


def measure(name: str, design: Design, engine: str) -> tuple[float, int]:
    """The ratio of the result to its error against NumPy, in dB, and the cycles."""
    result, exact = transform(name, ARRAY, design, engine), TRANSFORMS[name][1](ARRAY)
    ratio = np.linalg.norm(exact) / np.linalg.norm(result.array - exact)
    return float(20 * np.log10(ratio)), result.cycles or 0


def draw(in_rtl: dict[str, float]) -> None:
    """One panel for each word, with the other at its default."""
    figure, panels = new_figure(len(SWEEPS))
    for axes, (word, lengths) in zip(panels, SWEEPS.items(), strict=True):
        for colour, pair in enumerate((("sfft", "isfft"), ("demodulate", "modulate"))):
            for name, look in zip(pair, ("float", "fixed"), strict=True):
                designs = (DESIGN.replace(widths={word: bits}) for bits in lengths)
                ratios = [measure(name, design, "fixed")[0] for design in designs]
                draw_values(axes, lengths, ratios, name, look, colour)
        default = [DESIGN.widths[word]] * len(in_rtl)
        axes.plot(default, list(in_rtl.values()), "kx", markersize=11, label="RTL, at the defaults")
        axes.axhline(LEAST_DB, color="grey", linestyle="--", linewidth=1)
        axes.set(xlabel=f"widths.{word} (bits)", xticks=lengths[::2], ylim=(25, 95))
        axes.set_ylabel("result over its error (dB)")
    panels[0].legend(loc="lower right")
    figure.suptitle("A Gaussian 128 x 512 array, against NumPy")
    save_figure(figure, FIGURE, ["png"])


def main() -> int:
    """Print the RTL's figures, and draw the plot."""
    in_rtl, passed = {}, True
    for name in TRANSFORMS:
        in_rtl[name], cycles = measure(name, DESIGN, "rtl")
        share = cycles / DESIGN.symbols
        print(f"{name}: {in_rtl[name]:.1f} dB, {cycles} cycles ({share:.3f} NM)", flush=True)
        passed &= in_rtl[name] >= LEAST_DB and share <= MOST_CYCLES_A_SAMPLE
    draw(in_rtl)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
