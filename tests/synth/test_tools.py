from concurrent.futures import ThreadPoolExecutor

import pytest

from otfs_synth.tools import find_tool

# Like a real wheel, it compiles itself on any call that finds no machine code.
WHEEL = """
import os, pathlib, time
cache = pathlib.Path(os.environ["YOWASP_CACHE_DIR"])
if not (cache / "code").exists():
    cache.mkdir(exist_ok=True)
    (cache / f"compiled-by-{os.getpid()}").touch()
    time.sleep(0.5)
    (cache / "code").touch()
pathlib.Path("out").touch()
print("1.0")
"""


@pytest.fixture
def wheel(install, monkeypatch, tmp_path):
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(tmp_path / "wheels"))
    install("yowasp-mock", WHEEL)
    return find_tool("mock")


def test_runs_that_start_together_compile_a_wheel_once(wheel, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(wheel.run, [], tmp_path, "out") for _ in range(2)]
        assert pool.submit(lambda: wheel.version).result() == "1.0"
        for run in runs:
            run.result()
    assert len(list((tmp_path / "wheels").glob("compiled-by-*"))) == 1
