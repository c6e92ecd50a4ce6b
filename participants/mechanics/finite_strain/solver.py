"""The mechanics participant at finite strain, which also moves everybody's mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ionweave.coupling import Array, History, Snapshot, Step, StepFailure, Stored, Values
from ionweave.participants.mechanics.base import MeshedMechanics, Trial, with_stress
from ionweave.participants.mechanics.finite_strain.drag import Drag
from ionweave.participants.mechanics.finite_strain.equations import Equilibrium, State
from ionweave.participants.mechanics.finite_strain.iteration import Iteration
from ionweave.participants.mechanics.finite_strain.shape import Shape
from ionweave.participants.mechanics.role import DRAG_LAG
from ionweave.participants.mechanics.staircase import vertex_nodes
from ionweave.participants.mechanics.supports import restraints_for
from ionweave.participants.model.geometry.loading import load_part
from ionweave.participants.model.materials.solids import elastic_properties
from ionweave.participants.model.options import SolverOptions
from ionweave.participants.model.setup import Setup
from ionweave.participants.numerics.space import Space

FILLER_SHARE = 1e-5
"""The shear modulus of the mesh in the pores, over that of the softest solid. Its pull on the
solids is then below the tolerance of their forces."""


@dataclass(frozen=True)
class FiniteTrial(Trial):
    pressure: float  # Pa, of the enclosed liquid
    drag: Drag


class FiniteStrain(MeshedMechanics[FiniteTrial]):
    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        solving, properties = SolverOptions.of(setup), elastic_properties(setup)
        part = load_part(setup.geometry, lambda region: True, comm)
        space = Space(part.as_simplices() if solving.degree > 1 else part, solving.degree)
        super().__init__(name, setup, comm, space)
        enclosed = np.array(
            [r.porosity > 0 and "flow" in setup.tables for r in setup.geometry.regions]
        )
        self._is_solid = properties.shear > 0
        filler = FILLER_SHARE * properties.shear[self._is_solid].min()
        self.equations = Equilibrium(space, properties, filler, enclosed)
        self.iteration = Iteration(self.equations, restraints_for(setup, space), solving)
        self.unknowns = self.iteration.solver.size
        self.shape = Shape(setup, self.equations.outline)
        self.displacements = History(np.zeros((space.size, part.dimension)))
        self._pressures = History(np.zeros(1))
        self._drag = Drag._make([*np.zeros((4, space.size, part.dimension)), np.zeros(1)])
        vertices = Space(space.part)
        self._vertex_nodes = vertex_nodes(space)[vertices.node_vertices[:, 0]]
        fields = {
            "displacement": lambda trial: trial.displacement[self._vertex_nodes],
            "cavity_pressure": lambda trial: np.array(trial.pressure),
        }
        self.offer(fields, {"vertices": vertices.coupling_mesh})

    def _accepted(self) -> State:
        return State(self.displacements.newest, self._pressures.newest.item())

    def _guess(self, step: Step) -> State:
        return State(self.space.guess(self.displacements, step), self._pressures.guess(step).item())

    def _have_tangent(self) -> None:
        if not self.iteration.has_tangent:
            self.iteration.linearise(self._accepted(), self.growth.expansion(self.accepted))

    def predict(self, step: Step) -> Values:
        guess, fields = self._guess(step), self.feedback.predict(step)
        if self.equations.is_enclosed:
            # The others solve on this guess, so it must keep the liquid's volume too.
            self._have_tangent()
            guess = self.iteration.with_first_volume(guess)
            fields["cavity_pressure"] = np.array(guess.pressure)
        return fields | {"displacement": guess.displacement[self._vertex_nodes]}

    def attempt(self, step: Step, inputs: Values, earlier: FiniteTrial | None) -> FiniteTrial:
        space, equations, accepted = self.space, self.equations, self._accepted()
        fields = {name: np.array(values) for name, values in (self.accepted | inputs).items()}
        drag = earlier.drag if earlier else self._drag
        if "fluid_force" in inputs and not step.is_instant:
            force = np.zeros(accepted.displacement.shape)
            force[self._vertex_nodes] = inputs["fluid_force"]
            self._have_tangent()
            drag = drag.answered(step, space.halo.shared(force), self._drag, self.iteration)
        start = State(earlier.displacement, earlier.pressure) if earlier else self._guess(step)
        if not equations.is_valid(start.displacement):
            start = accepted
        expansion, load = self.growth.expansion(fields), drag.applied[: space.owned]
        displacement, pressure = self.iteration.solve(
            start, expansion, self.options.tolerance, load, accepted
        )
        if not equations.is_valid(displacement):
            raise StepFailure("an element of its mesh would invert")
        if not step.is_instant:
            moved = displacement - self.displacements.origin(step)
            drag = drag._replace(velocity=step.rate[0] * moved)
        stress = equations.stress(displacement, expansion, space.element.stress_points)
        return FiniteTrial(
            fields, displacement, stress, self.feedback.of(stress, fields), pressure, drag
        )

    def measures(self, step: Step, trial: FiniteTrial) -> dict[str, float]:
        liquid: Array = np.zeros(len(self.space.cells))
        liquid[self.equations.liquid.cells] = trial.pressure
        measures = self.extremes(trial, liquid) | self.shape.measures(trial.displacement)
        return measures | ({DRAG_LAG: trial.drag.lag.item()} if self.equations.is_enclosed else {})

    def keep(self, step: Step, trial: FiniteTrial) -> None:
        super().keep(step, trial)
        self.displacements.accept(step, trial.displacement)
        self._pressures.accept(step, trial.pressure)
        # In order, as the trial's cause may be the accepted velocity itself.
        for accepted, new in zip(self._drag, trial.drag, strict=True):
            accepted[:] = new

    def state(self) -> dict[str, Stored]:
        keys, drag = self.space.keys, self._drag._asdict().items()
        return super().state() | {
            "displacement": self.space.stored(self.displacements),
            "pressure": Stored(self._pressures.states),
            # Checkpoints of finite strain have the shorter name.
            **{k.replace("diffusivity_", ""): v for k, v in self.feedback.state().items()},
            **{f"drag.{k}": Stored(v, keys if v.ndim == 2 else None) for k, v in drag},
        }

    def restored(self) -> None:
        self.iteration.forget()

    def snapshots(self) -> Sequence[Snapshot]:
        """The solids where they are now, with the stress at the centre of each linear cell."""
        space, displacement = self.space, self.displacements.newest
        expansion = self.growth.expansion(self.accepted)
        stress = self.equations.stress(displacement, expansion, space.element.centres)
        still = space.snapshot(
            self.name, {"Displacement [m]": displacement}, regions=self._is_solid
        )
        points = still.points + still.point_data["Displacement [m]"]
        moved = Snapshot(self.name, points, still.cells, still.point_data, still.cell_data)
        return [with_stress(moved, stress[:, :, space.counted & self._is_solid[space.labels]])]

    def statistics(self) -> dict[str, float]:
        return {"newton_steps": self.iteration.steps, **self.iteration.solver.counts}
