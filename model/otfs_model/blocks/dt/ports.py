"""The AXI streams and the setting registers of the delay-time detector and its receiver."""

from otfs_model.bus.interface import Interface, prefix_words
from otfs_model.bus.layout import Field, Layout
from otfs_model.bus.registers import Access, Register, Values
from otfs_model.bus.results import GRID_ORDER, iteration_limit, result_layout, status_layout
from otfs_model.design import Design

from .host import PHASE, PathSettings, doppler_format
from .schedule import reach


def setting_registers(design: Design) -> tuple[Register, ...]:
    """Return the registers that the host writes per frame. Table entry p is for path p."""
    formats = design.formats

    def table(name: str, meaning: str, *fields: Field) -> Register:
        return Register(name, meaning, Access.TABLE, Layout(fields), design.paths)

    sigma_2 = Field.number("sigma_2", "the noise variance, scaled", formats.noise, 32)
    count = Field("path_count", "the number of paths in use", 16, 1, design.paths)
    return (
        Register.single(sigma_2, Access.SETTING),
        iteration_limit(),
        Register.single(count, Access.SETTING, reset=1),
        table(
            "gains",
            "each path's gain, in polar form",
            Field.number("magnitude", "the gain's magnitude, scaled", formats.magnitude, 16),
            Field.number("phase", "the gain's phase, in turns", PHASE, 16),
        ),
        table(
            "delays",
            "each path's delay, in any order",
            Field("delay", "the delay, in samples", 16, 0, reach(design)),
            Field.number(
                "power", "the mean power of all paths at this delay", formats.lag_power, 16
            ),
        ),
        table(
            "dopplers",
            "each path's Doppler",
            Field.number("doppler", "the Doppler, in bins", doppler_format(design), 32),
        ),
    )


def setting_values(settings: PathSettings) -> Values:
    """Return a frame's settings, keyed by the name of the register that takes each."""
    return {
        "sigma_2": settings.sigma_2,
        "iteration_limit": settings.iterations,
        "path_count": len(settings.delays),
        "gains": {"magnitude": settings.magnitudes, "phase": settings.phases},
        "delays": {"delay": settings.delays, "power": settings.powers},
        "dopplers": {"doppler": settings.dopplers},
    }


def detector_interface(design: Design, core: str = "detector") -> Interface:
    """Describe the buses of the core `detector`, or `receiver`, which takes the prefix."""
    prefix = prefix_words(design, core)
    return Interface(
        core=core,
        design=design,
        input=Layout.complex("received sample r", design.formats.time_sample),
        input_words=prefix + design.symbols,
        input_order="time order, " + ("the prefix first" if prefix else "without a prefix"),
        output=result_layout(design),
        output_words=design.symbols,
        output_order=GRID_ORDER,
        status=status_layout(design),
        settings=setting_registers(design),
    )
