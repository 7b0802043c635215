"""Compare the layered schedule of `mp` with flooding, for docs/blocks/layered.md.

Both schedules always get the same frames, and run in fixed point. "Long" channels are EVA with the
paper's delays of 0 to 19 samples, for which the subcarrier spacing and the carrier are raised.
"Short" ones are EVA at the presets' own spacing, where the delays are 0 to 2 samples.
"""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.script import Run, run_script
from experiments.dt_errors import UnitPower
from otfs_model import Design, Paths, Profile, Static, make_engine, simulate
from otfs_model.link.fading import Fading
from otfs_model.numeric.arrays import Ints
from otfs_model.study import Point, Study, run_study
from otfs_model.study.plot import draw_values, new_figure, save_figure

LONG: dict[str, Any] = {"spacing_hz": 120e3, "carrier_hz": 32e9}
DELAYS = {"long": LONG, "short": {}}

# A frame with more than this share of its bits wrong has diverged.
DIVERGED = 0.2


def errors(run: Run, designs: Sequence[Design], channel: Fading, snr: float, frames: int) -> Ints:
    """Return the bit errors of each design on the same frames, as `[design, frame]`."""
    engines = [make_engine("fixed", design) for design in designs]
    qam = designs[0].constellation
    counts = []
    for index in range(run.size(frames, 1)):
        x, frame = simulate(designs[0], channel, snr, run.args.seed, index)
        counts.append([qam.bit_errors(x, engine.detect(frame).x_est) for engine in engines])
    return np.array(counts).T


def lean(run: Run, preset: str, **keys: Any) -> Design:
    """Return `fast` or `layered` with lanes that a tiny grid has room for. They change no bit."""
    return run.design(preset, lanes=1, **keys)


def frame_bits(design: Design) -> int:
    """Return the bits in one frame."""
    return design.symbols * design.constellation.bits


def iterations(run: Run) -> None:
    """Plot the BER against the iteration limit, on the presets and for 16-QAM."""
    dense = run.design("board", qam=run.size(16, 4), taps=96, **LONG)
    limits = [1, 2, 3, 4, 5, 6, 8, 12, 20]
    panels = [
        ("4-QAM, 32 taps, 12 dB", lean(run, "fast", **LONG), lean(run, "layered", **LONG), 12),
        ("16-QAM, 96 taps, 19 dB", dense, dense.replace(schedule="layered"), 19),
    ]
    figure, row = new_figure(len(panels))
    for axes, (title, flooding, layered, snr) in zip(row, panels, strict=True):
        is_dense = flooding.qam > 4
        for colour, design in enumerate((flooding, layered)):
            tried = [3, 5, 7, 10, 14, 20, 40][: 7 - colour] if is_dense else limits
            designs = [design.replace(iterations=limit) for limit in tried]
            channel = UnitPower(Profile("eva", 500))
            wrong = errors(run, designs, channel, snr, 30 if is_dense else 150)
            name = f"{design.schedule}, damping {design.damping:.2f}"
            print(f"{title}, {name}:", dict(zip(tried, wrong.sum(1).tolist(), strict=True)))
            bers = wrong.mean(1) / frame_bits(design)
            draw_values(axes, tried, bers.tolist(), name, "fixed", colour)
        axes.set(xlabel="iteration limit", ylabel="BER", yscale="log", title=title)
        axes.set_xticks(range(0, 41, 5) if is_dense else range(0, 21, 2))
        axes.legend(fontsize="small")
    save_figure(figure, run.figures / "schedules", ["png"])


def snr_at(snrs: Sequence[float], bers: Sequence[float], target: float) -> float:
    """Return where a curve first falls to `target`, on a logarithmic scale, or else infinity."""
    for at in range(1, len(snrs)):
        if bers[at - 1] > target >= bers[at] > 0:
            logs = np.log([bers[at], bers[at - 1]])
            return float(np.interp(np.log(target), logs, [snrs[at], snrs[at - 1]]))
    return float("inf")


def preset(run: Run) -> None:
    """Compare the presets `layered` and `fast` at a BER of 1e-3, and at 24 dB."""
    snrs = [12, 14, 16, 18, 21, 24]
    for delays, keys in DELAYS.items():
        designs = [lean(run, name, **keys) for name in ("fast", "layered")]
        bits = frame_bits(designs[0])
        for speed in (120, 500):
            case = f"{delays} delays, {speed} km/h"
            channel = Profile("eva", speed)
            wrong = np.array([errors(run, designs, channel, x, run.args.frames) for x in snrs])
            needs = []
            for design, counts in zip(designs, wrong.swapaxes(0, 1), strict=True):
                needs.append(snr_at(snrs, (counts.mean(1) / bits).tolist(), 1e-3))
                print(
                    f"{case}, {design.preset}: {needs[-1]:.2f} dB at 1e-3; bit errors "
                    f"{dict(zip(snrs, counts.sum(1).tolist(), strict=True))}; "
                    f"{(counts > DIVERGED * bits).sum()} frames diverged"
                )
            run.at_most(f"{case}, extra SNR at 1e-3", needs[1] - needs[0], "dB", 0.1)
            fast, layered = wrong[-1].sum(1).tolist()
            run.at_most(f"{case}, bit errors at 24 dB", layered, "bits", fast)


def layers(run: Run) -> None:
    """Change one key of the preset at a time, on the channel that each matters most on."""
    changes: list[dict[str, Any]] = [{}, {"interleave": 1}, {"interleave": 2}, {"stride": 1}]
    changes += [{"lateness": 0}, {"damping": 0.625}, {"damping": 1}, {"iterations": 6}]
    for delays, snr in (("long", 13), ("short", 16)):
        designs = [lean(run, "layered", **DELAYS[delays], **change) for change in changes]
        wrong = errors(run, designs, UnitPower(Profile("eva", 500)), snr, 250).sum(1)
        for change, count in zip(changes, wrong, strict=True):
            print(f"{delays} delays, {snr} dB, {change or 'the preset'}: {count} bit errors")


def studies(run: Run) -> None:
    """Time a study of each schedule with its default damping and iteration limit."""
    cases = {
        "16-QAM, 16 x 64": (run.design("board", qam=run.size(16, 4), taps=96, **LONG), 19, 60),
        "4-QAM, 128 x 512": (run.design("paper"), 11, 6),
    }
    for name, (flooding, snr, frames) in cases.items():
        points: list[Point] = []
        seconds = []
        for design in (flooding, flooding.replace(schedule="layered")):
            channel = UnitPower(Profile("eva", 500))
            # The first study loads the compiled kernel.
            warm = design.replace(iterations=1)
            run_study(Study(warm, channel, [snr], frames=1), workers=1)
            started = time.process_time()
            study = Study(design, channel, [snr], seed=run.args.seed, frames=run.size(frames, 1))
            points += run_study(study, workers=1).points
            seconds.append(time.process_time() - started)
            print(
                f"{name}, {design.schedule}, at most {design.iterations} iterations: "
                f"{points[-1].bit_errors} bit errors in {seconds[-1]:.1f} s of CPU"
            )
        run.at_most(f"{name}, bit errors", points[1].bit_errors, "bits", points[0].bit_errors)
        run.at_least(f"{name}, speed of the study", seconds[0] / seconds[1], "times", 1.5)


def divergence(run: Run) -> None:
    """Count the frames that diverge when equal paths add up in phase, to a peak gain of `count`."""
    flooding = run.design("board", iterations=20)
    layered = flooding.replace(schedule="layered")
    designs = {"flooding": flooding, "layered": layered}
    designs["layered, max_loop_gain 3"] = layered.replace(max_loop_gain=3)
    for count in run.size((3, 4, 6, 8, 12, 16), (3,)):
        steps = np.arange(count)
        for axis, place in (("delay", (steps, 0 * steps)), ("Doppler", (0 * steps, steps))):
            channel = Static(Paths(np.full(count, count**-0.5), *place))
            wrong = errors(run, list(designs.values()), channel, 16, 10)
            shares = wrong.mean(1) / frame_bits(flooding)
            found = ", ".join(f"{name} {x:.3f}" for name, x in zip(designs, shares, strict=True))
            print(f"BER with {count} paths along {axis}: {found}")


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=25, help="the presets were tuned on others")
    parser.add_argument("--frames", type=int, default=1000, help="per point of the part `preset`")


if __name__ == "__main__":
    run_script(__doc__, iterations, preset, layers, studies, divergence, options=options)
