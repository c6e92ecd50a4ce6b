"""Every material function of the cell in one fine table, read in one call.

On arrays this short NumPy's cost is per call, and an open-circuit potential alone takes fifty.
"""

from collections.abc import Sequence

import numpy as np

from coupling.step import Array
from participants.materials.functions import Function
from participants.materials.parameters import ActiveMaterial, ElectrolyteParameters

Curve = tuple[Array, Array]
"""Rising x, and y. The curve is linear between its rows, and NaN beyond them."""

_LOGIT_RANGE, _LOGIT_STEP = 23.0, 0.004
_CONCENTRATION_RANGE = (1e-12, 12.0)
"""As multiples of the initial concentration."""


class Lookup:
    """Values and slopes at a vector of arguments, each on a curve of its own choice."""

    def __init__(self, curves: Sequence[Curve], choices: Sequence[int]) -> None:
        edges, pieces = [], []
        for number, (x, y) in enumerate(curves):
            # Complex numbers sort by real part first, which keeps the curves apart.
            edges.append(np.empty(len(x) + 1, dtype=complex))
            edges[-1].real, edges[-1].imag = number, np.append(x, np.inf)
            pieces.append(np.full((3, len(x) + 1), np.nan))
            pieces[-1][:, 1:-1] = x[:-1], y[:-1], np.diff(y) / np.diff(x)
        self._edges = np.concatenate(edges)
        self._pieces = np.concatenate(pieces, axis=1).T.copy()
        self._keys = np.array(choices, dtype=complex)
        self.arguments = self._keys.imag
        """Write the arguments here."""
        self._rows = np.empty((len(choices), 3))
        self._starts, self._levels, self.slopes = self._rows.T
        self.values = np.empty(len(choices))

    def read(self) -> None:
        """Fill `values` and `slopes` in place."""
        self._pieces.take(self._edges.searchsorted(self._keys), 0, self._rows, "clip")
        np.add(self._levels, self.slopes * (self.arguments - self._starts), self.values)


def _with_knots(grid: Array, *functions: Function) -> Array:
    """The grid and the rows of any tables, so that those are reproduced exactly."""
    for function in functions:
        if isinstance(function.spec, dict):
            knots = np.array(function.spec["x"])
            grid = np.union1d(grid, knots[(knots > grid[0]) & (knots < grid[-1])])
    return grid


def _integral(x: Array, y: Array) -> Array:
    return np.append(0.0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2))


def _stoichiometries() -> Array:
    """Ever closer towards 0 and 1, where potentials and kinetics are steep."""
    core = np.arange(-7.0, 7.0, _LOGIT_STEP)
    tail = np.arange(7.0, _LOGIT_RANGE, 5 * _LOGIT_STEP)
    return 1 / (1 + np.exp(-np.concatenate([-tail[:0:-1], core, tail])))


def material_curves(material: ActiveMaterial) -> list[Curve]:
    """Open-circuit potential and entropic coefficient."""
    functions = material.open_circuit_potential, material.entropic_coefficient
    x = _with_knots(_stoichiometries(), *functions)
    return [(x, function(x)) for function in functions]


def vacancy_curve() -> Curve:
    """-ln sqrt(x (1 - x)), the particle's part in the kinetic resistance."""
    x = _stoichiometries()
    return x, -np.log(x * (1 - x)) / 2


def electrolyte_curves(electrolyte: ElectrolyteParameters) -> list[Curve]:
    """-ln sqrt(c / c_ref), ∫ thermodynamic factor d ln c, resistivity, and ∫ diffusivity dc.

    They end where the conductivity or the diffusivity stops being positive.
    """
    initial = electrolyte.initial_concentration
    least, greatest = np.log(_CONCENTRATION_RANGE)
    logs = np.append(np.arange(least, -5.0, 0.01), np.arange(-4.999, greatest, 0.002))
    functions = electrolyte.conductivity, electrolyte.diffusivity, electrolyte.thermodynamic_factor
    c = _with_knots(initial * np.exp(logs), *functions)
    conductivity, diffusivity, factor = (function(c) for function in functions)
    faults = c[~((conductivity > 0) & (diffusivity > 0) & np.isfinite(factor))]
    valid = (c > faults[faults < initial].max(initial=0.0)) & (
        c < faults[faults > initial].min(initial=np.inf)
    )
    c, conductivity, diffusivity, factor = (
        column[valid] for column in (c, conductivity, diffusivity, factor)
    )
    activity = _integral(np.log(c), factor)
    # A node of a quadratic element may dip below zero while the element's mean stays above it.
    nodal = np.append(-initial, c)
    return [
        (c, -np.log(c / electrolyte.reference_concentration) / 2),
        (c, activity - np.interp(initial, c, activity)),
        (c, 1 / conductivity),
        (nodal, _integral(nodal, np.append(diffusivity[0], diffusivity))),
    ]
