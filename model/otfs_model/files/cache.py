"""A cache of build products, keyed by content and safe to share between processes."""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from ..errors import InputError


def cache_root() -> Path:
    """Return the folder named by `OTFS_CACHE`, or else `otfs` in the user's cache folder."""
    return Path(os.environ.get("OTFS_CACHE") or user_cache_path("otfs")).absolute()


def _make_folder(kind: str) -> Path:
    folder = cache_root() / kind
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot use the cache {cache_root()}: {error.strerror}; point OTFS_CACHE elsewhere"
        ) from error
    return folder


def shelter_tools() -> None:
    """Point other programs at a cache inside ours, if the user's cache folder is not writable.

    The WebAssembly builds of Yosys and nextpnr do not start without a writable cache.
    """
    with suppress(OSError):
        user_cache_path().mkdir(parents=True, exist_ok=True)
    if not os.access(user_cache_path(), os.W_OK):
        variable = "HOME" if sys.platform == "darwin" else "XDG_CACHE_HOME"
        os.environ[variable] = str(_make_folder("home"))


def cached(kind: str, content: Iterable[str], build: Callable[[Path], object]) -> Path:
    """Return the cache folder for `content`, calling `build(folder)` to fill it the first time.

    `kind` names a subfolder of the cache. The build runs under a lock. One that fails or is killed
    is not marked as done, so the next call starts it again.
    """
    digest = hashlib.sha256("\0".join(content).encode()).hexdigest()[:24]
    folder = cache_root() / kind / digest
    done = folder / ".done"
    if done.exists():
        return folder
    _make_folder(kind)
    with FileLock(folder.with_suffix(".lock")):
        if not done.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            done.touch()
    return folder
