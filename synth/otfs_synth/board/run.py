"""Check a board on a serial port against the golden model."""

from otfs_model import Design
from otfs_model.arguments import typed

from .bitstreams import bitstream_for
from .checks import BoardRun
from .frames import Trials
from .host import TIMEOUT, connect
from .protocol import BAUD


@typed
def run_board(
    design: Design,
    port: str,
    trials: Trials | None = None,
    baud: int = BAUD,
    timeout: float = TIMEOUT,
) -> BoardRun:
    """Compare the board on the serial port `port`, built from `design`, with the golden model.

    A modem is sent the random frames of `trials`. A radio's board tests itself, so the reports that
    it prints are compared instead, and `trials` is ignored. `timeout` is in seconds.
    """
    kind = bitstream_for(design)
    design = kind.adapt(design)
    with connect(port, baud, timeout) as link:
        return kind.check(design, link, trials or Trials())
