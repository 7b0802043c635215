"""`channel_file`: samples through echoes, noise and the faults of a real receiver."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...blocks.frontend import air
from ...design import Design
from ...design.settings import Key
from ...errors import InputError
from ...files.samples.ends import Name, Progress, require_apart, tells_format
from ...files.samples.reader import PIECE, SampleReader
from ...files.samples.writer import SampleWriter
from ...link.fading import AWGN, Fading
from ...numeric.arrays import Complexes

MEASURED = 1 << 18
"""The received power is the mean over so many samples, from the first that is not 0."""

HEADROOM_DB = 12.0
"""Integers are written this much weaker by default, to leave room for fades and noise."""

_DECIBELS, _COUNT = Key("decibels", float, -200, 200), Key("a count", int, 0, 2**63 - 1)


@dataclass(frozen=True)
class Propagated:
    """What came out of a channel. `notes` tells of samples that were not finite, or clipped."""

    samples: int
    sample_rate_hz: float
    paths: int
    notes: tuple[str, ...]


def _silence(count: int) -> Iterator[Complexes]:
    return (np.zeros(min(PIECE, count - at), complex) for at in range(0, count, PIECE))


def _measured(pieces: Iterator[Complexes]) -> tuple[float, Iterator[Complexes]]:
    """The stream's power without its silences, and the stream. Silence has `send`'s power."""
    silent, heard = 0, np.zeros(0, complex)
    for piece in pieces:
        if len(heard) or piece.any():
            heard = np.concatenate([heard, piece])
        else:
            silent += len(piece)
        if len(heard) >= MEASURED:
            break
    count = np.count_nonzero(heard)
    power = np.vecdot(heard, heard).real / count if count else air.POWER
    return float(power), chain(_silence(silent), [heard], pieces)


def channel_file(
    source: Name,
    output: Name,
    snr_db: float,
    channel: Fading = AWGN,
    design: Design | None = None,
    *,
    seed: int = 0,
    lead: int = 0,
    gain_db: float | None = None,
    format: str | None = None,
    rate_hz: float | None = None,
    progress: Progress | None = None,
) -> Propagated:
    """Put samples through one draw of a channel, scaled to a power of 1, and then add noise.

    `snr_db` is the received power over the noise in the symbol rate's bandwidth. The design's
    `cfo_hz`, `clock_ppm` and `dc_offset` apply too. `lead` samples of noise come first. `format`
    is for each end whose name does not tell.
    """
    from ...link.impairments import at_receiver, through_paths

    design = design or Design("air")
    _DECIBELS.check("the SNR", snr_db)
    _DECIBELS.check("the gain", gain_db or 0)
    _COUNT.check("the lead", lead)
    paths = channel.draw(design, np.random.default_rng([int(_COUNT.check("the seed", seed)), 0]))
    paths.require_within(design.delay_bins)
    if not (peak := np.abs(paths.gains).max()):
        raise InputError("every gain of the channel is 0, so there is no signal to set an SNR by")
    paths = paths.scaled(1 / peak / np.linalg.norm(paths.gains / peak))
    require_apart(source, output)
    is_for_output = not tells_format(output)
    read_as = None if is_for_output and tells_format(source) else format
    with SampleReader(source, read_as, rate_hz) as reader:
        rate_hz = air.require_rate(design, reader.rate_hz)
        writer = SampleWriter(output, format if is_for_output else None, rate_hz)
        if gain_db is None:
            gain_db = 0 if writer.type.kind == "f" else -HEADROOM_DB
        oversampling = air.OVERSAMPLING * rate_hz / air.sample_rate(design)
        power, echoed = _measured(
            through_paths(reader.pieces(progress), paths, design, oversampling)
        )
        noisy = at_receiver(
            chain(_silence(lead), echoed), design, rate_hz, power, snr_db, [seed, 1]
        )
        samples = writer.write(piece * 10 ** (gain_db / 20) for piece in noisy)
    clipped = f"{writer.clipped} values of the output are clipped; lower --gain from {gain_db:g}"
    notes = (*reader.notes, *[clipped] * bool(writer.clipped))
    return Propagated(samples, rate_hz, len(paths), notes)
