"""The mechanics participant at small strain."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coupling.participant import Mesh, Snapshot, Stored, Values
from coupling.step import Array, History, Step
from participants.base import Participant
from participants.fem.parallel import largest
from participants.materials.stress import diffusivity_factor, pressure, von_mises
from participants.mechanics.options import MechanicsOptions
from participants.mechanics.particles import particle_fields, particle_measures
from participants.mechanics.solid import Solid
from participants.roles import DISPLACEMENT, MECHANICS_MEASURES
from participants.setup import Setup


class Solution(NamedTuple):
    """Local arrays."""

    inputs: Values
    displacement: Array
    factors: Values
    """On diffusivity, by field."""
    measures: Array
    """The largest von Mises stress, the change in thickness and the largest displacement."""


class Mechanics(Participant):
    """Solves for the meshed solids. Porous electrodes report their own particles' stress."""

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        self._options = MechanicsOptions.of(setup)
        self.solid = solid = Solid(setup, comm)
        self.unknowns = solid.balance.solver.size
        self._spaces = {f"{side}.stoichiometry": a.space for side, a in solid.actives.items()}
        inputs = {
            f"{side}.stoichiometry": np.take(setup.initial_stoichiometry[side], active.space.tags)
            for side, active in solid.actives.items()
        }
        if "thermal" in setup.tables:
            self._spaces["temperature"] = solid.space
            inputs["temperature"] = np.full(solid.space.size, setup.parameters.initial_temperature)
        self._particles = (0.0, 0.0)
        self._factors = {
            f"{side}.diffusivity_factor": (active, History(np.ones(active.space.size)))
            for side, active in solid.actives.items()
        }
        self.reads = [*inputs, *particle_fields(setup)]
        self.writes = list(self._factors)
        self._accepted = self._trial = Solution(
            inputs,
            np.zeros((solid.space.size, setup.geometry.dimension)),
            {field: history.newest for field, (_, history) in self._factors.items()},
            np.zeros(3),
        )

    def meshes(self) -> Mapping[str, Mesh]:
        return self.solid.meshes()

    def predict(self, step: Step) -> Values:
        if self._options.every > 1:
            return self._accepted.factors
        least = np.exp(-self._options.diffusivity_exponent)
        return {
            field: history.guess(step).clip(least, 1.0)
            for field, (_, history) in self._factors.items()
        }

    def _solution(self, inputs: Values) -> Solution:
        solid = self.solid
        free_strain = solid.free_strain(inputs)
        displacement = solid.displacement(free_strain)
        stress = solid.elasticity.stress(displacement, free_strain)
        pressures = pressure(stress)
        factors = {
            field: diffusivity_factor(active.at_nodes(pressures), self.setup)
            for field, (active, _) in self._factors.items()
        }
        measures = [
            largest(self.comm, von_mises(stress)),
            solid.thickness_change(displacement),
            largest(self.comm, np.einsum("na,na->n", displacement, displacement)) ** 0.5,
        ]
        kept = {field: inputs[field].copy() for field in self._spaces}
        return Solution(kept, displacement, factors, np.array(measures))

    def solve(self, step: Step, inputs: Values) -> Values:
        self._particles = particle_measures(inputs)
        self._trial = self._solution(inputs) if self._options.is_due(step) else self._accepted
        return self._trial.factors

    def measure(self, step: Step) -> dict[str, float]:
        (stress, thickness, farthest), (particle_stress, growth) = (
            self._trial.measures,
            self._particles,
        )
        if self._options.boundaries.cathode in ("pressure", "free"):
            thickness += growth
        values = (max(stress, particle_stress), thickness, farthest)
        return dict(zip((*MECHANICS_MEASURES, DISPLACEMENT), values, strict=True))

    def accept(self, step: Step) -> None:
        for field, (_, history) in self._factors.items():
            history.accept(step, self._trial.factors[field])
        self._accepted = self._trial._replace(
            factors={field: history.newest for field, (_, history) in self._factors.items()}
        )

    def state(self) -> Mapping[str, Stored]:
        inputs, displacement, _, measures = self._accepted
        return {
            "displacement": Stored(displacement, self.solid.space.keys),
            "measures": Stored(measures),
            **self.solid.balance.recycler.state(),
            **{field: Stored(inputs[field], space.keys) for field, space in self._spaces.items()},
            **{field: a.space.stored(history) for field, (a, history) in self._factors.items()},
        }

    def snapshots(self) -> Sequence[Snapshot]:
        solid, accepted = self.solid, self._accepted
        return [
            solid.snapshot(self.name, accepted.displacement, solid.free_strain(accepted.inputs))
        ]

    def statistics(self) -> dict[str, float]:
        return dict(self.solid.balance.solver.counts)
