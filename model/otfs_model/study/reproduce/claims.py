"""The paper's claims as numbers with intervals, and a verdict on each."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...design.settings import Value
from ...numeric.arrays import Reals
from ..crossing import crossing
from ..interval import CONFIDENCE
from ..plan import Case, data_bits
from ..results import Point, Results
from ..tally import Count
from .experiments import SPEEDS

Bounds = tuple[float, float]

# What the paper's words are taken to mean. On these curves, twice the errors is about 0.6 dB.
ABOUT_DB = 2.0
ALIKE = (1 / 2, 2.0)
WORSE = (2.0, math.inf)
MORE = (1.0, math.inf)


class Finding(NamedTuple):
    """A value and its 95% interval. None is what the run could not tell."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Claim(NamedTuple):
    """What is `said`, the `measure` that tests it, and the `bounds` within which it holds."""

    said: str
    measure: str
    found: Finding
    bounds: Bounds

    @property
    def verdict(self) -> str:
        """Decided only if the whole interval lies within the bounds, or beyond them."""
        least, most = self.bounds
        low = -math.inf if self.found.low is None else self.found.low
        high = math.inf if self.found.high is None else self.found.high
        if least <= low and high <= most:
            return "holds"
        return "too high" if low > most else "too low" if high < least else "undecided"

    def row(self) -> dict[str, Value | None]:
        """The claim as a flat record."""
        least, most = (end if math.isfinite(end) else None for end in self.bounds)
        words = {"claim": self.said, "measure": self.measure, "verdict": self.verdict}
        return {**words, **self.found._asdict(), "holds_from": least, "holds_to": most}


class Run(NamedTuple):
    """A finished study, and the count of each of its frames."""

    results: Results
    counts: Mapping[Case, list[Count]]


Runs = Mapping[str, Run]


def ratio(above: Reals, below: Reals) -> Finding:
    """The ratio of two sums over the frames that both have, paired frame by frame.

    The interval is the jackknife's, on the logarithm: it is wide where one frame decides.
    """
    frames = min(len(above), len(below))
    above, below = above[:frames], below[:frames]
    if min(np.count_nonzero(above), np.count_nonzero(below)) < 2:
        return Finding()
    # Rounding must not take what is left of a sum to 0.
    rests = [np.maximum(part.sum() - part, np.sort(part)[-2]) for part in (above, below)]
    deviation = math.sqrt((frames - 1) * np.log(rests[0] / rests[1]).var())
    factor = math.exp(min(stdtrit(frames - 1, (1 + CONFIDENCE) / 2) * deviation, 100))
    value = float(above.sum() / below.sum())
    return Finding(value, value / factor, value * factor)


def _frames(run: Run, snr_db: float, field: str = "bit_errors", **variant: Value) -> Reals:
    """Each frame's weighted part in one point's rate."""
    (case,) = (c for c in run.counts if (c.snr_db, dict(c.variant)) == (snr_db, variant))
    parts = [getattr(count, field) * count.weight for count in run.counts[case]]
    return np.asarray(np.array(parts) / data_bits(case.design))


def curve(runs: Runs, name: str) -> list[Point]:
    """A study's points, and then those of its long run at a higher SNR, if it has one."""
    names = (name, name.replace("-", "-far-", 1))
    return [point for x in names if x in runs for point in runs[x].results.points]


def _gain(runs: Runs, otfs: str, ofdm: str, ber: float) -> Finding:
    """In dB. Each end sets the best of one interval against the worst of the other."""
    ours, low, high = crossing(curve(runs, otfs), ber)
    pairs = zip(crossing(curve(runs, ofdm), ber), (ours, high, low), strict=True)
    return Finding(*(None if a is None or b is None else a - b for a, b in pairs))


def _about(decibels: float) -> Bounds:
    return decibels - ABOUT_DB, decibels + ABOUT_DB


def _against_ofdm(runs: Runs) -> Iterator[Claim]:
    for kind, speed in (("ideal", 120), ("guarded", 120), ("guarded", 30)):
        gain = _gain(runs, f"{kind}-{speed}", f"ofdm-{speed}", 1e-4)
        measure = f"dB, {speed} km/h" + ", guarded" * (kind == "guarded")
        yield Claim("OTFS gains 15 dB at 1e-4", measure, gain, _about(15))
    small, true = (_frames(runs[f"{name}-120"], 16) for name in ("guarded", "true-grid"))
    yield Claim("(the stand-in is fair)", "BER, 128 x 512 / 32 x 32", ratio(true, small), ALIKE)
    for system, name, snr_db in (("OTFS", "guarded", 16), ("OFDM", "ofdm", 38)):
        for speed in (30, 500):
            found = ratio(*(_frames(runs[f"{name}-{v}"], snr_db) for v in (speed, 120)))
            measure = f"BER at {snr_db} dB, {speed} / 120 km/h"
            yield Claim(f"{system} is alike at every speed", measure, found, ALIKE)


def _idi(runs: Runs) -> Iterator[Claim]:
    def errors(speed: int, idi: int) -> Reals:
        return _frames(runs[f"idi-{speed}"], 18, idi=idi)

    for idi in (0, 2, 5):
        found = ratio(errors(120, idi), errors(120, 10))
        yield Claim("N_i of 5 or less is much worse", f"BER, N_i = {idi} / 10", found, WORSE)
    found = ratio(errors(120, 10), errors(120, 20))
    yield Claim("N_i of 10 is enough", "BER, N_i = 10 / 20", found, ALIKE)
    found = ratio(errors(500, 10), errors(120, 10))
    yield Claim("at 18 dB the speeds are alike", "BER, 500 / 120 km/h", found, ALIKE)


def _damping(runs: Runs) -> Iterator[Claim]:
    def against(damping: float, other: float, field: str = "bit_errors") -> Finding:
        return ratio(
            *(_frames(runs["damping-120"], 18, field, damping=d) for d in (damping, other))
        )

    for damping in (0.3, 0.7):
        measure = f"BER, {damping} / 0.5"
        yield Claim("damping up to 0.7 is alike", measure, against(damping, 0.5), ALIKE)
    for damping in (0.8, 0.9):
        yield Claim("more damping is worse", f"BER, {damping} / 0.5", against(damping, 0.5), WORSE)
    for damping in (0.5, 0.8):
        found = against(damping, 0.7, "iterations")
        yield Claim("0.7 is the fastest", f"iterations, {damping} / 0.7", found, MORE)


def _pulses(runs: Runs) -> Iterator[Claim]:
    for speed in SPEEDS:
        found = ratio(*(_frames(runs[f"{name}-{speed}"], 14) for name in ("rect", "guarded")))
        measure = f"BER at 14 dB, {speed} km/h, WC / ideal"
        yield Claim("WC is like ideal pulses", measure, found, ALIKE)


def _qam16(runs: Runs) -> Iterator[Claim]:
    for kind, name in (("qam16", "N_i = 10"), ("qam16-all-taps", "all taps")):
        gain = _gain(runs, f"{kind}-120", "qam16-ofdm-120", 1e-3)
        yield Claim("16-QAM gains 11 dB at 1e-3", f"dB, damping 0.5, {name}", gain, _about(11))
    for speed in (30, 500):
        found = ratio(*(_frames(runs[f"qam16-{v}"], 23) for v in (speed, 120)))
        measure = f"BER at 23 dB, {speed} / 120 km/h"
        yield Claim("16-QAM is alike at every speed", measure, found, ALIKE)


def judge(runs: Runs) -> list[Claim]:
    """Every claim, from the runs of `claim_studies`."""
    groups = (_against_ofdm, _idi, _damping, _pulses, _qam16)
    return [claim for group in groups for claim in group(runs)]
