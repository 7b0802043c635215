"""The CPU time that `receive` spends on reading a frame, and on storing its payload."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model.apps.transfer.outputs import receiving_into
from otfs_model.blocks.frontend import air
from otfs_model.blocks.packet.packet import Header, Packet
from otfs_model.files.samples.reader import SampleReader
from otfs_model.files.samples.writer import SampleWriter
from otfs_model.radio.modes import Mode


def reading(run: Run) -> None:
    """Read, scale and inspect the samples of a file that is in the page cache."""
    design = run.design("air")
    frames = run.size(100, 2)
    values = 2 * air.OVERSAMPLING * air.frame_symbols(design)
    noise = 0.2 * np.random.default_rng(0).normal(size=values).view(complex)

    def milliseconds(suffix: str) -> float:
        def read() -> int:
            with SampleReader(path, None, None) as reader:
                return sum(map(len, reader.pieces()))

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"samples{suffix}")
            SampleWriter(path, None, air.sample_rate(design)).write([noise] * frames)
            return 1e3 * cpu_seconds(read, repeats=10) / frames

    run.at_most("reading a frame of .cf32", milliseconds(".cf32"), "ms", 0.15)
    run.show("reading a frame of .cs16", milliseconds(".cs16"), "ms")


def storing(run: Run) -> None:
    """Put payloads of the largest mode into a file, and hash and save it."""
    mode = Mode(run.design("air"), "64-5/6")
    frames = run.size(1000, 2)
    size = frames * mode.payload
    payload = np.random.default_rng(0).bytes(mode.payload)

    def store() -> None:
        with tempfile.TemporaryDirectory() as folder:
            with receiving_into(Path(folder, "file"), None, size) as output:
                for offset in range(0, size, mode.payload):
                    output.add(Packet(Header(mode.number, mode.payload, 7, offset, size), payload))

    run.show("storing a frame's payload", 1e3 * cpu_seconds(store) / frames, "ms")


if __name__ == "__main__":
    run_script(__doc__, reading, storing)
