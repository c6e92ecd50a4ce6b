"""The heat of mixing and the enthalpy of each particle, from the profile that its modes make."""

from itertools import pairwise
from typing import Any

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.materials.thermodynamics import INTERVALS, enthalpy_table
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.nsvm.equations import Equations
from ionweave.participants.nsvm.loops import callable_in_loops, on_even_rows, product, weighted
from ionweave.participants.nsvm.particles import GROUP_ENDS, sphere_modes, sphere_roots

_RADII = 1 - np.linspace(1, 0, 15) ** 1.7
"""As shares of the particle's. The heat on them is within 0.5% of that on ten times as many."""
_APART = 2
"""The cathode's stoichiometries are looked up this much further on, so that one call does both."""


def tables_for(setup: Setup, equations: Equations) -> tuple[Array, ...]:
    """For `profiles`."""
    roots, squares = sphere_roots(), _RADII**2
    each = np.sinc(np.outer(_RADII, roots) / np.pi) / np.sinc(roots / np.pi)
    groups = [slice(*ends) for ends in pairwise(GROUP_ENDS)]
    shapes = np.transpose([np.average(each[:, g], 1, roots[g] ** -2.0) for g in groups])
    # Both of these are exact for a profile that is a parabola.
    conductances = np.diff(_RADII**5) * 4 / 5 / np.diff(squares) ** 2
    outer = (0.6 * np.diff(_RADII**5) - squares[:-1] * np.diff(_RADII**3)) / np.diff(squares)
    volumes = np.append(np.diff(_RADII**3) - outer, 0) + np.append(0, outer)
    # On these radii too, a mode must hold no lithium.
    bulge = (1 - squares) / (volumes @ (1 - squares))
    shapes = np.ascontiguousarray(shapes - np.outer(bulge, volumes @ shapes))
    x, starts = np.linspace(0, 1, INTERVALS + 1), setup.initial_stoichiometry
    table = np.hstack([enthalpy_table(setup.parameters, s, starts[s]).array for s in SIDES])
    rows = np.linspace(0, _APART + 1, (_APART + 1) * INTERVALS + 1)
    table = np.interp(rows, np.append(x, x + _APART), table[0] + 1j * table[2])
    own = equations.particles.capacity, float(_APART) * equations.line.side
    return shapes, volumes, -3 * conductances / sphere_modes()[0][0], *own, rows, table


@callable_in_loops
def profiles(tables: Any, means: Array, modes: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Per reacting element: the heat in W per m² of cell, the particle's mean enthalpy in J/C, and
    U_H at its surface in V. `rates` are the modes' rates of decay."""
    shapes, volumes, conductances, capacity, offsets, rows, table = tables
    x = product(shapes, modes) + (means + offsets)
    volts, enthalpy = on_even_rows(x, rows, table)
    products = (x[1:] - x[:-1]) * (volts[1:] - volts[:-1])
    # The slowest mode's rate of decay is D/R² times a constant.
    heat = weighted(conductances, products) * rates[0] * capacity
    return heat, weighted(volumes, enthalpy), volts[-1]
