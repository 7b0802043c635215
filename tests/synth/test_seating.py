"""Multipliers that change places in a placed design."""

from otfs_synth.seating import reseat

GROUND = 1


def cell(kind, x, inputs, outputs):
    return {
        "type": kind,
        "attributes": {"NEXTPNR_BEL": f"X{x}/Y10/{kind}"},
        "port_directions": {"I": "input", "O": "output"},
        "connections": {"I": inputs, "O": outputs},
    }


def seats_after(logic, seats):
    """Multipliers in one row, each between two registers of its own."""
    cells = {"ground": cell("TRELLIS_COMB", 500, [], [GROUND])}
    for n, (home, seat) in enumerate(zip(logic, seats, strict=True)):
        operand = 2 * n + 2
        product = 2 * n + 3
        cells[f"before{n}"] = cell("TRELLIS_FF", home, [], [operand])
        cells[f"multiplier{n}"] = cell(
            "MULT18X18D", seat, [operand, GROUND][: 1 + n % 2], [product]
        )
        cells[f"after{n}"] = cell("TRELLIS_FF", home, [product], [])
    reseat({"cells": cells, "netnames": {"$PACKER_GND_NET": {"bits": [GROUND]}}})
    places = [cells[f"multiplier{n}"]["attributes"]["NEXTPNR_BEL"] for n in range(len(seats))]
    return [int(place.split("/")[0][1:]) for place in places]


def test_several_move_a_little_so_that_one_need_not_be_far():
    assert seats_after(logic=[0, 10, 20, 30], seats=[40, 10, 20, 30]) == [10, 20, 30, 40]


def test_a_constant_pulls_no_multiplier_from_a_good_seat():
    assert seats_after(logic=[30, 10, 20], seats=[30, 10, 20]) == [30, 10, 20]


def test_a_design_may_have_no_multiplier():
    assert seats_after([], []) == []
