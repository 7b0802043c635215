"""Real programs over two `otfs link` processes, in real time and through a fading channel.

Each part uses only loopback ports, FIFOs and network namespaces that it makes itself.
"""

import argparse
import json
import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.script import Run, run_script
from checks.live_rig import (
    LOOPBACK,
    MODE,
    LinkProgram,
    Program,
    Rig,
    Traffic,
    has_programs,
    sorted_by_tag,
    wait_for,
)
from otfs_model import MODES, InputError, Profile
from otfs_model.apps.transfer.channel import propagated
from otfs_model.blocks.frontend import air
from otfs_model.files.samples.reader import SampleReader
from otfs_model.files.samples.writer import SampleWriter
from otfs_model.radio import Piece, RadioRx, RadioTx

# The link repeats no frame, so a stream arrives whole only with a margin for the deepest fades.
SNR_DB = 28
SWEEP_DB = (28, 8)
# The tags of two flows: one that finds out when the link is through, and one that is measured.
PROBE, DATA = 1, 2
IP_PROGRAMS = {
    "ip": "iproute2",
    "ping": "iputils-ping",
    "iperf3": "iperf3",
    "unshare": "util-linux",
}

_TS_PACKET_BYTES = 188
_VIDEO_BYTES = 7 * _TS_PACKET_BYTES


def _one_way(rig: Rig, snr_db: float, udp_out: int) -> tuple[LinkProgram, LinkProgram]:
    sent, heard = rig.fifo(), rig.fifo()
    rig.channel(sent, heard, snr_db)
    sender = rig.link("--udp-in", 0, "--tx", sent, "--mode", MODE)
    return sender, rig.link("--rx", heard, "--udp-out", udp_out)


def _show_frames(run: Run, where: str, result: dict[str, int]) -> None:
    total = result["frames_passed"] + result["frames_failed"]
    run.show(f"frames that failed {where}, of {total}", result["frames_failed"], "")


def _round_trips_ms(ping: Program) -> list[float]:
    return [float(ms) for ms in re.findall(r"time=([\d.]+) ms", ping.output())]


def carry_ip(
    run: Run, rig: Rig, spaces: Sequence[Sequence[str]], links: Sequence[LinkProgram]
) -> None:
    """Run ping and iperf3 over two links, each with the device otfs0 in its own namespace."""
    for end, link in enumerate(links):
        link.ready()
        address = f"10.77.0.{1 + end}/24"
        rig.start(*spaces[end], "ip", "address", "add", address, "dev", "otfs0").output()
        rig.start(*spaces[end], "ip", "link", "set", "otfs0", "up").output()
    far = "10.77.0.2"
    rig.start(*spaces[0], "ping", "-c", 5, "-w", 120, far).output()

    count = run.size(100, 5)
    times_ms = _round_trips_ms(rig.start(*spaces[0], "ping", "-c", count, "-i", 0.053, far))
    run.at_most(f"ping, median of {count}", float(np.median(times_ms)), "ms", 40)
    run.show(f"ping, slowest of the {len(times_ms)} that came back", max(times_ms), "ms")

    seconds = run.size(15, 3)
    rig.start(*spaces[1], "iperf3", "-s", "-1", "--forceflush").wait_until_it_prints("listening")
    cpu_before = [link.cpu_s for link in links]
    began = time.monotonic()
    client = rig.start(*spaces[0], "iperf3", "-c", far, "-t", seconds, "-O", 2, "--json")
    beside = rig.start(*spaces[0], "ping", "-c", 5 * seconds, "-i", 0.2, far)
    rate = json.loads(client.output())["end"]["sum_received"]["bits_per_second"]
    busiest_s = max(link.cpu_s - before for link, before in zip(links, cpu_before, strict=True))
    run.show(f"iperf3, TCP, in mode {MODE}", rate / 1e6, "Mb/s")
    run.at_least("iperf3, of the mode's rate", 100 * rate / rig.bits_per_s(), "%", 80)
    run.show("load of the busier link meanwhile", busiest_s / (time.monotonic() - began), "cores")
    run.show("ping beside iperf3, median", float(np.median(_round_trips_ms(beside))), "ms")
    _show_frames(run, "at the server", links[1].end())


def ip(run: Run) -> None:
    """Run ping and iperf3 between two network namespaces, over TUN."""
    if not has_programs(run, **IP_PROGRAMS):
        return
    with Rig(run) as rig:
        spaces = rig.namespace(), rig.namespace()
        sent = rig.fifo(), rig.fifo()
        heard = rig.fifo(), rig.fifo()
        flags = ("--tun", "otfs0", "--mode", MODE)
        links = [
            rig.link(*flags, "--tx", sent[end], "--rx", heard[end], inside=spaces[end])
            for end in (0, 1)
        ]
        for end in (0, 1):
            rig.channel(sent[end], heard[1 - end], SNR_DB, seed=1 + end)
        carry_ip(run, rig, spaces, links)


def carry_video(
    run: Run, rig: Rig, connect: Callable[[int], tuple[LinkProgram, LinkProgram]]
) -> None:
    """Send a stream from ffmpeg, and telemetry beside it through the same port.

    `connect` is given the port for `--udp-out`, and starts the sender and the receiver.
    """
    seconds = run.size(20, 2)
    clip, copy = rig.folder / "clip.ts", rig.folder / "copy.ts"
    ffmpeg = ("ffmpeg", "-nostdin", "-loglevel", "error")
    source = f"testsrc2=size={run.size('640x360', '160x90')}:rate=30:duration={seconds}"
    rate = round(0.6 * rig.bits_per_s())
    coding = ("-c:v", "mpeg2video", "-b:v", rate, "-maxrate", rate, "-bufsize", rate // 5)
    rig.start(*ffmpeg, "-f", "lavfi", "-i", source, *coding, clip).output()

    arrived = bytearray()
    probe, telemetry = Traffic(PROBE), Traffic(DATA)
    numbered = sorted_by_tag(probe, telemetry)

    def take(data: bytes) -> None:
        if len(data) % _TS_PACKET_BYTES:
            numbered(data)
        else:
            arrived.extend(data)

    sender, receiver = connect(rig.listen(take))
    port = sender.ready()
    receiver.ready()
    rig.wait_until_through(port, probe)
    outputs = f"[f=mpegts]{copy}|[f=mpegts]udp://{LOOPBACK}:{port}?pkt_size={_VIDEO_BYTES}"
    stream = rig.start(*ffmpeg, "-re", "-i", clip, "-map", 0, "-c", "copy", "-f", "tee", outputs)
    telemetry.send(port, [50], 8 * 50 * 50, seconds)
    stream.output()
    time.sleep(rig.quiet_s)

    run.show("ffmpeg's stream", 8 * copy.stat().st_size / seconds / 1e6, "Mb/s")
    is_whole = arrived == copy.read_bytes()
    run.require(is_whole, f"all {copy.stat().st_size} bytes of the stream arrived, in order")
    delays_ms = 1e3 * np.array(telemetry.delays_s)
    run.at_most("50 bytes at 50 Hz beside it, median delay", np.median(delays_ms), "ms", 20)
    run.show("the same, 99th percentile", np.percentile(delays_ms, 99), "ms")
    run.show(f"the same, lost of {telemetry.sent}", telemetry.sent - telemetry.received, "")
    _show_frames(run, "at the receiver", receiver.end())


def video(run: Run) -> None:
    """Send video and telemetry one way."""
    if has_programs(run, ffmpeg="ffmpeg"):
        with Rig(run) as rig:
            carry_video(run, rig, partial(_one_way, rig, SNR_DB))


def _fading(rig: Rig) -> Profile:
    return Profile("eva", speed_kmph=rig.speed_kmph, fractional=True, rays=16)


class Sweep:
    """An SNR that stays high until the time `began`, and then falls and rises in `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.began = np.inf

    def _snr_db(self, _stream_s: float) -> float:
        high, low = SWEEP_DB
        progress = (time.monotonic() - self.began) / self.seconds
        return float(np.interp(progress, (0, 0.5, 1), (high, low, high)))

    def relay(self, rig: Rig, source: Path, output: Path, seed: int) -> None:
        """Pass the samples of one FIFO to another, through fading and the noise of the moment."""
        with suppress(OSError, InputError), SampleReader(source, None, None) as reader:
            heard = propagated(reader.pieces(), rig.design, _fading(rig), self._snr_db, seed=seed)
            SampleWriter(output, None, air.sample_rate(rig.design)).write(heard)


def _best_rates(rig: Rig, snrs_db: Sequence[float], frames: int) -> list[float]:
    """Return the payload rate of the mode that delivers the most, at each of the falling SNRs."""
    transmitter, receiver = RadioTx(rig.design, "float"), RadioRx(rig.design, "float")
    best = [0.0] * len(snrs_db)
    for mode in sorted(MODES, key=rig.bits_per_s, reverse=True):
        sent = [transmitter.burst(Piece(b"", 0, number, None), mode) for number in range(frames)]
        for index, snr_db in enumerate(snrs_db):
            if best[index] >= rig.bits_per_s(mode):
                continue
            heard = propagated(sent, rig.design, _fading(rig), snr_db, seed=1)
            passed = sum(each.packet.payload is not None for each in receiver.receive(heard))
            if not passed:
                break
            best[index] = max(best[index], rig.bits_per_s(mode) * passed / frames)
    return best


def auto(run: Run) -> None:
    """Sweep the SNR of both directions, and compare `--mode auto` with the best fixed modes."""
    sweep = Sweep(run.size(30, 3))
    with Rig(run) as rig:
        sent = rig.fifo(), rig.fifo()
        heard = rig.fifo(), rig.fifo()
        probe, flood = Traffic(PROBE), Traffic(DATA)
        udp_out = rig.listen(sorted_by_tag(probe, flood))
        sender = rig.link("--udp-in", 0, "--tx", sent[0], "--rx", heard[0], "--mode", "auto")
        receiver = rig.link("--udp-out", udp_out, "--tx", sent[1], "--rx", heard[1])
        for end in (0, 1):
            ends = (rig, sent[end], heard[1 - end], 1 + end)
            threading.Thread(target=sweep.relay, args=ends, daemon=True).start()
        port = sender.ready()
        receiver.ready()
        rig.wait_until_through(port, probe)
        sweep.began = time.monotonic() + 1
        flood.send(port, [_VIDEO_BYTES], 1.05 * rig.bits_per_s(MODES[-1]), 1 + sweep.seconds)
        during = (sweep.began <= each < sweep.began + sweep.seconds for each in flood.arrivals)
        carried = 8 * _VIDEO_BYTES * sum(during) / sweep.seconds
        result = receiver.end()
        sender.end()

        # The sweep spends equally long at every SNR, so the midpoints of equal steps average it.
        edges = np.linspace(*SWEEP_DB, run.size(21, 2))
        snrs_db = ((edges[1:] + edges[:-1]) / 2).tolist()
        best = float(np.mean(_best_rates(rig, snrs_db, run.size(100, 2))))
        run.show("the best mode at each SNR, mean over the sweep", best / 1e6, "Mb/s")
        run.show(f"auto, from {SWEEP_DB[0]} dB to {SWEEP_DB[1]} and back", carried / 1e6, "Mb/s")
        run.at_least("auto, of the best", 100 * carried / best, "%", 80)
        run.show("median delay, with more offered than fits", 1e3 * np.median(flood.delays_s), "ms")
        _show_frames(run, "in the sweep", result)
        run.require(not flood.faults, "no datagram was wrong, repeated or out of order")


def restart(run: Run) -> None:
    """Kill each end in turn, start it again, and time the return of the traffic."""
    with Rig(run) as rig, ThreadPoolExecutor(1) as pool:
        sent, heard = rig.fifo(), rig.fifo()
        # Like the air, a FIFO that someone holds open does not end when its writer dies.
        for fifo in (sent, heard):
            rig.callback(os.close, os.open(fifo, os.O_RDWR))
        flow = Traffic(DATA)
        receiver_flags = ("--rx", heard, "--udp-out", rig.listen(flow.take))
        ends = {
            "sender": rig.link("--udp-in", 0, "--tx", sent, "--mode", MODE),
            "receiver": rig.link(*receiver_flags),
        }
        rig.channel(sent, heard, SNR_DB)
        port = ends["sender"].ready()
        ends["receiver"].ready()
        rig.wait_until_through(port, flow)
        flags = {
            "sender": ("--udp-in", port, "--tx", sent, "--mode", MODE),
            "receiver": receiver_flags,
        }
        for name in ("sender", "receiver"):
            traffic = pool.submit(flow.send, port, [1000], rig.bits_per_s() / 2, 1)
            time.sleep(0.5)
            ends[name].kill()
            traffic.result()
            ends[name] = rig.link(*flags[name])
            ends[name].ready()
            ready_at = time.monotonic()
            flow.send(port, [1000], rig.bits_per_s() / 2, 1.5)

            def fresh_arrivals(since: float = ready_at) -> list[float]:
                pairs = zip(flow.arrivals, flow.delays_s, strict=False)
                return [at for at, delay_s in pairs if at - delay_s >= since]

            wait_for(fresh_arrivals, f"traffic after the {name}'s restart", 30)
            back_s = fresh_arrivals()[0] - ready_at
            run.at_most(f"traffic is back, after the restarted {name} is ready", back_s, "s", 1)
        run.require(not flow.faults, "no datagram was wrong, repeated or out of order")


def soak(run: Run) -> None:
    """Carry datagrams of many sizes for a long time, at an SNR at which some frames fail."""
    with Rig(run) as rig, ThreadPoolExecutor(1) as pool:
        seconds = run.size(60 * run.args.minutes, 3)
        flow = Traffic(DATA)
        sender, receiver = _one_way(rig, 20, rig.listen(flow.take))
        port = sender.ready()
        receiver.ready()
        rig.wait_until_through(port, flow)
        sizes = np.geomspace(17, 9000, 101).astype(int)
        np.random.default_rng(0).shuffle(sizes)
        traffic = pool.submit(flow.send, port, sizes.tolist(), rig.bits_per_s() / 4, seconds)
        # Buffers reach their sizes early, so growth is counted from a tenth of the way.
        time.sleep(seconds / 10)
        ends = {"sender": sender, "receiver": receiver}
        early_mb = {name: link.resident_mb for name, link in ends.items()}
        traffic.result()
        flow.settle(rig.quiet_s)
        for name, link in ends.items():
            growth_mb = link.resident_mb - early_mb[name]
            run.at_most(f"growth of the {name}'s {early_mb[name]:.0f} MB", growth_mb, "MB", 5)
        run.require(not flow.faults, "no datagram was wrong, repeated or out of order")
        heard = receiver.end()
        run.show(f"datagrams that arrived in {seconds:g} s, of {flow.sent}", flow.received, "")
        run.show("datagrams that the receiver counted as lost", heard["datagrams_lost"], "")
        _show_frames(run, "at the receiver", heard)
        run.at_least("datagrams that arrived", 100 * flow.received / flow.sent, "%", 90)


def _options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--minutes", type=float, default=20, help="of the soak (default: 20)")


if __name__ == "__main__":
    run_script(__doc__, ip, video, auto, restart, soak, options=_options)
