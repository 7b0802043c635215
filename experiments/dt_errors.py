"""The bit errors of the delay-time detector on 128 x 512 EVA frames.

`python -m experiments.dt_errors [ratios] [loss] [plot]` runs some parts, or by default all. The
status is 1 if a target is missed.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from benchmarks.targets import Targets

from otfs_model import Design, Paths, Profile
from otfs_model.link.fading import Fading
from otfs_model.study import Point, Study, run_study
from otfs_model.study.plot import draw_curve, new_figure, save_figure
from otfs_model.study.run import open_pool
from otfs_model.study.widths.loss import Baseline

DT = Design("realtime")
MP = Design("paper", pulse="rect-cp")
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "delay-time"


@dataclass(frozen=True)
class UnitPower:
    """A profile with each frame's gains scaled to a total power of 1, as a gain control would."""

    profile: Profile

    def draw(self, design: Design, rng: np.random.Generator) -> Paths:
        paths = self.profile.draw(design, rng)
        return paths.scaled(1 / float(np.linalg.norm(paths.gains)))


def measure(
    design: Design, engine: str, channel: Fading, snr_db: list[float], frames: int
) -> list[Point]:
    study = Study(design, channel, snr_db, [engine], frames=frames)
    return list(run_study(study, workers=1).points)


def ratios(targets: Targets) -> None:
    """Fixed `dt` against the paper's float detector, on the same frames."""
    for qam, snr_db, fading, frames in ((4, 11, False, 16), (4, 11, True, 40), (16, 20, False, 6)):
        for speed in (120, 500):
            channel = Profile("eva", speed) if fading else UnitPower(Profile("eva", speed))
            dt, mp = (
                measure(design.replace(qam=qam), engine, channel, [snr_db], frames)[0]
                for design, engine in ((DT, "fixed"), (MP, "float"))
            )
            name = f"{qam}-QAM, {snr_db} dB, {speed} km/h, {'fading' if fading else 'unit'} power"
            print(f"{name}, {frames} frames: BER {dt.ber:.2e} by dt, {mp.ber:.2e} by mp")
            if qam == 4 and not fading:
                targets.at_most(name, dt.ber / mp.ber, "times", 0.7)
            else:
                targets.show(name, dt.ber / mp.ber, "times")


def loss(targets: Targets) -> None:
    """Fixed against float `dt` near a BER of 1e-3, and at high SNR in deep fades."""
    for speed in (120, 500):
        with open_pool(workers=1) as pool:
            baseline = Baseline(DT, UnitPower(Profile("eva", speed)), 1e-3, 40, 0, pool)
            (found,) = baseline.losses([{}])
        print(f"at {baseline.snr_db} dB, the loss is {found.low_db:.3f} to {found.high_db:.3f} dB")
        targets.at_most(f"{speed} km/h, fixed against float", found.db, "dB", 0.1)
        snrs = [15.0, 20.0, 30.0]
        counts = {
            engine: [
                point.bit_errors for point in measure(DT, engine, Profile("eva", speed), snrs, 100)
            ]
            for engine in ("fixed", "float")
        }
        print(f"bit errors in 100 fading frames at {snrs} dB: {counts}")
        targets.at_most(f"{speed} km/h, fixed, errors at 30 dB", counts["fixed"][-1], "bits", 0)


def plot(targets: Targets) -> None:
    """Both detectors between the two yardsticks, all on the same frames."""
    channel, snrs = UnitPower(Profile("eva", 500)), [5.0, 7.0, 9.0, 11.0, 13.0]
    curves = {
        "LMMSE": (DT, "lmmse"),
        "mp, float, 20 iterations": (MP, "float"),
        "dt, fixed, 5 iterations": (DT, "fixed"),
        "matched-filter bound": (DT, "mfb"),
    }
    figure, (axes,) = new_figure()
    for colour, (name, (design, engine)) in enumerate(curves.items()):
        points = measure(design, engine, channel, snrs, frames=8)
        draw_curve(axes, snrs, points, name, colour)
        print(name, *(f"{point.ber:.2e}" for point in points))
    axes.set_xlabel("SNR, Es / $\\sigma^2$ (dB)")
    axes.set_title(
        "128 x 512, 4-QAM, rect-cp, EVA at 500 km/h, unit power, 8 frames", fontsize="medium"
    )
    axes.legend(fontsize="small")
    save_figure(figure, FIGURE, ["png"])


def main() -> bool:
    targets, parts = Targets(), {part.__name__: part for part in (ratios, loss, plot)}
    for name in sys.argv[1:] or parts:
        parts[name](targets)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
