"""By how much more current at a point lowers its own overpotential within a step.

The electrolyte takes that as a resistance, which lets the sweeps settle in one or two. Finding it
takes a linear solve, so it is kept while it serves.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ionweave.coupling import Array, Step
from ionweave.participants.electrode.trial import Trial
from ionweave.participants.model.surface.stiffness import RESPONSE_SHARE
from ionweave.participants.numerics.parallel import largest

if TYPE_CHECKING:
    from ionweave.participants.electrode.base import Electrode

SLOW_SWEEPS = 4
"""From this sweep of a step on, a kept response is likely to be what holds the coupling up."""
WAKING_FACTOR = 10.0
"""A response found at a dry point would pin its current once it conducts this much better."""
STARVED_SHARE = 0.03
"""Of the initial salt. Well below it the supply of salt sets a point's current, not the solid. The
ohmic response, found for a change at all points alike, would there make the sweeps diverge."""


class Response(NamedTuple):
    """How the surface yields to more current, per A/m² at each point, as solved for in `step`."""

    step: Step
    conductance: Array
    ohmic: Array  # the fall of the solid's potential, in Ω m²
    depletion: Array  # the fall of the stoichiometry, in m²/A


class KeptResponse:
    def __init__(self, electrode: "Electrode") -> None:
        self._electrode = electrode
        self._starved = STARVED_SHARE * electrode.setup.parameters.electrolyte.initial_concentration
        self._kept: Response | None = None

    def forget(self) -> None:
        self._kept = None

    def __call__(self, trial: Trial) -> Array:
        """At the reacting points, in Ω m². Collective."""
        own, problem, kept = self._electrode, trial.problem, self._kept
        if series := trial.reaction.curve.series:
            return np.full(len(own.points), RESPONSE_SHARE * series)
        conductance = trial.reaction.charge.by_potential
        if (
            kept is None
            or largest(own.comm, conductance - WAKING_FACTOR * kept.conductance) > 0
            or problem.sweep >= SLOW_SWEEPS
            or (depletion := own.depletion(trial, kept)) is None
        ):
            kept = self._kept = Response(problem.step, conductance, *own.unit_response(trial))
            depletion = kept.depletion
        wetness = 1 / (1 + (self._starved / np.maximum(problem.concentration, 1e-30)) ** 2)
        steepness = np.maximum(trial.reaction.lithium.by_stoichiometry, 0) / conductance
        return wetness * kept.ohmic + depletion * steepness
