"""A bench for each stage of the front end. Its golden model holds words as the doubles they are."""

import numpy as np

from otfs_hdl.blocks.frontend import search
from otfs_hdl.blocks.frontend import stages as hdl
from otfs_hdl.blocks.frontend.capture import RowGain
from otfs_hdl.blocks.frontend.stages import CENTRED, SYMBOL_CLOCKS
from otfs_hdl.lib.chain import Chain
from otfs_hdl.lib.phasor import Phasor
from otfs_hdl.lib.pipeline import Held, Stage
from otfs_model import Design
from otfs_model.blocks.ep.host import STRONGEST_ROW
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend import air, golden, stages
from otfs_model.blocks.frontend.stages import (
    CONVERTER,
    FILTERED,
    GAIN,
    LEVELLED,
    OFFSET,
    PHASOR,
    SYMBOL,
    WINDOWED,
)
from otfs_model.numeric.arrays import Complexes, Ints, join, split
from otfs_model.numeric.format import Format
from otfs_tb.harness.benches import Bench, one_at_a_time
from otfs_tb.harness.vectors import words

from . import preamble

_A = golden.FixedArithmetic()
_WORDS, _FEW = 400, 48
_PRODUCT = Format(search.ALIKE.elem_shape.width, 2 * FILTERED.fraction)


def _values(form: Format, x: Ints) -> Complexes:
    return join(form.real(x))


def _words(form: Format, values: Complexes) -> Ints:
    return form.quantise(split(values))


def _levels(rng: np.random.Generator, count: int) -> Ints:
    return np.asarray(rng.integers(-4 * FILTERED.fraction + 1, 16, count))


def _likeness() -> Stage:
    p = Held(alike=search.ALIKE, power=search.POWER)
    found = p.run("likeness", search.Likeness())
    return Stage(p, size=found.size)


def _search_benches(rng: np.random.Generator) -> list[Bench]:
    x = words(rng, FILTERED, 2, (air.REPEATS + 4) * air.PERIOD)
    runs = stages.repeats(_A, np.pad(_values(FILTERED, x), (air.SHORT, 0))[: -air.PERIOD])
    sums = {"alike": _words(_PRODUCT, runs.alike), "power": _PRODUCT.quantise(runs.power)}
    blocks = search.BlockSums()
    chain = Chain({"blocks": blocks, "repeats": search.Repeats(blocks.o.payload.shape())})

    alike = rng.permuted(words(rng, _PRODUCT, 2, _WORDS), axis=1) // 4
    power = (np.abs(alike).max(0) * rng.uniform(0, 8, _WORDS)).astype(np.int64)
    power = np.minimum(power, _PRODUCT.high)
    sizes = 2 * stages.likeness(join(alike.astype(float)), power.astype(float))
    total = words(rng, Format(search.POWER.width - 1, 0, False), _WORDS)
    levels = stages.levels(_PRODUCT.real(total) / air.SHORT)
    few = alike[:, :_FEW]
    return [
        Bench(
            "repeats",
            chain,
            {"value": x},
            sums | {"dc": _words(FILTERED, runs.dc)},
            spacing=SYMBOL_CLOCKS,
        ),
        one_at_a_time("likeness", _likeness(), {"alike": alike, "power": power}, {"size": sizes}),
        Bench("levels", hdl.Levels(air.SHORT), {"total": total}, {"level": levels}),
        one_at_a_time(
            "angle",
            hdl.Angle(_PRODUCT.width),
            {"value": few},
            {"angle": [golden.angle(*pair) for pair in few.T.tolist()]},
        ),
    ]


def _frame_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    form, level = design.formats.stored_sample, _levels(rng, _WORDS)
    # Symbols near their level, and some far above it.
    symbol = CENTRED.quantise(
        rng.normal(size=(2, _WORDS)) * 2.0 ** (level / 4 + rng.integers(3, size=_WORDS))
    )
    stored = _values(CENTRED, symbol) * stages.gains(_A, level, STRONGEST_ROW)
    dc, quarters = words(rng, FILTERED, 2, _WORDS) // 2, rng.integers(4, size=_WORDS)
    raw = FILTERED.clip(symbol + dc, FILTERED.fraction)
    turned = _values(CENTRED, raw - dc) * np.array([1, -1j, -1, 1j])[quarters]
    window = [
        stages.level_window(_A, x[None], int(at), 0) for x, at in zip(turned, level, strict=True)
    ]

    rows, guard, below = design.doppler_bins, design.guard, np.arange(1 << hdl.LEVEL.width)
    frames = _values(CENTRED, words(rng, CENTRED, 2, _FEW // 4, rows + 1, design.delay_bins))
    frames = (
        frames * np.array([1, 0, 1, 1])[np.arange(len(frames)) % 4, None, None]
        + frames[:, :1, :1] / 2
    )
    frames = _A.narrow(frames, CENTRED)
    angle = words(rng, Format(golden.PHASE_BITS, 0), len(frames))
    coarse = angle / 2**golden.PHASE_BITS / air.PERIOD
    offsets = [stages.fine_offset(_A, design, *pair) for pair in zip(frames, coarse, strict=True)]
    width = 2 * CENTRED.width + 1 + log2(rows * guard)
    turns = np.vecdot(frames[:, :-1, :guard], frames[:, 1:, :guard]).sum(1)
    clean, most = frames[:, :-1, 2 * guard : -guard], level[: len(frames)] // 4 + 10
    means = np.array([stages.frame_dc(_A, design, frame) for frame in frames])
    return [
        Bench(
            "store",
            hdl.Store(design),
            {"symbol": symbol, "level": level},
            {"value": _words(form, stored)},
        ),
        Bench(
            "row_gain",
            RowGain(),
            {"below": below},
            {"gain": GAIN.quantise(stages.gains(_A, below))},
        ),
        Bench(
            "oscillator",
            Phasor(golden.TABLE_BITS, PHASOR),
            {"turns": np.arange(1 << golden.TABLE_BITS)},
            {
                "value": _words(
                    PHASOR, _A.oscillator(2.0**-golden.TABLE_BITS, 1 << golden.TABLE_BITS)
                )
            },
        ),
        Bench(
            "level_window",
            hdl.LevelWindow(),
            {"symbol": raw, "dc": dc, "quarters": quarters, "level": level},
            {"value": _words(WINDOWED, np.concatenate(window))},
        ),
        one_at_a_time(
            "fine_offset",
            hdl.FineOffset(design, width),
            {"turns": _words(Format(width, _PRODUCT.fraction), turns), "angle": angle},
            {"offset": OFFSET.quantise(np.array(offsets))},
        ),
        one_at_a_time(
            "frame_dc",
            hdl.FrameDc(clean[0].size),
            {"total": _words(CENTRED.grown(24), clean.sum((1, 2))), "level": most},
            {"dc": _words(LEVELLED, means * stages.gains(_A, most, STRONGEST_ROW))},
        ),
    ]


def receiver_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """From the matched filter to the store."""
    x = words(rng, CONVERTER, 2, _WORDS)
    history = np.pad(_values(CONVERTER, x), (air.OVERSAMPLING * air.SPAN, 0))
    symbols = _words(FILTERED, stages.matched_filter(_A, history))
    filtering = Bench("matched_filter", hdl.matched_filter(), {"value": x}, {"value": symbols})
    return [
        filtering,
        *_search_benches(rng),
        *preamble.benches(design, rng),
        *_frame_benches(design, rng),
    ]


def transmitter_benches(rng: np.random.Generator) -> list[Bench]:
    """The pulse."""
    x = words(rng, SYMBOL, 2, _WORDS)
    samples = _words(CONVERTER, stages.shape_pulses(_A, np.pad(_values(SYMBOL, x), (air.SPAN, 0))))
    return [Bench("shape_pulses", hdl.shape_pulses(), {"value": x}, {"value": samples})]
