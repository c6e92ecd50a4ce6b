"""A measured file as a voltage curve and the protocol that caused it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coupling.step import Array
from ionweave.errors import InputError
from ionweave.fit.tables import CurveOptions, Sign
from ionweave.protocol import Protocol
from ionweave.protocol.curves import read_curves
from ionweave.protocol.steps import Held, ProtocolStep, Rating

_THINNING = 1e-3
"""Of 1C: how far the simulated demand may be from the file's."""
_CHARGE_THINNING = 5e-6
"""Of the capacity, in each straight piece."""
_CLEAR_CORRELATION = 0.6
_TREND_PARTS, _LEAST_TREND_VOLTS = 20, 5e-3
_LAYOUT = "A fit needs one column each, headed like 'Time [s]', 'Current [A]' and 'Voltage [V]'."
_VOLTS_BEYOND = 0.3
"""A simulation stops this far outside the measured voltages."""


@dataclass(frozen=True)
class Measurement:
    path: Path
    times: Array  # s
    voltages: Array  # V
    protocol: Protocol
    options: CurveOptions
    notes: tuple[str, ...]


def _correlation(first: Array, second: Array) -> float:
    scale = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(first @ second) / scale if scale else 0.0


def shown_sign(demand: Array, voltages: Array) -> Sign | None:
    """The sign of the demand under which the voltage falls, by its jumps and by its trend."""
    jumps = np.abs(np.diff(demand)) > 0.1 * np.abs(demand).max()
    # In a rest the voltage relaxes against the trend.
    flows = (np.abs(demand[1:]) > 0.01 * np.abs(demand).max()) & ~jumps
    rises = (np.sign(demand[1:]) * np.diff(voltages))[flows]
    trends = np.array([part.sum() for part in np.array_split(rises, _TREND_PARTS)])
    evidence = (
        _correlation(np.diff(demand)[jumps], np.diff(voltages)[jumps]),
        trends.sum() / max(np.abs(trends).sum(), _LEAST_TREND_VOLTS),
    )
    verdicts = {value < 0 for value in evidence if abs(value) > _CLEAR_CORRELATION}
    if len(verdicts) != 1:
        return None
    return "positive" if verdicts.pop() else "negative"


def thinned(times: Array, demand: Array, one_c: float) -> list[int]:
    """The rows that describe the demand but for its noise, so that time steps can be long."""
    kept, pieces = {0, len(times) - 1}, [(0, len(times) - 1)]
    while pieces:
        first, last = pieces.pop()
        if last - first < 2:
            continue
        t, values = times[first : last + 1], demand[first : last + 1]
        miss = values - np.interp(t, t[[0, -1]], values[[0, -1]])
        worst = int(np.abs(miss[1:-1]).argmax()) + 1
        if abs(miss[worst]) <= _THINNING * one_c:
            if abs(np.diff(t) @ (miss[1:] + miss[:-1]) / 2) <= _CHARGE_THINNING * 3600 * one_c:
                continue
            worst = len(t) // 2
        kept.add(first + worst)
        pieces += [(first, first + worst), (first + worst, last)]
    return sorted(kept)


def _sign(given: Sign | None, shown: Sign | None, path: Path) -> tuple[Sign, str]:
    if given and shown and given != shown:
        return given, f"as given. Warning: its voltage shows that discharge is {shown}"
    if given or shown:
        return given or shown or "positive", "as given" if given else "as its voltage shows"
    raise InputError(
        "its voltage does not show which sign is discharge",
        remedy="Give --discharge negative, as cyclers count it, or --discharge positive.",
        file=path,
    )


def _read(
    path: Path, options: CurveOptions, rating: Rating, fallback: Protocol | None
) -> Measurement:
    curves = read_curves(path)
    times, voltages = np.array(curves.times), np.array(curves.values("voltage"))
    if not (voltages.min() > -1 and voltages.max() < 6):
        raise InputError(
            f"its voltages, {voltages.min():g} to {voltages.max():g} V, are not those of one cell",
            remedy="Check the column and its unit.",
            file=path,
        )
    limits = (float(voltages.min()) - _VOLTS_BEYOND, float(voltages.max()) + _VOLTS_BEYOND)
    demands: list[Held] = ["current", "power"]
    held = next((quantity for quantity in demands if curves.has(quantity)), None)
    if held is None:
        if fallback is None:
            raise InputError(
                "it has no column headed as current or power, and the case has no protocol",
                remedy="Add a heading such as 'Current [A]', or the protocol that was run.",
                file=path,
            )
        note = f"{path.name}: no column is headed as current, so the case's protocol is run."
        protocol = replace(fallback, voltage_limits=limits)
        return Measurement(path, times, voltages, protocol, options, (*curves.notes, note))
    times -= times[0]
    demand = np.array(curves.values(held, rating=rating))
    shown = shown_sign(demand, voltages)
    sign, origin = _sign(options.discharge or (None if demand.any() else "positive"), shown, path)
    if sign == "negative":
        demand = 0.0 - demand
    rows = thinned(times, demand, rating.one_c * (voltages.mean() if held == "power" else 1.0))
    step = ProtocolStep(
        path.name, held, tuple(demand[rows].tolist()), tuple(times[rows].tolist()), float(times[-1])
    )
    note = f"{path.name}: {len(times):,} rows of {held} and voltage; discharge is {sign}, {origin}."
    protocol = Protocol((step,), rating.one_c, limits)
    return Measurement(path, times, voltages, protocol, options, (*curves.notes, note))


def read_measurement(
    path: Path, options: CurveOptions, rating: Rating, fallback: Protocol | None
) -> Measurement:
    """A file with no current or power follows the `fallback` protocol, from its own time zero."""
    try:
        return _read(path, options, rating, fallback)
    except InputError as error:
        if "set '" not in error.remedy:
            raise
        # Those keys belong to a profile step, and a fit has none of them.
        raise InputError(error.problem, remedy=_LAYOUT, file=path) from None
