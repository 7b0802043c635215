import numpy as np
import pytest

from otfs_model import Design, Frame, InputError, Rayleigh, make_engine, simulate, transform
from otfs_model.blocks.modem import golden
from otfs_model.blocks.modem.plans import transform_plan, waveform_format
from otfs_model.cores.transform import TRANSFORMS
from otfs_model.numeric.arrays import join, split
from otfs_model.numeric.transforms import heisenberg, isfft, sfft, wigner
from otfs_tb.blocks.fft.stages import extremes


def ratio_db(got, wanted):
    return 20 * np.log10(np.linalg.norm(wanted) / max(np.linalg.norm(got - wanted), 1e-300))


def gaussian(*shape):
    return join(np.random.default_rng(0).normal(size=(2, *shape)))


def grid(rows, columns, **settings):
    return Design(doppler_bins=rows, delay_bins=columns, **settings)


@pytest.mark.parametrize("shape", [(128, 512), (4, 4), (8, 4), (32, 8), (4096, 4), (4, 4096)])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_is_65_db_above_its_error(name, shape):
    x = gaussian(*shape)
    assert ratio_db(transform(name, x).array, TRANSFORMS[name][1](x)) > 65


@pytest.mark.parametrize("shape", [(4, 4), (8, 16), (8, 32), (128, 512)])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_no_extreme_array_saturates_a_transform(name, shape):
    design = grid(*shape)
    core, exact = TRANSFORMS[name]
    plan = transform_plan(design, core)
    for label, x in extremes(plan.source, shape).items():
        got = join(plan.result.real(golden.transform(design, core, x)))
        wanted = exact(join(plan.source.real(x)))
        assert np.abs(got - wanted).max() < 2e-4 * max(np.abs(wanted).max(), 1), label


@pytest.mark.parametrize("scale", [1e-320, 1e-200, 1e200])
@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_an_array_comes_at_any_scale(engine, scale):
    got = split(transform("sfft", np.full((4, 4), scale), engine=engine).array)
    assert got[0, 0, 0] == pytest.approx(4 * scale, rel=1e-4, abs=0)
    assert np.count_nonzero(got) == 1


def test_zeros_stay_zeros():
    assert not transform("isfft", np.zeros((4, 8))).array.any()


@pytest.mark.parametrize(
    ("name", "array", "cause"),
    [
        ("fft", np.ones((4, 4)), "unknown transform"),
        ("sfft", np.ones(16), "N x M"),
        ("sfft", np.ones((0, 4)), "N x M"),
        ("sfft", np.ones((4, 6)), "power of two"),
        ("sfft", np.full((4, 4), np.nan), "NaN"),
        ("sfft", np.full((4, 4), 1e308), "overflows"),
        ("sfft", [["a"] * 4] * 4, "numbers"),
    ],
)
def test_a_bad_array_is_refused(name, array, cause):
    with pytest.raises(InputError, match=cause):
        transform(name, array)


@pytest.mark.parametrize("qam", [4, 16, 64])
@pytest.mark.parametrize("shape", [(4, 4), (8, 16), (16, 64), (128, 32)])
def test_the_short_forms_equal_the_long_ones(shape, qam):
    design = grid(*shape, qam=qam)
    form = waveform_format(design)
    points = design.constellation.points
    labels = np.random.default_rng(qam).integers(qam, size=shape)
    labels[:, 0] = np.abs(points).argmax()
    stream = golden.transmitter(design, labels)
    samples = stream[:, design.prefix :].reshape(2, *shape)
    assert ratio_db(join(form.real(samples)), heisenberg(isfft(points[labels]))) > 60
    assert np.array_equal(stream[:, : design.prefix], stream[:, design.symbols :])

    y, saturated = golden.front(design, samples)
    assert not saturated.any()
    assert (
        ratio_db(join(design.formats.sample.real(y)), sfft(wigner(join(form.real(samples))))) > 55
    )
    assert np.array_equal(design.constellation.nearest(join(design.formats.sample.real(y))), labels)


def test_a_short_waveform_format_grows_to_keep_two_fraction_bits():
    assert str(waveform_format(Design())) == "s4.11"
    assert str(waveform_format(grid(4096, 4, widths={"waveform": 6}))) == "s8.2"


def test_samples_alone_go_through_the_fixed_point_fft():
    """Saturation in that FFT is counted, and a grid that the host clips has no such count."""
    design = grid(16, 4, taps=1)
    paths = simulate(design, Rayleigh((0,), (0,)), 10, seed=0).frame.paths
    loud = Frame(paths, 0.0, r=np.full(design.shape, 5 * abs(paths.gains[0])))
    engine = make_engine("fixed", design)
    from_grid = engine.detect(Frame(paths, 0.0, y=loud.grid))
    assert engine.detect(loud).saturations == from_grid.saturations + design.delay_bins


def test_the_receiver_loses_under_a_tenth_of_a_db():
    """It makes fewer errors than the float detector does on exact grids with 0.1 dB more noise."""
    design = Design()
    channel = Rayleigh((0, 3, 8, 19), (0.3, -1.6, 2.2, -0.4))
    receiver = make_engine("fixed", design)
    exact = make_engine("float", design)
    errors = np.zeros(2, int)
    for index in range(60):
        x, frame = simulate(design, channel, 10, seed=1, index=index)
        noisier = simulate(design, channel, 9.9, seed=1, index=index).frame
        samples = Frame(frame.paths, frame.sigma_2, r=frame.samples)
        found = receiver.detect(samples), exact.detect(noisier)
        errors += [design.constellation.bit_errors(x, each.x_est) for each in found]
    assert 1000 < errors[0] <= errors[1]
