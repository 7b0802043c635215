"""A small radio, a file of six frames, and pipes that stay open, for `send` and `receive`."""

import os
import select
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from otfs_model import Design, send_file

# Far longer than any step takes, so it matters only when a test would otherwise hang.
PATIENCE_S = 120


class Radio:
    """The design, and the file `file`, whose samples are in `sent.cf32`."""

    design = Design("air", doppler_bins=16, delay_bins=128)
    flags = ("--doppler-bins", "16", "--delay-bins", "128")
    program = (sys.executable, "-m", "otfs_cli")
    frame = 6688
    room = 85
    rate_hz = 3.84e6
    data = np.random.default_rng(0).bytes(6 * room - 20)

    def __init__(self, otfs):
        self._otfs = otfs
        Path("file").write_bytes(self.data)
        self.identity = send_file("file", "sent.cf32", self.design).file
        self.samples = np.fromfile("sent.cf32", np.complex64)

    def run(self, *words):
        return self._otfs(*words, *self.flags, "--json")

    def frames(self, *indices):
        """Return the samples of these frames alone."""
        starts = [index * self.frame for index in indices]
        return np.concatenate([self.samples[at : at + self.frame + 32] for at in starts])

    def only(self, *indices):
        """Return the file with zeros in place of all other frames."""
        return bytes(x * (at // self.room in indices) for at, x in enumerate(self.data))

    def receive(self, samples, *flags, output="copy"):
        samples.astype(np.complex64).tofile("heard.cf32")
        return self.run("receive", "heard.cf32", "-o", output, *flags)

    @staticmethod
    def new_files():
        """Return the names in the folder, but for the inputs."""
        return {path.name for path in Path().iterdir()} - {"file", "sent.cf32", "heard.cf32"}


@pytest.fixture
def radio(otfs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Radio(otfs)


class Pipe:
    """An operating system's pipe, with a name for each end."""

    def __init__(self):
        self._reading, self._writing = os.pipe()
        self.source = f"/dev/fd/{self._reading}"
        self.sink = f"/dev/fd/{self._writing}"
        self._open = {self._reading, self._writing}

    def write(self, data):
        data = memoryview(bytes(data))
        while data:
            assert select.select([], [self._writing], [], PATIENCE_S)[1], "nothing was read"
            data = data[os.write(self._writing, data[: select.PIPE_BUF]) :]

    def read(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self._reading], [], [], PATIENCE_S)[0], f"{len(data)} bytes came"
            more = os.read(self._reading, size - len(data))
            assert more, "the pipe has ended"
            data += more
        return data

    def end(self):
        with suppress(KeyError):
            self._open.remove(self._writing)
            os.close(self._writing)

    def close(self):
        while self._open:
            os.close(self._open.pop())


@pytest.fixture
def pipes():
    """Return a function that makes a `Pipe`."""
    made = []

    def make():
        made.append(Pipe())
        return made[-1]

    yield make
    for pipe in made:
        pipe.close()
