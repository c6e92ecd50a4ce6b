"""The resolved anode or cathode."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coupling.participant import Mesh, Snapshot, Stored, Values
from coupling.step import Array, History, Step
from participants.constants import FARADAY
from participants.deformation.motion import motion_for
from participants.electrode.equations import BLOCKS, ElectrodeEquations
from participants.electrode_role import ElectrodeRole, within_range
from participants.fem.newton import LARGEST_POTENTIAL_STEP, Update
from participants.fem.parallel import root_mean_square, sums, total
from participants.interface import reaction_error
from participants.setup import Setup
from participants.solving import solver_for

RESPONSE_STEPS, RESPONSE_RATIO = 12, 2.5
"""The response is solved for anew after this many steps, or this factor in step size."""


class Electrode(ElectrodeRole):
    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        self.equations = ElectrodeEquations(self.circuit)
        self.space = self.equations.space
        self.solver = solver_for(setup, name, BLOCKS, self.equations.patterns)
        self.unknowns = self.solver.size
        initial = np.clip(setup.initial_stoichiometry[name], 1e-9, 1 - 1e-9)
        self.history = History(initial[self.space.tags])
        self._conductor_nodes = self.space.nodes_in(self.circuit.space)
        self.motion = motion_for(setup, self.space.part)
        self.reads = [*self.reads, "displacement"]
        self._responded: Step | None = None
        self._unit_response: tuple[Array, Array] = (np.zeros(0), np.zeros(0))

    def meshes(self) -> Mapping[str, Mesh]:
        return {**super().meshes(), **({"vertices": self.motion.mesh} if self.motion else {})}

    def solve(self, step: Step, inputs: Values) -> Values:
        if self.motion and self.motion.follow(inputs):
            # The sites for lithium move with the solid: their number per volume falls as it swells.
            self.equations.diffusion.reweigh(1 / self.motion.volume_ratios)
            self.circuit.integrate()
        return super().solve(step, inputs)

    @property
    def trial_stoichiometry(self) -> Array:
        return self.equations.stoichiometry

    def begin(self, step: Step, defect: float) -> None:
        equations, newest = self.equations, self.history.newest
        equations.stoichiometry = self.moved(
            newest, self.history.guess(step) - newest, self.space.tags
        )
        equations.rate, equations.defect = step.rate[0], defect
        # A second-order formula can reach outside the range where a surface has just filled.
        origin, charges = self.history.origin(step), equations.mass.weights
        self._stored = total(self.comm, charges @ origin[: self.space.owned])
        equations.origin = within_range(np.clip(origin, 0, 1), charges, self._stored, self.comm)

    def set_conditions(self, temperature: Array | None, diffusivity_factor: Array | None) -> None:
        if temperature is not None:
            self.equations.temperature = temperature[self._conductor_nodes]
        if diffusivity_factor is not None:
            self.equations.diffusivity_factor = diffusivity_factor

    def at_surface(self, stoichiometry: Array) -> Array:
        return self.equations.trace.sample(stoichiometry)

    def newton_step(self, count: int) -> Update:
        equations, circuit = self.equations, self.circuit
        equations.rescale()
        residual, by_x = equations.residual(), circuit.by_stoichiometry()
        equations.fill_jacobian(self.solver.values, by_x)
        self.solver.changed()
        (potential, scaled), level = self.solver.solve(
            residual, equations.border(by_x), **self.accuracy.linear(count)
        )
        potential, level = circuit.space.local(-potential), -level
        change = self.space.local(scaled / -equations.volts)
        drive, surface = circuit.trace.sample(potential) + level, equations.trace.sample(change)
        reaction = circuit.reaction
        expected = reaction.current + reaction.conductance * drive + by_x * surface
        drive -= circuit.surface.open_circuit_slope * surface
        damping = LARGEST_POTENTIAL_STEP / max(circuit.longest(drive), LARGEST_POTENTIAL_STEP)
        circuit.potential += damping * potential
        circuit.level += damping * level
        wanted = equations.stoichiometry + change
        equations.stoichiometry = self.moved(
            equations.stoichiometry, damping * change, self.space.tags, count
        )
        missed = np.abs(equations.stoichiometry - wanted)
        if damping == 1:
            self._conserve(expected)
        circuit.set_surface(self.surface_stoichiometry())
        circuit.react(expected if damping == 1 else None)
        if equations.diffusivity_slope is not None:
            missed += np.abs(equations.diffusivity_slope / equations.diffusivity) * change**2 / 2
        size, volume_error = (
            equations.volts * root_mean_square(self.comm, self.space.volumes, v[: self.space.owned])
            for v in (change, missed)
        )
        error = max(volume_error, reaction_error(circuit.sites, circuit.reaction, expected))
        return Update(max(size, abs(level)), error if damping == 1 else np.inf)

    def _conserve(self, current: Array) -> None:
        """Satisfy the sum of the lithium rows exactly, which an inexact solve does not."""
        equations, circuit = self.equations, self.circuit
        leaving = circuit.current
        if leaving is None:
            leaving = total(self.comm, circuit.sites.own_weights @ current)
        wanted = self._stored - (leaving + equations.defect) / equations.rate
        equations.stoichiometry = within_range(
            equations.stoichiometry, equations.mass.weights, wanted, self.comm
        )

    def response(self, step: Step) -> Array:
        """From the fall of stoichiometry and potential per unit of current, as the level rises."""
        circuit, last = self.circuit, self._responded
        if step.is_instant:
            return np.zeros(len(circuit.sites))
        by_x, conductance = circuit.by_stoichiometry(), circuit.reaction.conductance
        if (
            last is None
            or step.index >= last.index + RESPONSE_STEPS
            or not 1 / RESPONSE_RATIO < last.rate[0] / step.rate[0] < RESPONSE_RATIO
        ):
            last = self._responded = step
            equations = self.equations
            (potential, scaled), _ = self.solver.solve(equations.level_column(), absolute=2e-3)
            potential = np.clip(circuit.trace.sample(circuit.space.local(potential)), 0, 1)
            fall = np.maximum(equations.trace.sample(self.space.local(scaled)), 0) / equations.volts
            gain = np.maximum(conductance * (1 - potential) - by_x * fall, 0.01 * conductance)
            self._unit_response = (potential / gain, fall / gain)
        ohmic, fall = self._unit_response
        # The fall grows as the step's root while diffusion is shallow, then as the step itself.
        growth = (last.rate[0] / step.rate[0]) ** 0.8
        return ohmic + growth * fall * np.maximum(by_x, 0) / conductance

    def active_mesh(self) -> Mesh:
        return self.space.coupling_mesh(tagged=True)

    def active_stoichiometry(self) -> Array:
        return self.equations.stoichiometry

    def inventory(self, step: Step) -> tuple[float, float, float]:
        charges, state = self.equations.mass.weights, self.equations.stoichiometry
        owned = self.space.owned
        lithium, room = sums(self.comm, charges @ state[:owned], charges.sum())
        error = self.history.error(step, state)[:owned]
        return (
            lithium / FARADAY,
            room / FARADAY,
            root_mean_square(self.comm, self.space.volumes, error),
        )

    def accept(self, step: Step) -> None:
        super().accept(step)
        if self.motion:
            self.motion.accept(step)

    def state(self) -> dict[str, Stored]:
        state = super().state() | {"stoichiometry": self.space.stored(self.history)}
        return state | (self.motion.state() if self.motion else {})

    def restored(self) -> None:
        self.solver.forget()
        self._responded = None

    def snapshots(self) -> Sequence[Snapshot]:
        if self.motion:
            self.motion.go_back()
        potential, stoichiometry = self.accepted_potential(), self.history.newest
        materials = self.circuit.parameters.materials
        full = np.array([material.maximum_concentration for material in materials])
        active = {
            "Stoichiometry": stoichiometry,
            "Solid concentration [mol.m-3]": stoichiometry * full[self.space.tags],
            "Solid potential [V]": potential[self._conductor_nodes],
        }
        snapshots = [self.space.snapshot(self.name, active)]
        regions = self.setup.geometry.regions
        passive = [
            r.layer == self.name and r.conductivity > 0 and r.phase != "active" for r in regions
        ]
        if any(passive):
            snapshots.append(
                self.circuit.space.snapshot(
                    f"{self.name}_conductor",
                    {"Solid potential [V]": potential},
                    regions=np.array(passive),
                )
            )
        return snapshots
