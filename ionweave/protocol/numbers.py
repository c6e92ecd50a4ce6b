"""Numbers and times as spreadsheets and cyclers spell them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+(e[-+]?\d+)?")
_CLOCK = re.compile(r"(?:(\d+)(?:d ?|[. -]))?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([t ]+\d\d?:\d\d.*)?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-").replace("–", "-")
    return _SPACED_THOUSANDS.sub("", cell)


def is_datum(cell: str) -> bool:
    """Whether a cell looks like a number, a clock reading or a date."""
    cell = _tidy(cell[:100])
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell) or _DATE.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that stand where they cannot be grouping thousands."""
    marks = set()
    for cell in map(_tidy, cells):
        if _NUMBER.fullmatch(cell):
            marks |= {mark for mark in ",." if mark in cell and not _GROUPED[mark].fullmatch(cell)}
    return marks


def to_number(cell: str, decimal_mark: str | None) -> float:
    """`decimal_mark` is None if the file does not show which it uses."""
    cell = _tidy(cell)
    if not _NUMBER.fullmatch(cell):
        raise ValueError("is not a number" if cell else "is empty")
    if decimal_mark is None and "," in cell:
        raise ValueError("has a comma that may mark decimals or thousands")
    grouping = "." if decimal_mark == "," else ","
    if grouping in cell and not _GROUPED[grouping].fullmatch(cell):
        raise ValueError("has another decimal mark than the rest of the file")
    try:
        return float(cell.replace(grouping, "").replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None


def clock_seconds(cell: str) -> float:
    """Of '[days] h:mm:ss', or of an ISO 8601 date and time."""
    cell = cell.strip()
    if clock := _CLOCK.fullmatch(cell):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in clock.groups("0"))
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise ValueError("is neither h:mm:ss nor an ISO 8601 date and time") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
