"""Measure the delay-time detector's BER on 128 x 512 EVA frames, for docs/lab/dt-results.md."""

from dataclasses import dataclass

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import Design, Paths, Profile
from otfs_model.link.fading import Fading
from otfs_model.study import Point, Study, run_study
from otfs_model.study.plot import draw_curve, new_figure, save_figure
from otfs_model.study.run import open_pool
from otfs_model.study.widths.loss import Baseline


def designs(run: Run) -> tuple[Design, Design]:
    """Return the designs of `dt` and of `mp`, which have the same grid and pulse."""
    return run.design("realtime"), run.design("paper", pulse="rect-cp")


@dataclass(frozen=True)
class UnitPower:
    """A profile with each frame's gains scaled to a total power of 1, as a gain control would."""

    profile: Profile

    def draw(self, design: Design, rng: np.random.Generator) -> Paths:
        paths = self.profile.draw(design, rng)
        return paths.scaled(1 / float(np.linalg.norm(paths.gains)))


def measure(
    run: Run, design: Design, engine: str, channel: Fading, snr_db: list[float], frames: int
) -> list[Point]:
    study = Study(design, channel, snr_db, [engine], frames=run.size(frames, 1))
    return list(run_study(study, workers=1).points)


def ratios(run: Run) -> None:
    """Compare the BER of fixed-point `dt` with that of float `mp`, on the same frames."""
    dt_design, mp_design = designs(run)
    for qam, snr_db, fading, frames in ((4, 11, False, 16), (4, 11, True, 40), (16, 20, False, 6)):
        for speed in (120, 500):
            channel = Profile("eva", speed) if fading else UnitPower(Profile("eva", speed))
            dt, mp = (
                measure(run, design.replace(qam=qam), engine, channel, [snr_db], frames)[0]
                for design, engine in ((dt_design, "fixed"), (mp_design, "float"))
            )
            name = f"{qam}-QAM, {snr_db} dB, {speed} km/h, {'fading' if fading else 'unit'} power"
            print(f"{name}, {frames} frames: BER {dt.ber:.2e} by dt, {mp.ber:.2e} by mp")
            if qam == 4 and not fading:
                run.at_most(name, dt.ber / mp.ber, "times", 0.7)
            else:
                run.show(name, dt.ber / mp.ber, "times")


def loss(run: Run) -> None:
    """Compare fixed-point with float `dt` near a BER of 1e-3, and at high SNR in deep fades."""
    dt_design, _ = designs(run)
    ber, frames = run.size((1e-3, 40), (3e-2, 8))
    for speed in (120, 500):
        with open_pool(workers=1) as pool:
            baseline = Baseline(dt_design, UnitPower(Profile("eva", speed)), ber, frames, 0, pool)
            (found,) = baseline.losses([{}])
        print(f"at {baseline.snr_db} dB, the loss is {found.low_db:.3f} to {found.high_db:.3f} dB")
        run.at_most(f"{speed} km/h, fixed against float", found.db, "dB", 0.1)
        snrs = [15.0, 20.0, 30.0]
        counts = {
            engine: [
                point.bit_errors
                for point in measure(run, dt_design, engine, Profile("eva", speed), snrs, 100)
            ]
            for engine in ("fixed", "float")
        }
        print(f"bit errors in 100 fading frames at {snrs} dB: {counts}")
        run.at_most(f"{speed} km/h, fixed, errors at 30 dB", counts["fixed"][-1], "bits", 0)


def plot(run: Run) -> None:
    """Plot both detectors, LMMSE and the matched-filter bound, all on the same frames."""
    dt_design, mp_design = designs(run)
    channel = UnitPower(Profile("eva", 500))
    snrs = [5.0, 7.0, 9.0, 11.0, 13.0]
    curves = {
        "LMMSE": (dt_design, "lmmse"),
        "mp, float, 20 iterations": (mp_design, "float"),
        "dt, fixed, 5 iterations": (dt_design, "fixed"),
        "matched-filter bound": (dt_design, "mfb"),
    }
    figure, (axes,) = new_figure()
    for colour, (name, (design, engine)) in enumerate(curves.items()):
        points = measure(run, design, engine, channel, snrs, frames=8)
        draw_curve(axes, snrs, points, name, colour)
        print(name, *(f"{point.ber:.2e}" for point in points))
    axes.set_xlabel("SNR, Es / $\\sigma^2$ (dB)")
    axes.set_title(
        "128 x 512, 4-QAM, rect-cp, EVA at 500 km/h, unit power, 8 frames", fontsize="medium"
    )
    axes.legend(fontsize="small")
    save_figure(figure, run.figures / "delay-time", ["png"])


if __name__ == "__main__":
    run_script(__doc__, ratios, loss, plot)
