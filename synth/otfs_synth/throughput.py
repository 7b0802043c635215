"""Throughput: the cycles of a frame in simulation, at a given clock rate."""

from dataclasses import dataclass

import numpy as np

from otfs_hdl.cores import frame_cycles
from otfs_hdl.radio.timing import receiver_cycles, transmitter_cycles
from otfs_model import CheckError, Design
from otfs_model.blocks.frontend.air import frame_symbols
from otfs_model.blocks.modem.plans import TRANSFORM_CORES
from otfs_model.bus.interface import Interface, Request
from otfs_model.bus.registers import Access, Register, Values
from otfs_model.cores.catalogue import CODE_CORES, RADIO_CORES
from otfs_model.radio.ports import CLOCKS_A_SAMPLE, radio_modes
from otfs_model.receiver.detectors import detector_of
from otfs_tb.engine import compile_core
from otfs_tb.radio.hosts import RxHost, TxHost
from otfs_tb.radio.signals import burst, converted, flush, random_packet, through_air


@dataclass(frozen=True)
class Throughput:
    """A core's rates. `cycles` are those of one frame, and `iterations` those that it ran.

    A detector's frame is timed alone, from its first setting to its last word out. The other cores
    overlap their frames, so theirs is the time from one frame's end to the next. For the
    `encoder` and the `decoder`, a frame is a codeword of the slowest rate, and a symbol is a bit.
    For the radio's cores, the bits are those of a file in the top mode.
    """

    cycles: int
    iterations: int | None
    frames_per_second: float
    symbols_per_second: float
    bits_per_second: float | None
    edge_updates_per_second: float | None


def _fullest(register: Register, design: Design) -> Values:
    """The value that makes the most work: a full table of distinct words, or else the largest."""
    fields = register.layout.fields
    if register.access is Access.TABLE:
        index = np.arange(register.words)
        columns = {f.name: f.low + index % (f.high - f.low + 1) for f in fields}
        return {register.name: columns}
    limits = {"iteration_limit": design.iterations, "reestimates": design.reestimates}
    return {register.name: limits.get(register.name, fields[0].high)}


def _hardest_frame(interface: Interface) -> Request:
    """Silence, in which no symbol settles, through a channel that fills the core."""
    settings = {
        name: value
        for register in interface.settings
        for name, value in _fullest(register, interface.design).items()
    }
    silence = {field.name: np.zeros(interface.input_words, int) for field in interface.input.fields}
    return Request(settings, interface.input.pack(silence))


def _codewords(design: Design, core: str, clock_mhz: float) -> Throughput:
    """Silence at each rate in turn, which the decoder never passes."""
    running = compile_core(design, core)
    interface, frames, found = running.interface, 3, []
    for rate in range(interface.registers["rate"].layout.fields[0].high + 1):
        wanted = {"rate": rate, "iteration_limit": design.code_iterations}
        settings = {register.name: wanted[register.name] for register in interface.settings}
        for address, data in interface.registers.writes(settings):
            running.write(address, data)
        packets, words = (
            [bytes(interface.words_in(settings))] * frames,
            interface.words_out(settings),
        )
        got = running.stream(packets, frames * words, 2 * frames * frame_cycles(design, core))
        if len(got.lasts) != frames:
            raise CheckError(f"the core hung: it gave {len(got.lasts)} frames of {frames}")
        found.append(int(np.diff(got.clocks[got.lasts])[-1]))
    status, words_a_second = interface.status.unpack(got.user), clock_mhz * 1e6 / max(found)
    iterations = int(status["iterations"][-1]) if status else None
    bits = words_a_second * design.code_length
    return Throughput(max(found), iterations, words_a_second, bits, bits, None)


def _radio(design: Design, core: str, clock_mhz: float) -> Throughput:
    """Frames of the top mode, back to back, at the quickest pace that is to hold.

    The receiver gets them in so much noise that every iteration runs, in `ep` and in the decoder.
    """
    rng, frames, mode = np.random.default_rng(0), 4, radio_modes(design)[-1]
    packets = [random_packet(design, mode.number, rng) for _ in range(frames)]
    budget, iterations = (
        (transmitter_cycles if core == "radio-tx" else receiver_cycles)(design),
        None,
    )
    host: TxHost | RxHost
    if core == "radio-tx":
        host = TxHost(compile_core(design, core), budget.clocks_a_sample)
        list(host.send(packet.words for packet in packets))
    else:
        host = RxHost(compile_core(design, core), budget.clocks_a_sample)
        heard = through_air(design, burst([packet.symbols for packet in packets]), 17, rng)
        found = [*host.push(converted(heard / 2)), *host.push(flush(design)), *host.finish()]
        iterations = max((delivery.report["iterations"] for delivery in found), default=0)
    if host.overruns or host.read("frames") != frames:
        raise CheckError(f"the core did not keep up at {budget.clocks_a_sample} clocks a sample")
    cycles = budget.air // CLOCKS_A_SAMPLE * budget.clocks_a_sample
    rate = clock_mhz * 1e6 / cycles
    return Throughput(
        cycles, iterations, rate, rate * frame_symbols(design), rate * 8 * mode.payload, None
    )


def measure_throughput(design: Design, core: str, clock_mhz: float) -> Throughput:
    """Simulate a frame that uses every tap and runs up to the design's iteration limit."""
    if core in CODE_CORES:
        return _codewords(design, core, clock_mhz)
    if core in RADIO_CORES:
        return _radio(design, core, clock_mhz)
    running = compile_core(design, core)
    interface = running.interface
    request, expected = _hardest_frame(interface), frame_cycles(design, core)
    reply = running.exchange(request, expected)
    status = interface.status.unpack(reply.status)
    iterations = int(status["iterations"][0]) if "iterations" in status else None
    cycles = reply.cycles or 0
    if iterations is None:
        frames = 4
        got = running.stream(
            [request.data] * frames, frames * interface.output_words, 8 * frames * cycles
        )
        if len(got.lasts) != frames:
            raise CheckError(f"the core hung: it gave {len(got.lasts)} frames of {frames}")
        cycles = int(np.diff(got.clocks[got.lasts])[-1])

    rate = clock_mhz * 1e6 / cycles
    symbols = rate * design.symbols
    edges = detector_of(design).edges
    return Throughput(
        cycles,
        iterations,
        frames_per_second=rate,
        symbols_per_second=symbols,
        bits_per_second=None if core in TRANSFORM_CORES else symbols * design.constellation.bits,
        edge_updates_per_second=symbols * edges(design) * iterations
        if edges and iterations
        else None,
    )
