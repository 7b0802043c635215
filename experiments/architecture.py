"""Draw the picture of docs/project/architecture.md."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from benchmarks.script import Run, run_script

# The picture is 100 units wide. A box is its title and the text under that.
BOX_HEIGHT = 10
PACKAGES = (
    ("otfs_model", "float and golden\nmodels, radio, studies"),
    ("otfs_hdl", "Amaranth cores,\nVerilog"),
    ("otfs_tb", "cocotb testbenches,\nsimulators"),
    ("otfs_synth", "synthesis, routing,\nboards, packaging"),
    ("otfs_cli", "the command otfs"),
)
DESCRIPTIONS = (
    ("outside results", "the authors' code,\nothers' error rates"),
    ("float", "the algorithm in\nfloating point"),
    ("fixed", "the golden model,\nin integers"),
    ("rtl", "the generated\nVerilog, simulated"),
)
LINKS = ("1\nequal", "2\nwithin a\nstated loss", "3\nequal in\nevery bit")
PARTS = (
    ("synchroniser", "finds frames, corrects\nfrequency and gain"),
    ("estimator", "finds the channel\nfrom the pilot"),
    ("detector", "mp, dt, ep\nor your own"),
    ("decoder", "LDPC"),
)
SIGNALS = ("frame", "frame and\nchannel", "LLRs")
# Each user of the chain, with the first and the last part that it can run.
USERS = (
    ("detect", 1, 2),
    ("a study, which takes the parts that it needs", 0, 3),
    ("the radio", 0, 3),
)


def arrow(axes: Axes, start: float, end: float, y: float, label: str, style: str = "-|>") -> None:
    """Draw a horizontal arrow, with a label above it."""
    line = {"arrowstyle": style, "color": "0.2", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end, y), (start, y), arrowprops=line)
    axes.text((start + end) / 2, y + 0.8, label, ha="center", va="bottom", fontsize=8.5)


def row(
    axes: Axes,
    y: float,
    boxes: Sequence[tuple[str, str]],
    labels: Sequence[str],
    colour: str,
    style: str = "-|>",
    margin: float = 0,
) -> list[tuple[float, float]]:
    """Draw boxes in a row, joined by labelled arrows. Return each box's left and right edge."""
    width = 15.5
    pitch = (100 - 2 * margin - width) / (len(boxes) - 1)
    edges = [(margin + i * pitch, margin + i * pitch + width) for i in range(len(boxes))]
    for (left, _), (title, text) in zip(edges, boxes, strict=True):
        corner = (left, y - BOX_HEIGHT / 2)
        outline = "round,pad=0,rounding_size=1"
        axes.add_patch(FancyBboxPatch(corner, width, BOX_HEIGHT, outline, fc=colour, ec="0.3"))
        middle = left + width / 2
        axes.text(middle, y + 2.6, title, ha="center", va="center", weight="bold", fontsize=10.5)
        axes.text(middle, y - 1.6, text, ha="center", va="center", fontsize=8.5)
    for index, label in enumerate(labels):
        arrow(axes, edges[index][1], edges[index + 1][0], y, label, style)
    return edges


def main(run: Run) -> None:
    figure = Figure(figsize=(10.4, 7))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-2, 102), ylim=(0, 70))
    axes.set_axis_off()
    headings = {
        66.5: "Five packages: each imports only those to its left",
        47.5: "Three links of correctness",
        28.5: "The receiver's chain",
    }
    for y, heading in headings.items():
        axes.text(0, y, heading, fontsize=12, weight="bold")

    row(axes, 59, PACKAGES, [""] * 4, "#dbe9f6", "<|-")
    row(axes, 40, DESCRIPTIONS, LINKS, "#dff0d8", "<|-|>")
    edges = row(axes, 21, PARTS, SIGNALS, "#fdebd0", margin=7)
    arrow(axes, 0, edges[0][0], 21, "samples")
    arrow(axes, edges[-1][1], 100, 21, "bits")
    for index, (name, first, last) in enumerate(USERS):
        y = 12 - 4 * index
        left, right = edges[first][0], edges[last][1]
        axes.plot([left, right], [y, y], color="#e8b06a", linewidth=15, solid_capstyle="butt")
        axes.text(50, y, f"run by {name}", ha="center", va="center", fontsize=9.5)

    path = run.figures / "architecture.png"
    figure.savefig(path, dpi=100)
    print("wrote", path)


if __name__ == "__main__":
    run_script(__doc__, main)
