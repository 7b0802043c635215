"""The layered schedule: its layers, its four models, and what it gains over flooding."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otfs_model import Design, InputError, Paths, Profile, Rayleigh, Static, make_engine, simulate
from otfs_model.blocks.mp import floating, golden, stages
from otfs_model.blocks.mp.fast.launch import fixed_detector
from otfs_model.blocks.mp.layers import layers_of
from otfs_model.cores.catalogue import core_interface, core_notes
from otfs_model.receiver.detectors import QuantisedFrame
from otfs_tb.blocks.mp.frames import frames

CHANNEL = Rayleigh((0, 1, 3), (0.3, -1.2, 1))
PULSES = ["ideal", "rect", "rect-cp"]


def layered(rows, columns, **keys):
    return Design(doppler_bins=rows, delay_bins=columns, schedule="layered", **keys)


@pytest.mark.parametrize("shape", [(16, 64), (4, 4), (6, 12), (1, 16), (3, 5), (8, 1), (8, 2)])
def test_the_layers_cover_the_grid_once_and_each_tap_joins_whole_layers(shape):
    layers = layers_of(layered(*shape))
    rows, columns = shape
    cells = {(k, x) for at in layers.order() for k, x in enumerate(layers.columns_of(at))}
    assert len(cells) == rows * columns
    assert layers.lateness < columns
    grid = np.arange(rows * columns).reshape(shape)
    np.testing.assert_array_equal(layers.by_column(layers.by_layer(grid)), grid)
    for shift, delay in np.ndindex(shape):
        reached = layers.by_layer(np.roll(grid, (-shift, -delay), (0, 1)))
        offset = layers.offsets(np.array(delay), np.array(shift))
        moved = np.roll(layers.by_layer(grid), (-shift, -offset), (0, 1))
        np.testing.assert_array_equal(reached, moved)


@pytest.mark.parametrize(("columns", "stride", "nearest"), [(64, 26, 25), (8, 27, 7), (12, 3, 1)])
def test_a_stride_that_misses_columns_is_refused_with_the_nearest(columns, stride, nearest):
    with pytest.raises(InputError, match=f"choose {nearest},"):
        layered(8, columns, stride=stride)


def test_each_key_of_the_layers_makes_another_core_and_the_limit_does_not():
    design = Design("layered")
    changes = [{}, {"schedule": "flooding"}, {"stride": 27}, {"lateness": 4}, {"interleave": 2}]
    identities = [core_interface(design.replace(**x), "detector").identity for x in changes]
    assert len(set(identities)) == len(changes)
    assert core_interface(design.replace(iterations=9), "detector").identity == identities[0]


@st.composite
def designs(draw, qam):
    columns = draw(st.sampled_from([4, 8, 16]))
    return layered(
        draw(st.sampled_from([4, 8, 16])),
        columns,
        qam=qam,
        pulse=draw(st.sampled_from(PULSES)),
        taps=draw(st.integers(1, 9)),
        interleave=draw(st.sampled_from([1, 2, 4])),
        stride=draw(st.sampled_from([0, *range(1, columns, 2)])),
        lateness=draw(st.integers(0, 6)),
        derive_spread=qam == 4 and draw(st.booleans()),
        widths={"llr": 9},
    )


@pytest.mark.parametrize("qam", [4, *(pytest.param(x, marks=pytest.mark.long) for x in (16, 64))])
@settings(max_examples=12, deadline=None)
@given(data=st.data(), seed=st.integers(0, 999))
def test_the_compiled_model_equals_the_golden_one_on_real_and_extreme_frames(qam, data, seed):
    design = data.draw(designs(qam))
    for _, values, grid in frames(design, np.random.default_rng(seed)):
        short = replace(values, iterations=min(values.iterations, 3))
        got, want = fixed_detector(design, short, grid), golden.detector(design, short, grid)
        for mine, theirs in zip(astuple(got), astuple(want), strict=True):
            np.testing.assert_array_equal(mine, theirs)


@pytest.mark.parametrize("qam", [4, *(pytest.param(x, marks=pytest.mark.long) for x in (16, 64))])
@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("shape", [(16, 16), (6, 12), (1, 16), (3, 5), (17, 4), (12, 4)])
def test_the_compiled_float_model_follows_numpy_on_any_grid(shape, pulse, qam):
    design = layered(*shape, qam=qam, pulse=pulse, iterations=3)
    frame = simulate(design, CHANNEL, 12, seed=1).frame
    got, want = make_engine("float", design).detect(frame), floating.detect(design, frame)
    np.testing.assert_allclose(got.llr, want.llr, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("qam", [4, 16, 64])
def test_the_totals_never_drift_from_the_sums_of_the_messages(qam):
    """Whatever differences have been added, the totals are those that flooding would make."""
    design = layered(8, 8, qam=qam, taps=9, iterations=6)
    quantised = QuantisedFrame(design, simulate(design, CHANNEL, 9, seed=2).frame)
    values = quantised.settings
    taps = [golden.Tap(design, values, index) for index in range(len(values.delays))]
    for state in golden.iterate(design, values, quantised.words):
        sums = [0, 0]
        for tap, mean, spread in zip(taps, state.mean, state.spread, strict=True):
            share = stages.share(design, tap.gain().gain, tap.power, mean, spread)
            sums = [total + tap.to_observations(x) for total, x in zip(sums, share, strict=True)]
        fresh = stages.totals(design, quantised.words, *sums, np.asarray(values.sigma_2))
        np.testing.assert_equal(tuple(state.totals), tuple(fresh))
    assert state.outcome.iterations > 1


def test_a_first_iteration_whose_messages_all_come_late_is_that_of_flooding():
    design = layered(8, 8, lateness=7, iterations=1)
    frame = simulate(design, CHANNEL, 10, seed=3).frame
    flooding = floating.detect(design.replace(schedule="flooding"), frame).llr
    np.testing.assert_allclose(floating.detect(design, frame).llr, flooding)
    assert not np.allclose(floating.detect(design.replace(lateness=6), frame).llr, flooding)


def test_the_order_of_the_taps_changes_no_bit():
    design = layered(8, 16, taps=9, iterations=3)
    quantised = QuantisedFrame(design, simulate(design, CHANNEL, 8, seed=4).frame)
    values = quantised.settings
    tables = {name: getattr(values, name)[::-1] for name in ("delays", "shifts")}
    backwards = replace(values, coefficients=values.coefficients[:, ::-1], **tables)
    one, other = (golden.detector(design, x, quantised.words) for x in (values, backwards))
    np.testing.assert_equal(astuple(one), astuple(other))


@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize("shape", [(16, 64), (4, 4)])
@pytest.mark.parametrize(
    ("gains", "delays", "dopplers"),
    [([1], [-1], [1]), ([1, 0.4j, -0.3], [2, 2, 2], [0, 1, -1]), ([1, 0.5j], [-1, -2], [0, 1])],
    ids=["one tap", "one delay", "longest delays"],
)
def test_awkward_channels_are_detected_without_error(gains, delays, dopplers, shape, engine):
    design = Design("layered", doppler_bins=shape[0], delay_bins=shape[1], lanes=4, prefix=63)
    channel = Static(Paths(gains, np.mod(delays, shape[1]), dopplers))
    x, frame = simulate(design, channel, 25, seed=5)
    np.testing.assert_array_equal(make_engine(engine, design).detect(frame).x_est, x)


def test_five_layered_iterations_do_what_flooding_needs_twenty_for():
    fast, five = (Design(name, spacing_hz=120e3, carrier_hz=32e9) for name in ("fast", "layered"))
    trials = [simulate(fast, Profile("eva", 500), 12, 6, index) for index in range(30)]

    def errors(design):
        detect = make_engine("fixed", design).detect
        return np.array([fast.constellation.bit_errors(x, detect(y).x_est) for x, y in trials])

    twenty = errors(fast)
    # A frame on which flooding diverges would make the comparison too easy.
    converged = twenty < fast.symbols // 5
    bound = 1.1 * twenty[converged].sum()
    assert errors(five)[converged].sum() <= bound
    assert errors(fast.replace(iterations=5))[converged].sum() > bound


@pytest.mark.parametrize(
    ("keys", "core", "note"),
    [
        ({"schedule": "layered", "detector": "dt"}, "receiver", "no effect on the detector dt"),
        ({"schedule": "layered"}, "sfft", "schedule has no effect on the core sfft"),
        ({"stride": 27}, "detector", "stride has no effect on the schedule flooding"),
    ],
)
def test_a_schedule_that_cannot_run_gets_a_note(keys, core, note):
    (found,) = core_notes(Design(**keys), core)
    assert note in found
    assert core_notes(Design("layered", stride=27), "detector") == []
    assert core_notes(Design("layered"), "transmitter") == []
