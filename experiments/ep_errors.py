"""The figures of docs/lab/ep-results.md. Name the sections to run, or none for all of them.

Every curve meets the same frames, so differences between curves are far tighter than the curves.
"""

import argparse
import math
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc

from otfs_model import Design, Frame, Profile, make_engine, simulate
from otfs_model.link.pilots import design_pilot, noise_variance
from otfs_model.link.simulate import draw, send
from otfs_model.numeric.transforms import demodulate
from otfs_model.study.baselines import matched_filter
from otfs_model.study.plot import SNR_LABEL, new_figure

SEED, TARGET = 2026, 1e-3
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
NEAR_TARGET = {4: 12, 16: 19, 64: 27}


def eva(speed: float = 500, rays: int = 16) -> Profile:
    return Profile("eva", speed, fractional=True, rays=rays)


@cache
def clean_frame(qam: int, channel: Profile, index: int):
    """The costly part of a frame of `air`, which every SNR shares."""
    design = Design("air", qam=qam)
    drawn = draw(design, channel, 0, SEED, index)
    x, frame = send(design, drawn._replace(noise=0 * drawn.noise))
    return x, frame, demodulate(drawn.noise) / drawn.sigma_2**0.5


def trial(design: Design, channel: Profile, snr_db: float, index: int):
    """`simulate`, but quicker."""
    if design.preset != "air":
        return simulate(design, channel, snr_db, SEED, index)
    x, frame, noise = clean_frame(design.qam, channel, index)
    sigma_2 = noise_variance(design, snr_db)
    return x, Frame(frame.paths, sigma_2, y=frame.y + noise * sigma_2**0.5, pilot=frame.pilot)


@cache
def ber(design: Design, engine: str, channel: Profile, frames: int, snr_db: float) -> float:
    qam, detector, errors = design.constellation, make_engine(engine, design), 0
    for index in range(frames):
        x, frame = trial(design, channel, snr_db, index)
        errors += qam.bit_errors(x, detector.detect(frame).x_est)
    return errors / (frames * qam.bits * int(frame.pilot.data.sum()))


def crossing(rate, start: float) -> float:
    """Where `rate(snr)` falls to the target, between two whole dB."""
    low = math.floor(start)
    while low < 60 and rate(low) > TARGET and rate(low + 1) > TARGET:
        low += 1
    while rate(low) <= TARGET:
        low -= 1
    above, below = rate(low), max(rate(low + 1), 1e-7)
    return low + math.log(above / TARGET) / math.log(above / below)


@cache
def column_energies(channel: Profile, index: int):
    design, paths = Design("air"), clean_frame(4, channel, index)[1].paths
    energies = matched_filter(design, paths, np.zeros(design.shape, complex))[1]
    return energies[design_pilot(design).data[0]]


def bound(design: Design, channel: Profile, frames: int, snr_db: float) -> float:
    """The matched-filter bound on these channels, from each symbol's nearest neighbours."""
    qam = design.constellation
    energies = np.array([column_energies(channel, index) for index in range(frames)])
    wrong = erfc(np.sqrt(energies / noise_variance(design, snr_db))).mean()
    return wrong * (1 - 1 / qam.side) / qam.axis_bits


def losses(frames: int, speeds=(500,)) -> None:
    """The SNR at 1e-3 with the true channel, and what each step away from it costs."""
    for speed in speeds:
        for qam, start in NEAR_TARGET.items():
            design, channel = Design("air", qam=qam), eva(speed)
            limit = brentq(lambda s, d=design, c=channel: bound(d, c, frames, s) - TARGET, 0, 60)
            curves = {
                "true": (design.replace(csi="true"), "float"),
                "estimated": (design, "float"),
                "fixed": (design, "fixed"),
                "pilot alone": (design.replace(reestimates=0), "fixed"),
            }
            start += max(limit - {4: 11.5, 16: 18.5, 64: 24.5}[qam], 0)
            found = {}
            for name, curve in list(curves.items())[: 4 if speed == 500 else 3]:
                start = found[name] = crossing(partial(ber, *curve, channel, frames), start)
            cells = ", ".join(f"{name} {snr:.2f}" for name, snr in found.items())
            print(f"{speed} km/h, {qam}-QAM, dB at 1e-3: bound {limit:.2f}, {cells}")


def stores(frames: int) -> None:
    """What one more bit in each store gives back, where fixed point loses most."""
    design = Design("air", qam=64, widths={"stored_sample": 10, "working": 10})
    found = crossing(partial(ber, design, "fixed", eva(), frames), NEAR_TARGET[64])
    print(f"500 km/h, 64-QAM, dB at 1e-3: fixed with stores of 10 bits {found:.2f}")


def iterations(frames: int) -> None:
    for engine in ("float", "fixed"):
        for csi in ("true", "estimated"):
            design = Design("air", qam=64, iterations=10, csi=csi)
            print(f"64-QAM, 34 dB, {engine}, {csi}: {ber(design, engine, eva(), frames, 34):.1e}")
    for qam, snr_db in ((4, 12), (16, 19), (64, 28), (64, 45)):
        designs = {n: Design("air", qam=qam, iterations=n) for n in (1, 3, 5, 10, 20)}
        rates = (
            f"{n}: {ber(d, 'fixed', eva(), frames // 4, snr_db):.1e}" for n, d in designs.items()
        )
        print(f"{qam}-QAM, {snr_db} dB, fixed, estimated, by iterations:", ", ".join(rates))


def llrs(frames: int) -> None:
    """Bits of information a bit, and the most that another scale of the LLRs would add."""
    for qam, snr_db in ((4, 5), (4, 11), (16, 13), (16, 18), (64, 20), (64, 26)):
        design = Design("air", qam=qam)
        points, agreeing = design.constellation, []
        for index in range(frames // 4):
            x, frame = trial(design, eva(), snr_db, index)
            bits = points.nearest(x)[..., None] >> np.arange(points.bits)[::-1] & 1
            llr = make_engine("fixed", design).detect(frame).llr
            agreeing.append((llr * (1 - 2 * bits))[frame.pilot.data])
        values, counts = np.unique(agreeing, return_counts=True)
        scales = 2 ** np.linspace(-2, 2, 81)
        carried = 1 - np.logaddexp(0, -np.outer(scales, values)) @ counts / counts.sum() / np.log(2)
        gain = carried.max() - carried[40]
        print(f"{qam}-QAM, {snr_db} dB: {carried[40]:.3f} bits, and {gain:.4f} more if rescaled")


def against_dt(frames: int) -> None:
    for rays in (16, 1):
        for qam, snr_db in ((4, 11), (16, 18.5)):
            told = Design("air", qam=qam, csi="true")
            ep, dt = (
                ber(design, "float", eva(500, rays), frames // 4, snr_db)
                for design in (told, told.replace(detector="dt", paths=64))
            )
            print(f"{rays} rays, {qam}-QAM, {snr_db} dB, true channel: ep {ep:.1e}, dt {dt:.1e}")


def paper(frames: int) -> None:
    """mp on the paper's frame, with an impulse 40 dB above the noise."""
    design = Design("paper", pilot="impulse", guard=20, pilot_snr_db=40)
    for speed in (120, 500):
        start, found = 11.0, {}
        for csi in ("true", "estimated"):
            rate = partial(
                ber, design.replace(csi=csi), "float", Profile("eva", speed), frames // 2
            )
            start = found[csi] = crossing(rate, start)
        print(f"{speed} km/h, dB at 1e-3:", ", ".join(f"{k} {v:.2f}" for k, v in found.items()))


def plots(frames: int) -> None:
    figure, (axes,) = new_figure()
    ranges = {4: range(6, 14), 16: range(14, 21), 64: range(22, 30)}
    for colour, (qam, snrs) in enumerate(ranges.items()):
        design = Design("air", qam=qam)
        curves = {
            "bound": (partial(bound, design), ":"),
            "true channel, float": (partial(ber, design.replace(csi="true"), "float"), "-o"),
            "estimated, fixed": (partial(ber, design, "fixed"), "--s"),
        }
        for name, (rate, look) in curves.items():
            rates = [rate(eva(), frames // 2, snr) or np.nan for snr in snrs]
            label = f"{qam}-QAM, {name}"
            axes.semilogy(snrs, rates, look, color=f"C{colour}", markersize=3.5, label=label)
    axes.set(xlabel=SNR_LABEL, ylabel="BER", ylim=(1e-5, 0.2))
    axes.set_title("ep on the preset air: EVA at its real delays, 500 km/h", fontsize=10)
    figure.legend(loc="outside right center", fontsize=8, frameon=False)
    figure.savefig(FIGURES / "ep-ber.png", dpi=110)
    response_plot()


def response_plot() -> None:
    from otfs_model.blocks.ep.host import row_response

    design = Design("air")
    frame = trial(design, eva(), 12, 0)[1]
    true = np.zeros((design.doppler_bins, design.guard), complex)
    mean = row_response(design, frame.paths.at_lags()).mean
    true[:, : mean.shape[1]] = mean
    found = make_engine("fixed", design).detect(frame).estimate.gains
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
    figure.savefig(FIGURES / "ep-response.png", dpi=100)


SECTIONS = {
    "losses": losses,
    "stores": stores,
    "iterations": iterations,
    "llrs": llrs,
    "plots": plots,
    "speeds": partial(losses, speeds=(120, 30, 0)),
    "dt": against_dt,
    "paper": paper,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS))
    parser.add_argument("--frames", type=int, default=8, help="a point; 4 or more")
    args = parser.parse_args()
    for section in args.sections or SECTIONS:
        print(f"== {section}")
        SECTIONS[section](args.frames)
