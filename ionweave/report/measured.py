"""A measured voltage curve, to set beside the runs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coupling.step import Array
from ionweave.errors import InputError
from ionweave.results import Results


@dataclass(frozen=True)
class Measured:
    name: str
    times: Array
    voltages: Array
    notes: tuple[str, ...]

    def difference(self, run: Results) -> float | None:
        """RMS in V, over the measured points within the run; None if there are none."""
        if "Voltage [V]" not in run.columns or not len(times := run["Time [s]"]):
            return None
        inside = self.times <= times[-1]
        errors = np.interp(self.times[inside], times, run["Voltage [V]"]) - self.voltages[inside]
        return float(np.sqrt(np.mean(errors**2))) if inside.any() else None


def read_measured(path: Path) -> Measured:
    from ionweave.protocol.curves import read_curves

    try:
        curves = read_curves(path)
        voltages = np.array(curves.values("voltage"))
    except InputError as error:
        if "set '" not in error.remedy:
            raise
        # That remedy is a key of a profile step, which a report does not have.
        remedy = "Head the columns 'Time [s]' and 'Voltage [V]'."
        raise InputError(error.problem, remedy=remedy, file=path) from None
    times, notes = np.array(curves.times), list(curves.notes)
    if times[0] != 0:
        notes.append(f"{path.name} starts at {times[0]:g} s, which is drawn as 0.")
    return Measured(path.name, times - times[0], voltages, tuple(notes))
