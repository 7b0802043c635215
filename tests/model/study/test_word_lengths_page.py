"""The table of docs/word-lengths.md comes from `WORDS`. Run this file to write it again."""

from pathlib import Path

from otfs_model import Design
from otfs_model.qam import ORDERS
from otfs_model.widths import WORDS

PAGE = Path(__file__).parents[3] / "docs" / "word-lengths.md"
MARK = "<!-- The table is made by `make docs-words`. -->\n"


def current_page():
    designs = [Design(qam=qam) for qam in ORDERS]
    rows = [["word", "is", "in", *(f"{qam}-QAM" for qam in ORDERS)], ["---"] * 6]
    for name, word in WORDS.items():
        formats = [f"{each.widths[name]}: {getattr(each.formats, name)}" for each in designs]
        meaning = word.meaning.replace("|", "\\|")
        rows.append([f"`{name}`", meaning, ", ".join(word.parts), *formats])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return PAGE.read_text().partition(MARK)[0] + MARK + "\n" + table


def test_the_page_has_every_word_as_it_is():
    assert PAGE.read_text() == current_page(), "run `make docs-words`"


if __name__ == "__main__":
    PAGE.write_text(current_page())
