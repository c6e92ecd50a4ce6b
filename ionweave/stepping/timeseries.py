"""Write timeseries.csv, a row at a time."""

import csv
import io
import math
import os
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ionweave.coupling import ERROR
from ionweave.errors import InputError
from ionweave.participants.model.accounts import UNRECORDED
from ionweave.participants.model.plan import roles_of
from ionweave.participants.model.setup import Setup
from ionweave.stepping import heat, losses
from ionweave.stepping.curve import Curve
from ionweave.stepping.measures import CURRENT, VOLTAGE, Measures

_LEADING = (
    "Time [s]",
    "Step",
    CURRENT,
    "Current density [A.m-2]",
    VOLTAGE,
    "Discharge capacity [A.h]",
)
_TRAILING = ("Sweeps", "Step size [s]")


def measure_columns(setup: Setup, measures: Measures) -> list[str]:
    """The measures that apply to this cell, the main ones first."""
    roles = roles_of(setup).values()
    main = (name for role in roles for name in role.columns)
    ordered = dict.fromkeys([*main, *losses.COLUMNS, *heat.COLUMNS, *sorted(measures)])
    left_out = {ERROR, *_LEADING, *_TRAILING, *UNRECORDED}
    left_out = left_out.union(*(role.unrecorded for role in roles))
    return [name for name in ordered if name in measures and name not in left_out]


class Timeseries:
    """Each row reaches the operating system at once, so a killed run keeps all that it accepted."""

    def __init__(self, path: Path, area: float, columns: Sequence[str], length: int) -> None:
        """Continue after the first `length` bytes of an earlier run's file, if any."""
        self._area, self._columns, self.length = area, columns, length
        self._format = "%r,%d" + ",%.12g" * (len(columns) + 6) + "\n"
        summed = {*losses.COLUMNS, *heat.COLUMNS}
        self._is_bounded = np.array([False] * 4 + [name not in summed for name in columns])
        """Between rows, these stay within the values at the step's ends, so that no amount turns
        negative. The others must keep their sums."""
        if length and (not path.is_file() or path.stat().st_size < length):
            raise InputError(
                "Rows that the checkpoint counts on are missing",
                remedy="Put the file back as the run wrote it, or run the case afresh.",
                file=path,
            )
        self._file: BinaryIO = path.open("ab")
        self._file.truncate(length)
        if not length:
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow([*_LEADING, *columns, *_TRAILING])
            self._write(header.getvalue())

    def add(
        self, time: float, step: int, capacity: float, measures: Measures, sweeps: int, size: float
    ) -> None:
        values = self._values(capacity, measures)
        self._write(self._format % (float(time), step, *values, sweeps, size))

    def _values(self, capacity: float, measures: Measures) -> list[float]:
        current = measures[CURRENT]
        others = map(measures.get, self._columns, repeat(math.nan))
        return [current, current / self._area, measures[VOLTAGE], capacity, *others]

    def add_inside(
        self, curve: Curve, rows: Sequence[Measures], origin: float, step: int, capacity: float
    ) -> None:
        """The rows within a time step, which took no sweeps. `rows` are the measures at the curve's
        points, whose times and charges count from `origin` and `capacity`."""
        times, weights = curve.inside()
        if not times:
            return
        size, pairs = (
            curve.points[0].time - curve.points[1].time,
            zip(curve.points, rows, strict=True),
        )
        known = np.array([self._values(capacity + point.capacity, row) for point, row in pairs])
        values = known[0] + weights.dot(known - known[0])
        if curve.is_power:
            values[:, :2] = known[0, :2] * known[0, 2] / values[:, 2:3]
        ends = known[:2]
        bounded = np.minimum(np.maximum(values, ends.min(axis=0)), ends.max(axis=0))
        table = zip(times, np.where(self._is_bounded, bounded, values).tolist(), strict=True)
        self._write("".join([self._format % (origin + t, step, *row, 0, size) for t, row in table]))

    def _write(self, text: str) -> None:
        self.length += self._file.write(text.encode())
        self._file.flush()

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self.sync()
        self._file.close()
