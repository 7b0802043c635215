"""A cache of built things, keyed by content and safe to share between processes."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from ..errors import InputError


def cache_root() -> Path:
    """The folder named by `OTFS_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("OTFS_CACHE") or user_cache_path("otfs")).absolute()


def cached(kind: str, content: Iterable[str], build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills for this content. It is built once, under a lock.

    A build that failed or was killed leaves no mark, and starts afresh the next time.
    """
    digest = hashlib.sha256("\0".join(content).encode()).hexdigest()[:24]
    folder = cache_root() / kind / digest
    done = folder / ".done"
    if done.exists():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot use the cache {cache_root()}: {error.strerror}; point OTFS_CACHE elsewhere"
        ) from error
    with FileLock(folder.with_suffix(".lock")):
        if not done.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            done.touch()
    return folder
