"""Write files atomically, so that a failure never leaves a half-written output.

An existing output is treated as `cp` treats it. A symbolic link is followed, the file keeps its
mode, its owner and its hard links, and a file that may not be written is refused.
"""

import errno
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from .signals import trapping


@contextmanager
def writing(name: str | Path) -> Iterator[None]:
    """Raise any `OSError` from the block as an `InputError` that names the output."""
    try:
        yield
    except OSError as error:
        shown = "standard output" if name == "-" else name
        raise InputError(f"cannot write {shown}: {error.strerror or error}") from error


class Draft:
    """A hidden file beside `path`, whose `stream` can be written and read until it is published.

    `target` is the file that `path` leads to. Use a draft in a `with` block, which removes it.
    """

    def __init__(self, path: Path) -> None:
        if path.is_symlink() and not path.exists():
            raise InputError(f"{path} is a link to nothing; remove it, or name another file")
        if path.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        self.target = path.resolve() if path.is_file() or not path.exists() else path
        folder = self.target.parent
        folder.mkdir(parents=True, exist_ok=True)
        if path.exists() and not (path.is_file() and os.access(folder, os.W_OK)):
            folder = Path(tempfile.gettempdir())
        self._path = folder / f".{uuid.uuid4().hex}.part"
        # The draft of a private file must not be readable by others.
        mode = 0o600 if path.exists() else 0o666
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
        self.stream: BinaryIO = os.fdopen(descriptor, "w+b")

    def __enter__(self) -> "Draft":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):
            self.stream.close()

    def publish(self, target: Path | None = None) -> None:
        """Give the draft's bytes to `target`, which is by default the draft's own."""
        target = target or self.target
        self.stream.flush()
        os.fsync(self.stream.fileno())
        if self._path.parent == target.parent and self._can_stand_for(target):
            self._path.replace(target)
            return
        self.stream.seek(0)
        # A file that is written in place must not be left half done, but a pipe may block.
        with trapping() as trap, trap.held() if target.is_file() else nullcontext():
            with target.open("wb") as stream:
                shutil.copyfileobj(self.stream, stream)

    def _can_stand_for(self, target: Path) -> bool:
        """Give the draft an existing file's owner and mode. False means that it must be copied."""
        try:
            old = target.stat()
        except FileNotFoundError:
            return True
        if not stat.S_ISREG(old.st_mode) or old.st_nlink > 1:
            return False
        try:
            os.fchown(self.stream.fileno(), old.st_uid, old.st_gid)
            os.fchmod(self.stream.fileno(), stat.S_IMODE(old.st_mode))
        except OSError:
            return False
        return True


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file for writing, which becomes `path` if the `with` block succeeds."""
    with trapping(), writing(path), Draft(path) as draft:
        yield draft.stream
        draft.publish()


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with replacing(path) as stream:
        stream.write(text.encode())
