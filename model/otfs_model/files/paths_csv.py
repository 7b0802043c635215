"""Read a channel from a CSV file with one path per row, typed by hand or saved by a spreadsheet.

For example, the header `gain_re,gain_im,delay,doppler` may be followed by the row `0.8,0.1,0,1.25`.
Delays are in samples, and Dopplers in bins.
"""

import cmath
import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..arguments import typed
from ..errors import InputError
from ..link.channel import MAX_PATHS, Paths
from .source import brief, naming, read_lines

MAX_CSV_BYTES = 1 << 21
_MAX_TITLE_LINES = 100

_GAIN = "(gain|chancoef|h)"
_COLUMNS = {
    "gain": re.compile(_GAIN),
    "gain_re": re.compile(f"{_GAIN}?(re|real)|(re|real){_GAIN}"),
    "gain_im": re.compile(f"{_GAIN}?(im|imag|imaginary)|(im|imag){_GAIN}"),
    "delay": re.compile("delays?(taps?|samples?)?"),
    "doppler": re.compile("dopplers?(taps?|bins?)?"),
}
_WANTED = "gain_re, gain_im, delay (in samples) and doppler (in bins)"
_TYPOGRAPHY = str.maketrans("\u2212\u2013iIJ", "--jjj", "\u200b\ufeff")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Cell(NamedTuple):
    line: int
    column: str
    text: str

    def refusal(self, cure: str) -> InputError:
        return InputError(f"line {self.line}: {self.column} is {brief(self.text)!r}; {cure}")


@typed
def read_paths(path: str | Path) -> Paths:
    """Return the paths in a CSV file. A complex `gain` may replace `gain_re` and `gain_im`."""
    with naming(Path(path)):
        lines = read_lines(Path(path), MAX_CSV_BYTES)
        start, delimiter, header = _find_header(lines)
        cells = list(_cells(lines, start, delimiter, header))
        _require_one_decimal_mark(cells, delimiter)
        columns: dict[str, list[complex]] = {name: [] for name in header if name}
        for cell in cells:
            columns[cell.column].append(_number(cell))
        if "gain" not in columns:
            parts = zip(columns["gain_re"], columns["gain_im"], strict=True)
            columns["gain"] = [complex(real.real, imag.real) for real, imag in parts]
        return Paths(columns["gain"], columns["delay"], columns["doppler"])


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        raise InputError("a line is far too long; is this the right file?") from None
    return [cell.strip() for cell in cells]


def _column(title: str) -> str:
    letters = re.sub(r"[\W_]", "", title.lower())
    return next((name for name, form in _COLUMNS.items() if form.fullmatch(letters)), "")


def _lacking(names: set[str]) -> list[str]:
    gains = ["gain"] if "gain" in names else ["gain_re", "gain_im"]
    return [name for name in (*gains, "delay", "doppler") if name not in names]


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the header's line number, its delimiter, and each column's name ('' if unused)."""
    near_misses = []
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        for delimiter in ",;\t| ":
            titles = _split(line.lstrip("#% "), delimiter)
            header = [_column(title) for title in titles]
            names = sorted(filter(None, header))
            # When split at spaces, "delay (ns)" or a sentence could be mistaken for a header.
            if delimiter == " " and not all(header):
                continue
            if lacking := _lacking(set(names)):
                if len(names) > 1:
                    others = [title for title in titles if title and not _column(title)]
                    near_misses.append((-len(names), number, lacking, others))
                continue
            if names[2:] not in (["gain"], ["gain_im", "gain_re"]):
                raise InputError(f"line {number} has {', '.join(names)}; give {_WANTED}, once each")
            for title in titles:
                if names[2:] == ["gain"] and re.search("phase|angle", title.lower()):
                    raise InputError(f"the column {brief(title)!r} is not read; give {_WANTED}")
            return number, delimiter, header
    if near_misses:
        _, number, lacking, others = min(near_misses)
        unread = f", and {brief(', '.join(others))!r} is not read" if others else ""
        raise InputError(
            f"the header in line {number} has no column {' or '.join(lacking)}{unread}; "
            f"give {_WANTED}"
        )
    raise InputError(f"found no header; the paths need one line that names the columns {_WANTED}")


def _cells(lines: list[str], start: int, delimiter: str, header: list[str]) -> Iterator[_Cell]:
    titles = _split(lines[start - 1].lstrip("#% "), delimiter)
    # Ignore empty titles at the end of the header. Otherwise a trailing delimiter would hide a row
    # in which a decimal comma has made an extra cell.
    width = max(index for index, title in enumerate(titles, 1) if title)
    count = 0
    for number, line in enumerate(lines[start:], start + 1):
        row = _split(line, delimiter) if line else []
        if not any(row) or row == titles or _is_comment(row, width):
            continue
        if any(row[width:]):
            raise InputError(
                f"line {number} has more cells than the header's {width}; "
                "with decimal commas, separate the cells by semicolons"
            )
        if (count := count + 1) > MAX_PATHS:
            raise InputError(f"there are more than {MAX_PATHS} paths; keep the strongest")
        for index, name in enumerate(header):
            if name:
                yield _Cell(number, name, row[index] if index < len(row) else "")


def _is_comment(row: list[str], width: int) -> bool:
    """Return whether a row is a comment. A full row that starts with #N/A or ##### is not one.

    Those are a spreadsheet's error values, and skipping the row would silently drop a path.
    """
    is_error = len(row) >= width and re.fullmatch(r"#([A-Z¡¿]\S*|#+)", row[0])
    return row[0].startswith(("#", "%")) and not is_error


def _require_one_decimal_mark(cells: list[_Cell], delimiter: str) -> None:
    """Refuse a file in which a comma or a point might group thousands."""
    commas = [cell for cell in cells if "," in cell.text]
    points = [cell for cell in cells if "." in cell.text]
    if commas and points:
        raise commas[0].refusal(
            f"line {points[0].line} has {brief(points[0].text)!r}, so use one decimal mark "
            "throughout and no thousands separator"
        )
    if commas and delimiter != ";" and all(_GROUPED.fullmatch(cell.text) for cell in commas):
        raise commas[0].refusal(
            "the comma may mark decimals or thousands, so write a point or none"
        )


def _number(cell: _Cell) -> complex:
    text = cell.text.translate(_TYPOGRAPHY).replace(",", ".").lstrip("'")
    # MATLAB prints "1 + 2i" and writes "1+-2i".
    text = "".join(part.strip() for part in re.split("([-+])", text)).replace("+-", "-")
    # Brackets mean a complex number in Python, but a negative number in a spreadsheet.
    if "(" in text and "j" not in text:
        raise cell.refusal("write it without brackets, and with a minus sign if it is negative")
    with suppress(ValueError):
        value = complex(text)
        if cmath.isfinite(value) and "_" not in text and (cell.column == "gain" or not value.imag):
            return value
    raise cell.refusal(f"write a finite {'complex' if cell.column == 'gain' else 'real'} number")
