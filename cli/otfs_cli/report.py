"""Print a command's results on standard output, and its progress and notes on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

from rich import box
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from .standard_streams import print_result

_LOG_SECONDS = 10


@dataclass(frozen=True)
class Report:
    """A command's result: `data` for `--json`, `view` for people, and whether its checks `passed`.

    If `aside` is set, the report is printed on standard error, because standard output carries the
    command's samples or file.
    """

    data: Mapping[str, object]
    view: Sequence[RenderableType] = ()
    passed: bool = True
    aside: bool = False

    def show(self) -> None:
        """Print the view. Users' text is never read as markup, and long paths are not wrapped."""
        console = Console(markup=False, highlight=False, emoji=False, stderr=self.aside)
        if not console.is_terminal:
            console.width = 200
        with console.capture() as captured:
            for item in self.view:
                console.print(item, soft_wrap=isinstance(item, str))
        print_result(captured.get(), self.aside)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """Return a table with a left-aligned column of names and right-aligned columns of figures."""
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
    """Print a message that is not part of the result, on standard error."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a callback that shows progress, given as a fraction from 0 to 1, on standard error.

    A terminal gets a bar. Anything else gets a line of text, at most once every `_LOG_SECONDS`.
    """
    console = Console(stderr=True)
    logged = time.monotonic()

    def log(share: float) -> None:
        nonlocal logged
        if time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            say(f"{title}: {share:.0%}")

    if not console.is_terminal:
        yield log
        return
    columns = (title, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    # With no thread to refresh the bar, workers can be forked safely while it shows.
    with Progress(*columns, console=console, transient=True, auto_refresh=False) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share, refresh=True)
