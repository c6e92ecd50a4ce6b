"""The mechanics participant at small strain."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ionweave.coupling import Snapshot, Step, Stored, Values
from ionweave.participants.mechanics.balance import Balance
from ionweave.participants.mechanics.base import (
    STRESS,
    THICKNESS,
    MeshedMechanics,
    Trial,
    stress_scalars,
    with_stress,
)
from ionweave.participants.mechanics.options import is_meshed
from ionweave.participants.mechanics.particles import particle_measures
from ionweave.participants.mechanics.supports import nodes_at, restraints_for
from ionweave.participants.mechanics.voxels.elasticity import VoxelElasticity
from ionweave.participants.model.materials.solids import elastic_properties
from ionweave.participants.model.options import SolverOptions
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.solving import part_for, uses_stencils
from ionweave.participants.numerics.elasticity import Elasticity
from ionweave.participants.numerics.parallel import mean
from ionweave.participants.numerics.space import Space


class Mechanics(MeshedMechanics[Trial]):
    """Solves for the meshed solids. Porous electrodes report their own particles' stress."""

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        solving, properties = SolverOptions.of(setup), elastic_properties(setup)
        part = part_for(setup, partial(is_meshed, setup), comm)
        part.has_stencils = part.dimension == 3 and uses_stencils(setup)
        space = Space(part, solving.degree)
        super().__init__(name, setup, comm, space)
        kind = VoxelElasticity if part.has_stencils else Elasticity
        self.elasticity = kind(space, properties.lame, properties.shear)
        restraints = restraints_for(setup, space)
        self.balance = Balance(self.elasticity, restraints, solving, self.options.tolerance)
        self.unknowns = self.balance.solver.size
        self._displacement = np.zeros(restraints.held.shape)
        ends = (
            np.flatnonzero(nodes_at(setup, space, 0, end)[: space.owned]) for end in (False, True)
        )
        self._ends = [(nodes, space.volumes[nodes]) for nodes in ends]

    def predict(self, step: Step) -> Values:
        return self.feedback.predict(step)

    def attempt(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        self.shed()
        expansion = self.growth.expansion(inputs)
        load, is_due = self.elasticity.load(expansion), self.options.is_due(step)
        expansion = self.elasticity.sampled(expansion)
        displacement = self.space.local(self.balance.solve(load, is_due=is_due))
        del load
        stress = self.elasticity.stress(displacement, expansion)
        return Trial(inputs, displacement, stress, self.feedback.of(stress, inputs))

    def measures(self, step: Step, trial: Trial) -> dict[str, float]:
        measures, ends = self.extremes(trial), self.options.boundaries
        particle_stress, growth = particle_measures(trial.fields)
        along = trial.displacement[:, 0]
        anode, cathode = (mean(self.comm, weights, along[nodes]) for nodes, weights in self._ends)
        can_thicken = bool({ends.anode, ends.cathode} & {"pressure", "free"})
        thickness = cathode - anode + can_thicken * growth
        return measures | {STRESS: max(measures[STRESS], particle_stress), THICKNESS: thickness}

    def keep(self, step: Step, trial: Trial) -> None:
        super().keep(step, trial)
        self._displacement[:] = trial.displacement

    def state(self) -> dict[str, Stored]:
        own = {"displacement": Stored(self._displacement, self.space.keys)}
        return super().state() | own | self.feedback.state() | self.balance.recycler.state()

    def snapshots(self) -> Sequence[Snapshot]:
        """Stress jumps between cells, so it is shown at the centre of each linear cell."""
        space, kind = self.space, self.space.element
        expansion = self.elasticity.sampled(self.growth.expansion(self.accepted))
        stress = self.elasticity.stress(self._displacement, expansion)
        moved = {"Displacement [m]": self._displacement}
        if kind.degree == 1:
            return [space.snapshot(self.name, moved, stress_scalars(stress))]
        stress = stress[:, :, space.counted] @ kind.shapes(kind.centres)[0].T
        return [with_stress(space.snapshot(self.name, moved), stress)]

    def statistics(self) -> dict[str, float]:
        return dict(self.balance.solver.counts)
