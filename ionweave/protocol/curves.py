"""Columns of numbers over time, from a profile, a measurement or a cycler's export."""

import math
from itertools import pairwise
from pathlib import Path

from ionweave.errors import InputError, suggestion
from ionweave.protocol.delimited import read_sheet
from ionweave.protocol.headers import Heading
from ionweave.protocol.numbers import clock_seconds, decimal_marks, to_number
from ionweave.protocol.steps import Rating
from ionweave.protocol.units import Unit, find_unit, plain

Column = str | int
"""A heading, the quantity that it holds, or its number counted from 1."""

_ASSUMED = {"time": "s", "current": "A", "power": "W", "voltage": "V", "resistance": "Ohm"}
_JITTER_SHARE = 0.1


class Curves:
    """`times` are in s and never decrease. `notes` say what was assumed or repaired so far."""

    def __init__(self, path: Path, time_column: Column | None, time_unit: str | None) -> None:
        self.path = path
        self._sheet = sheet = read_sheet(path)
        self.notes = [f"{path.name}: {note}." for note in sheet.notes]
        sample = sheet.sample()
        self._marks = decimal_marks(cell for row in sample for cell in row)
        self._used = [
            k for k in range(len(sample[0])) if any("".join(r[k : k + 1]) for r in sample)
        ]
        self._time_index = self.find("time", time_column)
        self.times = self._read_times(time_unit)

    def has(self, quantity: str) -> bool:
        """Whether a heading names this quantity."""
        return any(heading.quantity == quantity for heading in self._sheet.headings)

    def heading(self, index: int) -> Heading:
        headings = self._sheet.headings
        return headings[index] if index < len(headings) else Heading(f"column {index + 1}", None)

    def find(self, quantity: str, column: Column | None = None) -> int:
        """The index of the column given, or else of the one that holds the quantity."""
        headings = self._sheet.headings
        key = "time_column" if quantity == "time" else "column"
        if isinstance(column, int):
            if not 1 <= column <= (width := max(len(headings), self._used[-1] + 1)):
                raise self._error(f"There is no column {column}", f"Give 1 to {width}.")
            return column - 1
        if column is None:
            found = self._likeliest(quantity) or self._by_position(quantity)
        else:
            found = [k for k, named in enumerate(headings) if plain(named.text) == plain(column)]
            found = found or self._likeliest(plain(column))
        if len(found) == 1:
            return found[0]
        names = [headings[k].text for k in found] or [heading.text for heading in headings]
        if column is not None and not found:
            remedy = suggestion(column, names) if names else "Give its number, counted from 1."
            raise self._error(f"No column is called '{column}'", remedy)
        problem = f"{'Several columns are' if found else 'No column is'} headed as {quantity}"
        choices = f", one of: {', '.join(names)}" if names else " by its number, counted from 1"
        raise self._error(problem, f"Add a header such as 'Time [s]', or set '{key}'{choices}.")

    def _likeliest(self, quantity: str) -> list[int]:
        ranks = {k: h.rank for k, h in enumerate(self._sheet.headings) if h.quantity == quantity}
        return [k for k, rank in ranks.items() if rank == min(ranks.values())]

    def _by_position(self, quantity: str) -> list[int]:
        """Of just two columns with no heading at all, the first is the time."""
        if len(self._used) != 2 or self._sheet.headings:
            return []
        return self._used[:1] if quantity == "time" else [*{*self._used} - {self._time_index}]

    def values(
        self,
        quantity: str,
        column: Column | None = None,
        unit: str | None = None,
        rating: Rating | None = None,
    ) -> tuple[float, ...]:
        """In SI units (capacity in A h), with the file's own sign. `unit` overrides the header."""
        index = self.find(quantity, column)
        found = self._unit(quantity, index, unit)
        if found.per and rating is None:
            raise self._error(
                f"'{self.heading(index).text}' is relative to the cell's size", "Give amperes."
            )
        scale = found.scale(rating or Rating(1.0, 1.0))
        return tuple(scale * number + found.offset for number in self._numbers(index))

    def _error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy=remedy, file=self.path)

    def _unit(self, quantity: str, index: int, given: str | None) -> Unit:
        heading = self.heading(index)
        unit, text = (find_unit(given), given) if given else (heading.unit, heading.unit_text)
        if not text and quantity in _ASSUMED:
            text = _ASSUMED[quantity]
            unit = find_unit(text)
            self.notes.append(f"{self.path.name}: '{heading.text}' has no unit; taken as {text}.")
        if unit is None or unit.quantity != quantity:
            key = "time_unit" if quantity == "time" else "unit"
            raise self._error(
                f"The unit of '{heading.text}' ({text or 'none'}) is no known unit of {quantity}",
                f"Correct the header, or set '{key}'.",
            )
        return unit

    def _cells(self, index: int) -> list[str]:
        width = len(self._sheet.headings) or self._used[-1] + 1
        cells = []
        for line, row in zip(self._sheet.line_numbers, self._sheet.rows(), strict=True):
            if len(row) > width and (extra := "".join(row[width:]).strip()) and extra[0] != "#":
                raise self._error(
                    f"Line {line} has more than the {width} columns expected",
                    "Give every column a heading; with decimal commas, separate by semicolons.",
                )
            cells.append(row[index] if index < len(row) else "")
        return cells

    def _numbers(self, index: int) -> list[float]:
        cells = self._cells(index)
        if "," not in self._marks:
            try:
                numbers = list(map(float, cells))
                if math.isfinite(sum(numbers)):
                    return numbers
            except ValueError:
                pass
        marks = decimal_marks(cells) or self._marks
        mark = next(iter(marks)) if len(marks) == 1 else "." if marks else None
        is_clock = index == self._time_index and ":" in cells[0]
        numbers = []
        for line, cell in zip(self._sheet.line_numbers, cells, strict=True):
            try:
                bare = cell.partition(" #")[0]
                numbers.append(clock_seconds(bare) if is_clock else to_number(bare, mark))
                if not math.isfinite(numbers[-1]):
                    raise ValueError("is too large")
            except ValueError as error:
                raise self._error(
                    f"Line {line}: '{cell.strip()[:40]}' in '{self.heading(index).text}' {error}",
                    "Write it as a plain number such as 1234.5, or delete the line.",
                ) from None
        return numbers

    def _read_times(self, unit: str | None) -> tuple[float, ...]:
        index = self._time_index
        times = self._numbers(index)
        if ":" not in next(self._sheet.rows())[index]:
            factor = self._unit("time", index, unit).factor
            times = [factor * time for time in times]
        elif times[0] > 1e8:
            times = [round(time - times[0], 6) for time in times]
        backward = [k + 1 for k, (before, time) in enumerate(pairwise(times)) if time < before]
        for k in backward:
            before, after = times[k - 1], times[k + 1] if k + 1 < len(times) else math.nan
            # Cyclers stamp the first row of a step with zero, or a shade early.
            stray = times[k] == 0 and after >= before
            if not stray and not before - times[k] <= _JITTER_SHARE * (after - before):
                raise self._error(
                    f"Line {self._sheet.line_numbers[k]}: time goes back from {before:g} s to "
                    f"{times[k]:g} s",
                    "Sort the rows, or set 'time_column' to a column of total time.",
                )
            times[k] = before
        if backward:
            self.notes.append(
                f"{self.path.name}: time steps back on {len(backward)} single rows, first on line "
                f"{self._sheet.line_numbers[backward[0]]}; each takes the time of the row before."
            )
        if times[-1] == times[0]:
            raise self._error("The file spans no time", "Give at least two different times.")
        return tuple(times)


def read_curves(
    path: str | Path, *, time_column: Column | None = None, time_unit: str | None = None
) -> Curves:
    try:
        return Curves(Path(path), time_column, time_unit)
    except InputError as error:
        raise error.located(file=path) from None
