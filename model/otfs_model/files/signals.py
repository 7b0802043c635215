"""Let a command save or clean up its files before SIGINT, SIGTERM or SIGHUP ends it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

GRACE_S = 5.0
"""How long work may go on after a signal, to finish in an orderly way, before it is interrupted."""

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_UNHANDLED = (signal.SIG_DFL, signal.default_int_handler)


class Trap:
    """The state of a `trapping` block. `caught` is the first signal that came, if any.

    That signal raises `KeyboardInterrupt`, unless `stop_with` was called or it is `held`.
    Further ones are ignored for `GRACE_S`, because `timeout` and a closing terminal both send
    theirs twice.
    """

    def __init__(self) -> None:
        self.caught: signal.Signals | None = None
        self._is_handled = False
        self._is_held = False
        self._is_overdue = False
        self._stop: Callable[[], None] | None = None
        self._timer = threading.Timer(GRACE_S, self._interrupt)
        self._timer.daemon = True

    def stop_with(self, stop: Callable[[], None]) -> None:
        """Answer a signal by calling `stop`, and interrupt only work that outlasts `GRACE_S`."""
        self._stop = stop

    @contextmanager
    def held(self) -> Iterator[None]:
        """Let no signal interrupt an inner block. It takes effect when `trapping` ends."""
        was_held = self._is_held
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = was_held

    @property
    def is_pending(self) -> bool:
        """Whether a signal has come that will be delivered again after the block."""
        return self.caught is not None and not self._is_handled

    def handled(self) -> None:
        """Let the program go on after the block, although a signal came. Another interrupts it."""
        self._is_handled = True
        self._is_overdue = True
        self._timer.cancel()

    def _interrupt(self) -> None:
        # Only a real signal wakes the main thread from a write that blocks.
        self._is_overdue = True
        if self.caught and not self._is_held:
            signal.pthread_kill(threading.main_thread().ident or 0, self.caught)

    def _catch(self, number: int, _frame: object) -> None:
        is_first = self.caught is None
        self.caught = self.caught or signal.Signals(number)
        if is_first:
            self._timer.start()
        if is_first and self._stop:
            self._stop()
        elif (is_first or self._is_overdue) and not self._is_held:
            raise KeyboardInterrupt


_outermost: list[Trap] = []


@contextmanager
def trapping() -> Iterator[Trap]:
    """Catch the signals that would end the process, and deliver the first again after the block.

    The block therefore unwinds, and its `finally` clauses run. Nested blocks share one `Trap`. A
    signal that the program ignores or handles itself is left alone, as is any outside the main
    thread.
    """
    if threading.current_thread() is not threading.main_thread():
        yield Trap()
        return
    if _outermost:
        yield _outermost[0]
        return
    trap = Trap()
    before = {each: signal.getsignal(each) for each in _SIGNALS}
    taken = [each for each in _SIGNALS if before[each] in _UNHANDLED]
    _outermost.append(trap)
    try:
        for each in taken:
            signal.signal(each, trap._catch)
        yield trap
    finally:
        trap._is_held = True
        trap._timer.cancel()
        _outermost.clear()
        for each in taken:
            signal.signal(each, before[each])
        if trap.caught and trap.is_pending:
            signal.raise_signal(trap.caught)
