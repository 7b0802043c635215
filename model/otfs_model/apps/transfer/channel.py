"""Pass a recording through a simulated multipath channel, noise and receiver impairments."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...arguments import typed
from ...blocks.frontend import air
from ...design import Design
from ...design.key import Key
from ...errors import InputError
from ...files.samples.ends import Name, Progress, require_apart, tells_format
from ...files.samples.reader import PIECE, SampleReader
from ...files.samples.writer import SampleWriter
from ...link.fading import AWGN, Fading
from ...numeric.arrays import Complexes

MEASURED = 1 << 18
"""The number of samples, after any leading silence, over which the received power is measured."""

HEADROOM_DB = 12.0
"""The default attenuation of integer output, which leaves room for fading peaks and noise."""

_DECIBELS = Key("decibels", float, -200, 200)
_COUNT = Key("a count", int, 0, 2**63 - 1)


@dataclass(frozen=True)
class Propagated:
    """The result of `channel_file`. `notes` reports samples that were clipped or not finite."""

    samples: int
    sample_rate_hz: float
    paths: int
    notes: tuple[str, ...]


def _silence(count: int) -> Iterator[Complexes]:
    return (np.zeros(min(PIECE, count - at), complex) for at in range(0, count, PIECE))


def _measured(pieces: Iterator[Complexes]) -> tuple[float, Iterator[Complexes]]:
    """Measure a stream's mean power, ignoring zero samples. Return it with the unchanged stream.

    A stream that is all zeros is given the transmitter's nominal power.
    """
    silent = 0
    signal = np.zeros(0, complex)
    for piece in pieces:
        if len(signal) or piece.any():
            signal = np.concatenate([signal, piece])
        else:
            silent += len(piece)
        if len(signal) >= MEASURED:
            break
    count = np.count_nonzero(signal)
    power = np.vecdot(signal, signal).real / count if count else air.POWER
    return float(power), chain(_silence(silent), [signal], pieces)


@typed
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
    """Pass the samples in `source` through one realisation of `channel`, and add noise.

    The path gains are normalised to a total power of 1. `snr_db` is the received power divided by
    the noise power in a bandwidth equal to the symbol rate. The design's `cfo_hz`, `clock_ppm` and
    `dc_offset` are applied too. The output starts with `lead` samples of noise alone, and is scaled
    by `gain_db`. `format` gives the sample type of any file whose suffix does not.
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
