"""A testbench for each stage of the delay-time detector, against its golden function."""

import itertools
from functools import partial

import numpy as np

from otfs_hdl.blocks.dt import stages as hardware
from otfs_hdl.blocks.dt.shapes import DtShapes
from otfs_hdl.blocks.fft.chain import Fft
from otfs_model import Design
from otfs_model.blocks.dt import golden, stages
from otfs_model.blocks.dt import plans as transforms
from otfs_model.blocks.dt.host import PHASE, doppler_format
from otfs_model.blocks.dt.schedule import column_order, reach, stride
from otfs_model.blocks.fft.golden import fft
from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.format import Format
from otfs_tb.harness.benches import Bench
from otfs_tb.harness.vectors import joined, words

from ..pmf.stages import VECTORS, Vectors, pmf_bench, random_vectors, reciprocal_bench, stage_bench
from .frames import real_frame, spread_delays

_REAL_COLUMNS = 4


def _real_columns(design: Design, rng: np.random.Generator) -> list[Vectors]:
    """Return the stages' inputs for a column of a simulated frame, in iterations 1 and 2."""
    narrow = design.replace(delay_bins=_REAL_COLUMNS)
    _, settings, samples = real_frame(narrow, rng, "", spread_delays(narrow, rng), 12, 2)
    lags = golden.sort_paths(settings)
    state = golden.prime(narrow, settings, samples)
    visits = [
        golden.visit(narrow, settings, lags, state, column) | {"starts": lags.starts}
        for column in 2 * column_order(narrow).tolist()
    ]
    return [visits[0], visits[-1]]


def _phase_accumulator(design: Design, rng: np.random.Generator) -> Bench:
    """Test enough columns for the column number to wrap, then restart with other paths."""
    rows, columns = design.shape
    paths = min(design.paths, 2)
    blocks = DtShapes(design).blocks
    count = min(columns, columns // stride(design) + 2, max(4 * VECTORS // blocks, 2))
    runs = []
    for numbers in (np.arange(design.paths)[-paths:], np.arange(1)):
        phases = rng.integers(PHASE.one, size=design.paths)
        form = doppler_format(design)
        dopplers = rng.integers(form.low, form.high + 1, size=design.paths)
        places = itertools.product(column_order(design)[:count], range(blocks), numbers)
        column, block, path = np.array(list(places)).T
        runs.append(
            {"column": column, "block": block, "path": path}
            | {"phase": phases[path], "doppler": dopplers[path]}
        )
    inputs = joined(*runs)
    column = inputs.pop("column")
    block = inputs.pop("block")
    column_end = block == blocks - 1
    early = column_end & (column + reach(design) * rng.integers(2, size=len(block)) >= columns)
    early |= column_end & (rng.random(len(column_end)) < 0.3)
    row = block * design.lanes + np.arange(design.lanes)[:, None]
    time = row * columns + column - (early & (row == rows - 1)) * design.symbols
    angles = stages.phase_accumulator(design, inputs["phase"], inputs["doppler"], time)
    marks = {"restart": column + block == 0, "column_wraps": column + stride(design) >= columns}
    inputs |= {**marks, "column_end": column_end, "early": early}
    return Bench("phase_accumulator", hardware.PhaseAccumulator(design), inputs, {"angles": angles})


def _runs(rng: np.random.Generator, longest: int) -> Ints:
    """Return the start indices of runs of random length, up to `longest`, in `VECTORS` inputs."""
    lengths = [longest, *rng.integers(1, longest + 1, VECTORS)]
    starts = np.cumsum([0, *lengths])
    return starts[starts < VECTORS]


def _lasts(starts: Ints, count: int) -> Ints:
    """Return the `last` flags of `count` inputs, given where each run starts."""
    return np.isin(np.arange(1, count + 1), [*starts, count]).astype(np.int64)


def _by_row(values: Ints, shape: tuple[int, ...]) -> Ints:
    """Flatten `[..., lag, row]` into a stream with one run of lags for each of the first rows."""
    full = np.broadcast_to(values, (*values.shape[:-2], *shape))[..., :8]
    return full.swapaxes(-1, -2).reshape(*full.shape[:-2], -1)


def _lag_gain(design: Design, rng: np.random.Generator, real: Vectors) -> Bench:
    """Test random runs of paths, every angle on its own, and a column of a simulated frame."""
    formats = design.formats
    shape = real["angle"].shape
    arbitrary = {
        "magnitude": words(rng, formats.magnitude, VECTORS),
        "angle": words(rng, formats.angle, VECTORS),
    }
    arbitrary["last"] = _lasts(_runs(rng, design.paths), VECTORS)
    circle = np.arange(formats.angle.one)
    sweep = {
        "magnitude": 0 * circle + formats.magnitude.one,
        "angle": circle,
        "last": 0 * circle + 1,
    }
    true = {**real, "last": _lasts(real["starts"], shape[0])[:, None]}
    inputs = joined(arbitrary, sweep, {name: _by_row(true[name], shape) for name in arbitrary})
    starts = np.flatnonzero(np.roll(inputs["last"], 1))
    expected = stages.lag_gain(design, inputs["magnitude"], inputs["angle"], starts)
    return Bench("lag_gain", hardware.LagGain(design), inputs, expected._asdict())


def _combiner(design: Design, rng: np.random.Generator, real: Vectors) -> Bench:
    formats = design.formats
    shape = real["gain"].shape[1:]
    arbitrary = {
        "weight": words(rng, formats.weight, VECTORS),
        "gain": words(rng, formats.lag_gain, 2, VECTORS),
        "residual": words(rng, formats.time_sample, 2, VECTORS),
        "last": _lasts(_runs(rng, design.paths), VECTORS),
    }
    true = {**real, "last": _lasts(np.arange(1), shape[0])[:, None]}
    inputs = joined(arbitrary, {name: _by_row(true[name], shape) for name in arbitrary})
    ends = np.flatnonzero(inputs["last"])[:-1] + 1
    runs = (np.split(inputs[name], ends, -1) for name in ("weight", "gain", "residual"))
    sums = (stages.combiner(design, *run) for run in zip(*runs, strict=True))
    combined, strength = zip(*sums, strict=True)
    expected = {"combined": np.transpose(combined), "strength": np.array(strength)}
    return Bench("combiner", hardware.Combiner(design), inputs, expected)


def _stateless_inputs(design: Design, rng: np.random.Generator, real: list[Vectors]) -> Vectors:
    """Return extreme, random and simulated inputs for the stages that keep no state."""
    formats = design.formats
    shapes = DtShapes(design)
    pairs = {
        "combined": Format(shapes.combined.elem_shape.width, 0),
        "spectrum": formats.equalised,
        "soft": formats.mean,
        "residual": formats.time_sample,
        "change": formats.time_sample,
        "gain": formats.lag_gain,
        "z": formats.evidence,
    }
    singles = {
        "total": Format(shapes.total.width, 0, signed=False),
        "power": formats.lag_power,
        "variance": formats.noise,
        "strength": Format(shapes.strength.width, 0),
        "scale": formats.scale,
        "w": formats.evidence,
    }
    arbitrary = random_vectors(rng, pairs, singles)
    # A valid total variance is never less than the column's own part of it.
    own = stages.interference(design, arbitrary["power"], arbitrary["variance"])
    arbitrary["total"] = np.minimum(arbitrary["total"] + own, singles["total"].high)

    sets = [arbitrary]
    for column in real:
        shape = column["gain"].shape[1:]
        full = {name: np.broadcast_to(column[name], shape) for name in singles}
        full |= {x: np.broadcast_to(column[x].reshape(2, -1, shape[1]), (2, *shape)) for x in pairs}
        lag, row = rng.integers(shape, size=(VECTORS // 4, 2)).T
        sets.append({name: values[..., lag, row] for name, values in full.items()})
    return joined(*sets)


def _columns(
    design: Design, rng: np.random.Generator, real: list[Vectors], name: str, form: Format
) -> Ints:
    """Return columns of `name` as `[..., column, row]`: simulated, full-scale and random."""
    shape = real[0][name].shape
    count = max(VECTORS // design.doppler_bins, 2)
    arbitrary = [
        rng.integers(form.low, form.high + 1, shape) >> rng.integers(8) for _ in range(count)
    ]
    ends = [np.full(shape, form.low), np.full(shape, form.high)]
    return np.stack([*(column[name] for column in real), *ends, *arbitrary], -2)


def _column_benches(design: Design, rng: np.random.Generator, real: list[Vectors]) -> list[Bench]:
    formats = design.formats
    rows = design.doppler_bins

    def flat(values: Ints) -> Ints:
        return values.reshape(*values.shape[:-2], -1)

    mmse, spread = (_columns(design, rng, real, x, getattr(formats, x)) for x in ("mmse", "spread"))
    passed = _columns(design, rng, real, "passed", formats.mmse.grown(formats.strength.width))
    last = np.arange(mmse.size) % rows == rows - 1
    gains = stages.column_gains(design, mmse, passed)._asdict()
    variance = {"value": stages.column_variance(design, spread)}
    inputs = {"mmse": flat(mmse), "passed": flat(passed), "spread": flat(spread), "last": last}
    benches = [
        Bench("column_gains", hardware.ColumnGains(design), inputs, gains),
        Bench("column_variance", hardware.ColumnVariance(design), inputs, variance),
    ]
    for transform, name in ((transforms.to_doppler, "sample"), (transforms.to_time, "difference")):
        stage = Fft(plan := transform(design))
        columns = flat(_columns(design, rng, real, name, plan.source))
        value, saturated = fft(plan, columns)
        expected = {"value": value, "saturated": saturated, "last": last}
        timeout_cycles = stage.latency + 150
        benches.append(
            Bench(transform.__name__, stage, {"value": columns}, expected, timeout_cycles)
        )
    return benches


def benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return a testbench for every stage, with extreme, random and simulated inputs."""
    formats = design.formats
    real = _real_columns(design, rng)
    singles = _stateless_inputs(design, rng, real)
    bench = partial(stage_bench, design, singles)
    return [
        _phase_accumulator(design, rng),
        _lag_gain(design, rng, real[0]),
        reciprocal_bench(rng, formats.noise, formats.weight, formats.reciprocal_index.width),
        bench(stages.lag_weight, hardware.LagWeight),
        _combiner(design, rng, real[1]),
        bench(stages.equaliser, hardware.Equaliser),
        *_column_benches(design, rng, real),
        bench(stages.evidence, hardware.Evidence),
        pmf_bench(design, rng, {name: singles[name][..., VECTORS:] for name in ("z", "w")}),
        bench(stages.residual_update, hardware.ResidualUpdate),
    ]
