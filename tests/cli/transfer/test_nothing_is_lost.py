"""What has passed its check survives, good bytes are never replaced, and inputs stay."""

import json
import os
import pty
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from otfs_model import InputError, receive_file, send_file
from otfs_model.apps.transfer import payloads
from otfs_model.files import signals
from otfs_model.radio.transmitter import Piece, RadioTx

COPY = Path("copy")


def samples_of(radio, *pieces):
    return np.concatenate([*RadioTx(radio.design).send(pieces)], dtype=np.complex64)


@pytest.fixture(autouse=True)
def signals_are_not_ignored():
    """Undo what `nohup` or a shell's `&` may have done to this process, and so to its children."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGHUP: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def test_sigterm_on_an_open_pipe_keeps_the_file_and_reports(radio):
    words = ("receive", "-", "--format", "cf32", "-o", "copy", "--json", *radio.flags)
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*radio.program, *words], **ends) as run:
        run.stdin.write(radio.samples.tobytes())
        run.stdin.flush()
        assert all(b"passed" in run.stderr.readline() for _ in range(6))
        # The program `timeout` signals its child, and then its whole process group.
        run.terminate()
        run.terminate()
        assert json.loads(run.stdout.read())["complete"]
    assert (COPY.read_bytes(), radio.new_files()) == (radio.data, {"copy"})


def test_a_terminal_that_closes_keeps_what_has_passed(radio):
    ours, theirs = pty.openpty()
    words = ("receive", "-", "--format", "cf32", "-o", "copy", *radio.flags)
    ends = {"stdin": subprocess.PIPE, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen([*radio.program, *words], **ends) as run:
        os.close(theirs)
        run.stdin.write(radio.frames(0, 1).tobytes())
        run.stdin.flush()
        shown = b""
        while shown.count(b"passed") < 2:
            shown += os.read(ours, 4096)
        os.close(ours)
        run.stdin.write(radio.frames(2).tobytes())
        run.stdin.flush()
        run.send_signal(signal.SIGHUP)
        run.wait()
    assert COPY.read_bytes() in (radio.only(0, 1), radio.only(0, 1, 2))
    assert radio.new_files() == {"copy", "copy.otfs-gaps"}


@pytest.mark.parametrize("is_ctrl_c", [True, False])
def test_an_interrupted_call_saves_and_then_raises(radio, is_ctrl_c):
    def interrupt(frame):
        if frame.offset == radio.room and is_ctrl_c:
            signal.raise_signal(signal.SIGINT)
        elif frame.offset == radio.room:
            raise BrokenPipeError

    with pytest.raises(KeyboardInterrupt if is_ctrl_c else BrokenPipeError):
        receive_file("sent.cf32", "copy", radio.design, on_frame=interrupt)
    assert COPY.read_bytes().startswith(radio.data[: 2 * radio.room])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_terminated_send_leaves_nothing(radio):
    # On this small grid a megabyte takes many seconds, so the signal comes long before the end.
    Path("file").write_bytes(bytes(1 << 20))
    words = ("send", "file", "-o", "a.sigmf-meta", *radio.flags)
    with subprocess.Popen([*radio.program, *words]) as run:
        while len(radio.new_files()) < 2:
            assert run.poll() is None
            time.sleep(0.01)
        run.terminate()
        assert run.wait() == -signal.SIGTERM
    assert radio.new_files() == set()


def test_a_whole_file_is_saved_before_the_input_ends(radio):
    np.tile(radio.samples, 2).tofile("heard.cf32")
    is_saved = []
    receive_file(
        "heard.cf32", "copy", radio.design, on_frame=lambda _: is_saved.append(COPY.exists())
    )
    assert (is_saved, COPY.read_bytes()) == ([False] * 5 + [True] * 7, radio.data)


def test_a_write_that_blocks_does_not_outlast_a_signal(radio, pipes, monkeypatch):
    monkeypatch.setattr(signals, "GRACE_S", 0.05)
    # The zeros for this file's gaps are more than the pipe holds, and nobody reads them.
    samples_of(radio, Piece(b"start", 7, 0, 1 << 22)).tofile("heard.cf32")
    with pytest.raises(KeyboardInterrupt):
        receive_file(
            "heard.cf32",
            pipes().sink,
            radio.design,
            on_frame=lambda _: signal.raise_signal(signal.SIGINT),
        )


def test_ctrl_c_ends_a_pipe_like_its_end(radio, pipes):
    pipe = pipes()
    pipe.write(radio.frames(0))
    result = receive_file(
        pipe.source,
        "copy",
        radio.design,
        format="cf32",
        on_frame=lambda _: signal.raise_signal(signal.SIGINT),
    )
    assert (result.missing, COPY.read_bytes()) == (((85, 490),), radio.only(0))


def test_a_plot_that_cannot_be_written_does_not_cost_the_file(radio):
    run = radio.receive(radio.samples, "--plot", "file/plot.png")
    assert (run.status, COPY.read_bytes()) == (2, radio.data)
    assert "are kept in copy" in run.err


def test_runs_into_one_output_fill_each_others_gaps(radio):
    first = radio.receive(radio.frames(0, 3))
    second = radio.receive(radio.frames(1, 3, 5))
    assert (first.status, second.status, COPY.read_bytes()) == (1, 1, radio.only(0, 1, 3, 5))
    assert second.json["missing"] == [[170, 255], [340, 425]]
    last = radio.receive(radio.frames(2, 4, 0, 1), "--until-complete")
    assert (last.status, len(last.json["frames"])) == (0, 2)
    assert (COPY.read_bytes(), radio.new_files()) == (radio.data, {"copy"})


def test_the_files_id_proves_a_merge_whose_record_is_gone(radio):
    radio.receive(radio.frames(0, 1, 2, 3))
    Path("copy.otfs-gaps").unlink()
    assert radio.receive(radio.frames(4, 5)).status == 0
    assert COPY.read_bytes() == radio.data


def test_a_file_of_zeros_with_another_senders_id_is_filled_too(radio):
    halves = [Piece(bytes(50), 7, 0, None), Piece(bytes(50), 7, 50, 100)]
    assert radio.receive(samples_of(radio, halves[0])).json["missing"] == [[50, None]]
    assert radio.receive(samples_of(radio, halves[1])).status == 0
    assert COPY.read_bytes() == bytes(100)


def test_a_reception_that_ends_during_another_is_merged(radio):
    radio.frames(0, 1, 2).tofile("a.cf32")
    radio.frames(3, 4, 5).tofile("b.cf32")

    def other(frame):
        if frame.offset == 0:
            receive_file("b.cf32", "copy", radio.design)

    assert receive_file("a.cf32", "copy", radio.design, on_frame=other).complete
    assert COPY.read_bytes() == radio.data


def test_a_worse_run_leaves_a_whole_file_as_it_is(radio):
    COPY.write_bytes(radio.data)
    radio.run("channel", "sent.cf32", "-o", "heard.cf32", "--snr", -1)
    run = radio.run("receive", "heard.cf32", "-o", "copy")
    assert (run.status, run.json["frames_passed"], run.json["path"]) == (1, 0, None)
    assert run.json["frames_failed"]
    assert radio.receive(radio.frames(2)).status == 0
    assert (COPY.read_bytes(), radio.new_files()) == (radio.data, {"copy"})


@pytest.mark.parametrize("size", [7, 490])
def test_an_incomplete_file_waits_beside_another_until_it_is_whole(radio, size):
    COPY.write_bytes(other := b"!" * size)
    run = radio.receive(radio.frames(0, 1, 2))
    assert (run.status, COPY.read_bytes()) == (1, other)
    assert Path(run.json["path"]).read_bytes() == radio.only(0, 1, 2)
    assert radio.receive(radio.frames(3, 4, 5)).status == 0
    assert (COPY.read_bytes(), radio.new_files()) == (radio.data, {"copy"})


def test_a_whole_file_moves_the_part_of_another_aside(radio):
    radio.receive(radio.frames(0, 1, 2))
    assert radio.receive(samples_of(radio, Piece(b"other", 7, 0, 5))).status == 0
    assert COPY.read_bytes() == b"other"
    assert radio.receive(radio.frames(3, 4, 5)).status == 0
    assert (COPY.read_bytes(), radio.new_files()) == (radio.data, {"copy"})


def test_an_incomplete_file_that_was_edited_is_not_trusted(radio):
    radio.receive(radio.frames(0, 1, 2))
    COPY.write_bytes(edited := b"!" + COPY.read_bytes()[1:])
    run = radio.receive(radio.frames(3, 4, 5))
    assert (run.status, run.json["missing"], COPY.read_bytes()) == (1, [[0, 255]], edited)


@pytest.mark.parametrize(
    "change",
    [{"good": [[0, 10**15]]}, {"good": [[9, 3]]}, {"good": "x"}, {"size": -1}, {"file": 3}],
)
def test_a_damaged_record_is_ignored(radio, change):
    radio.receive(radio.frames(0))
    record = Path("copy.otfs-gaps")
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    assert radio.receive(radio.frames(5)).json["missing"] == [[0, 425]]
    assert COPY.read_bytes() == radio.only(0)


def test_two_versions_under_one_id_are_never_whole(radio):
    old, new = Piece(b"old", 7, 0, 6), Piece(b"new", 7, 0, 6)
    rest = Piece(b"end", 7, 3, 6)
    run = radio.receive(samples_of(radio, old, new, rest))
    assert (run.status, run.json["missing"]) == (1, [])
    assert "changed while it was sent" in run.err
    assert radio.receive(samples_of(radio, rest)).status == 1


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("at", [0, 300, 489, 490])
def test_a_file_that_changes_while_it_is_sent_is_never_whole(radio, monkeypatch, at, is_piped):
    def change(share):
        with Path("file").open("r+b") as file:
            file.seek(at)
            file.write(b"!")

    monkeypatch.setattr(payloads, "BLOCK_BYTES", 100)
    # The change must show even where time stamps are coarse.
    os.utime("file", (0, 0))
    with Path("heard.cf32").open("wb") as heard, pytest.raises(InputError, match="changed"):
        output = f"/dev/fd/{heard.fileno()}" if is_piped else "a.cf32"
        send_file("file", output, radio.design, format="cf32", progress=change)
    assert radio.new_files() == set()
    if is_piped:
        result = receive_file("heard.cf32", "copy", radio.design)
        assert not result.complete
        assert COPY.read_bytes() == radio.only(*range(result.frames_passed))


def test_an_id_that_is_not_the_hash_is_taken_with_a_note(radio):
    run = radio.receive(samples_of(radio, Piece(b"one", 7, 0, 6), Piece(b"two", 7, 3, 6)))
    assert (run.status, COPY.read_bytes()) == (0, b"onetwo")
    assert "not the hash" in run.json["notes"][0]


def test_a_file_that_is_only_touched_is_sent(radio):
    sent = send_file("file", "a.cf32", radio.design, progress=lambda _: os.utime("file", (0, 0)))
    assert sent.file == radio.identity


@pytest.mark.parametrize(
    "line",
    [
        "receive sent.cf32 -o hard",
        "receive sent.cf32 -o soft",
        "receive sent.cf32 -o here/sent.cf32",
        "receive sent.cf32 -o copy --plot soft",
        "receive a.sigmf-meta -o sent.cf32",
        "receive a.sigmf-meta -o hard",
        "channel a.sigmf-meta -o sent.cf32 --snr 9",
        "send sent.cf32 -o hard --format cf32",
        "receive sent.cf32 -o design.toml --config design.toml",
    ],
)
def test_no_name_for_an_input_is_an_output(radio, line):
    Path("hard").hardlink_to("sent.cf32")
    Path("soft").symlink_to("sent.cf32")
    Path("here").symlink_to(".")
    Path("design.toml").write_text("guard = 8")
    fields = {"core:datatype": "cf32_le", "core:dataset": "sent.cf32"}
    Path("a.sigmf-meta").write_text(json.dumps({"global": fields}))
    radio.run(*line.split()).refused("the input")
    assert Path("sent.cf32").read_bytes() == radio.samples.tobytes()


@pytest.mark.parametrize(("descriptor", "ends"), [(0, ("-", "sent.cf32")), (1, ("sent.cf32", "-"))])
def test_a_redirection_does_not_hide_that_input_and_output_are_one(radio, descriptor, ends):
    saved = os.dup(descriptor)
    try:
        with Path("sent.cf32").open("a+b") as file, pytest.raises(InputError, match="the input"):
            os.dup2(file.fileno(), descriptor)
            receive_file(*ends, radio.design, format="cf32")
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)
    assert Path("sent.cf32").read_bytes() == radio.samples.tobytes()


@pytest.mark.parametrize(("command", "name"), [("receive", "sent.cf32"), ("send", "file")])
def test_nor_does_a_pipe_that_is_fed_from_the_output(radio, pipes, command, name):
    pipe = pipes()
    pipe.write(Path(name).read_bytes()[:400])
    radio.run(command, pipe.source, "-o", name, "--format", "cf32").refused("name a new file")


def test_an_output_keeps_its_links_and_its_mode(radio):
    Path("real").write_text("old")
    Path("real").chmod(0o640)
    COPY.symlink_to("real")
    radio.receive(radio.samples)
    assert (COPY.is_symlink(), Path("real").read_bytes()) == (True, radio.data)
    assert Path("real").stat().st_mode & 0o777 == 0o640
    Path("twin").hardlink_to("real")
    radio.run("send", "file", "-o", "twin", "--format", "cf32")
    assert Path("real").read_bytes() == radio.samples.tobytes()


def test_a_read_only_output_is_written_only_by_whom_cp_lets(radio):
    COPY.write_text("old")
    COPY.chmod(0o400)
    expected = (0, radio.data) if os.access(COPY, os.W_OK) else (2, b"old")
    assert (radio.receive(radio.samples).status, COPY.read_bytes()) == expected
    assert COPY.stat().st_mode & 0o777 == 0o400


@pytest.mark.parametrize(("name", "words"), [("new/", "folder"), ("dangling", "link to nothing")])
def test_outputs_that_cp_refuses(radio, name, words):
    Path("dangling").symlink_to("nothing")
    radio.receive(radio.samples, output=name).refused(words)
    assert radio.new_files() == {"dangling"}


def test_a_sigmf_name_in_capitals_is_kept(radio):
    radio.run("send", "file", "-o", "X.SIGMF-META")
    assert radio.new_files() == {"X.SIGMF-META", "X.SIGMF-DATA"}
    assert radio.run("receive", "X.SIGMF-DATA", "-o", "copy").status == 0


@pytest.mark.parametrize("name", ["/dev/fd/1", "/proc/self/fd/1", "/dev/stdout", "link"])
def test_the_report_stays_out_of_standard_output_by_any_name(radio, name):
    Path("link").symlink_to("/dev/stdout")
    run = radio.receive(samples_of(radio, Piece(b"text", 7, 0, 4)), output=name)
    assert (run.status, run.out) == (0, "text")
    assert '"complete": true' in run.err
