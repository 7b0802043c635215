import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from otfs_model import InputError
from otfs_model.files.atomic import replacing, write_text
from otfs_model.files.cache import cached

BUILDER = """
import sys, time
from otfs_model.files.cache import cached

def build(folder):
    print("built")
    (folder / "a").write_text("first half")
    time.sleep(0.3)
    (folder / "b").write_text("second half")

print("ready", flush=True)
sys.stdin.read()
print(sorted(file.name for file in cached("kind", ["content"], build).glob("?")))
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("OTFS_CACHE", str(tmp_path / "cache"))


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    write_text(tmp_path / "out", "old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


def test_a_place_that_cannot_be_written(tmp_path):
    write_text(tmp_path / "file", "")
    with pytest.raises(InputError, match="cannot write"):
        write_text(tmp_path / "file" / "out", "text")


def test_readers_see_only_whole_files_while_others_write(tmp_path):
    path = tmp_path / "out"
    texts = [letter * 200_000 for letter in "abcd"]
    write_text(path, texts[0])
    with ThreadPoolExecutor(4) as pool:
        writes = [pool.submit(write_text, path, text) for text in texts * 5]
        while not all(write.done() for write in writes):
            assert path.read_text() in texts
    assert [write.result() for write in writes] == [None] * 20
    assert list(tmp_path.iterdir()) == [path]


def test_processes_that_share_a_cache_build_once():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ}
    runs = [subprocess.Popen([sys.executable, "-c", BUILDER], **pipes) for _ in range(2)]
    assert [run.stdout.readline() for run in runs] == ["ready\n"] * 2
    with ThreadPoolExecutor(2) as pool:
        outputs = sorted(pool.map(lambda run: run.communicate()[0], runs))
    assert outputs == ["['a', 'b']\n", "built\n['a', 'b']\n"]


def test_a_failed_build_starts_afresh():
    def fail(folder):
        (folder / "half").touch()
        raise RuntimeError

    with pytest.raises(RuntimeError):
        cached("kind", ["a"], fail)
    folder = cached("kind", ["a"], lambda folder: (folder / "whole").touch())
    assert (folder / "whole").exists()
    assert not (folder / "half").exists()
    assert cached("kind", ["a"], fail) == folder


def test_other_content_has_another_folder():
    contents = (["ab", "c"], ["a", "bc"], ["abc"])
    assert len({cached("kind", content, lambda folder: None) for content in contents}) == 3


def test_a_cache_that_cannot_be_made(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(InputError, match="OTFS_CACHE"):
        cached("kind", ["a"], lambda folder: None)
