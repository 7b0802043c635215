"""`send` and `receive` hand on what they have while their input stays open."""

import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from otfs_model import receive_file, send_file
from otfs_model.apps.transfer import receive
from otfs_model.files.samples.reader import SampleReader


@pytest.fixture
def background(pipes):
    """Start a call in a thread. The pipes end first, so that a failed test cannot hang."""
    made = pipes(), pipes()
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit, *made
        for pipe in made:
            pipe.close()


@pytest.mark.parametrize("engine", ["fixed", "float"])
def test_bytes_leave_once_all_before_them_have_passed(radio, background, engine):
    start, samples, output = background
    call = start(receive_file, samples.source, output.sink, radio.design, engine, format="cf32")
    samples.write(radio.frames(0, 2))
    assert output.read(radio.room) == radio.data[: radio.room]
    samples.write(radio.frames(1))
    assert output.read(2 * radio.room) == radio.data[radio.room : 3 * radio.room]
    samples.write(radio.frames(4))
    samples.end()
    assert output.read(len(radio.data) - 3 * radio.room) == radio.only(4)[3 * radio.room :]
    assert [frame.offset // radio.room for frame in call.result().frames] == [0, 2, 1, 4]


def test_until_complete_ends_although_the_pipe_stays_open(radio, background):
    start, samples, _ = background
    settings = {"format": "cf32", "until_complete": True}
    call = start(receive_file, samples.source, "copy", radio.design, **settings)
    samples.write(radio.samples)
    assert call.result(timeout=120).complete
    assert Path("copy").read_bytes() == radio.data


def test_send_gives_whole_frames_for_a_pipe_that_stays_open(radio, background):
    start, data, samples = background
    call = start(send_file, data.source, samples.sink, radio.design, format="cf32")
    data.write(radio.data[:100])
    heard = samples.read(8 * (2 * radio.frame + 32))
    assert radio.receive(np.frombuffer(heard, np.complex64)).json["missing"] == [[100, None]]
    data.write(b"!")
    heard += samples.read(8 * (radio.frame + 32))
    data.end()
    heard += samples.read(8 * (radio.frame + 32))
    assert (call.result().frames, call.result().bytes) == (4, 101)
    assert radio.receive(np.frombuffer(heard, np.complex64), output="whole").status == 0
    assert Path("whole").read_bytes() == radio.data[:100] + b"!"


def test_a_short_pipe_is_sent_exactly_as_a_file(radio, pipes):
    data = pipes()
    data.write(radio.data)
    data.end()
    send_file(data.source, "a.cf32", radio.design)
    assert Path("a.cf32").read_bytes() == radio.samples.tobytes()


def test_a_reader_marks_each_quiet_once_and_joins_a_split_sample(pipes):
    stored = np.arange(1, 21, dtype="<i2").tobytes()
    pipe = pipes()
    pipe.write(stored[:15])
    with SampleReader(pipe.source, "cs16", None) as reader:
        pieces = reader.pieces(marks_quiet=True)
        first = next(pieces)
        assert (len(first), len(next(pieces))) == (3, 0)
        pipe.write(stored[15:])
        whole = np.concatenate([first, next(pieces)])
        reader.stop()
        assert list(pieces) == []
    assert (whole.view(np.float32) * 32768).tolist() == list(range(1, 21))


def test_a_long_reception_lists_its_last_frames_and_counts_all(radio, monkeypatch):
    monkeypatch.setattr(receive, "MOST_FRAMES", 2)
    run = radio.receive(radio.samples)
    assert [frame["offset"] for frame in run.json["frames"]] == [340, 425]
    assert (run.status, run.json["frames_passed"]) == (0, 6)


def test_a_file_over_zeromq(radio):
    pytest.importorskip("zmq")
    with socket.create_server(("127.0.0.1", 0)) as free:
        name = f"zmq:{free.getsockname()[1]}"
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(send_file, "file", name, radio.design, rate_hz=5e6, shift_hz=1e6)
        assert receive_file(name, "copy", radio.design, rate_hz=5e6).complete
    assert (call.result().frames, Path("copy").read_bytes()) == (6, radio.data)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("send file -o soapy:driver=none", "--tx-hz"),
        ("receive soapy:driver=none -o copy", "--rx-hz"),
        ("send file -o a.cf32 --tx-hz 1e9", "soapy:"),
        ("receive sent.cf32 -o copy --rx-hz 1e9", "soapy:"),
        ("send file -o soapy:driver=none --bits 12", "--bits"),
    ],
)
def test_a_radio_and_its_frequency_go_together(radio, line, words):
    radio.run(*line.split()).refused(words)
    assert radio.new_files() == set()
