"""A file of current, power, voltage or resistance over time, as a step's demand."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, cast

from ionweave.errors import InputError, suggestion
from ionweave.protocol.curves import Column, Curves, read_curves
from ionweave.protocol.steps import Held, Rating
from ionweave.protocol.units import find_unit

_UNITS = {"current": "A", "power": "W", "resistance": "Ohm", "voltage": "V"}
"""What a profile can hold, in the order of preference among a file's columns."""


class Profile(NamedTuple):
    held: Held
    times: tuple[float, ...]
    values: tuple[float, ...]
    notes: list[str]


def _quantity(curves: Curves, column: Column | None, unit: str | None) -> str:
    if unit is not None:
        found = find_unit(unit)
        if found is None or found.quantity not in _UNITS:
            raise InputError(
                f"'{unit}' is not a unit that a profile can have",
                remedy="Use A, mA, C, A/m2, mA/cm2, W, kW, V or Ohm.",
            )
        return found.quantity
    if column is None:
        return next((quantity for quantity in _UNITS if curves.has(quantity)), "current")
    named = curves.heading(curves.find("current", column)).quantity
    return named if named in _UNITS else "current"


def _shown_sign(curves: Curves, values: tuple[float, ...]) -> int:
    """The sign of discharge as the file's own voltage shows it at large jumps; 0 if unclear."""
    assumed = len(curves.notes)
    try:
        voltages = curves.values("voltage") if curves.has("voltage") else ()
    except InputError:
        return 0
    del curves.notes[assumed:]
    large = 0.1 * max(map(abs, values))
    pairs = zip(pairwise(values), pairwise(voltages), strict=False)
    drop = sum(
        before - after if new > old else after - before
        for (old, new), (before, after) in pairs
        if abs(new - old) > large
    )
    return (drop > 1e-3) - (drop < -1e-3)


def read_profile(
    path: Path,
    rating: Rating,
    *,
    discharge: str | None = None,
    scale: float = 1.0,
    column: Column | None = None,
    unit: str | None = None,
    time_column: Column | None = None,
    time_unit: str | None = None,
) -> Profile:
    """Times count from the first row, and discharge comes out positive."""
    signs = {"positive": 1, "negative": -1}
    convention = (discharge or "positive").lower()
    if convention not in signs:
        raise InputError(f"'discharge' is '{discharge}'", remedy=suggestion(convention, signs))
    curves = read_curves(path, time_column=time_column, time_unit=time_unit)
    held = _quantity(curves, column, unit)
    found = curves.values(held, column, unit, rating)
    signed = held in ("current", "power")
    factor = scale * signs[convention] if signed else scale
    values = tuple(factor * value + 0.0 for value in found)
    times = tuple(time - curves.times[0] for time in curves.times)
    if held == "resistance" and min(values) < 0:
        raise InputError("A resistance is negative", remedy="Correct the file.", file=path)
    summary = (
        f"{path.name}: {len(times):,} rows over {times[-1]:g} s of {held} from "
        f"'{curves.heading(curves.find(held, column)).text}', "
        f"{min(values):.4g} to {max(values):.4g} {_UNITS[held]}"
    )
    if not signed:
        return Profile(cast(Held, held), times, values, [*curves.notes, f"{summary}."])
    origin = "as the step says" if discharge else "the default"
    notes = [*curves.notes, f"{summary}; discharge is {convention} in the file ({origin})."]
    if _shown_sign(curves, found) == -signs[convention]:
        (other,) = signs.keys() - {convention}
        notes.append(
            f"{path.name}: warning: its voltage column shows that discharge is {other} in this "
            f'file. Set discharge = "{other}" in the step, unless you mean to reverse it.'
        )
    return Profile(cast(Held, held), times, values, notes)
