"""Send three seconds of telemetry through a live link and a 300 km/h channel, in real time.

The sender, the channel and the receiver each run in a thread, with FIFOs of samples between them.
A machine that cannot keep up takes longer, and shows longer delays.
"""

import os
import queue
import socket
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from otfs_model import Design, Profile, channel_file
from otfs_model.apps.link.run import run_link

COUNT = 150
PERIOD_S = 0.02

design = Design("narrow")
train = Profile("eva", speed_kmph=300, fractional=True, rays=16)
ground = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
ground.bind(("127.0.0.1", 0))
events: queue.Queue = queue.Queue()
is_through = threading.Event()
stop_sender = threading.Event()
stop_receiver = threading.Event()
delays_ms = []


def start(pool: ThreadPoolExecutor, work, *arguments, **keywords) -> Future:
    future = pool.submit(work, *arguments, **keywords)
    future.add_done_callback(events.put)
    return future


def next_event():
    """Return what a link says next. If a thread has ended instead, raise its error."""
    if isinstance(event := events.get(), Future):
        raise event.exception() or SystemExit("a link ended early")
    return event


def listen() -> None:
    while message := ground.recv(100):
        is_through.set()
        if message.startswith(b"reading"):
            delays_ms.append(1e3 * (time.monotonic() - float(message.split()[-1])))


listener = threading.Thread(target=listen, daemon=True)
listener.start()
with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(3) as pool:
    sent, heard = Path(folder, "sent.cf32"), Path(folder, "heard.cf32")
    os.mkfifo(sent)
    os.mkfifo(heard)
    # While this end is open, the channel can open its input, and the input does not end.
    keeper = os.open(sent, os.O_RDWR)
    try:
        port = ground.getsockname()[1]
        receiver = start(
            pool, run_link, design, rx=heard, udp_out=port, stop=stop_receiver, on_ready=events.put
        )
        start(pool, channel_file, sent, heard, 22, train, design)
        next_event()
        start(
            pool,
            run_link,
            design,
            tx=sent,
            udp_in=0,  # Any free port.
            mode="16-1/2",
            queue_s=60,
            stop=stop_sender,
            on_ready=events.put,
            on_status=events.put,
        )
        ready = next_event()
        print(f"link ready: mode {ready.mode}, up to {ready.bits_per_s / 1e6:.2f} Mb/s")
        greetings = 0
        while not is_through.is_set():
            ground.sendto(b"hello", ready.udp_in[0])
            greetings += 1
            status = next_event()
        for number in range(COUNT):
            ground.sendto(f"reading {number} at {time.monotonic()}".encode(), ready.udp_in[0])
            time.sleep(PERIOD_S)
        while status.datagrams_sent + status.datagrams_dropped < greetings + COUNT:
            status = next_event()
    except BaseException:
        stop_receiver.set()
        raise
    finally:
        # The sender's end closes the channel's input, which in turn ends the receiver.
        os.close(keeper)
        stop_sender.set()

frames = receiver.result().frames_passed
ground.sendto(b"", ground.getsockname())
listener.join()
print(f"{len(delays_ms)} of {COUNT} datagrams arrived at 300 km/h, in {frames} frames")
print(f"median delay: {statistics.median(delays_ms):.0f} ms")
sys.exit(len(delays_ms) < 0.9 * COUNT)
