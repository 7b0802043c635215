"""What commands print: results on standard output, all else on standard error."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text


@dataclass(frozen=True)
class Report:
    """A command's result: `data` for `--json`, `view` for people, and whether its checks held."""

    data: Mapping[str, object]
    view: Sequence[RenderableType] = ()
    passed: bool = True

    def show(self) -> None:
        """Print the view. Users' text is never read as markup, and paths are never folded."""
        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = 200
        for item in self.view:
            console.print(item, soft_wrap=isinstance(item, str))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A table whose first column is a name and whose others are figures."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, title in enumerate(header):
        result.add_column(Text(title), justify="right" if index else "left")
    for row in rows:
        result.add_row(*(Text(str(cell)) for cell in row))
    return result


def working(message: str) -> AbstractContextManager[object]:
    """Show a spinner during long work, if standard error is a terminal."""
    console = Console(stderr=True)
    return console.status(Text(message)) if console.is_terminal else nullcontext()


def say(message: str) -> None:
    """Tell the user something that is no part of the result."""
    print(message, file=sys.stderr, flush=True)
