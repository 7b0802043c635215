"""A harness that gives a synthesised ECP5 core three pins, however many ports it has.

A shift register drives the inputs, and the outputs are XORed into a second one. It is added after
synthesis, so none of the core can be optimised away, and none of the harness counts as its cost.
Every path into and out of the core then ends at a register, and is timed.
"""

from collections.abc import Mapping
from itertools import count
from typing import Any

CLOCK = "aclk"

_FLIP_FLOP = {"GSR": "DISABLED", "CEMUX": "1 ", "CLKMUX": "CLK", "LSRMUX": "LSR", "REGSET": "RESET"}
_PARITY = {"INIT": f"{0x6996:016b}"}


def harnessed(core: Mapping[str, Any]) -> dict[str, Any]:
    """Return a Yosys netlist's module wrapped so that it has only `aclk`, `scan_in`, `scan_out`."""
    cells = dict(core["cells"])
    names = dict(core["netnames"])
    used = [bit for net in names.values() for bit in net["bits"] if isinstance(bit, int)]
    fresh = count(max(used) + 1)
    (clock,) = core["ports"][CLOCK]["bits"]

    def add(kind: str, settings: Mapping[str, str], output: str, **pins: int | str) -> None:
        cells[f"harness.{len(cells)}"] = {
            "type": kind,
            "parameters": settings,
            "port_directions": {pin: "output" if pin == output else "input" for pin in pins},
            "connections": {pin: [bit] for pin, bit in pins.items()},
        }

    def wires(direction: str) -> list[int]:
        ports = (port for port in core["ports"].values() if port["direction"] == direction)
        bits = (bit for port in ports for bit in port["bits"])
        # An output that repeats another, as sign extension does, would cancel in the XOR.
        return list(dict.fromkeys(b for b in bits if isinstance(b, int) and b != clock))

    scan_in = chain = next(fresh)
    for bit in wires("input"):
        add("TRELLIS_FF", _FLIP_FLOP, "Q", CLK=clock, LSR="0", DI=chain, Q=bit)
        chain = bit
    outputs = wires("output")
    for start in range(0, len(outputs), 3):
        taps = dict(zip("BCD", [*outputs[start : start + 3], "0", "0"], strict=False))
        parity = next(fresh)
        stored = next(fresh)
        add("LUT4", _PARITY, "Z", A=chain, **taps, Z=parity)  # type: ignore[arg-type]
        add("TRELLIS_FF", _FLIP_FLOP, "Q", CLK=clock, LSR="0", DI=parity, Q=stored)
        chain = stored

    pins = {CLOCK: ("input", clock), "scan_in": ("input", scan_in), "scan_out": ("output", chain)}
    ports = {name: {"direction": way, "bits": [bit]} for name, (way, bit) in pins.items()}
    return {**core, "ports": ports, "cells": cells, "netnames": names}
