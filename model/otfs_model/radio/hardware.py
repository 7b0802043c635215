"""The radio's engines."""

from collections.abc import Iterable, Iterator
from typing import Protocol, runtime_checkable

from ..blocks.frontend import air
from ..blocks.frontend.floating import Arithmetic
from ..blocks.frontend.golden import FixedArithmetic
from ..blocks.frontend.host import Listener
from ..design import Design
from ..design.settings import Key
from ..errors import InputError
from ..numeric.arrays import Complexes
from ..receiver.engines import make_engine
from .ports import Delivery

ARITHMETICS = {"float": Arithmetic(), "fixed": FixedArithmetic()}

_PACE = Key("the clocks from one sample to the next", int, 1, 1000)


class TxCore(Protocol):
    """A running `radio-tx`."""

    @property
    def overruns(self) -> int:
        """How often its converter found no sample."""

    def send(self, packets: Iterable[bytes]) -> Iterator[Complexes]:
        """The samples of some packets, in one burst."""


class RxCore(Listener[Delivery], Protocol):
    """A running `radio-rx`."""

    @property
    def overruns(self) -> int:
        """The samples and the frames that it had to drop."""

    @property
    def cut(self) -> int:
        """The frames that the next preamble cut short."""

    def finish(self) -> Iterator[Delivery]:
        """The packets of the frames that it still holds."""


@runtime_checkable
class HasRadio(Protocol):
    """An engine that can run the radio's cores, with a sample every so many clocks."""

    def transmitter(self, clocks_a_sample: int) -> TxCore:
        """The core `radio-tx`."""

    def receiver(self, clocks_a_sample: int) -> RxCore:
        """The core `radio-rx`."""


def hardware_of(design: Design, engine: str, clocks_a_sample: int) -> HasRadio | None:
    """The engine, unless it is one of the model's own."""
    air.require_air(design)
    design.require_hardware()
    _PACE.check("--clocks-a-sample", clocks_a_sample)
    if engine in ARITHMETICS:
        return None
    if not isinstance(hardware := make_engine(engine, design), HasRadio):
        raise InputError(f"the engine {engine!r} only detects; choose float, fixed or rtl")
    return hardware
