"""The transmitter in compiled form: encoder, interleaver, modulator and pulse shaping."""

from typing import NamedTuple

import numpy as np

from ...blocks.ep.single.layout import TiledGrid
from ...blocks.frontend import air, stages
from ...blocks.ldpc.bytewise import ByteEncoder
from ...blocks.ldpc.matrix import check_matrix
from ...design import Design
from ...link.pilots import zadoff_chu
from ...numeric.arrays import Array
from ...numeric.simd import LANES, SLOT, aligned, rounded_up, simd_kernel
from ...numeric.simd.fft import inverse, twiddles
from ...numeric.simd.lanes import as_singles, filled, imag, pair, real, woven
from ...numeric.simd.memory import get, item, load, put, store
from ..modes import Mode

# The floats that `_shape_pulses` sums side by side for each phase of the filter.
_WIDE = 32


@simd_kernel
def _modulate(
    coded: Array,
    sources: Array,
    table: Array,
    bits: Array,
    spare: Array,
    scale: float,
    symbols: Array,
    corner: int,
    row_step: int,
) -> None:
    """Map coded bits to QAM symbols, and write their time samples to rows of `symbols`.

    `sources[tile, bit of the axis, float]` says which coded bit each float of a tiled grid takes.
    The first tile goes to the float `corner`, and the rows are `row_step` floats apart.
    """
    tiles, axis_bits, floats = sources.shape
    for tile in range(tiles):
        for at in range(axis_bits * floats):
            bits[np.uint64(at)] = item(coded, item(sources, tile * axis_bits * floats + at))
        for slot in range(len(table)):
            # A Gray code's bits unfold the axis about 0, from the least significant one up.
            re = im = filled(real(get(spare, 0)), 0)
            for bit in range(axis_bits):
                at = (axis_bits - 1 - bit) * floats + SLOT * slot
                re = (re + (1 << bit)) * (1 - 2 * as_singles(load(bits, at, LANES)))
                im = (im + (1 << bit)) * (1 - 2 * as_singles(load(bits, at + LANES, LANES)))
            put(spare, slot, pair(re * -scale, im * scale))
        inverse(spare, 0, table)
        for row in range(len(table)):
            samples = woven(real(get(spare, row)), imag(get(spare, row)), 1)
            store(symbols, corner + row * row_step + SLOT * tile, samples)


@simd_kernel
def _shape_pulses(symbols: Array, taps: Array, highest: float, samples: Array) -> None:
    """Interpolate symbols by 2 with the symmetric `taps`, and clip. I and Q alternate in both."""
    for at in range(0, len(samples) // 2, _WIDE):
        even = item(taps, 0) * load(symbols, at, _WIDE)
        odd = filled(even, 0)
        for tap in range(2, len(taps), 2):
            delayed = load(symbols, at + tap, _WIDE)
            even += item(taps, tap) * delayed
            odd += item(taps, tap - 1) * delayed
        store(samples, 2 * at, min(max(woven(even, odd, 2), -1), highest))


class _ModeTables(NamedTuple):
    encoder: ByteEncoder
    sources: Array
    preamble: Array


class CompiledSender:
    """Builds the frames of one design in any mode. One thread at a time may use it."""

    def __init__(self, design: Design) -> None:
        rows = design.doppler_bins
        self._design = design
        self._tiled = TiledGrid(design)
        self._table = twiddles(rows)
        self._spare = aligned(SLOT * rows)
        self._word = zadoff_chu(design.guard).astype(np.complex64)
        self._taps = (air.LEVEL * air.pulse()).astype(np.float32)
        self._modes: dict[int, _ModeTables] = {}

    def _tables(self, mode: Mode) -> _ModeTables:
        if mode.number not in self._modes:
            design = mode.design
            framing = mode.code.framing
            axis_bits = design.constellation.axis_bits
            coded = np.arange(framing.codewords * framing.length)
            planes = np.zeros((axis_bits, self._tiled.floats), np.uint32)
            planes.ravel()[self._tiled.bit_places(axis_bits)] = framing.interleave(coded)
            self._modes[mode.number] = _ModeTables(
                ByteEncoder(check_matrix(design.code, design.code_length), framing.codewords),
                planes.reshape(axis_bits, -1, len(self._spare)).swapaxes(0, 1).copy(),
                air.preamble(mode.number).astype(np.complex64),
            )
        return self._modes[mode.number]

    def assemble(self, mode: Mode, packet: bytes) -> Array:
        """Return the symbols of the frame that carries a scrambled packet."""
        design = self._design
        guard = design.guard
        encoder, sources, preamble = self._tables(mode)
        symbols = np.empty(air.frame_symbols(design), np.complex64)
        _modulate(
            encoder.encode(packet),
            sources,
            self._table,
            np.empty(sources[0].size, np.int8),
            self._spare,
            (mode.design.constellation.energy * design.doppler_bins) ** -0.5,
            symbols.view(np.float32),
            2 * (air.PREAMBLE + guard + self._tiled.first_column),
            2 * design.delay_bins,
        )
        symbols[: air.PREAMBLE] = preamble
        rows = symbols[air.PREAMBLE + guard : -guard].reshape(design.shape)
        symbols[air.PREAMBLE :][:guard] = symbols[-guard:] = self._word
        rows[:, :guard] = rows[:, -guard:] = self._word
        return symbols

    def shape_pulses(self, symbols: Array) -> Array:
        """Return two samples for each of the symbols after the first `air.SPAN`."""
        count = len(symbols) - air.SPAN
        whole = rounded_up(count, _WIDE // 2)
        padded = np.zeros(air.SPAN + whole, np.complex64)
        padded[: len(symbols)] = symbols
        samples = np.empty(air.OVERSAMPLING * whole, np.complex64)
        highest = stages.CONVERTER.high / stages.CONVERTER.one
        _shape_pulses(padded.view(np.float32), self._taps, highest, samples.view(np.float32))
        return samples[: air.OVERSAMPLING * count]
