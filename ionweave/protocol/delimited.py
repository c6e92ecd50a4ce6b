"""Find the table in a text file: its separator, its header and its rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ionweave.errors import InputError
from ionweave.protocol.headers import Heading, read_heading
from ionweave.protocol.numbers import is_datum
from ionweave.protocol.units import find_unit
from ionweave.text import read_text

MAX_ROWS = 2_000_000
MAX_BYTES = 512 * 2**20
MAX_LINE_CHARACTERS = 20_000
HEAD_LINES = 300
"""The data must begin within these."""
SAMPLE_LINES = 20

_SEPARATORS = ("\t", ";", "|", ",", " ")
# A spreadsheet's error values, such as #N/A, are damaged data and no comments.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)')
_OPEN_CELL = re.compile(r'(^|[,;\t])"[^"]*$')
_MOST_CELL_LINES = 5
# A word, with any bracketed unit that follows it.
_SPACED_HEADING = re.compile(r"\"[^\"]*\"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]")


class Sheet(NamedTuple):
    separator: str
    headings: list[Heading]
    """Empty if the file has no header."""
    lines: list[str]
    line_numbers: list[int]
    notes: list[str]

    def rows(self) -> Iterator[list[str]]:
        return _split(self.lines, self.separator)

    def sample(self) -> list[list[str]]:
        stride = len(self.lines) // (5 * SAMPLE_LINES) + 1
        return list(_split(self.lines[::stride], self.separator))


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        if '"' in line:
            text = line.strip() if separator == " " else line
            yield next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(None if separator == " " else separator)


def _count_data(line: str, separator: str) -> int:
    return sum(map(is_datum, next(_split([line], separator))))


def _separator(sample: list[str]) -> str:
    """The one that leaves the largest share of the cells as numbers, with two or more in a row."""

    def score(separator: str) -> float:
        total = 0.0
        for cells in _split(sample, separator):
            if (data := sum(map(is_datum, cells))) >= 2:
                total += data / sum(bool(cell.strip()) for cell in cells)
        return total

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Tabs and semicolons seldom stand in a file for any other reason, whatever text is in it.
    best = next((mark for mark in "\t;" if scores[mark] > 0.2 * len(sample)), None)
    best = best or max(scores, key=scores.__getitem__)
    if not scores[best]:
        found = f"a line reads '{sample[-1].strip()[:60]}'" if sample else "the file is empty"
        raise InputError(
            f"No table of numbers was found in the first {HEAD_LINES} lines: {found}",
            remedy="Give a time and a value on each line as plain numbers, units in the header.",
        )
    return best


def _heading_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r'^\s*("?)(#+|%+|//) *', r"\1", line)
    if separator != " " and separator in line:
        return [cell.strip() for cell in next(_split([line], separator))]
    marked = re.split(r"\s*(?:[,;\t]|\s\s(?![\s\[(]))\s*", line.strip())
    return [cell.strip('"') for cell in (marked if marked[1:] else _SPACED_HEADING.findall(line))]


def _width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)


def _header(above: list[str], separator: str, width: int) -> tuple[int, list[Heading]]:
    """The header among the lines above the data, and its index; -1 if there is none."""
    units: list[str] = []
    fallback: tuple[int, list[Heading]] = (-1, [])
    for index in reversed(range(len(above))):
        cells = _heading_cells(above[index], separator)
        filled = [cell.strip("[]()") for cell in cells if cell]
        if len(filled) < 2 or any(map(is_datum, filled)):
            continue
        if fallback[0] < 0 and 2 * sum(bool(find_unit(cell)) for cell in filled) > len(filled):
            units = [cell.strip("[]()") for cell in cells]
            if len(filled) >= width:
                fallback = (index, [read_heading(f"[{unit}]") for unit in units])
            continue
        named = zip(cells, units + [""] * len(cells), strict=False)
        headings = [read_heading(f"{name} [{unit}]" if unit else name) for name, unit in named]
        known = {heading.quantity for heading in headings if len(heading.text) < 60} - {None}
        is_comment = _COMMENT.match(above[index])
        if "time" in known and (len(known) > 1 or not is_comment):
            return max(index, fallback[0]), headings[: _width(cells)]
        if fallback[0] < 0 and _width(cells) >= width and (known or not is_comment):
            fallback = (index, headings[: _width(cells)])
    return fallback


def _lines(path: Path) -> list[str]:
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError("This is a spreadsheet", remedy="Save the sheet as CSV.")
    text = read_text(path, largest=MAX_BYTES)
    if text.count("\n") > MAX_ROWS + HEAD_LINES:
        raise InputError(
            f"The file has more than {MAX_ROWS:,} rows", remedy="Thin it out, or split it."
        )
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"A line has more than {MAX_LINE_CHARACTERS:,} characters",
            remedy="Give one time on each line.",
        )
    if '"' in text:
        _join_wrapped_cells(lines)
    return lines


def _join_wrapped_cells(lines: list[str]) -> None:
    """A spreadsheet quotes a cell that has line breaks. Blank lines keep the numbering."""
    for k, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_CELL.search(line) and not _COMMENT.match(line):
            following = range(k + 1, min(k + _MOST_CELL_LINES, len(lines)))
            last = next((n for n in following if lines[n].count('"') % 2), k)
            lines[k : last + 1] = [" ".join(lines[k : last + 1]), *[""] * (last - k)]


def read_sheet(path: Path) -> Sheet:
    lines = _lines(path)
    filled = [
        k for k, line in enumerate(lines) if line.strip(' \t,;|"\xa0') and not _COMMENT.match(line)
    ]
    sample = [lines[k] for k in filled[:HEAD_LINES][-SAMPLE_LINES:]]
    separator = _separator(sample)
    counts = sorted(count for line in sample if (count := _count_data(line, separator)) >= 2)
    usual = counts[len(counts) // 2]
    first = next(k for k in filled if _count_data(lines[k], separator) >= usual)
    width = _width(next(_split([lines[first]], separator)))
    header, headings = _header(lines[:first], separator, width)
    # A damaged first row must be reported, and not pass for a title.
    for k in reversed([k for k in filled[:HEAD_LINES] if header < k < first]):
        cells = next(_split([lines[k]], separator))
        if any(map(is_datum, cells)) and (headings or _width(cells) == width):
            first = k
    repeated = {lines[k] for k in range(first)}
    rows = [k for k in filled if k >= first and lines[k] not in repeated]
    notes = []
    while len(rows) > 1 and _is_footer(lines[rows[-1]], lines[first], separator):
        notes = [f"the text from line {rows.pop() + 1} on is not data"]
    return Sheet(separator, headings, [lines[k] for k in rows], [k + 1 for k in rows], notes)


def _is_footer(line: str, first_row: str, separator: str) -> bool:
    """A closing remark, or totals with a label where the rows have a number."""
    cells, model = _split([line, first_row], separator)
    labelled = is_datum(model[0]) and cells[0].strip()[:1].isalpha()
    return labelled or not any(map(is_datum, cells))
