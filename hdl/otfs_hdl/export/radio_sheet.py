"""The parts of a datasheet in which the radio's cores differ from the others."""

from otfs_model.blocks.frontend import air
from otfs_model.radio.ports import CLOCKS_A_SAMPLE, HEADER, REPORT, RadioInterface, radio_modes

from ..radio.timing import receiver_cycles, transmitter_cycles
from .tables import field_table, table, word_table

_BURSTS = """\
`tlast` ends a packet going in, and a burst of frames going out. `m_axis_tready` is the converter's
strobe: inside a burst it always finds a sample."""

_VERDICTS = """\
`tlast` ends a packet. Use its payload only if the report says `passed`. While `m_axis` is held up,
frames wait, and then are dropped whole and counted. A sample beyond its 12 bits is saturated."""


def radio_words(interface: RadioInterface) -> str:
    """The streams, a packet's fields, and the modes."""
    report = "" if interface.can_wait else f"The report:\n\n{field_table(REPORT)}"
    modes = (
        (mode.number, f"`{mode.name}`", mode.payload) for mode in radio_modes(interface.design)
    )
    return f"""\
In: {interface.input_order}.
Out: {interface.output_order}.
{_BURSTS if interface.can_wait else _VERDICTS}

{word_table(interface)}
The header:

{field_table(HEADER)}
{report}
{table(("number", "mode", "most bytes of payload"), modes)}"""


def radio_timing(interface: RadioInterface) -> str:
    """The clock that the core needs, and where its cycles go."""
    budget = (transmitter_cycles if interface.can_wait else receiver_cycles)(interface.design)
    span = (
        "a packet's first word in to its first sample"
        if interface.can_wait
        else "a frame's last sample to its last word"
    )
    rows = [
        (f"a frame on the air, at {CLOCKS_A_SAMPLE} clocks a sample", budget.air),
        *((f"a frame in `{name}`, at most", clocks) for name, clocks in budget.blocks.items()),
        (f"{span}, at most", budget.delay),
    ]
    mhz = budget.clocks_a_sample * air.sample_rate(interface.design) / 1e6
    return (
        f"`aclk` must run at least {budget.clocks_a_sample} times as fast as the samples: "
        f"{mhz:g} MHz. "
        "If the converter has a clock of its own, put the module `_crossing` between them.\n\n"
        + table(("span", "cycles"), rows)
    )
