"""Search for the cheapest word lengths whose SNR loss stays within a limit.

The search shortens each word length alone, picks a set by adding up those losses, and then confirms
the set on fresh frames.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

from ...arguments import typed
from ...design import Design
from ...design.key import Key
from ...design.widths import WORDS
from ...link.fading import Fading
from ..notes import channel_notes
from ..plan import SEED, Variant, data_bits
from ..run import open_pool
from .cost import cost_bits, words_of
from .loss import Baseline, Loss

Widths = Mapping[str, int]

SCAN_ERRORS = 1000
"""By default, the scan has enough frames for this many bit errors at the target BER."""

CONFIRMING = 4
"""The confirmation runs this many times as many frames as the scan."""

_LOSS = Key("a loss in dB", float, 0.001, 10)
_BER = Key("a bit error rate", float, 1e-7, 0.05)
_FRAMES = Key("frames in the scan", int, 2, 10**6)
_MOST_LENGTHENING = 4
# These set the resolution of the output LLRs and of the damping, which is the user's choice.
_NOT_SEARCHED = ("llr", "damping")


@dataclass(frozen=True, eq=False)
class Choice:
    """The result of `choose_widths`.

    `start` is the design from which the scan began. `scan[name][bits]` is the loss at `snr_db`, on
    `frames` frames, with only the word length `name` changed to `bits`. `design` has the chosen
    word lengths, and `loss` is its loss on fresh frames. `confirmed` is true if the upper end of
    that loss's interval is within the limit, and there is no error floor.
    """

    start: Design
    snr_db: float
    frames: int
    scan: Mapping[str, Mapping[int, Loss]]
    design: Design
    loss: Loss
    confirmed: bool
    notes: Sequence[str] = ()


def _variant(widths: Widths) -> Variant:
    return {f"widths.{name}": bits for name, bits in widths.items()}


def _long_enough(baseline: Baseline, words: list[str], allowed: float) -> tuple[Widths, Loss]:
    """Return the word lengths from which the scan starts, and their loss.

    They are the design's own, lengthened while they have an error floor or lose more than half of
    `allowed` dB. The test uses the lower end of the loss's interval, because one erratic frame can
    give even exact arithmetic a large loss, though with a wide interval.
    """
    own = baseline.design.widths
    for extra in range(_MOST_LENGTHENING + 1):
        widths = {name: min(own[name] + extra, WORDS[name].longest) for name in words}
        (loss,) = baseline.losses([_variant(widths)])
        if loss.low_db <= allowed / 2 and not loss.floor:
            break
    return widths, loss


def _scan(
    baseline: Baseline, start: Widths, loss: Loss, allowed: float
) -> dict[str, dict[int, Loss]]:
    """Shorten each word length alone, one bit at a time, until the loss is clearly too great."""
    scan = {name: {bits: loss} for name, bits in start.items()}
    while trying := {
        name: bits - 1
        for name, losses in scan.items()
        if (bits := min(losses)) > WORDS[name].shortest(baseline.design.qam)
        and losses[bits].within(max(loss.db, 0) + 2 * allowed)
    }:
        variants = [_variant({**start, name: bits}) for name, bits in trying.items()]
        for (name, bits), found in zip(trying.items(), baseline.losses(variants), strict=True):
            scan[name][bits] = found
    return scan


def _added_losses(losses: Mapping[int, Loss]) -> dict[int, float]:
    """Return each length's extra loss over the longest, stopping before the first error floor.

    Fewer bits cannot truly lose less, so the losses are made monotonic by isotonic regression.
    Otherwise one unlucky measurement would rule out all the shorter lengths.
    """
    from scipy.optimize import isotonic_regression

    longest, *shorter = sorted(losses, reverse=True)
    lengths = [longest, *takewhile(lambda bits: not losses[bits].floor, shorter)]
    rising = isotonic_regression([losses[bits].db for bits in lengths]).x
    return dict(zip(lengths, rising - rising[0], strict=True))


def cheapest(start: Design, scan: Mapping[str, Mapping[int, Loss]], allowed: float) -> Widths:
    """Return the cheapest word lengths whose extra losses add up to at most `allowed` dB."""
    # The Pareto frontier of (cost, loss, word lengths), extended by one word length at a time.
    frontier: list[tuple[int, float, dict[str, int]]] = [(0, 0.0, {})]
    for name, losses in scan.items():
        options = [
            (cost_bits(start.replace(widths={name: bits})), added, bits)
            for bits, added in _added_losses(losses).items()
        ]
        merged = [
            (cost + price, total + added, {**chosen, name: bits})
            for cost, total, chosen in frontier
            for price, added, bits in options
            if total + added <= max(allowed, 0)
        ]
        frontier = []
        for entry in sorted(merged, key=lambda entry: entry[:2]):
            if not frontier or entry[1] < frontier[-1][1]:
                frontier.append(entry)
    return frontier[0][2]


def _candidates(
    start: Design, scan: Mapping[str, Mapping[int, Loss]], allowed: float
) -> Iterator[Widths]:
    """Yield sets of word lengths, from the cheapest to `start` itself, each safer than the last.

    Several are needed because shortening many values together can lose more than the scan predicts.
    """
    for share in (1, 0.5, 0.25):
        widths = cheapest(start, scan, allowed * share)
        yield widths
    while any(bits < start.widths[name] for name, bits in widths.items()):
        widths = {name: min(bits + 1, start.widths[name]) for name, bits in widths.items()}
        yield widths


@typed
def choose_widths(
    design: Design,
    channel: Fading,
    loss_db: float = 0.1,
    *,
    ber: float = 1e-3,
    frames: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Choice:
    """Find the cheapest word lengths that lose at most `loss_db` at `ber`, with no error floor.

    `frames` is the number of frames in the scan. `progress` starts again from 0 for each round of
    the search.
    """
    design.require_hardware()
    _LOSS.check("the loss", loss_db)
    _BER.check("the BER", ber)
    SEED.check("the seed", seed)
    if frames is None:
        frames = max(math.ceil(SCAN_ERRORS / ber / data_bits(design)), 20)
    _FRAMES.check("the number of frames", frames)
    words = [name for name in words_of(design) if name not in _NOT_SEARCHED]
    with open_pool(workers, scheduler) as pool:
        baseline = Baseline(design, channel, ber, frames, seed, pool, progress)
        fresh = Baseline(design, channel, ber, CONFIRMING * frames, seed + 1, pool, progress)
        longest, first = _long_enough(baseline, words, loss_db)
        start = design.replace(widths=longest)
        scan = _scan(baseline, longest, first, loss_db)

        tried: list[Widths] = []
        for widths in _candidates(start, scan, loss_db - max(first.low_db, 0)):
            if widths not in tried:
                tried.append(widths)
                (loss,) = fresh.losses([_variant(widths)])
                if loss.surely_within(loss_db):
                    break
    chosen = design.replace(widths=tried[-1])
    confirmed = loss.surely_within(loss_db)
    notes = channel_notes(channel, design, [fresh.snr_db])
    return Choice(start, baseline.snr_db, frames, scan, chosen, loss, confirmed, notes)
