"""Studies that are killed, starved of disk, run twice at once, or run on a failing cluster."""

import json
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from otfs_model import Design, InputError, Rayleigh
from otfs_model.study import Study, cluster, read_results, run_study

FRAMES = 1500
FLAGS = "--preset sample-code --engine float --delays 0,2,3 --dopplers 0,2,3 --snr 8,14 --json"
PATIENCE_SECONDS = 180


@pytest.fixture(scope="module")
def expected():
    channel = Rayleigh((0, 2, 3), (0, 2, 3))
    study = Study(Design("sample-code"), channel, [8, 14], ["float"], frames=FRAMES)
    return [point.row() for point in run_study(study, workers=1).points]


@pytest.fixture
def start():
    """Start Python modules as processes, none of which outlives the test."""
    started = []

    def run(*words, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(psutil.Popen([sys.executable, "-m", *map(str, words)], **pipes | options))
        return started[-1]

    yield run
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.communicate()


def ber(folder, *more, frames=FRAMES):
    return ["ber", *FLAGS.split(), "--frames", frames, "-o", folder, *more]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


def saved(folder):
    with suppress(InputError):
        return sum(point.frames for point in read_results(folder).points)
    return 0


def ended(process):
    out, err = process.communicate(timeout=PATIENCE_SECONDS)
    assert "Traceback" not in err, err
    return process.returncode, out, err


def heed_ctrl_c():
    """Restore SIGINT, which a child inherits as ignored if the tests run in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("blow", ["kill", "ctrl-c", "kill a worker"])
def test_the_same_command_continues_after(blow, start, otfs, tmp_path, expected):
    process = start(
        "otfs_cli", *ber(tmp_path, "--workers", 2, frames=10**6), preexec_fn=heed_ctrl_c
    )
    wait_until(lambda: saved(tmp_path) > 10)
    workers = process.children()
    if blow == "ctrl-c":
        for member in (process, *workers):
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGINT)
    else:
        (process if blow == "kill" else workers[-1]).kill()
    # The workers share these pipes, so this also shows that none of them is left behind.
    status, _, err = ended(process)
    assert status == {"kill": -9, "ctrl-c": 130, "kill a worker": 2}[blow]
    assert ("a worker was killed" in err) == (blow == "kill a worker")

    kept = (tmp_path / "frames.log").read_bytes()
    assert otfs(*ber(tmp_path, "--workers", 1)).json["points"] == expected
    assert (tmp_path / "frames.log").read_bytes().startswith(kept)


def test_a_full_disk_leaves_a_study_that_continues(start, otfs, tmp_path, expected):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    process = start("otfs_cli", *ber(tmp_path, "--workers", 1), preexec_fn=small_disk)
    status, _, err = ended(process)
    assert status == 2
    assert "cannot save to" in err
    assert (tmp_path / "frames.log").stat().st_size == 6000
    assert otfs(*ber(tmp_path, "--workers", 1)).json["points"] == expected


def test_two_runs_on_one_folder_do_not_damage_it(start, tmp_path, expected):
    both = [start("otfs_cli", *ber(tmp_path, "--workers", 1)) for _ in range(2)]
    for status, out, err in map(ended, both):
        assert "another run is using" in err if status else json.loads(out)["points"] == expected
    assert [point.row() for point in read_results(tmp_path).points] == expected


@pytest.fixture
def dask(start, tmp_path):
    """A scheduler on loopback: its address, its process, and a way to add a worker."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = tmp_path / "scheduler.json"
    scheduler = start("dask", "scheduler", *local, "--port", 0, "--scheduler-file", file, **quiet)
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    alone = ["--no-nanny", "--nthreads", 1, "--local-directory", tmp_path]
    return address, scheduler, lambda: start("dask", "worker", address, *local, *alone, **quiet)


def test_dask_gives_the_same_counts_though_a_worker_dies(dask, start, tmp_path, expected):
    address, _, add_worker = dask
    doomed = add_worker()
    folder = tmp_path / "study"
    process = start("otfs_cli", *ber(folder, "--scheduler", address))
    wait_until(lambda: saved(folder) > 0)
    doomed.suspend()
    assert saved(folder) < 2 * FRAMES
    add_worker()
    doomed.kill()
    status, out, _ = ended(process)
    assert (status, json.loads(out)["points"]) == (0, expected)


def test_a_lost_scheduler_leaves_a_study_that_continues(
    dask, start, otfs, tmp_path, expected, monkeypatch
):
    address, scheduler, add_worker = dask
    add_worker()
    folder = tmp_path / "study"
    process = start("otfs_cli", *ber(folder, "--scheduler", address, frames=10**6))
    wait_until(lambda: saved(folder) > 10)
    scheduler.kill()
    status, _, err = ended(process)
    assert status == 2
    assert f"lost the Dask scheduler at {address}" in err.splitlines()[-1]

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    otfs(*ber(folder, "--scheduler", address)).refused("no Dask scheduler answers")
    assert otfs(*ber(folder, "--workers", 1)).json["points"] == expected


def test_a_scheduler_without_dask_says_what_to_install(otfs, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    otfs(*ber(tmp_path, "--scheduler", "unused")).refused("otfs-fpga[cluster]")
