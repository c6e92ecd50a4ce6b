"""Add up each cycle's charge and energy, and write cycles.csv."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ionweave.inputs.options.cycling import CyclingOptions
from ionweave.inputs.protocol.cycles import Stretch
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.plating import DEAD
from ionweave.participants.model.surface.reaction import column_names
from ionweave.participants.model.surface.sei import BOUND
from ionweave.stepping.measures import VOLTAGE, Measures

FILE = "cycles.csv"
_SUMS = tuple(
    f"{way} {what}"
    for what in ("capacity [A.h]", "energy [W.h]")
    for way in ("Discharge", "Charge")
)
_LANDMARKS = (1, 2, 5)
"""Times the powers of ten: cycles that keep all of their rows, however late they come."""


@dataclass
class Count:
    """All that a checkpoint holds of the cycles."""

    number: int = 0  # of the cycles that have been closed or skipped
    solved: int = 0
    is_open: bool = False
    is_settling: bool = False  # in the first cycle after a skip
    is_detailed: bool = True
    is_thinned: bool = False  # whether any cycle has not been detailed
    began: float = 0.0  # s
    sums: list[float] = field(default_factory=lambda: [0.0] * len(_SUMS))
    lost: float = 0.0  # A h, in SEI and dead lithium as the cycle began
    last: tuple[float, float] = (0.0, 0.0)  # the last row's capacity and voltage
    row: dict[str, float] = field(default_factory=dict)  # the last one written
    file_length: int = 0


def _is_landmark(number: int) -> bool:
    return int(str(number).rstrip("0")) in _LANDMARKS


class CycleLog:
    """Writes to `path`, if there is one. `saved` is an earlier log's `state()`."""

    def __init__(self, setup: Setup, path: Path | None, saved: Mapping[str, Any]) -> None:
        self._path, self.count = path, Count(**saved)
        self._detailed = CyclingOptions.of(setup).detailed_cycles
        laws = [law for side in SIDES for law in column_names(setup, side)]
        self._columns = [column for law in laws for column in law.values()]
        self._losses = [law[name] for law in laws for name in (BOUND, DEAD) if name in law]
        if path and path.exists():
            self._write([])

    def _lost(self, measures: Measures) -> float:
        return sum(measures.get(name, 0.0) for name in self._losses)

    def open(self, stretch: Stretch, time: float) -> None:
        count = self.count
        is_due = count.solved < self._detailed or _is_landmark(count.number + 1)
        count.is_open, count.began, count.sums = stretch.is_cycle, time, []
        count.is_detailed = is_due or not stretch.left
        count.is_thinned |= not count.is_detailed

    def enter(self, size: float, capacity: float, measures: Measures, bulge: float = 0.0) -> None:
        """An accepted row. An instant, of no `size`, passes nothing even after a skip. `bulge` is
        how far the step's mean voltage lies above that of its ends."""
        count, volts = self.count, measures[VOLTAGE]
        if not count.sums:
            count.sums, count.lost = [0.0] * len(_SUMS), self._lost(measures)
        if size:
            passed = capacity - count.last[0]
            count.sums[passed < 0] += abs(passed)
            count.sums[2 + (passed < 0)] += abs(passed) * ((volts + count.last[1]) / 2 + bulge)
        count.last = capacity, volts

    def _rows(self, time: float, measures: Measures) -> list[dict[str, float]]:
        """The open cycle's, after those of the skipped ones, which lie on a line up to it."""
        count = self.count
        sums = count.sums or [0.0] * len(_SUMS)
        row = {"Cycle": count.number + 1, "Time [s]": time, **dict(zip(_SUMS, sums, strict=True))}
        row["Coulombic efficiency"] = sums[0] / sums[1] if sums[1] else 0.0
        row["Energy efficiency"] = sums[2] / sums[3] if sums[3] else 0.0
        row |= {name: measures[name] for name in self._columns if name in measures}
        if self._losses:
            row["Lithium lost [A.h]"] = self._lost(measures) - count.lost if count.sums else 0.0
        before = count.row
        gap = round(row["Cycle"] - before["Cycle"]) if before else 1
        skipped = [
            {name: before[name] + (row[name] - before[name]) * k / gap for name in row}
            for k in range(1, gap)
        ]
        return [*(each | {"Solved": 0} for each in skipped), row | {"Solved": 1}]

    def _write(self, rows: list[dict[str, float]]) -> int:
        """After the rows that the count holds. Returns the file's length."""
        if not self._path:
            return 0
        lines = [",".join(f"{value:.10g}" for value in row.values()) for row in rows]
        if rows and not self.count.file_length:
            lines.insert(0, ",".join(name.replace(",", " ") for name in rows[0]))
        with self._path.open("ab") as file:
            file.truncate(self.count.file_length)
            written = file.write("".join(f"{line}\n" for line in lines).encode())
        return self.count.file_length + written

    def close(self, time: float, measures: Measures) -> None:
        count, rows = self.count, self._rows(time, measures)
        length = self._write(rows)
        # The cycle after a skip makes up for its error, so the next cycle's rows replace these.
        if not count.is_settling:
            count.file_length, count.row = length, rows[-1]
        count.is_settling = False
        count.number, count.solved, count.is_open = count.number + 1, count.solved + 1, False

    def skip(self, cycles: int) -> None:
        self.count.number += cycles
        self.count.is_settling = True

    def finish(self, time: float, measures: Measures) -> None:
        """At the protocol's end. The cycle stays open, since a resumed run may add steps to it."""
        if self.count.is_open:
            self._write(self._rows(time, measures))

    def state(self) -> dict[str, Any]:
        """The rows that it counts on are then on the disk."""
        if self._path and self.count.file_length:
            with self._path.open("ab") as file:
                os.fsync(file.fileno())
        return asdict(self.count)

    def figures(self) -> dict[str, int]:
        """For summary.json. A cycle counts once it has begun."""
        count = self.count
        if not (begun := count.number + count.is_open):
            return {}
        return {"cycles": begun, "cycles_solved": count.solved + count.is_open}

    def warnings(self) -> list[str]:
        text = (
            f"After {self._detailed} cycles, most cycles have only the last row of each step in"
            " timeseries.csv. Raise cycling.detailed_cycles to keep more."
        )
        return [text] * self.count.is_thinned
