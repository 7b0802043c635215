"""The log of a link: its status, as one JSON object on each line."""

import json
import os
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from ...errors import InputError
from ...files.samples.ends import Name, is_standard
from .status import LinkStatus


class StatusLog(ExitStack):
    """Appends to a file, so that a restarted link keeps the earlier lines.

    A log that cannot take a line never holds up the link: the line is lost, and `notes` says so.
    """

    def __init__(self, name: Name) -> None:
        super().__init__()
        self._name = name
        self.notes: list[str] = []
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK | os.O_NOCTTY
        try:
            if not is_standard(name):
                Path(name).parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.dup(1) if is_standard(name) else os.open(name, flags, 0o666)
        except OSError as error:
            cause = "start its reader first" if Path(name).is_fifo() else error.strerror
            raise InputError(f"cannot write the log {name}: {cause}") from error
        self.callback(os.close, self._descriptor)

    def write(self, status: LinkStatus) -> None:
        """Append one line, which also has the `time` in seconds since 1970."""
        line = json.dumps({"time": round(time.time(), 3), **asdict(status)}) + "\n"
        try:
            os.write(self._descriptor, line.encode())
        except OSError as error:
            self.notes = [f"the log {self._name} lacks some lines: {error.strerror}"]
