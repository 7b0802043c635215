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
stop = threading.Event()
delays_ms = []


def next_event():
    """Return what a link says next. If one has ended instead, raise its error."""
    if isinstance(event := events.get(), Future):
        stop.set()
        raise event.exception() or SystemExit("a link ended early")
    return event


def listen() -> None:
    while message := ground.recv(100):
        delays_ms.append(1e3 * (time.monotonic() - float(message.split()[-1])))


with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(3) as pool:
    sent, heard = Path(folder, "sent.cf32"), Path(folder, "heard.cf32")
    os.mkfifo(sent)
    os.mkfifo(heard)
    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    try:
        receiver = pool.submit(
            run_link, design, rx=heard, udp_out=ground.getsockname()[1], on_ready=events.put
        )
        receiver.add_done_callback(events.put)
        next_event()
        pool.submit(channel_file, sent, heard, 22, train, design)
        sender = pool.submit(
            run_link,
            design,
            tx=sent,
            udp_in=0,  # Any free port.
            mode="16-1/2",
            queue_s=60,
            stop=stop,
            on_ready=events.put,
            on_status=events.put,
        )
        sender.add_done_callback(events.put)
        ready = next_event()
        print(f"link ready: mode {ready.mode}, up to {ready.bits_per_s / 1e6:.2f} Mb/s")
        next_event()
        for number in range(COUNT):
            ground.sendto(f"reading {number} at {time.monotonic()}".encode(), ready.udp_in[0])
            time.sleep(PERIOD_S)
        while (status := next_event()).datagrams_sent + status.datagrams_dropped < COUNT:
            pass
    finally:
        # The sender's end closes the channel's input, which in turn ends the receiver.
        stop.set()

result = receiver.result()
ground.sendto(b"", ground.getsockname())
listener.join()
print(
    f"{len(delays_ms)} of {COUNT} datagrams arrived at 300 km/h, in {result.frames_passed} frames"
)
print(f"median delay: {statistics.median(delays_ms):.0f} ms")
sys.exit(len(delays_ms) < 0.9 * COUNT)
