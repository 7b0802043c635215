"""The AXI streams and the setting registers of the message-passing detector."""

from otfs_model.bus.interface import Interface
from otfs_model.bus.layout import Field, Layout
from otfs_model.bus.registers import Access, Register, Values
from otfs_model.bus.results import GRID_ORDER, iteration_limit, result_layout, status_layout
from otfs_model.design import Design

from .host import TapSettings


def setting_registers(design: Design) -> tuple[Register, ...]:
    """Return the registers and tables that the host writes for each frame."""
    formats = design.formats
    sigma_2 = Field.number("sigma_2", "the noise variance, scaled", formats.variance, 32)
    damping = Field(
        "damping", "the weight of a new message", 16, 1, formats.damping.one, formats.damping
    )
    count = Field("tap_count", "the number of taps in use", 16, 1, design.taps)
    place = (
        Field("delay", "the tap's delay, in samples", 16, 0, design.delay_bins - 1),
        Field("shift", "the tap's Doppler shift in bins, modulo N", 16, 0, design.doppler_bins - 1),
    )
    return (
        Register.single(sigma_2, Access.SETTING),
        Register.single(damping, Access.SETTING, reset=formats.damping.one),
        iteration_limit(),
        Register.single(count, Access.SETTING, reset=1),
        Register("taps", "each tap's delay and shift", Access.TABLE, Layout(place), design.taps),
        Register(
            "coefficients",
            "entry s M + l is tap s's gain into observation column l",
            Access.TABLE,
            Layout.complex("coefficient", formats.coefficient, 16),
            design.taps * design.delay_bins,
        ),
    )


def setting_values(settings: TapSettings) -> Values:
    """Return a frame's settings, keyed by the name of the register that takes each."""
    return {
        "sigma_2": settings.sigma_2,
        "damping": settings.damping,
        "iteration_limit": settings.iterations,
        "tap_count": len(settings.delays),
        "taps": {"delay": settings.delays, "shift": settings.shifts},
        "coefficients": dict(zip("iq", settings.coefficients, strict=True)),
    }


def detector_interface(design: Design) -> Interface:
    """Describe the streams and registers of the core `detector` when it runs `mp`."""
    return Interface(
        core="detector",
        design=design,
        input=Layout.complex("received grid y", design.formats.sample),
        input_words=design.symbols,
        input_order=GRID_ORDER,
        output=result_layout(design),
        output_words=design.symbols,
        output_order=GRID_ORDER,
        status=status_layout(design),
        settings=setting_registers(design),
    )
