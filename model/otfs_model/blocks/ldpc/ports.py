"""The streams and registers of the LDPC cores `encoder` and `decoder`."""

import numpy as np

from otfs_model.bus.interface import Interface, Lengths, Reply, Request
from otfs_model.bus.layout import Field, Layout
from otfs_model.bus.registers import Access, Register
from otfs_model.design import Design
from otfs_model.design.settings import CODE_RATES, MAX_ITERATIONS, keys_built_into
from otfs_model.numeric.arrays import Array, Ints

from .layered import Decoded
from .matrix import CheckMatrix, check_matrices
from .stages import BUS_LLR

_RATE_NAMES = ", ".join(f"{index} for {rate}" for index, rate in enumerate(CODE_RATES))
_RATE = Field("rate", f"the code rate: {_RATE_NAMES}", 8, 0, len(CODE_RATES) - 1)
_LIMIT = Field("iteration_limit", "the most iterations to run", 16, 0, MAX_ITERATIONS)
_STATUS = Layout(
    (
        Field("iterations", "iterations that were run", 16, 0, MAX_ITERATIONS),
        Field("passed", "1 if every parity check is met and no bit's LLR is zero", 8, 0, 1),
    )
)
_BYTE = Layout((Field("bits", "eight bits, the earliest in bit 0", 8, 0, 255),))
_MESSAGE_ORDER = "the message, with its last byte padded with zeros"


def _message_bytes(design: Design) -> tuple[int, ...]:
    return tuple(-(-matrix.message_bits // 8) for matrix in check_matrices(design.code_length))


def _bytes(bits: Array) -> bytes:
    return np.packbits(bits, bitorder="little").tobytes()


def encoder_interface(design: Design) -> Interface:
    """Describe the streams and registers of the core `encoder` for a design."""
    return Interface(
        core="encoder",
        design=design,
        input=_BYTE,
        input_words=max(_message_bytes(design)),
        input_order=_MESSAGE_ORDER,
        output=_BYTE,
        output_words=design.code_length // 8,
        output_order="the codeword, the message first",
        settings=(Register.single(_RATE, Access.SETTING),),
        input_lengths=Lengths("rate", _message_bytes(design)),
        keys=keys_built_into("ldpc"),
    )


def decoder_interface(design: Design) -> Interface:
    """Describe the streams and registers of the core `decoder` for a design."""
    return Interface(
        core="decoder",
        design=design,
        input=Layout((Field.number("llr", "log P(0)/P(1) of one bit", BUS_LLR),)),
        input_words=design.code_length,
        input_order="the codeword, the message first",
        output=_BYTE,
        output_words=max(_message_bytes(design)),
        output_order=_MESSAGE_ORDER,
        status=_STATUS,
        settings=(
            Register.single(_RATE, Access.SETTING),
            Register.single(_LIMIT, Access.SETTING, reset=10),
        ),
        output_lengths=Lengths("rate", _message_bytes(design)),
        keys=keys_built_into("ldpc", "decoder"),
    )


def encoder_request(matrix: CheckMatrix, message: Array) -> Request:
    """Return the settings and input bytes that make the core `encoder` encode one message."""
    return Request({"rate": CODE_RATES.index(matrix.rate)}, _bytes(message))


def encoder_reply(codeword: Array) -> Reply:
    """Pack a codeword's bits into the bytes that the core `encoder` sends."""
    return Reply(_bytes(codeword))


def decoder_request(matrix: CheckMatrix, llr: Ints, limit: int) -> Request:
    """Return the settings and input bytes that make the core `decoder` decode one codeword.

    `llr` is in the format `BUS_LLR`, and `limit` is the most iterations to run.
    """
    settings = {"rate": CODE_RATES.index(matrix.rate), "iteration_limit": limit}
    return Request(settings, llr.astype(np.int8).tobytes())


def decoder_reply(decoded: Decoded) -> Reply:
    """Pack one codeword's result into the bytes and status that the core `decoder` sends."""
    status = {"iterations": decoded.iterations, "passed": decoded.passed}
    return Reply(_bytes(decoded.bits), _STATUS.pack(status))


def decoded_of(matrix: CheckMatrix, replies: list[Reply]) -> Decoded:
    """Unpack the replies of the core `decoder`, one for each codeword, into a `Decoded`."""
    k = matrix.message_bits
    status = _STATUS.unpack(b"".join(reply.status for reply in replies))
    packed = np.frombuffer(b"".join(reply.data for reply in replies), np.uint8)
    bits = np.unpackbits(packed.reshape(len(replies), -(-k // 8)), 1, k, "little")
    return Decoded(bits, status["passed"] == 1, status["iterations"])
