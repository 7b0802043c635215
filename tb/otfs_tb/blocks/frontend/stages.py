"""A bench for each stage of the front end.

The golden model works on doubles, which `_integers` and `_values` convert to and from the RTL's
fixed-point integers.
"""

import numpy as np

from otfs_hdl.blocks.frontend import search
from otfs_hdl.blocks.frontend import stages as hdl
from otfs_hdl.blocks.frontend.capture import RowGain
from otfs_hdl.blocks.frontend.stages import CYCLES_PER_SYMBOL
from otfs_hdl.lib.chain import Chain
from otfs_hdl.lib.phasor import Phasor
from otfs_hdl.lib.pipeline import Held, Stage
from otfs_model import Design
from otfs_model.blocks.ep.host import STRONGEST_ROW
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend import air, golden, stages
from otfs_model.blocks.frontend.stages import CONVERTER, OFFSET
from otfs_model.design.widths import Formats
from otfs_model.numeric.arrays import Complexes, Ints, join, split
from otfs_model.numeric.format import Format
from otfs_tb.harness.benches import Bench, one_at_a_time
from otfs_tb.harness.vectors import words

from . import preamble

_FIXED = golden.FixedArithmetic()
_VECTORS = 400
_FEW = 48


def _values(form: Format, x: Ints) -> Complexes:
    return join(form.real(x))


def _integers(form: Format, values: Complexes) -> Ints:
    return form.quantise(split(values))


def _levels(rng: np.random.Generator, count: int, formats: Formats) -> Ints:
    return np.asarray(rng.integers(-4 * formats.filtered.fraction + 1, 16, count))


def _timing_metric(formats: Formats) -> Stage:
    p = Held(
        autocorrelation=search.autocorrelation_shape(formats), power=search.energy_shape(formats)
    )
    found = p.run("timing_metric", search.TimingMetric(formats))
    return Stage(p, metric=found.metric)


def _search_benches(formats: Formats, rng: np.random.Generator) -> list[Bench]:
    product = Format(
        search.autocorrelation_shape(formats).elem_shape.width, 2 * formats.filtered.fraction
    )
    x = words(rng, formats.filtered, 2, (air.REPEATS + 4) * air.PERIOD)
    runs = stages.repeats(
        _FIXED, np.pad(_values(formats.filtered, x), (air.SHORT, 0))[: -air.PERIOD], formats
    )
    sums = {
        "autocorrelation": _integers(product, runs.autocorrelation),
        "power": product.quantise(runs.power),
    }
    blocks = search.BlockSums(formats)
    chain = Chain({"blocks": blocks, "repeats": search.Repeats(blocks.o.payload.shape(), formats)})

    autocorrelation = rng.permuted(words(rng, product, 2, _VECTORS), axis=1) // 4
    power = (np.abs(autocorrelation).max(0) * rng.uniform(0, 8, _VECTORS)).astype(np.int64)
    power = np.minimum(power, product.high)
    metrics = 2 * stages.timing_metric(join(autocorrelation.astype(float)), power.astype(float))
    total = words(rng, Format(search.energy_shape(formats).width - 1, 0, False), _VECTORS)
    levels = stages.levels(product.real(total) / air.SHORT, formats)
    few = autocorrelation[:, :_FEW]
    return [
        Bench(
            "repeats",
            chain,
            {"value": x},
            sums | {"dc": _integers(formats.filtered, runs.dc)},
            spacing=CYCLES_PER_SYMBOL,
        ),
        one_at_a_time(
            "timing_metric",
            _timing_metric(formats),
            {"autocorrelation": autocorrelation, "power": power},
            {"metric": metrics},
        ),
        Bench("levels", hdl.Levels(air.SHORT, formats), {"total": total}, {"level": levels}),
        one_at_a_time(
            "angle",
            hdl.Angle(product.width),
            {"value": few},
            {"angle": [golden.angle(*pair) for pair in few.T.tolist()]},
        ),
    ]


def _frame_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    formats = design.formats
    form = formats.stored_sample
    level = _levels(rng, _VECTORS, formats)
    # Symbols near their level, and some far above it.
    symbol = hdl.centred(formats).quantise(
        rng.normal(size=(2, _VECTORS)) * 2.0 ** (level / 4 + rng.integers(3, size=_VECTORS))
    )
    stored = _values(hdl.centred(formats), symbol) * stages.gains(
        _FIXED, level, formats, STRONGEST_ROW
    )
    dc = words(rng, formats.filtered, 2, _VECTORS) // 2
    quarters = rng.integers(4, size=_VECTORS)
    raw = formats.filtered.clip(symbol + dc, formats.filtered.fraction)
    rotated = _values(hdl.centred(formats), raw - dc) * np.array([1, -1j, -1, 1j])[quarters]
    window = [
        stages.level_window(_FIXED, x[None], int(at), 0, formats)
        for x, at in zip(rotated, level, strict=True)
    ]

    rows = design.doppler_bins
    guard = design.guard
    below = np.arange(1 << hdl.LEVEL.width)
    frames = _values(
        hdl.centred(formats),
        words(rng, hdl.centred(formats), 2, _FEW // 4, rows + 1, design.delay_bins),
    )
    frames = (
        frames * np.array([1, 0, 1, 1])[np.arange(len(frames)) % 4, None, None]
        + frames[:, :1, :1] / 2
    )
    frames = _FIXED.narrow(frames, hdl.centred(formats))
    angle = words(rng, Format(golden.PHASE_BITS, 0), len(frames))
    coarse = angle / 2**golden.PHASE_BITS / air.PERIOD
    offsets = [
        stages.fine_offset(_FIXED, design, *pair) for pair in zip(frames, coarse, strict=True)
    ]
    width = 2 * hdl.centred(formats).width + 1 + log2(rows * guard)
    correlation = np.vecdot(frames[:, :-1, :guard], frames[:, 1:, :guard]).sum(1)
    clean = frames[:, :-1, 2 * guard : -guard]
    most = level[: len(frames)] // 4 + 10
    means = np.array([stages.frame_dc(_FIXED, design, frame) for frame in frames])
    return [
        Bench(
            "store",
            hdl.Store(design),
            {"symbol": symbol, "level": level},
            {"value": _integers(form, stored)},
        ),
        Bench(
            "row_gain",
            RowGain(formats),
            {"below": below},
            {"gain": formats.level_gain.quantise(stages.gains(_FIXED, below, formats))},
        ),
        Bench(
            "oscillator",
            Phasor(golden.TABLE_BITS, formats.oscillator),
            {"turns": np.arange(1 << golden.TABLE_BITS)},
            {
                "value": _integers(
                    formats.oscillator,
                    _FIXED.oscillator(
                        2.0**-golden.TABLE_BITS, 1 << golden.TABLE_BITS, formats.oscillator
                    ),
                )
            },
        ),
        Bench(
            "level_window",
            hdl.LevelWindow(formats),
            {"symbol": raw, "dc": dc, "quarters": quarters, "level": level},
            {"value": _integers(formats.window, np.concatenate(window))},
        ),
        one_at_a_time(
            "fine_offset",
            hdl.FineOffset(design, width),
            {
                "correlation": _integers(Format(width, 2 * formats.filtered.fraction), correlation),
                "angle": angle,
            },
            {"offset": OFFSET.quantise(np.array(offsets))},
        ),
        one_at_a_time(
            "frame_dc",
            hdl.FrameDc(clean[0].size, formats),
            {"total": _integers(hdl.centred(formats).grown(24), clean.sum((1, 2))), "level": most},
            {
                "dc": _integers(
                    formats.levelled, means * stages.gains(_FIXED, most, formats, STRONGEST_ROW)
                )
            },
        ),
    ]


def receiver_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return the benches of the receive stages, from the matched filter to the frame buffer."""
    formats = design.formats
    x = words(rng, CONVERTER, 2, _VECTORS)
    history = np.pad(_values(CONVERTER, x), (air.OVERSAMPLING * air.SPAN, 0))
    symbols = _integers(formats.filtered, stages.matched_filter(_FIXED, history, formats))
    filtering = Bench(
        "matched_filter", hdl.matched_filter(formats), {"value": x}, {"value": symbols}
    )
    return [
        filtering,
        *_search_benches(formats, rng),
        *preamble.benches(design, rng),
        *_frame_benches(design, rng),
    ]


def transmitter_benches(formats: Formats, rng: np.random.Generator) -> list[Bench]:
    """Return the bench of the pulse-shaping filter."""
    x = words(rng, formats.tx_symbol, 2, _VECTORS)
    samples = _integers(
        CONVERTER,
        stages.shape_pulses(_FIXED, np.pad(_values(formats.tx_symbol, x), (air.SPAN, 0)), formats),
    )
    return [Bench("shape_pulses", hdl.shape_pulses(formats), {"value": x}, {"value": samples})]
