import pytest

from otfs_hdl.cores import frame_cycles
from otfs_model import Design
from otfs_synth.throughput import measure_throughput


def test_a_streaming_core_is_timed_from_frame_to_frame():
    rates = measure_throughput(Design(doppler_bins=4, delay_bins=8), "transmitter", 52)
    assert (rates.cycles, rates.iterations, rates.edge_updates_per_second) == (32 + 20, None, None)
    assert (rates.frames_per_second, rates.bits_per_second) == pytest.approx((1e6, 64e6))


def test_the_delay_time_detector_runs_to_its_limit():
    design = Design(detector="dt", doppler_bins=4, delay_bins=16, paths=2, max_delay=3)
    rates = measure_throughput(design, "detector", 100)
    assert (rates.iterations, rates.edge_updates_per_second) == (design.iterations, None)
    assert rates.cycles == frame_cycles(design)
