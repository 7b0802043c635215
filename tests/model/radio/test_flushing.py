"""A quiet input flushes whole frames, and a pause anywhere loses and repeats none."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otfs_model import Design
from otfs_model.radio.conditioning import ConditionedRx, upconverted
from otfs_model.radio.flushing import flushed
from otfs_model.radio.transmitter import Piece, RadioTx

DESIGN = Design("air", doppler_bins=16, delay_bins=128)
RATE_HZ = 4.8e6
FRAME = 8360
LEAD = 3000
QUIET = np.zeros(0, np.complex64)


@cache
def recording(shift_hz):
    """Four frames at 20 dB, after noise alone."""
    frames = RadioTx(DESIGN).send(Piece(bytes([index]), 7, index, 4) for index in range(4))
    sent = np.concatenate([*upconverted(frames, DESIGN, rate_hz=RATE_HZ, shift_hz=shift_hz)])
    sent = np.pad(sent, (LEAD, 0))
    return sent + 0.036 * np.random.default_rng(0).normal(size=2 * len(sent)).view(complex)


def receive(pieces, engine="fixed"):
    receiver = ConditionedRx(DESIGN, engine, rate_hz=RATE_HZ)
    return flushed(receiver.receive, pieces, DESIGN, RATE_HZ)


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, LEAD + 4 * FRAME), max_size=5).map(sorted),
    st.sampled_from([0, 7e5]),
    st.sampled_from(["fixed", "float"]),
)
def test_pauses_anywhere_change_nothing(pauses, shift_hz, engine):
    parts = np.split(recording(shift_hz), pauses)
    found = list(receive((piece for part in parts for piece in (part, QUIET)), engine))
    assert [each.packet.payload for each in found] == [bytes([index]) for index in range(4)]
    starts = [LEAD + index * FRAME for index in range(4)]
    assert [each.sample for each in found] == pytest.approx(starts, abs=30)


@pytest.mark.parametrize("pause", [LEAD + FRAME - 101, LEAD + FRAME - 102])
def test_a_pause_does_not_move_the_symbol_timing(pause):
    before, after = np.split(recording(0), [pause])
    steady = [each.evm_db for each in receive([before, after])]
    paused = [each.evm_db for each in receive([before, QUIET, after])]
    assert paused[1:] == pytest.approx(steady[1:], abs=0.5)


def test_a_whole_frame_comes_before_more_is_read():
    found = []

    def pieces():
        for count, part in enumerate(np.split(recording(0), LEAD + 50 + FRAME * np.arange(1, 4))):
            assert len(found) == count
            yield from (part, QUIET)

    for reception in receive(pieces()):
        found.append(reception)
    assert len(found) == 4


def test_a_frame_that_the_input_ends_in_fails_once():
    found = receive([recording(0)[: LEAD + FRAME + 3800], QUIET])
    assert [each.packet.payload for each in found] == [b"\0", None]
