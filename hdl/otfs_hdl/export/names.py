"""Check the names that users give to generated modules."""

import re

from otfs_model import InputError

_LONGEST = 64

# IEEE 1800-2017, annex B, which includes Verilog's. Many tools read every file as SystemVerilog.
_KEYWORDS = frozenset(
    """
    accept_on alias always always_comb always_ff always_latch and assert assign assume automatic
    before begin bind bins binsof bit break buf bufif0 bufif1 byte case casex casez cell chandle
    checker class clocking cmos config const constraint context continue cover covergroup
    coverpoint cross deassign default defparam design disable dist do edge else end endcase
    endchecker endclass endclocking endconfig endfunction endgenerate endgroup endinterface
    endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable
    endtask enum event eventually expect export extends extern final first_match for force foreach
    forever fork forkjoin function generate genvar global highz0 highz1 if iff ifnone ignore_bins
    illegal_bins implements implies import incdir include initial inout input inside instance int
    integer interconnect interface intersect join join_any join_none large let liblist library
    local localparam logic longint macromodule matches medium modport module nand negedge nettype
    new nexttime nmos nor noshowcancelled not notif0 notif1 null or output package packed parameter
    pmos posedge primitive priority program property protected pull0 pull1 pulldown pullup
    pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randsequence rcmos real
    realtime ref reg reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1
    s_always s_eventually s_nexttime s_until s_until_with scalared sequence shortint shortreal
    showcancelled signed small soft solve specify specparam static string strong strong0 strong1
    struct super supply0 supply1 sync_accept_on sync_reject_on table tagged task this throughout
    time timeprecision timeunit tran tranif0 tranif1 tri tri0 tri1 triand trior trireg type typedef
    union unique unique0 unsigned until until_with untyped use uwire var vectored virtual void wait
    wait_order wand weak weak0 weak1 while wildcard wire with within wor xnor xor
    """.split()  # noqa: SIM905
)


def require_module_name(name: str) -> None:
    """Refuse a name that is not a plain identifier in Verilog, C, Tcl and file names.

    Inner modules are `<name>__<path>`, so a name with `__` could clash with another core's.
    """
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > _LONGEST:
        raise InputError(
            f"the name {name!r} is not a plain identifier; start with a letter, and use at most "
            f"{_LONGEST} letters and digits, with single underscores between them"
        )
    if name in _KEYWORDS:
        raise InputError(f"the name {name!r} is a Verilog keyword; choose another")
    if re.fullmatch(r"aclk|aresetn|(s_axis|m_axis|s_axil)_[a-z]+", name):
        raise InputError(f"the name {name!r} is like that of a port of the core; choose another")
