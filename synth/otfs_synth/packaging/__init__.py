"""The files that take a generated core into other tools: FuseSoC, Vivado, and clock constraints."""

from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from string import Template

from otfs_hdl.export.names import require_module_name
from otfs_hdl.export.source import default_top
from otfs_model import Design
from otfs_model.cores.catalogue import CODE_CORES, RADIO_CORES, core_interface
from otfs_model.files.atomic import write_text

from ..nextpnr import Goal

_ENDINGS = {
    "fusesoc": ".core",
    "vivado": "_package.tcl",
    "xdc": ".xdc",
    "sdc": ".sdc",
    "lpf": ".lpf",
}
_CROSSING = {"crossing_xdc": "_crossing.xdc", "crossing_sdc": "_crossing.sdc"}


class _Template(Template):
    # Tcl has its own use for the dollar sign.
    delimiter = "@"


def package_ip(
    design: Design,
    folder: str | Path,
    core: str = "detector",
    name: str | None = None,
    clock_mhz: float = Goal.clock_mhz,
) -> dict[str, Path]:
    """Write the packaging of the core that `generate` puts in `folder`. Returns each file by kind.

    The files hold no path but the plain name of the Verilog, so the folder may be moved anywhere.
    """
    top = default_top(core) if name is None else name
    require_module_name(top)
    interface, goal = core_interface(design, core), Goal(clock_mhz)
    about = "OTFS {}, {} x {}, {}-QAM".format(core, *design.shape, design.qam)
    if core in CODE_CORES:
        about = f"IEEE 802.11n LDPC {core}, {design.code_length} bits"
    if core in RADIO_CORES:
        about = "OTFS {}, {} x {}".format(core, *design.shape)
    values = {
        "top": top,
        "files": f'"{top}.v"' + f', "{top}_crossing.v"' * (core in RADIO_CORES),
        "converter_clock": "dac_clk" if interface.can_wait else "adc_clk",
        "version": version("otfs-fpga"),
        "description": f"{about}, ID {interface.identity:#010x}",
        "mhz": f"{goal.clock_mhz:g}",
        "period": f"{1000 / goal.clock_mhz:.3f}",
    }
    written = {}
    for kind, ending in (_ENDINGS | _CROSSING if core in RADIO_CORES else _ENDINGS).items():
        template = files(__package__).joinpath(f"{kind}.template").read_text(encoding="utf-8")
        written[kind] = Path(folder) / f"{top}{ending}"
        write_text(written[kind], _Template(template).substitute(values))
    return written
