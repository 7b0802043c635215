import pytest

from otfs_synth.harness import harnessed


def pins(module, direction):
    for cell in module["cells"].values():
        ways = cell["port_directions"]
        yield [bits[0] for pin, bits in cell["connections"].items() if ways[pin] == direction]


@pytest.mark.parametrize("outputs", [[7], [7, 8, 9], [7, 8, 9, 10, 10, "0"]])
def test_every_input_has_a_register_and_every_output_reaches_the_pin(outputs):
    ports = {
        "aclk": {"direction": "input", "bits": [2]},
        "data": {"direction": "input", "bits": [3, 4, 5, 6]},
        "result": {"direction": "output", "bits": outputs},
    }
    module = harnessed({"ports": ports, "cells": {}, "netnames": ports})
    assert list(module["ports"]) == ["aclk", "scan_in", "scan_out"]

    sources = {
        made: used
        for (made,), used in zip(pins(module, "output"), pins(module, "input"), strict=True)
    }
    assert len(sources) == len(module["cells"])
    assert all(2 in sources[bit] for bit in ports["data"]["bits"])
    reached = list(module["ports"]["scan_out"]["bits"])
    for bit in reached:
        reached += sources.get(bit, [])
    assert all(reached.count(bit) == 1 for bit in outputs if bit != "0")
    assert module["ports"]["scan_in"]["bits"][0] in reached
