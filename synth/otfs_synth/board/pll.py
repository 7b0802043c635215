"""The ECP5's PLL, which makes the cores' clock from the board's oscillator."""

from typing import NamedTuple

from amaranth import Instance, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from otfs_model import InputError

# The data sheet's limits, in MHz.
_LEAST_PHASE_DETECTOR = 10
_MOST_OUTPUT = 400
_MIDDLE_OF_VCO = 600


class Dividers(NamedTuple):
    """The PLL's dividers: f_out = f_in * `feedback` / `input`, and f_vco = f_out * `output`."""

    input: int
    feedback: int
    output: int


def dividers(input_mhz: float, output_mhz: float) -> Dividers:
    """Return the dividers that make exactly `output_mhz`, or raise `InputError`."""
    ratios = {
        input_mhz * up / down: (down, up)
        for down in range(max(int(input_mhz // _LEAST_PHASE_DETECTOR), 1), 0, -1)
        for up in range(1, int(_MOST_OUTPUT * down / input_mhz) + 1)
    }
    nearest = sorted(ratios, key=lambda mhz: abs(mhz - output_mhz))[:2]
    if abs(nearest[0] - output_mhz) > 1e-3:
        raise InputError(
            f"the PLL cannot make {output_mhz:g} MHz from {input_mhz:g} MHz; "
            "choose {:g} or {:g}".format(*sorted(nearest))
        )
    return Dividers(*ratios[nearest[0]], round(_MIDDLE_OF_VCO / output_mhz))


class Pll(wiring.Component):
    """Makes the clock `o` from the clock `i`, which runs at `input_mhz`."""

    def __init__(self, input_mhz: float, settings: Dividers) -> None:
        self._input_mhz = input_mhz
        self._settings = settings
        super().__init__({"i": In(1), "o": Out(1), "locked": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        divide = self._settings
        m.submodules.pll = Instance(
            "EHXPLLL",
            a_FREQUENCY_PIN_CLKI=f"{self._input_mhz:g}",
            a_FREQUENCY_PIN_CLKOP=f"{self._input_mhz * divide.feedback / divide.input:g}",
            # The loop filter, as Project Trellis' ecppll sets it.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=divide.input,
            p_CLKFB_DIV=divide.feedback,
            p_CLKOP_DIV=divide.output,
            p_CLKOP_CPHASE=divide.output - 1,
            p_CLKOP_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            i_CLKI=self.i,
            i_CLKFB=self.o,
            i_RST=0,
            i_STDBY=0,
            o_CLKOP=self.o,
            o_LOCK=self.locked,
        )
        return m
