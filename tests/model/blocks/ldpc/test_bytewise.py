"""The software radio's encoder and decoder, held to the NumPy encoder and to sum-product."""

import numpy as np
import pytest

from otfs_model.blocks.ldpc import floating
from otfs_model.blocks.ldpc.bytewise import LIMIT, ONE, ByteDecoder, ByteEncoder
from otfs_model.blocks.ldpc.encoding import encode
from otfs_model.blocks.ldpc.matrix import check_matrix
from otfs_model.design.settings import CODE_LENGTHS, CODE_RATES

EVERY_CODE = [check_matrix(rate, length) for length in CODE_LENGTHS for rate in CODE_RATES]
# The Eb/N0 in dB at which about a fifth of the codewords of 1944 bits fail.
WATERFALL_DB = {"1/2": 1.3, "2/3": 2.0, "3/4": 2.5, "5/6": 3.15}


def random_messages(matrix, count):
    return np.random.default_rng(1).integers(0, 2, (count, matrix.message_bits), np.uint8)


def noisy_llrs(matrix, messages, eb_n0_db):
    variance = matrix.length / matrix.message_bits / 2 * 10 ** (-eb_n0_db / 10)
    sent = 1 - 2.0 * encode(matrix, messages)
    return 2 * np.random.default_rng(2).normal(sent, variance**0.5) / variance


def decoded(matrix, llr, limit):
    places = np.random.default_rng(3).permutation(llr.size).reshape(llr.shape)
    scattered = np.empty(llr.size, np.int8)
    scattered[places] = np.clip(np.rint(llr * ONE), -LIMIT, LIMIT)
    return ByteDecoder(matrix, places).decode(scattered, limit)


@pytest.mark.parametrize("matrix", EVERY_CODE, ids=str)
def test_the_encoder_gives_the_references_bits(matrix):
    messages = random_messages(matrix, 3)
    data = np.packbits(messages, bitorder="little").tobytes()
    assert (ByteEncoder(matrix, 3).encode(data) == encode(matrix, messages)).all()


@pytest.mark.parametrize("matrix", EVERY_CODE, ids=str)
@pytest.mark.parametrize("above_db", [2, 5])
def test_the_decoder_corrects_every_code_and_keeps_to_its_limit(matrix, above_db):
    messages = random_messages(matrix, 40)
    llr = noisy_llrs(matrix, messages, WATERFALL_DB[matrix.rate] + above_db)
    assert (decoded(matrix, llr, 10) == messages).all()
    uncorrected = np.rint(llr[:, : matrix.message_bits] * ONE) < 0
    assert (uncorrected != messages).any()
    assert (decoded(matrix, llr, 0) == uncorrected).all()


@pytest.mark.parametrize("rate", CODE_RATES)
def test_the_decoder_is_within_a_tenth_of_a_db_of_sum_product(rate):
    matrix = check_matrix(rate, 1944)
    messages = random_messages(matrix, 150)
    llr, better = (noisy_llrs(matrix, messages, WATERFALL_DB[rate] + db) for db in (0, 0.1))
    theirs = (floating.decode(matrix, llr, 10).bits != messages).any(1).sum()
    assert (decoded(matrix, better, 10) != messages).any(1).sum() < theirs < 100


def test_the_overconfident_llrs_of_a_deep_fade_leave_no_error_floor():
    rng = np.random.default_rng(0)
    shape = (300, 1944)
    llr = np.where(rng.random(shape) < 0.018, rng.normal(0, 10, shape), rng.normal(25, 8, shape))
    assert not decoded(check_matrix("3/4", 1944), llr, 10).any()


def test_a_wrong_bit_of_full_confidence_is_overruled():
    matrix = check_matrix("5/6", 1944)
    messages = random_messages(matrix, 100)
    llr = 1e3 * (1 - 2.0 * encode(matrix, messages))
    llr[np.arange(100), 19 * np.arange(100)] *= -1
    assert (decoded(matrix, llr, 10) == messages).all()
