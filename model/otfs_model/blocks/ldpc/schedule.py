"""The hardware decoder's schedule: which RAM entry it reads on each clock cycle.

An entry holds the posteriors of `lanes` bits. A block column takes `parts` entries, and its bit v
lies in entry `v mod parts`, lane `v div parts`. The checks `g, g + parts, ...` of a layer, called
group g, then read exactly one entry of each block, rotated. So a layer is `parts` groups of checks,
and a group takes one cycle for each of the layer's blocks.

Idle cycles between layers keep a layer from reading an entry that is yet to be written. Neither the
order of a layer's blocks nor the numbering of its checks changes any result, so both are chosen
here to need few idle cycles.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from .matrix import Block, CheckMatrix

# Spare cycles between layers. The next codeword can be stored only while no layer writes.
_FREE_CYCLES = 3


class Layer(NamedTuple):
    """One layer's schedule: `wait` idle cycles, then each group of checks reads its `blocks`."""

    wait: int
    blocks: tuple[Block, ...]


class Read(NamedTuple):
    """One read of the RAM of posteriors, on the cycle `clock`.

    The entry at `address` is rotated so that lane j gets its lane `j + rotation`. The read is
    number `place` of the `degree` reads that its group of checks makes.
    """

    clock: int
    address: int
    rotation: int
    place: int
    degree: int


@dataclass(frozen=True)
class Schedule:
    """The order and timing of the reads in one pass over all the layers of a code."""

    lanes: int
    parts: int
    layers: tuple[Layer, ...]

    def reads(self, start: int = 0) -> Iterator[Read]:
        """Yield every read in order, for a pass that begins on the cycle `start`."""
        for wait, blocks in self.layers:
            start += wait
            for group in range(self.parts):
                for place, (column, shift) in enumerate(blocks):
                    turns, part = divmod(group + shift, self.parts)
                    address = column * self.parts + part
                    yield Read(start, address, turns % self.lanes, place, len(blocks))
                    start += 1

    @property
    def clocks(self) -> int:
        """The number of cycles from the start of a pass to the end of its last read."""
        return sum(wait + self.parts * len(blocks) for wait, blocks in self.layers)


def _lateness(alone: Schedule, start: int, ready: Mapping[int, int]) -> list[int]:
    """Return, for each block of a layer, the cycles by which its reads would come too early.

    `alone` is a schedule of that one layer, which begins on the cycle `start`. `ready` gives the
    first cycle on which each address may be read.
    """
    late = [-start] * len(alone.layers[0].blocks)
    for read in alone.reads(start):
        late[read.place] = max(late[read.place], ready.get(read.address, 0) - read.clock)
    return late


@cache
def decoder_schedule(matrix: CheckMatrix, lanes: int, turnaround: int) -> Schedule:
    """Schedule one pass of a decoder that updates `lanes` checks at a time.

    The datapath writes a group's entries back in the order that it read them, one per cycle. The
    first of them may be read again `turnaround` cycles after the group's last read.
    """
    parts = matrix.lifting // lanes
    layers: list[Layer] = []
    ready: dict[int, int] = {}
    clock = 0

    def alone(blocks: tuple[Block, ...], wait: int = 0) -> Schedule:
        return Schedule(lanes, parts, (Layer(wait, blocks),))

    def arranged(blocks: tuple[Block, ...], wanted_next: set[int]) -> Layer:
        """Order a layer's blocks, and find the idle cycles that it then needs.

        Blocks that are not yet written back go last. Of the others, those in the columns that the
        next layer reads (`wanted_next`) go first, so that they are written back early.
        """
        late = [x + place for place, x in enumerate(_lateness(alone(blocks), clock, ready))]
        keys = [(max(x, 0), b.column not in wanted_next) for x, b in zip(late, blocks, strict=True)]
        blocks = tuple(block for _, block in sorted(zip(keys, blocks, strict=True)))
        # The layer before must also have finished writing.
        least = len(layers[-1].blocks) - len(blocks) + min(parts, _FREE_CYCLES) if layers else 0
        return Layer(max(0, least, *_lateness(alone(blocks), clock, ready)), blocks)

    for layer, following in zip(matrix.layers, (*matrix.layers[1:], ()), strict=True):
        numberings = (
            tuple(Block(column, (shift + first) % matrix.lifting) for column, shift in layer)
            for first in range(parts)
        )
        layers.append(min(arranged(x, {block.column for block in following}) for x in numberings))
        for read in alone(layers[-1].blocks, layers[-1].wait).reads(clock):
            ready[read.address] = read.clock + read.degree - 1 + turnaround
        clock = read.clock + 1
    return Schedule(lanes, parts, tuple(layers))
