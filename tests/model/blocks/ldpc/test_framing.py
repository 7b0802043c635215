import numpy as np
import pytest

from otfs_model import InputError
from otfs_model.blocks.ldpc.framing import Framing


@pytest.mark.parametrize(("capacity", "rows"), [(648, 1), (2048, 16), (2000, 7), (57344, 64)])
def test_codewords_come_back_and_every_place_carries_a_bit(capacity, rows):
    framing = Framing(648, capacity, rows)
    coded = 1 + np.arange(framing.codewords * 648).reshape(-1, 648)
    sent = framing.interleave(coded)
    assert sent.shape == (capacity,) and sent.all()
    assert (framing.deinterleave(sent) == coded).all()


@pytest.mark.parametrize(("bits", "codewords"), [(2, 29), (4, 58), (6, 88)])
def test_each_codeword_gets_its_share_of_every_part_of_the_frame(bits, codewords):
    rows, columns = 64, 448
    framing = Framing(1944, rows * columns * bits, rows)
    assert framing.codewords == codewords
    for places in framing.deinterleave(np.arange(framing.capacity)):
        row, column, level = np.unravel_index(places, (rows, columns, bits))
        assert set(np.bincount(level)) == {1944 // bits}
        tiles = np.bincount(row // 16 * 8 + column // 56, minlength=32)
        assert abs(tiles / tiles.mean() - 1).max() < 0.25


@pytest.mark.parametrize(("capacity", "cure"), [(1500, "code_length to 1296"), (600, "larger")])
def test_a_frame_too_small_for_a_codeword_is_refused(capacity, cure):
    with pytest.raises(InputError, match=f"{capacity} bits.*{cure}"):
        Framing(1944, capacity, 4)
