"""Where a received file goes: into a pipe as its bytes arrive, or a file that only improves."""

import fcntl
import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from ...blocks.packet.packet import Packet
from ...files.atomic import Draft, writing
from ...files.samples.ends import Name, is_written_in_order, open_output
from ...files.signals import trapping
from .assembly import BLOCK_BYTES, Assembly
from .gaps import GapRecord, beside, read_record, remove_record, write_record
from .identity import identity_of, identity_text

_MIXED = (
    "frames with one ID gave different bytes for one place, so the file changed while it was sent "
    "or two files share that ID; remove the output, and have the file sent again"
)
_NOT_HASHED = (
    "every frame passed its check, but the file's ID is not the hash of its bytes; that is normal "
    "for another program's transmitter, and otherwise means that the file changed while it was sent"
)


def _blocks(stream: IO[bytes], start: int, end: int) -> Iterator[bytes]:
    for at in range(start, end, BLOCK_BYTES):
        stream.seek(at)
        yield stream.read(min(BLOCK_BYTES, end - at))


class _Output:
    """A file that is being received. `path` is where its bytes went, or None while none have."""

    def __init__(self, name: Name, stream: IO[bytes], file: int | None, max_bytes: int) -> None:
        self.assembly = Assembly(stream, file, max_bytes)
        self.path: str | None = None
        self._name = name
        self._stream = stream
        self._notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        """What the user should know about the frames and the output."""
        mixed = [_MIXED] if self.assembly.is_mixed else []
        return [*self.assembly.notes, *mixed, *self._notes]

    def _compare_with_id(self) -> None:
        """Note an ID that is not the file's hash. The air interface allows any ID."""
        assembly = self.assembly
        if not assembly.complete or not assembly.was_read_ahead:
            return
        if identity_of(_blocks(self._stream, 0, assembly.length)) != assembly.file:
            self._notes.append(_NOT_HASHED)


class PipeOutput(_Output):
    """A pipe, which gets each byte once all before it have passed their checks.

    Frames may arrive in any order, so they are collected in the temporary file `spool`.
    """

    def __init__(
        self, name: Name, pipe: IO[bytes], spool: IO[bytes], file: int | None, max_bytes: int
    ) -> None:
        super().__init__(name, spool, file, max_bytes)
        self._pipe = pipe
        self._given = 0

    def add(self, packet: Packet) -> None:
        """Take one frame's packet."""
        with writing(self._name):
            self.assembly.add(packet)
            self._give(self.assembly.in_order)

    def _give(self, end: int) -> None:
        self._pipe.writelines(_blocks(self._stream, self._given, end))
        self._pipe.flush()
        self._given = end

    def finish(self) -> None:
        """Give the bytes behind the first gap, with zeros for those that are missing."""
        if self.assembly.has_payload:
            self._stream.truncate(self.assembly.length)
            self._give(self.assembly.length)
            self.path = str(self._name)
            self._compare_with_id()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other receptions from finishing in a folder, where its file system can lock."""
    with ExitStack() as held:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


class FileOutput(_Output):
    """A regular file, in which good bytes are never replaced by gaps.

    A complete file replaces the output, as `cp` would. An incomplete one does so only if the output
    is empty, or is an earlier copy whose good bytes it has adopted. Otherwise it is kept beside the
    output, with its ID as a suffix, until a later reception completes it.
    """

    def __init__(self, name: Name, draft: Draft, file: int | None, max_bytes: int) -> None:
        super().__init__(name, draft.stream, file, max_bytes)
        self._draft = draft
        self._target = draft.target
        self._adopted: dict[Path, GapRecord] = {}

    def add(self, packet: Packet) -> None:
        """Take one frame's packet, and save the file as soon as it is complete."""
        was_started = self.assembly.is_started
        with writing(self._name):
            self.assembly.add(packet)
            if self.assembly.is_started and not was_started:
                self._adopt_recorded()
        if self.assembly.complete:
            self.finish()

    def _aside(self, file: int | None) -> Path:
        return beside(self._target, f".{identity_text(file or 0)}")

    def _fits(self, record: GapRecord, length: int) -> bool:
        """Return whether a copy of `length` bytes belongs to the file that is being received."""
        size = self.assembly.size
        if record.size is None:
            return record.file == self.assembly.file and (size is None or length <= size)
        is_long_enough = self.assembly.length <= record.size
        return record.file == self.assembly.file and size in (None, record.size) and is_long_enough

    def _adopt_recorded(self) -> None:
        """Take the good bytes that earlier receptions of this file have left."""
        for path in (self._target, self._aside(self.assembly.file)):
            record = read_record(path)
            if not record or not self._fits(record, path.stat().st_size):
                self._adopted.pop(path, None)
            elif record != self._adopted.get(path):
                with path.open("rb") as earlier:
                    self.assembly.adopt(earlier, record.good, record.size)
                self.assembly.is_mixed |= record.is_mixed
                self._adopted[path] = record

    def _adopt_by_hash(self) -> bool:
        """Fill the gaps from the output, if the file's ID proves that this makes it whole.

        This needs no record, so it also recognises an output that is already complete.
        """
        size = self.assembly.size
        gaps = [(start, end) for start, end in self.assembly.missing if end is not None]
        with suppress(FileNotFoundError, PermissionError), self._target.open("rb") as earlier:
            if earlier.seek(0, io.SEEK_END) != size:
                return False
            sources: dict[tuple[int, int], IO[bytes]] = dict.fromkeys(gaps, earlier)
            sources |= dict.fromkeys(self.assembly.ranges, self._stream)
            blocks = (block for span in sorted(sources) for block in _blocks(sources[span], *span))
            if identity_of(blocks) == self.assembly.file:
                self.assembly.adopt(earlier, gaps, size)
                return True
        return False

    def finish(self) -> None:
        """Save what has passed its check, unless nothing has. No signal interrupts this."""
        if self.assembly.has_payload and self.path is None:
            with trapping() as trap, trap.held(), writing(self._name), _locked(self._target.parent):
                self._save()

    def _save(self) -> None:
        assembly = self.assembly
        # Another reception may have finished into the same output meanwhile.
        self._adopt_recorded()
        is_filled = not assembly.complete and self._adopt_by_hash()
        if is_filled or self._adopted:
            self._notes.append(f"the good bytes that {self._name} had from before were kept")
        self._stream.truncate(assembly.length)
        if assembly.complete:
            self._save_complete()
        else:
            self._save_incomplete()
        self._compare_with_id()

    def _save_complete(self) -> None:
        other = read_record(self._target)
        if other and other.file != self.assembly.file:
            shutil.copy(self._target, aside := self._aside(other.file))
            write_record(aside, other)
            self._notes.append(f"{self._name} held part of another file, which is kept as {aside}")
        self._draft.publish()
        self.path = str(self._name)
        remove_record(self._target)
        self._remove_aside()

    def _save_incomplete(self) -> None:
        assembly = self.assembly
        is_free = not self._target.exists() or not self._target.stat().st_size
        is_in_place = is_free or self._target in self._adopted
        path = self._target if is_in_place else self._aside(assembly.file)
        self._draft.publish(path)
        self.path = str(self._name if is_in_place else path)
        record = GapRecord(assembly.file or 0, assembly.size, assembly.ranges, assembly.is_mixed)
        write_record(path, record)
        if is_in_place:
            self._remove_aside()
        else:
            self._notes.append(
                f"{self._name} holds other bytes, and stays as it is until this file is complete; "
                f"receive into {self._name} again to fill the gaps"
            )

    def _remove_aside(self) -> None:
        if (aside := self._aside(self.assembly.file)) in self._adopted:
            remove_record(aside)
            aside.unlink()


Output = PipeOutput | FileOutput


@contextmanager
def receiving_into(name: Name, file: int | None, max_bytes: int) -> Iterator[Output]:
    """Open the output for the file with the ID `file`, or for the first if that is None.

    A regular file is saved however the block ends.
    """
    output: Output
    if is_written_in_order(name):
        with open_output(name) as pipe, tempfile.TemporaryFile() as spool:
            output = PipeOutput(name, pipe, spool, file, max_bytes)
            yield output
            output.finish()
        return
    with writing(name):
        draft = Draft(Path(name))
    with draft:
        output = FileOutput(name, draft, file, max_bytes)
        try:
            yield output
        finally:
            output.finish()
