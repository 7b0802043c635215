"""What the rest of the code needs to know about a waveform."""

from collections.abc import Callable
from dataclasses import dataclass

from ..design import Design
from ..link.simulate import Draw, Trial
from ..numeric.arrays import Complexes, Flags


@dataclass(frozen=True)
class Waveform:
    """One way to send an N x M grid of symbols as N rows of M time samples.

    - `modulate(x)` turns the grid into samples, without prefixes, and `demodulate` undoes that.
      Both are unitary.
    - `data_cells(design)` marks the cells that carry data. The others hold pilots and guards.
    - `pilot_name(design)` is what reports call those pilots.
    - `prefixes(design)` is the number of cyclic prefixes in a frame, each of `design.prefix`
      samples.
    - `noise_variance(design, snr_db)` is sigma_2, once the pilots' energy is counted in the SNR.
    - `send(design, draw)` adds the pilots, and sends the frame through the channel and the noise.
    """

    name: str
    modulate: Callable[[Complexes], Complexes]
    demodulate: Callable[[Complexes], Complexes]
    data_cells: Callable[[Design], Flags]
    pilot_name: Callable[[Design], str]
    prefixes: Callable[[Design], int]
    noise_variance: Callable[[Design, float], float]
    send: Callable[[Design, Draw], Trial]

    def frame_periods(self, design: Design) -> int:
        """Return the duration of a frame with its prefixes, in symbol periods."""
        return design.symbols + self.prefixes(design) * design.prefix
