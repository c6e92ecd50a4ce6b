"""Every material function of the cell in one fine table, read in one call.

On arrays this short NumPy's cost is per call, and an open-circuit potential alone takes fifty.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.materials.functions import Function
from ionweave.participants.model.materials.parameters import ActiveMaterial, ElectrolyteParameters
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.saturation import Saturation
from ionweave.participants.nsvm.line import Line
from ionweave.participants.nsvm.loops import callable_in_loops, joined, on_lines, times

Curve = tuple[Array, Array]
"""Rising x, and y. The curve is linear between its rows, and NaN beyond them."""

_LOGIT_CORE, _LOGIT_RANGE, _LOGIT_STEP, _TAIL_STEP = 7.0, 23.0, 0.004, 0.02
"""Rows in ln(x / (1 - x)): close enough for microvolts, and sparser out to 1e-10 from the ends."""
_LOG_CORE, _LOG_STEP, _DRY_STEP = -5.0, 0.002, 0.01
"""Likewise in ln(c / c0), sparser where the electrolyte is all but dry."""
_BARRIER_VOLTS, _BARRIER_WIDTH = 0.1, 1e-6
"""It adds under 0.1 mV between stoichiometries of 0.001 and 0.999."""
_GREATEST_CONCENTRATION, _SOFTNESS = 12.0, 5e-5
"""Times the initial concentration: beyond any solubility, and too little to carry a current."""
_WALL = Saturation(1e-5, 1e-5)
"""Narrow, so that the barrier alone acts until a surface has volts across it."""


class Readings(NamedTuple):
    """The values of the material functions at a state, or their slopes."""

    open_circuit: Array  # V, at the reference temperature, per reacting element as the next four
    entropic: Array  # V/K
    vacancy: Array  # the solid's factor on the reciprocal of the exchange current
    dilution: Array  # the electrolyte's
    salt: Array  # mol/m³, the `positive_part` of the electrolyte's concentration
    activity: Array  # ∫ thermodynamic factor d ln c, at `Properties.places`
    resistivity: Array  # Ω m, in `Properties.elements`
    kirchhoff: Array  # ∫ D dc at the nodes, in mol/(m s)


@callable_in_loops
def readings(read: Array, count: int, elements: int) -> Readings:
    """From an array of `read`, for so many reacting elements and elements in all."""
    resistivity = 6 * count + 1
    return Readings(
        read[:count],
        read[count : 2 * count],
        read[2 * count : 3 * count],
        read[3 * count : 4 * count],
        read[4 * count : 5 * count],
        read[5 * count : resistivity],
        read[resistivity : resistivity + elements],
        read[resistivity + elements :],
    )


@callable_in_loops
def read(table: Any, state: Array) -> tuple[Array, Array]:
    """All values in one array and all slopes in another, from `Properties.table`."""
    means, edges, keys, lines, which = table
    diffusing = state[len(means) - len(keys) :]
    x = joined(diffusing, times(means, diffusing[-means.shape[1] :]))
    return on_lines(edges, keys, lines, which, x)


class Properties:
    """`surfaces` and `nodes` are the matrices that pick those from a state, and `means` is that
    from the nodes to the elements' means."""

    def __init__(
        self, setup: Setup, line: Line, surfaces: Array, means: Array, nodes: Array
    ) -> None:
        self.elements = np.append(line.reacting, np.flatnonzero(line.layer == 1))
        of_nodes = means[self.elements]
        self.means = means = of_nodes @ nodes
        """From a state to the concentration in each of `elements`, the reacting ones first."""
        self.places = np.vstack([means[: len(surfaces)], nodes[2 * line.anode_elements]])
        """Likewise in the reacting elements, and at the anode's face to the separator."""
        wall = _WALL if setup.model_revision > 1 else Saturation(0.0, 0.0)
        anode, cathode = (
            material_curves(setup.parameters.electrode(side).materials[0], wall) for side in SIDES
        )
        edges: list[Array] = []
        lines: list[Array] = []
        offsets = []
        groups = anode, cathode, electrolyte_curves(setup.parameters.electrolyte)
        for number, curves in enumerate(groups):
            for x, y in curves:
                offsets.append(sum(map(len, lines)) - sum(map(len, edges)))
                lines.append(np.full((len(x) + 1, 3), np.nan))
                lines[-1][1:-1] = np.transpose([x[:-1], y[:-1], np.diff(y) / np.diff(x)])
            # Complex numbers sort by real part first, which keeps the groups apart.
            edges.append(np.empty(len(x) + 1, dtype=complex))
            edges[-1].real, edges[-1].imag = number, np.append(x, np.inf)
        count, liquids = len(surfaces), len(nodes) + len(means)
        solid, at_nodes, liquid = np.split(np.arange(count + liquids), [count, count + len(nodes)])
        at_places = np.append(liquid[:count], at_nodes[2 * line.anode_elements])
        samples = [solid] * 3 + [liquid[:count]] * 2 + [at_places, liquid, at_nodes]
        choices = [*(3 * line.side + k for k in range(3)), *range(6, len(lines))]
        chosen = np.concatenate(list(map(np.resize, choices, map(len, samples))))
        which = np.array([np.concatenate(samples), np.take(offsets, chosen)])
        keys = np.append(line.side, np.full(liquids, 2)).astype(complex)
        self.table = of_nodes, np.concatenate(edges), keys, np.concatenate(lines), which


def slices(*sizes: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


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
    core = np.arange(-_LOGIT_CORE, _LOGIT_CORE, _LOGIT_STEP)
    tail = np.arange(_LOGIT_CORE, _LOGIT_RANGE, _TAIL_STEP)
    return 1 / (1 + np.exp(-np.concatenate([-tail[:0:-1], core, tail])))


def material_curves(material: ActiveMaterial, wall: Saturation) -> list[Curve]:
    """Open-circuit potential, entropic coefficient, and its part in the kinetic resistance.

    The potential gains a barrier at both ends, as a real one has. Without it a fit that stays
    finite there lets a particle fill in finite time, and the next step has no solution. The
    `wall` adds the volts that a short circuit drops across a full surface.
    """
    functions = material.open_circuit_potential, material.entropic_coefficient, material.rate_factor
    x = _with_knots(_stoichiometries(), *functions)
    barrier = _BARRIER_VOLTS * (np.log1p(_BARRIER_WIDTH / x) - np.log1p(_BARRIER_WIDTH / (1 - x)))
    barrier += wall.potential(x)[0]
    vacancy = (x * (1 - x)) ** -0.5 / functions[2](x)
    return [(x, functions[0](x) + barrier), (x, functions[1](x)), (x, vacancy)]


def positive_part(concentration: Any, initial: float) -> Any:
    """The concentration that the properties see: smooth, above zero, and equal to a large one.

    Quadratic elements undershoot zero beside a depletion front, which must not end a run.
    """
    half = concentration / 2
    return half + (half * half + (_SOFTNESS * initial) ** 2) ** 0.5


def electrolyte_curves(electrolyte: ElectrolyteParameters) -> list[Curve]:
    """sqrt(c_ref / c), c, ∫ thermodynamic factor d ln c, resistivity, and ∫ diffusivity dc.

    They end where the conductivity or the diffusivity stops being positive.
    """
    initial = electrolyte.initial_concentration
    least, greatest = np.log([_SOFTNESS**2, _GREATEST_CONCENTRATION])
    wet = np.arange(_LOG_CORE + _LOG_STEP / 2, greatest, _LOG_STEP)
    logs = np.append(np.arange(least, _LOG_CORE, _DRY_STEP), wet)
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
    signed = c - (_SOFTNESS * initial) ** 2 / c
    return [
        (signed, np.sqrt(electrolyte.reference_concentration / c)),
        (signed, c),
        (signed, activity - np.interp(initial, c, activity)),
        (signed, 1 / conductivity),
        (signed, _integral(signed, diffusivity)),
    ]
