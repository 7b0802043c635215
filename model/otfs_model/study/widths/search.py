"""The cheapest word lengths within a loss: scan each word, add up the losses, then confirm."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

from ...design import Design
from ...design.settings import Key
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
"""The fresh frames are this many times the scan's."""

_LOSS = Key("a loss in dB", float, 0.001, 10)
_BER = Key("a bit error rate", float, 1e-7, 0.05)
_FRAMES = Key("frames in the scan", int, 2, 10**6)
_MOST_LENGTHENING = 4
# These set how finely the user can read an LLR or choose a damping, which no BER decides.
_USERS_OWN = ("llr", "damping")


@dataclass(frozen=True, eq=False)
class Choice:
    """What `choose_widths` found.

    `scan[word][length]` is the loss at `snr_db`, on `frames` frames, with that one word changed
    from `start`. `design` has the chosen lengths, and `loss` is its loss on fresh frames. It is
    `confirmed` if the upper end of that loss's interval is allowed, and there is no floor.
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
    """The design's own lengths; or longer ones, if those surely lose most of what is allowed.

    One erratic frame can give even exact arithmetic a large loss, but then a wide interval too.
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
    """Shorten each word alone, a bit at a time, until its loss is plainly too great."""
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
    """What each length loses beyond the longest, down to the first that has a floor.

    A shorter word cannot truly lose less, so the losses are replaced by the nearest that only rise.
    Otherwise one unlucky length would bar all the shorter ones.
    """
    from scipy.optimize import isotonic_regression

    longest, *shorter = sorted(losses, reverse=True)
    lengths = [longest, *takewhile(lambda bits: not losses[bits].floor, shorter)]
    rising = isotonic_regression([losses[bits].db for bits in lengths]).x
    return dict(zip(lengths, rising - rising[0], strict=True))


def cheapest(start: Design, scan: Mapping[str, Mapping[int, Loss]], allowed: float) -> Widths:
    """The cheapest lengths whose losses, each over the start's, add up to at most `allowed`."""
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
    """Ever safer sets, down to the start itself: words lose more together than one at a time."""
    for share in (1, 0.5, 0.25):
        widths = cheapest(start, scan, allowed * share)
        yield widths
    while any(bits < start.widths[name] for name, bits in widths.items()):
        widths = {name: min(bits + 1, start.widths[name]) for name, bits in widths.items()}
        yield widths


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
    """The cheapest word lengths that lose at most `loss_db` at `ber`, and have no error floor.

    `progress` starts again from 0 for each round of the search.
    """
    design.require_hardware()
    _LOSS.check("the loss", loss_db)
    _BER.check("the BER", ber)
    SEED.check("the seed", seed)
    if frames is None:
        frames = max(math.ceil(SCAN_ERRORS / ber / data_bits(design)), 20)
    _FRAMES.check("the number of frames", frames)
    words = [name for name in words_of(design) if name not in _USERS_OWN]
    with open_pool(workers, scheduler) as pool:
        baseline = Baseline(design, channel, ber, frames, seed, pool, progress)
        fresh = Baseline(design, channel, ber, CONFIRMING * frames, seed + 1, pool, progress)
        longest, first = _long_enough(baseline, words, loss_db)
        start, scan = design.replace(widths=longest), _scan(baseline, longest, first, loss_db)

        tried: list[Widths] = []
        for widths in _candidates(start, scan, loss_db - max(first.low_db, 0)):
            if widths not in tried:
                tried.append(widths)
                (loss,) = fresh.losses([_variant(widths)])
                if loss.surely_within(loss_db):
                    break
    chosen = design.replace(widths=tried[-1])
    confirmed, notes = loss.surely_within(loss_db), channel_notes(channel, design, [fresh.snr_db])
    return Choice(start, baseline.snr_db, frames, scan, chosen, loss, confirmed, notes)
