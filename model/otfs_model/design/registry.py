"""A table of named records to which users can add their own."""

import re
from collections.abc import Mapping
from typing import TypeVar

from ..errors import InputError

Entry = TypeVar("Entry")


class Registry(dict[str, Entry]):
    """The records of one `kind`, such as "detector", by name."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.built_in: set[str] = set()

    def add_built_in(self, records: Mapping[str, Entry]) -> None:
        """Add the project's own records. Stored results name them, so none can be replaced."""
        self.update(records)
        self.built_in.update(records)

    def register(self, name: str, record: Entry, replace: bool) -> None:
        """Add a user's record. Another of the same name is an error, unless `replace` is set."""
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise InputError(
                f"{name!r} cannot name a {self.kind}; start with a lower-case letter, and use only "
                "lower-case letters, digits and underscores"
            )
        if self.get(name, record) != record:
            taken = f"another {self.kind} is already called {name}"
            if name in self.built_in:
                raise InputError(f"{taken}, and it is built in; choose another name")
            if not replace:
                raise InputError(f"{taken}; choose another name, or pass replace=True")
        self[name] = record

    def plug_ins(self, *names: str) -> dict[str, Entry]:
        """Return those of the named records that a user registered."""
        return {name: self[name] for name in names if name not in self.built_in}
