"""Measure the `ep` detector's error rates, and draw the plots of docs/lab/ep-results.md.

All curves use the same frames, so the differences between them are far more accurate than the
curves themselves.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc

from benchmarks.script import Run, run_script
from otfs_model import Design, Frame, Profile, make_engine, simulate
from otfs_model.blocks.ep.host import RowEstimate, row_response
from otfs_model.link.pilots import design_pilot, noise_variance
from otfs_model.link.simulate import draw, send
from otfs_model.numeric.arrays import Complexes, Flags, Reals
from otfs_model.numeric.transforms import demodulate
from otfs_model.study.baselines import matched_filter
from otfs_model.study.plot import SNR_LABEL, new_figure

SEED = 2026
TARGET = 1e-3
# For each QAM order, an SNR in dB at which the BER is near `TARGET`.
NEAR_TARGET = {4: 12, 16: 19, 64: 27}


def eva(speed: float = 500, rays: int = 16) -> Profile:
    return Profile("eva", speed, fractional=True, rays=rays)


def frame_count(run: Run, divisor: int = 1) -> int:
    """Return the number of frames per point, divided by `divisor` for the costlier parts."""
    return run.size(max(int(run.args.frames) // divisor, 1), 1)


def air_format(design: Design) -> Design:
    """Return `air` with only those keys of a design that change the frames, as a cache's key."""
    rows, columns = design.shape
    return Design("air", doppler_bins=rows, delay_bins=columns, guard=design.guard, qam=design.qam)


@cache
def clean_frame(design: Design, channel: Profile, index: int) -> tuple[Complexes, Frame, Complexes]:
    """Return the symbols, the noiseless frame and noise of unit variance, which all SNRs share."""
    drawn = draw(design, channel, 0, SEED, index)
    x, frame = send(design, drawn._replace(noise=0 * drawn.noise))
    return x, frame, demodulate(drawn.noise) / drawn.sigma_2**0.5


def trial(design: Design, channel: Profile, snr_db: float, index: int) -> tuple[Complexes, Frame]:
    """Return what `simulate` does, but pass a frame of `air` through its channel only once."""
    if design.preset != "air":
        return simulate(design, channel, snr_db, SEED, index)
    x, frame, noise = clean_frame(air_format(design), channel, index)
    sigma_2 = noise_variance(design, snr_db)
    return x, Frame(frame.paths, sigma_2, y=frame.y + noise * sigma_2**0.5, pilot=frame.pilot)


def data_cells(design: Design) -> Flags:
    """Return which cells of the grid carry data."""
    pilot = design_pilot(design)
    assert pilot is not None
    return pilot.data


@cache
def ber(design: Design, engine: str, channel: Profile, frames: int, snr_db: float) -> float:
    qam = design.constellation
    detector = make_engine(engine, design)
    errors = 0
    for index in range(frames):
        x, frame = trial(design, channel, snr_db, index)
        errors += qam.bit_errors(x, detector.detect(frame).x_est)
    return errors / (frames * qam.bits * int(data_cells(design).sum()))


def crossing(rate: Callable[[float], float], start: float) -> float:
    """Return the SNR in dB at which `rate(snr)` falls to `TARGET`, or infinity if it never does.

    The search goes in steps of 1 dB from `start`, and then interpolates the rate's logarithm.
    """
    low = math.floor(min(start, 60))
    while low < 60 and rate(low) > TARGET and rate(low + 1) > TARGET:
        low += 1
    if low == 60 and rate(low) > TARGET:
        return math.inf
    while rate(low) <= TARGET:
        low -= 1
    above, below = rate(low), max(rate(low + 1), 1e-7)
    return low + math.log(above / TARGET) / math.log(above / below)


@cache
def column_energies(design: Design, channel: Profile, index: int) -> Reals:
    """Return the received energy of a symbol in each data column of one frame."""
    paths = clean_frame(design, channel, index)[1].paths
    energies = matched_filter(design, paths, np.zeros(design.shape, complex))[1]
    return np.asarray(energies[data_cells(design)[0]])


def bound(design: Design, channel: Profile, frames: int, snr_db: float) -> float:
    """Return the matched-filter bound on the BER, counting errors to nearest neighbours only."""
    qam = design.constellation
    shared = air_format(design).replace(qam=4)
    energies = np.array([column_energies(shared, channel, index) for index in range(frames)])
    wrong = erfc(np.sqrt(energies / noise_variance(design, snr_db))).mean()
    return float(wrong * (1 - 1 / qam.side) / qam.axis_bits)


def bound_crossing(design: Design, channel: Profile, frames: int) -> float:
    """Return the SNR in dB at which the matched-filter bound falls to `TARGET`."""
    return float(brentq(lambda snr_db: bound(design, channel, frames, snr_db) - TARGET, 0, 60))


def losses(run: Run, speeds: Sequence[float] = (500,)) -> None:
    """Find the SNR for a BER of 1e-3 with a known channel, with estimation, and in fixed point."""
    frames = frame_count(run)
    for speed in speeds:
        for qam in run.size(list(NEAR_TARGET), [4]):
            design = run.design("air", qam=qam)
            channel = eva(speed)
            limit = bound_crossing(design, channel, frames)
            curves = {
                "true": (design.replace(csi="true"), "float"),
                "estimated": (design, "float"),
                "fixed": (design, "fixed"),
                "pilot alone": (design.replace(reestimates=0), "fixed"),
            }
            start = NEAR_TARGET[qam] + max(limit - {4: 11.5, 16: 18.5, 64: 24.5}[qam], 0)
            found = {}
            for name, curve in list(curves.items())[: 4 if speed == 500 else 3]:
                start = found[name] = crossing(partial(ber, *curve, channel, frames), start)
            cells = ", ".join(f"{name} {snr:.2f}" for name, snr in found.items())
            print(f"{speed} km/h, {qam}-QAM, dB at 1e-3: bound {limit:.2f}, {cells}")


def speeds(run: Run) -> None:
    """Find the same SNRs at lower speeds."""
    losses(run, run.size([120, 30, 0], [0]))


def stores(run: Run) -> None:
    """Find what one more bit in each frame memory gains with 64-QAM, where the loss is largest."""
    frames = frame_count(run)
    design = run.design("air", qam=64, widths={"stored_sample": 10, "working": 10})
    found = crossing(partial(ber, design, "fixed", eva(), frames), NEAR_TARGET[64])
    print(f"500 km/h, 64-QAM, dB at 1e-3: fixed with stores of 10 bits {found:.2f}")


def iterations(run: Run) -> None:
    """Measure the BER against the iteration limit."""
    frames = frame_count(run)
    for engine in ("float", "fixed"):
        for csi in ("true", "estimated"):
            design = run.design("air", qam=64, iterations=10, csi=csi)
            print(f"64-QAM, 34 dB, {engine}, {csi}: {ber(design, engine, eva(), frames, 34):.1e}")
    for qam, snr_db in ((4, 12), (16, 19), (64, 28), (64, 45)):
        designs = {n: run.design("air", qam=qam, iterations=n) for n in (1, 3, 5, 10, 20)}
        rates = (
            f"{n}: {ber(d, 'fixed', eva(), frame_count(run, 4), snr_db):.1e}"
            for n, d in designs.items()
        )
        print(f"{qam}-QAM, {snr_db} dB, fixed, estimated, by iterations:", ", ".join(rates))


def llrs(run: Run) -> None:
    """Measure the LLRs' mutual information per bit, and the most that rescaling them would add."""
    for qam, snr_db in ((4, 5), (4, 11), (16, 13), (16, 18), (64, 20), (64, 26)):
        design = run.design("air", qam=qam)
        points = design.constellation
        agreeing = []
        for index in range(frame_count(run, 4)):
            x, frame = trial(design, eva(), snr_db, index)
            bits = points.nearest(x)[..., None] >> np.arange(points.bits)[::-1] & 1
            llr = make_engine("fixed", design).detect(frame).llr
            agreeing.append((llr * (1 - 2 * bits))[data_cells(design)])
        values, counts = np.unique(agreeing, return_counts=True)
        scales = 2 ** np.linspace(-2, 2, 81)
        carried = 1 - np.logaddexp(0, -np.outer(scales, values)) @ counts / counts.sum() / np.log(2)
        gain = carried.max() - carried[40]
        print(f"{qam}-QAM, {snr_db} dB: {carried[40]:.3f} bits, and {gain:.4f} more if rescaled")


def dt(run: Run) -> None:
    """Compare `ep` with `dt`, both in floating point and with a known channel."""
    for rays in run.size([16, 1], [1]):
        for qam, snr_db in ((4, 11), (16, 18.5)):
            known = run.design("air", qam=qam, csi="true")
            by_ep, by_dt = (
                ber(design, "float", eva(500, rays), frame_count(run, 4), snr_db)
                for design in (known, known.replace(detector="dt", paths=64))
            )
            print(f"{rays} rays, {qam}-QAM, {snr_db} dB, known CSI: ep {by_ep:.1e}, dt {by_dt:.1e}")


def paper(run: Run) -> None:
    """Find what estimation costs `mp` on the paper's frame, with a pilot 40 dB above the noise."""
    design = run.design(
        "paper", pilot="impulse", guard=run.size(20, 4), pilot_snr_db=run.size(40, 20)
    )
    for speed in (120, 500):
        start = 11.0
        found = {}
        for csi in ("true", "estimated"):
            rate = partial(
                ber, design.replace(csi=csi), "float", Profile("eva", speed), frame_count(run, 2)
            )
            start = found[csi] = crossing(rate, start)
        print(f"{speed} km/h, dB at 1e-3:", ", ".join(f"{k} {v:.2f}" for k, v in found.items()))


def plots(run: Run) -> None:
    """Plot the BER curves, and one channel beside its estimate."""
    figure, (axes,) = new_figure()
    ranges = {4: range(6, 14), 16: range(14, 21), 64: range(22, 30)}
    for colour, (qam, snrs) in enumerate(ranges.items()):
        design = run.design("air", qam=qam)
        curves = {
            "bound": (partial(bound, design), ":"),
            "true channel, float": (partial(ber, design.replace(csi="true"), "float"), "-o"),
            "estimated, fixed": (partial(ber, design, "fixed"), "--s"),
        }
        for name, (rate, style) in curves.items():
            rates = [rate(eva(), frame_count(run, 2), snr) or np.nan for snr in snrs]
            label = f"{qam}-QAM, {name}"
            axes.semilogy(snrs, rates, style, color=f"C{colour}", markersize=3.5, label=label)
    axes.set(xlabel=SNR_LABEL, ylabel="BER", ylim=(1e-5, 0.2))
    axes.set_title("ep on the preset air: EVA at its real delays, 500 km/h", fontsize=10)
    figure.legend(loc="outside right center", fontsize=8, frameon=False)
    figure.savefig(run.figures / "ep-ber.png", dpi=110)
    response_plot(run)


def response_plot(run: Run) -> None:
    design = run.design("air")
    frame = trial(design, eva(), 12, 0)[1]
    true = np.zeros((design.doppler_bins, design.guard), complex)
    mean = row_response(design, frame.paths.at_lags()).mean
    true[:, : mean.shape[1]] = mean[:, : design.guard]
    estimate = make_engine("fixed", design).detect(frame).estimate
    assert isinstance(estimate, RowEstimate)
    found = estimate.gains
    panels = {"True": true, "Estimated at 12 dB": found, "Error": found - true}
    figure, row = new_figure(3)
    figure.set_size_inches(10, 3.4)
    for axes, (title, gains) in zip(row, panels.items(), strict=True):
        grid = np.fft.fftshift(np.fft.fft(gains, axis=0), 0) / len(gains)
        image = axes.imshow(
            20 * np.log10(np.abs(grid) + 1e-9),
            origin="lower",
            aspect="auto",
            extent=(-0.5, 31.5, -32.5, 31.5),
            vmin=-60,
            vmax=-10,
        )
        axes.set(title=title, xlabel="delay, samples", ylim=(-20, 20))
        axes.grid(False, which="both")
    row[0].set_ylabel("Doppler, bins")
    figure.colorbar(image, ax=row, label="power, dB")
    figure.savefig(run.figures / "ep-response.png", dpi=100)


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, default=8, help="per point (default: 8)")


if __name__ == "__main__":
    run_script(__doc__, losses, stores, iterations, llrs, plots, speeds, dt, paper, options=options)
