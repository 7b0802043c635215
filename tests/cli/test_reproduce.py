from dataclasses import replace

import numpy as np

from otfs_model import Design
from otfs_model.study.reproduce import paper


def test_the_full_scale_is_the_papers_table():
    studies = paper.experiments(paper.SCALES["full"])
    assert studies["rect-120"].design == Design("paper")
    for study in studies.values():
        design = study.design
        assert (design.shape, design.carrier_hz, design.spacing_hz) == ((128, 512), 4e9, 15e3)
        assert (study.frames, study.channel.name) == (30_000, "eva")


def test_the_quick_scale_meets_the_papers_delays_and_dopplers():
    quick, full = (paper.experiments(paper.SCALES[name])["rect-500"] for name in ("quick", "full"))
    mine, theirs = (s.channel.draw(s.design, np.random.default_rng(0)) for s in (quick, full))
    assert mine.delays.tolist() == theirs.delays.tolist() == [0, 0, 1, 2, 3, 5, 8, 13, 19]
    np.testing.assert_allclose(mine.dopplers, theirs.dopplers)


def test_reproduce_draws_five_figures_with_fixed_beside_float(otfs, tmp_path, monkeypatch):
    real = paper.experiments

    def on_tiny_grids(scale, seed):
        return {
            name: replace(s, design=s.design.replace(doppler_bins=4, delay_bins=32), frames=2)
            for name, s in real(scale, seed).items()
        }

    monkeypatch.setattr(paper, "experiments", on_tiny_grids)
    run = otfs("reproduce", "-o", tmp_path, "--workers", 1, "--json")
    assert run.status == 0
    run.has_the_promised_keys("reproduce")
    for kind in ("png", "svg"):
        figures = {path.stem for path in tmp_path.glob(f"*.{kind}")}
        assert figures == {"idi", "damping", "ofdm", "pulses", "qam16"}
    engines = {}
    for point in run.json["points"]:
        engines.setdefault(point["study"], set()).add(point["engine"].removesuffix("-wo"))
    for study, names in engines.items():
        assert names == ({"ofdm"} if "ofdm" in study else {"float", "fixed"})
    assert len((tmp_path / "results.csv").read_text().splitlines()) == 1 + len(run.json["points"])

    otfs("reproduce", "-o", tmp_path, "--seed", 1).refused("another study", "seed")
    otfs("reproduce", "-o", tmp_path / "rect-30").refused("a study of its own")
    otfs("reproduce", "-o", tmp_path, "--frames", 0).refused("frames")


def test_the_claims_get_a_verdict_each_and_three_figures(otfs, tmp_path, monkeypatch):
    real = paper.claim_studies

    def on_tiny_grids(frames, seed):
        return {
            name: replace(s, design=s.design.replace(doppler_bins=4, delay_bins=32), frames=3)
            for name, s in real(frames, seed).items()
        }

    monkeypatch.setattr(paper, "claim_studies", on_tiny_grids)
    run = otfs("reproduce", "--claims", "-o", tmp_path, "--workers", 1, "--json")
    assert run.status == 0
    run.has_the_promised_keys("reproduce --claims")
    claims = run.json["claims"]
    assert claims[0]["claim"] == "OTFS gains 15 dB at 1e-4"
    assert claims[0]["verdict"] == "undecided", "three frames cannot tell"
    assert len((tmp_path / "claims.csv").read_text().splitlines()) == 1 + len(claims)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"gain", "divergence", "floor"}
