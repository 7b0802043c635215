"""The decoder's schedule does the golden model's work, and never reads an entry too soon."""

import numpy as np
import pytest

from otfs_model.blocks.ldpc.matrix import check_matrices
from otfs_model.blocks.ldpc.schedule import decoder_schedule
from otfs_model.design.settings import CODE_LENGTHS, KEYS

FOLDINGS = [(n, x) for n in CODE_LENGTHS for x in KEYS["code_lanes"].choices if n // 24 % x == 0]
every_folding = pytest.mark.parametrize(("length", "lanes"), FOLDINGS)


@every_folding
@pytest.mark.parametrize("turnaround", [1, 12])
def test_no_entry_is_read_before_it_is_written_and_no_two_are_written_at_once(
    length, lanes, turnaround
):
    for matrix in check_matrices(length):
        readable = {}
        writes = []
        for read in decoder_schedule(matrix, lanes, turnaround).reads():
            assert read.clock >= readable.get(read.address, 0)
            end_of_group = read.clock - read.place + read.degree - 1
            writes.append(end_of_group + turnaround + read.place)
            readable[read.address] = writes[-1]
        assert (np.diff(writes) > 0).all()


@every_folding
def test_the_reads_are_the_checks_of_each_layer_in_order(length, lanes):
    for matrix in check_matrices(length):
        schedule = decoder_schedule(matrix, lanes, 12)
        stored = np.arange(length).reshape(24, lanes, -1).transpose(0, 2, 1).reshape(-1, lanes)
        bits = iter([np.roll(stored[x.address], -x.rotation) for x in schedule.reads()])
        for layer in matrix.neighbours:
            groups = [np.array([next(bits) for _ in layer]) for _ in range(schedule.parts)]
            assert set(map(frozenset, np.hstack(groups).T)) == set(map(frozenset, layer.T))
        assert next(bits, None) is None
