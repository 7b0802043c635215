"""Send a picture through a 500 km/h channel, to a receiver that is given only the samples.

Name a file of your own to send that instead. Everything goes to build/picture.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

from otfs_model import Design, Profile, channel_file, receive_file, send_file


def draw_julia_set(path: Path) -> None:
    z = np.linspace(-1.5, 1.5, 540) + 1j * np.linspace(-1, 1, 360)[:, None]
    steps = np.zeros(z.shape)
    for _ in range(200):
        inside = np.abs(z) < 2
        z = np.where(inside, z * z - 0.79 + 0.156j, z)
        steps += inside
    imsave(path, np.sqrt(steps), cmap="magma")


folder = Path("build/picture")
folder.mkdir(parents=True, exist_ok=True)
picture = Path(sys.argv[1]) if sys.argv[1:] else folder / "sent.png"
if not sys.argv[1:]:
    draw_julia_set(picture)
copy = folder / f"received{picture.suffix}"

sent = send_file(picture, folder / "sent.sigmf-meta", mode="16-3/4")
print(f"sent {picture}: {sent.bytes} bytes in {sent.frames} frames of mode {sent.mode}")

train = Profile("eva", speed_kmph=500, fractional=True, rays=16)
cheap_radio = Design("air", cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)
heard = folder / "heard.sigmf-meta"
channel_file(folder / "sent.sigmf-meta", heard, 21, train, cheap_radio, lead=5000)

received = receive_file(heard, copy, plot=folder / "receiver.png")
first = received.frames[0]
passed = sum(frame.passed for frame in received.frames)
print(f"heard at 500 km/h: {first.snr_db:.1f} dB, and {first.cfo_hz / 1e3:.1f} kHz off the carrier")
print(f"received {copy}: {passed} frames passed; see {folder / 'receiver.png'}")
sys.exit(not received.complete or copy.read_bytes() != picture.read_bytes())
