import numpy as np
import pytest
from scipy.special import erfc

from otfs_model import AWGN, Design, InputError, Paths, Profile, Rayleigh, Static
from otfs_model.link.fading import gaussian
from otfs_model.numeric.transforms import wigner
from otfs_model.receiver import ofdm
from otfs_model.study import Study, load_study, run_study, sweep
from otfs_model.study.receivers import data_cells, receiver
from otfs_model.waveform.ofdm import through_channel

DESIGN = Design("air", doppler_bins=16, delay_bins=64, prefix=8)
ECHOES = Rayleigh((0, 1, 3, 7), (0.3, -1.1, 0.8, 1.4))


def points(*arguments, **keywords):
    return run_study(Study(*arguments, **keywords), workers=1).points


def test_every_curve_is_charged_for_its_pilots():
    engines = ["float", "fixed", "lmmse", "mfb", "ofdm"]
    for point in points(DESIGN.replace(csi="true"), AWGN, [6], engines, frames=20):
        columns, sent = (56, 72) if point.engine == "ofdm" else (48, 64)
        assert point.bits == 20 * 16 * columns * 2
        theory = erfc(np.sqrt(10**0.6 * columns / sent / 2)) / 2
        assert point.ber == pytest.approx(theory, rel=0.1), point.engine
        assert point.ebn0_db == pytest.approx(6 - 10 * np.log10(2))


@pytest.mark.parametrize("name", ["float", "fixed", "lmmse", "mfb", "ofdm"])
def test_every_receiver_gives_llrs_that_mean_what_they_say(name):
    link, data, qam = receiver(name, DESIGN), data_cells(name, DESIGN), DESIGN.constellation
    expected = made = 0
    for index in range(8):
        drawn = link.draw(ECHOES, 7, 0, index)
        llr = link.carry(drawn).llr
        assert not llr[~data].any()
        bits = qam.nearest(drawn.x)[..., None] >> np.array([1, 0]) & 1
        made += np.sum((llr < 0)[data] != bits[data])
        expected += np.sum(1 / (1 + np.exp(np.abs(llr[data]))))
    assert made == pytest.approx(expected, rel=0.25)


def test_ofdm_loses_little_by_estimating_and_less_by_estimating_again():
    design = DESIGN.replace(doppler_bins=32)
    variants = [{"csi": "true"}, {"reestimates": 1}, {"reestimates": 0}]
    true, again, once = points(design, ECHOES, [14], ["ofdm"], variants, frames=12)
    assert true.ber < again.ber < once.ber < 1.6 * true.ber


def test_ofdms_taps_are_the_channel_between_samples():
    design = Design(doppler_bins=3, delay_bins=32, lanes=1, prefix=14, idi=16)
    paths = Paths([0.8, 0.4j, -0.3], [5.3, 5.3, 7.6], [0.02, -0.03, 0.01])
    x, row = gaussian(np.random.default_rng(0), design.shape), ofdm.symbol_design(design)
    pairs = zip(ofdm.symbol_taps(design, paths), x, strict=True)
    through = np.concatenate([taps.apply(row, symbol[None]) for taps, symbol in pairs])
    np.testing.assert_allclose(through, wigner(through_channel(design, x, paths)), atol=5e-3)


def test_a_folder_keeps_the_channel_and_the_pilot(tmp_path):
    channel = Profile("tdl-d", 300, 50, fractional=True, rays=2)
    design, variants = DESIGN.replace(guard=16, prefix=16), sweep({"csi": [True, "estimated"]})
    first = run_study(Study(design, channel, [8], variants=variants, frames=2), tmp_path, workers=1)
    stored = load_study(tmp_path)
    assert (stored.channel, stored.designs) == (channel, first.study.designs)
    assert [point.variant["csi"] for point in first.points] == ["true", "estimated"]
    other = Study(design, Profile("tdl-d", 300, 50, rays=2), [8], variants=variants, frames=2)
    with pytest.raises(InputError, match="fractional"):
        run_study(other, tmp_path, workers=1)


@pytest.mark.parametrize(
    ("paths", "note"),
    [
        (Paths([1, 0.01], [0, 8], [0, 0]), "longer than the guard"),
        (Paths([1], [0], [15.5]), "Doppler"),
    ],
)
def test_a_study_tells_of_what_its_pilot_cannot_see(paths, note):
    results = run_study(Study(DESIGN, Static(paths), [10], frames=1), workers=1)
    assert any(note in each for each in results.notes)
