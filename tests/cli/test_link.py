"""`otfs link` from end to end, on loopback and pipes. Tests wait for events, and time nothing."""

import json
import os
import queue
import re
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict

import numpy as np
import pytest

from otfs_cli.link_display import LinkDisplay
from otfs_model import Design
from otfs_model.apps.link.run import run_link
from otfs_model.apps.link.status import LinkStatus

PATIENCE_S = 300
# A twentieth of the preset's sample rate, at which an idle link costs next to nothing.
SLOW = Design("narrow", spacing_hz=375)
FLAGS = ("--set", "spacing_hz=375")
OTFS = (sys.executable, "-c", "import sys; from otfs_cli.main import main; sys.exit(main())")
PROMISED = {"overruns", "frames_passed", "frames_failed"} | {
    f"datagrams_{fate}" for fate in ("sent", "received", "dropped")
}


@pytest.fixture
def udp():
    """Return a function that makes a socket on a free loopback port."""
    with ExitStack() as opened:

        def bound():
            made = opened.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            made.bind(("127.0.0.1", 0))
            made.settimeout(PATIENCE_S)
            return made

        yield bound


class Threaded:
    """`run_link` in a thread."""

    def __init__(self, pool, **arguments):
        self._events = queue.Queue()
        self.stop = threading.Event()
        callbacks = {"on_ready": self._events.put, "on_status": self._events.put}
        self.future = pool.submit(
            run_link, SLOW, stop=self.stop, queue_s=60, **callbacks, **arguments
        )
        self.future.add_done_callback(self._events.put)
        self.ready = self.until(lambda event: True)

    def until(self, condition):
        for _ in range(PATIENCE_S):
            event = self._events.get(timeout=PATIENCE_S)
            assert not isinstance(event, Future), event.result()
            if condition(event):
                return event
        pytest.fail(f"the last status was {event}")

    def end(self):
        self.stop.set()
        return self.future.result(PATIENCE_S)


@pytest.fixture
def link():
    """Return a function that starts a link in a thread, and waits until it is ready."""
    started = []
    with ThreadPoolExecutor(4) as pool:

        def start(**arguments):
            started.append(Threaded(pool, **arguments))
            return started[-1]

        yield start
        for each in started:
            each.stop.set()


def fifo(path):
    os.mkfifo(path)
    return path


def test_two_links_talk_both_ways_and_auto_climbs(link, udp, tmp_path):
    there, back = fifo(tmp_path / "there.cs16"), fifo(tmp_path / "back.cs16")
    client, server, other = udp(), udp(), udp()
    log = tmp_path / "log" / "near.jsonl"
    outputs = [server.getsockname()[1], other.getsockname()[1]]
    near = link(
        tx=there, rx=back, udp_in=[0, 0], udp_out=client.getsockname()[1], mode="auto", log=log
    )
    far = link(tx=back, rx=there, udp_in=0, udp_out=outputs)
    near.until(lambda status: status.tx_mode == "64-5/6")
    datagrams = [b"", b"x", np.random.default_rng(0).bytes(9000)]
    for data in datagrams:
        client.sendto(data, near.ready.udp_in[0])
    client.sendto(b"second port", near.ready.udp_in[1])
    arrived = [server.recvfrom(1 << 16) for _ in datagrams]
    assert [data for data, _ in arrived] == datagrams
    assert other.recv(100) == b"second port"
    server.sendto(b"reply", arrived[0][1])
    assert client.recv(100) == b"reply"

    result = near.end()
    assert (result.ended_by, result.datagrams_sent, result.datagrams_received) == ("stop", 4, 1)
    result = far.future.result(PATIENCE_S)
    assert (result.ended_by, result.datagrams_received, result.frames_failed) == ("rx", 4, 0)
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert lines[-1]["datagrams_sent"] == 4
    assert lines[-1].keys() >= PROMISED | {"time", "snr_db", "cfo_hz", "cpu_load"}


def test_a_recorded_run_plays_back_with_its_plot(link, udp, otfs, tmp_path):
    air, plot, client = tmp_path / "air.sigmf-meta", tmp_path / "seen.png", udp()
    sender = link(tx=air, udp_in=0, mode="16-3/4", rate_hz=300e3, shift_hz=40e3)
    client.sendto(b"kept", sender.ready.udp_in[0])
    sender.until(lambda status: status.datagrams_sent)
    sender.end()
    port = client.getsockname()[1]
    run = otfs("link", "--rx", air, "--udp-out", port, "--plot", plot, "--json", *FLAGS)
    assert (run.status, run.json["ended_by"], run.json["frames_passed"]) == (0, "rx", 1)
    run.has_the_promised_keys("link")
    assert client.recv(100) == b"kept"
    assert "ready" in run.err
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_an_idle_link_writes_zeros_and_no_faster_than_their_rate(otfs, tmp_path):
    air = tmp_path / "air.cf32"
    run = otfs("link", "--tx", air, "--seconds", 0.3, "--json", *FLAGS)
    assert (run.status, run.json["ended_by"], run.json["frames_sent"]) == (0, "seconds", 0)
    samples = np.fromfile(air, np.complex64)
    assert not samples.any()
    assert 0 < len(samples) < 192e3 * (run.json["seconds"] + 0.5)


def test_a_sink_that_is_never_read_costs_counted_datagrams_and_no_hang(link, udp, tmp_path):
    sender = link(tx=fifo(tmp_path / "air.cf32"), udp_in=0)
    for _ in range(10):
        udp().sendto(b"in vain", sender.ready.udp_in[0])
    result = sender.end()
    assert (result.datagrams_sent, result.datagrams_dropped) == (0, 10)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_pipeline_with_status_0_and_its_json(ending, link, udp, tmp_path):
    client = udp()
    air = fifo(tmp_path / "air.cs8")
    receiver = link(rx=air, udp_out=client.getsockname()[1])
    words = [*OTFS, "link", "--udp-in", "0", "--tx", "-", "--format", "cs8", "--queue", "60"]
    with air.open("wb") as pipe:
        sender = subprocess.Popen([*words, "--json", *FLAGS], stdout=pipe, stderr=subprocess.PIPE)
    with sender:
        try:
            ready = re.search(rb"ready.*:(\d+)", sender.stderr.readline())
            client.sendto(b"through", ("127.0.0.1", int(ready[1])))
            assert client.recv(100) == b"through"
            sender.send_signal(ending)
            result = json.loads(sender.communicate(timeout=PATIENCE_S)[1].splitlines()[-1])
        finally:
            sender.kill()
    assert (sender.returncode, result["ended_by"], result["datagrams_sent"]) == (0, "signal", 1)
    assert result.keys() >= PROMISED
    assert receiver.future.result(PATIENCE_S).ended_by == "rx"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--tx, --rx or both"),
        ("--rx a.cf32 --udp-in 0", "--udp-in has no use without --tx"),
        ("--tx a.cf32 --udp-out 9", "--udp-out has no use without --rx"),
        ("--tx a.cf32 --plot a.png", "--plot has no use without --rx"),
        ("--tx a.cf32 --udp-in 70000", "a port from 1 to 65535"),
        ("--tx a.cf32 --udp-in udp://127.0.0.1:5600", "HOST:PORT"),
        ("--rx a.cf32 --udp-out 0", "a port from 1 to 65535"),
        ("--tx a.cf32 --tun not/a/name", "1 to 15 letters"),
        ("--tx a.cf32 --mode fastest", "choose auto or one of 4-1/2"),
        ("--tx a.cf32 --seconds nan", "--seconds is nan"),
        ("--tx a.cf32 --queue 0", "--queue is 0"),
        ("--tx a.cf32 --rate 1000", "the design needs"),
        ("--tx a.cf32 --shift 1e9", "outside the band"),
        ("--tx a.cf32 --engine quick", "quick"),
        ("--tx a.cf32 --preset board", "the radio needs"),
        ("--tx a.cf32 --log a.cf32", "another output"),
        ("--tx a.cf32 --log .", "folder"),
        ("--tx -", "--format"),
        ("--tx - --format wav", "raw samples"),
        ("--tx - --format cf32 --log -", "another output"),
        ("--rx a.cf32", "a.cf32"),
        ("--rx /dev/null --format cf32 --plot /dev/null/a.png", "cannot write"),
        ("--rx packets:a --plot a.png", "a core keeps"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(flags, words, otfs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    otfs("link", "--seconds", 0, *flags.split()).refused(words)
    assert list(tmp_path.iterdir()) == []


def test_flags_without_effect_get_one_note_each(otfs, tmp_path):
    flags = ("--mode", "auto", "--tx-hz", 2.4e9, "--rate", 4e6, "--seconds", 1.1)
    run = otfs("link", "--tx", f"packets:{tmp_path / 'sent'}", *flags, "--json")
    assert [note.split()[0] for note in run.json["notes"]] == ["--tx-hz", "--rate", "--mode"]
    assert run.err.count("note:") == 3
    assert run.json["frames_sent"] == 0


def test_a_signal_while_python_exits_leaves_the_status_0(tmp_path):
    late = "import atexit, signal; atexit.register(signal.raise_signal, signal.SIGTERM); "
    words = ["link", "--tx", f"packets:{tmp_path / 'sent'}", "--seconds", "0"]
    run = subprocess.run([*OTFS[:2], late + OTFS[2], *words], timeout=PATIENCE_S, check=False)
    assert run.returncode == 0


def test_a_port_in_use_is_named_and_nothing_reads_as_ready(otfs, udp, tmp_path):
    port = udp().getsockname()[1]
    run = otfs("link", "--tx", tmp_path / "air.cf32", "--udp-in", port)
    run.refused(str(port), "in use", "choose another")
    assert "ready" not in run.err


def test_the_display_shows_both_directions_and_the_losses():
    status = LinkStatus(
        **dict.fromkeys(("far_snr_db", "tx_mode"), None),
        datagrams_lost=3,
        seconds=5,
        rx_mode="16-3/4",
        snr_db=21.04,
        cfo_hz=-1500,
        tx_bits_per_s=0,
        rx_bits_per_s=2.5e6,
        queue_s=0,
        cpu_load=0.31,
    )
    display = LinkDisplay(sends=False, hears=True)
    rows = display.rows(status)
    assert rows["rx"] == ["mode 16-3/4", "2.50 Mb/s", "SNR 21.0 dB", "offset -1.50 kHz"]
    assert ("tx" in rows, rows["datagrams"][-1], rows["host"][0]) == (False, "3 lost", "load 31%")
    assert display.rows(LinkStatus(**asdict(status) | {"snr_db": None}))["rx"] == ["no signal"]
