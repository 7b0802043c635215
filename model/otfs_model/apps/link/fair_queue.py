"""The queue of datagrams that wait for the air. It bounds their delay, and is fair to each flow."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from .datagrams import RECORD_OVERHEAD

MOST_FLOWS = 1024
"""The most flows with waiting datagrams. Each choice of the next datagram looks at them all."""

# A burst, such as a video's key frame, may wait for the whole limit. A flow that has not run empty
# for twice as long offers more than the air carries. Waiting saves none of its datagrams, so they
# get only a share of the limit, which is still enough to keep TCP from running dry.
_OVERLOAD_AFTER = 2
_OVERLOAD_SHARE = 0.25


class Datagram(NamedTuple):
    """A datagram for the link port `port`. Datagrams with equal `flow` keep their order."""

    port: int
    flow: Hashable
    data: bytes

    @property
    def cost(self) -> int:
        """The bytes that the datagram takes in a frame, with its record's header."""
        return RECORD_OVERHEAD + len(self.data)


@dataclass
class _Flow:
    """A flow with waiting datagrams, each with its time of arrival. `turn` is its virtual time."""

    key: Hashable
    turn: int
    busy_since: float
    waiting: deque[tuple[float, Datagram]] = field(default_factory=deque)
    bytes: int = 0


class FairQueue:
    """A start-time fair queue: flows share the air equally, and an idle flow is served first.

    No datagram waits longer than `limit_s`, and all together take at most `limit_bytes`. The queue
    drops whole datagrams, the oldest first, and counts them in `dropped`. Times are in seconds.
    """

    def __init__(self, limit_s: float, limit_bytes: int) -> None:
        self._limit_s = limit_s
        self._limit_bytes = limit_bytes
        self._flows: dict[Hashable, _Flow] = {}
        self._turn = 0
        self.bytes = 0
        self.dropped = 0

    def put(self, datagram: Datagram, now: float) -> None:
        """Add a datagram. If the queue is then too full, drop the oldest of its largest flow."""
        if datagram.flow not in self._flows:
            if len(self._flows) >= MOST_FLOWS:
                self.dropped += 1
                return
            self._flows[datagram.flow] = _Flow(datagram.flow, self._turn, now)
        flow = self._flows[datagram.flow]
        flow.waiting.append((now, datagram))
        flow.bytes += datagram.cost
        self.bytes += datagram.cost
        while self.bytes > self._limit_bytes:
            self._drop(max(self._flows.values(), key=attrgetter("bytes")))

    def expire(self, now: float) -> None:
        """Drop the datagrams that have waited too long."""
        for flow in tuple(self._flows.values()):
            is_overloaded = now - flow.busy_since > _OVERLOAD_AFTER * self._limit_s
            limit_s = self._limit_s * (_OVERLOAD_SHARE if is_overloaded else 1)
            while flow.waiting and now - flow.waiting[0][0] > limit_s:
                self._drop(flow)

    def take(self) -> Datagram | None:
        """Remove and return the datagram whose turn it is, if any waits."""
        return self._serve(list(self._flows.values()))

    def take_small(self, most_cost: int, barred_flow: Hashable) -> Datagram | None:
        """Like `take`, but skip `barred_flow`, and any datagram that costs over `most_cost`."""
        return self._serve(
            [
                flow
                for flow in self._flows.values()
                if flow.key != barred_flow and flow.waiting[0][1].cost <= most_cost
            ]
        )

    def clear(self) -> None:
        """Drop every queued datagram."""
        while self._flows:
            self._drop(next(iter(self._flows.values())))

    def _serve(self, flows: list[_Flow]) -> Datagram | None:
        if not flows:
            return None
        flow = min(flows, key=attrgetter("turn"))
        datagram = self._pop(flow)
        self._turn = flow.turn
        flow.turn += datagram.cost
        return datagram

    def _drop(self, flow: _Flow) -> None:
        self._pop(flow)
        self.dropped += 1

    def _pop(self, flow: _Flow) -> Datagram:
        _, datagram = flow.waiting.popleft()
        flow.bytes -= datagram.cost
        self.bytes -= datagram.cost
        if not flow.waiting:
            del self._flows[flow.key]
        return datagram
