"""The table of what a board can be loaded with: the radio's self-test, or the modem."""

from collections.abc import Callable
from typing import NamedTuple

from amaranth.lib import wiring

from otfs_model import Design
from otfs_model.blocks.frontend.air import is_radio

from .checks import BoardRun, check_modem, check_radio
from .frames import Trials, self_test_script, with_known_channel
from .gateware.modem import Modem
from .gateware.radio import RadioSelfTest
from .host import SerialLink
from .loopback import on_board
from .protocol import UNITS


class Bitstream(NamedTuple):
    """One kind of board design, and how to build and check it."""

    suits: Callable[[Design], bool]
    """Tells whether a user's design gets this kind."""
    adapt: Callable[[Design], Design]
    """Turns the user's design into the one that is built, or raises `InputError`."""
    cores: tuple[str, ...]
    """The cores that must fit in the chip together."""
    clock_mhz: float
    """The default frequency of the PLL."""
    gateware: Callable[[Design, int], wiring.Component]
    """Builds the top level from the design and the clock cycles per UART bit."""
    check: Callable[[Design, SerialLink, Trials], BoardRun]
    """Compares a running board with the golden model."""


RADIO_SELF_TEST = Bitstream(
    suits=is_radio,
    adapt=on_board,
    cores=("radio-tx", "radio-rx"),
    # There is no converter to keep up with, so this is a clock that any placer seed meets.
    clock_mhz=62.5,
    gateware=RadioSelfTest,
    check=check_radio,
)

HOSTED_MODEM = Bitstream(
    suits=lambda design: True,
    adapt=with_known_channel,
    cores=UNITS,
    # This is one PLL step below the cores' 100 MHz, so that a build needs no lucky placer seed.
    clock_mhz=87.5,
    gateware=lambda design, divisor: Modem(design, divisor, self_test_script(design)),
    check=check_modem,
)

BITSTREAMS = (RADIO_SELF_TEST, HOSTED_MODEM)


def bitstream_for(design: Design) -> Bitstream:
    """Return the first entry of `BITSTREAMS` that suits a design."""
    return next(kind for kind in BITSTREAMS if kind.suits(design))
