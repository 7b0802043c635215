"""Benches for the stages that confirm a preamble, driven by a simulated received preamble."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otfs_hdl.blocks.frontend import echoes as hdl
from otfs_hdl.blocks.frontend.confirm import Window
from otfs_hdl.lib.arithmetic import pair
from otfs_hdl.lib.counting import Sweep
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields_of, pass_on, put
from otfs_model import Design
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.golden import PHASE_BITS, FixedArithmetic
from otfs_model.blocks.frontend.stages import LAGS, MARK_PATHS, PARTS, WINDOW
from otfs_model.design.widths import Formats
from otfs_model.link.fading import gaussian
from otfs_model.numeric.arrays import Complexes, Ints, split
from otfs_tb.harness.benches import Bench, standing

_FIXED = FixedArithmetic()
_BEFORE = 3


def _correlating(formats: Formats, **kind: Any) -> Stage:
    """Return `Echoes` in a wrapper that starts it as soon as its window is stored."""
    p = Pipeline(address=range(WINDOW), data=pair(formats.window))
    marks = kind["marks"]
    p.m.submodules.echoes = echoes = hdl.Echoes(formats)
    p.m.submodules.ticks = ticks = Sweep(group=hdl.GROUPS[marks], part=PARTS, tick=hdl.TICKS[marks])
    p.m.d.comb += [
        *put(echoes.window, p.valid, **p.carried("address", "data")),
        *put(echoes.kind, 1, **kind),
    ]
    p.m.d.comb += [ticks.start.eq(p.valid & p.address.all()), *pass_on(ticks.o, echoes.i)]
    p.let(valid=echoes.o.valid)
    return Stage(p, power=echoes.o.payload.power)


def _paths(power: Ints, energy: int) -> dict[str, Any]:
    """Return the golden model's strongest paths as the fields `PATHS`."""
    lags = stages.strongest_paths(power.astype(float), energy).tolist()
    return {"lags": lags + [0] * (MARK_PATHS - len(lags)), "heard": (1 << len(lags)) - 1}


def _first_echo_bench(name: str, design: Design, power: Ints, energy: int) -> Bench:
    p = Pipeline(power=hdl.power_shape(design.formats))
    p.m.submodules.first_echo = part = hdl.FirstEcho(design)
    p.m.d.comb += [*put(part.i, p.valid, power=p.power), part.energy.eq(energy)]
    p.let(valid=part.o.valid)
    paths = _paths(power, energy)
    expected: dict[str, ArrayLike] = {
        "echo": [stages.first_echo(design, power.astype(float), energy)],
        "lags": np.array(paths["lags"])[:, None],
        "heard": [paths["heard"]],
        "confirmed": [power.max() > stages.CONFIRM_RATIO * energy],
    }
    return Bench(name, Stage(p, **fields_of(part.o)), {"power": power}, expected, 2 * LAGS, 2)


def _received(design: Design, rng: np.random.Generator, angle: int, dc: complex) -> Complexes:
    """Return a preamble's window after a weak path, a later strong path, a CFO, noise and DC."""
    sent = np.append(air.preamble(int(rng.integers(air.MARKS))), gaussian(rng, (LAGS,)))
    first = air.SHORT - int(rng.integers(LAGS // 4, 3 * LAGS // 4))
    echoed = 0.3 * sent[first:][:WINDOW] + 1j * sent[first - design.guard // 2 :][:WINDOW]
    rotated = echoed * np.exp(2j * np.pi * angle / 2**PHASE_BITS / air.PERIOD * np.arange(WINDOW))
    return _FIXED.narrow(
        0.3 * (rotated + 0.5 * gaussian(rng, (WINDOW,))) + dc, design.formats.filtered
    )


def benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return benches for `Window`, both uses of `Echoes`, and `FirstEcho` around its threshold."""
    formats = design.formats
    angle = int(rng.integers(-(2**23), 2**23))
    dc = 0.25 - 0.125j
    level = -6
    received = _received(design, rng, angle, dc)
    window = stages.level_window(
        _FIXED, received - dc, level, angle / 2**PHASE_BITS / air.PERIOD, formats
    )
    stored = {"address": np.arange(WINDOW), "data": formats.window.quantise(split(window))}
    energies = np.cumsum((stored["data"] ** 2).sum(0) * (stored["address"] < hdl.SPANNED))
    candidate = {
        "angle": angle,
        "level": level,
        "dc": formats.filtered.quantise(split(np.asarray(dc))).tolist(),
    }
    symbols = {
        "value": formats.filtered.quantise(split(np.pad(received, _BEFORE, "wrap"))),
        "opens": np.arange(WINDOW + 2 * _BEFORE) % air.PERIOD == _BEFORE,
    }
    power = np.rint(stages.echoes(window)[0] * formats.window.one**2).astype(np.int64)
    energy = int(energies[-1])
    # Three of the four places hold a path, so that both a sum over paths and a skip are reached.
    lags = np.argsort(-power)[:MARK_PATHS]
    marks = _correlating(formats, marks=1, lags=lags.tolist(), heard=0b1011)
    # Many equal powers show which of them the list of paths keeps.
    tied = rng.integers(1, 4, LAGS) * 2 * energy
    limit = int(power.max() - 1) // stages.CONFIRM_RATIO
    scores = np.pad(
        np.rint(stages.mode_scores(window, lags[[0, 1, 3]]) * formats.window.one**2),
        (0, hdl.LANES - air.MARKS),
    )
    patience = (PARTS * MARK_PATHS + 1) * max(hdl.TICKS)
    return [
        Bench(
            "window",
            standing(Window(formats), candidate=candidate),
            symbols,
            stored | {"energy": energies},
        ),
        Bench("echoes", _correlating(formats, marks=0), stored, {"power": power}, patience),
        Bench("mode_scores", marks, stored, {"power": scores}, patience),
        _first_echo_bench("first_echo", design, power, energy),
        _first_echo_bench("tied_paths", design, tied, energy),
        _first_echo_bench("just_confirmed", design, power >> 2, limit >> 2),
        _first_echo_bench("not_confirmed", design, power >> 2, (limit >> 2) + 1),
    ]
