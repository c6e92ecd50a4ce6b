"""The porous anode or cathode (Zhuo et al.): particles condensed onto the macroscale."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array, History, Snapshot, Stored, Values
from ionweave.participants.electrode.base import Electrode
from ionweave.participants.electrode.porous.particles import Conditions, Particles
from ionweave.participants.electrode.porous.stress import ElasticSpheres
from ionweave.participants.electrode.response import Response
from ionweave.participants.electrode.trial import (
    LEAST_STIFFNESS,
    Change,
    Linear,
    Trial,
    condensed_charge,
)
from ionweave.participants.model.materials.stress_diffusion import (
    diffusion_law,
    hydrostatic_laws,
    mora_paz_factor,
)
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.solving import solver_for
from ionweave.participants.numerics.choice import block_on
from ionweave.participants.numerics.krylov import Border
from ionweave.participants.numerics.parallel import largest, root_mean_square, sums, total

PARTICLE_ELEMENTS = 8
OHMIC_STEPS = 20
"""The solid's resistance to a change of current is solved for anew after this many steps."""
OHMIC_TOLERANCE, MOST_OHMIC = 1e-3, 0.99
"""It only speeds the sweeps up, so a rough one does. The solid takes at most the second as its
share of a change in the terminal's potential."""


class Linearised(NamedTuple):
    """Per particle."""

    conductance: Array  # S/m², with the particle eliminated
    depletion: Array  # m²/A, the fall of its surface's stoichiometry with the current
    steepness: Array  # the largest |d ln D / dx| in it


class PorousElectrode(Electrode):
    """A state of the stoichiometry has a row per reacting point, from the particle's centre out."""

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        points = self.points
        self.particles = particles = Particles(
            self.materials,
            points.tags,
            setup.tables.get(name, {}).get("particle_elements", PARTICLE_ELEMENTS),
            setup.parameters.reference_temperature,
            hydrostatic_laws(setup, name),
        )
        self._block = block_on(self.conduction.space)
        self.solver = solver_for(setup, name, ["potential"], [[self._block]])
        nodes = len(particles.radii)
        self.unknowns = self.solver.size + nodes * int(total(comm, points.owned))
        self.history = History(np.repeat(self.initial[points.tags][:, None], nodes, axis=1))
        self.charges = np.outer(points.own_weights * particles.capacity, particles.shares)
        self.bounded, self.bounded_tags = (slice(None), -1), points.tags
        self._area = total(comm, points.own_weights.sum())
        fields = {
            "stoichiometry": lambda trial: trial.stoichiometry @ particles.shares,
            "particle_stress": self._particle_stress,
            "thickness_change": self._thickness_change,
        }
        self.offer({f"{name}.{k}": v for k, v in fields.items()}, {"active": points.coupling_mesh})
        self._is_stressed = f"{name}.particle_stress" in self.writes
        if self._is_stressed:
            self._spheres = ElasticSpheres(setup, name, particles, points.tags)

    def _particle_stress(self, trial: Trial) -> Array:
        return np.array(largest(self.comm, self._spheres.stress(trial.stoichiometry).von_mises))

    def _thickness_change(self, trial: Trial) -> Array:
        volumes = self.points.own_weights * self.particles.radius / 3
        growth = total(self.comm, volumes @ self._spheres.stress(trial.stoichiometry).swelling)
        return np.array(growth / self.setup.geometry.cross_section)

    def conditions(self, inputs: Values, stoichiometry: Array, temperature: Any) -> Conditions:
        by_node = None
        if diffusion_law(self.setup) == "mora-paz":
            by_node = mora_paz_factor(self._spheres.stress(stoichiometry).pressure, self.setup)
        return Conditions(temperature, inputs.get(f"{self.name}.diffusivity_factor", 1.0), by_node)

    def at_surface(self, stoichiometry: Array) -> Array:
        return stoichiometry[:, -1].copy()

    def direction(self, trial: Trial, count: int) -> Change:
        problem, conduction, flux = trial.problem, self.conduction, trial.reaction.lithium
        residual, matrices, steepness = self.particles.linearise(
            trial.stoichiometry, problem.origin, problem.step.rate[0], problem.conditions
        )
        residual[:, -1] += flux.value + problem.defect / self._area
        change, fall = self.particles.solve(matrices, residual)
        depletion, none = fall[:, -1], np.zeros(len(fall))
        share = 1 / np.maximum(1 + flux.by_stoichiometry * depletion, LEAST_STIFFNESS)
        more, by_potential = (
            share * flux.by_stoichiometry * change[:, -1],
            share * flux.by_potential,
        )
        lithium = Linear(flux.value + more, by_potential, none)
        surface = Linear(change[:, -1] - depletion * more, -depletion * by_potential, none)
        charge = condensed_charge(trial.reaction, lithium, surface)
        conduction.set_jacobian(self._block, charge.by_potential)
        self.solver.changed()
        border = None
        if problem.current is not None:
            column, weights = [conduction.source(charge.by_potential)], self.points.own_weights
            carried, corner = sums(self.comm, weights @ charge.value, weights @ charge.by_potential)
            border = Border(column, column, corner, carried - problem.current)
        (potential,), terminal = self.solver.solve(
            [conduction.residual(trial.potential, charge.value)],
            border,
            **self.accuracy.linear(count),
        )
        potential = conduction.space.local(-potential)
        volts = conduction.trace.sample(potential) - terminal
        leaving = lithium.after(volts)
        change -= fall * (leaving - flux.value)[:, None]
        linearised = Linearised(charge.by_potential, depletion, steepness)
        return Change(
            potential, -terminal, change, change[:, -1], leaving, charge.after(volts), linearised
        )

    def solid_error(self, old: Array, new: Array, change: Change) -> tuple[float, float]:
        weights, longest = self.points.own_weights, np.abs(change.stoichiometry).max(axis=1)
        missed = (
            np.abs(new[:, -1] - old[:, -1] - change.surface)
            + change.linearised.steepness * longest**2 / 2
        )
        return root_mean_square(self.comm, weights, missed), root_mean_square(
            self.comm, weights, longest
        )

    def unit_response(self, trial: Trial) -> tuple[Array, Array]:
        conduction, (conductance, depletion, _) = self.conduction, trial.linearised
        (potential,), _ = self.solver.solve(
            [conduction.spread(conductance)], absolute=OHMIC_TOLERANCE
        )
        potential = conduction.trace.sample(conduction.space.local(potential)).clip(0, MOST_OHMIC)
        return potential / (conductance * (1 - potential)), depletion

    def depletion(self, trial: Trial, kept: Response) -> Array | None:
        is_due = trial.problem.step.index >= kept.step.index + OHMIC_STEPS
        return None if is_due else trial.linearised.depletion

    def time_error(self, errors: Array) -> float:
        squares = errors**2 @ np.abs(self.particles.shares)
        return root_mean_square(self.comm, self.charges.sum(axis=1), np.sqrt(squares))

    def state(self) -> dict[str, Stored]:
        stored = Stored(np.moveaxis(self.history.states, 0, 1), self.points.keys)
        return super().state() | {"stoichiometry": stored}

    def snapshots(self) -> Sequence[Snapshot]:
        state, average = self.history.newest, self.conduction.trace.average
        mean, room = state @ self.particles.shares, self.particles.capacity
        fields = {
            "Stoichiometry": average(mean, room),
            "Surface stoichiometry": average(state[:, -1], room),
            "Solid potential [V]": self.accepted_potential(),
            **{name: average(values, 1.0) for name, values in self.surface.fields().items()},
        }
        # A layered electrode lists each material once per layer.
        names = [material.name for material in self.materials]
        for name in dict.fromkeys(names) if len(set(names)) > 1 else ():
            is_own = (np.array(names) == name)[self.points.tags]
            fields[f"Stoichiometry of {name}"] = average(mean, is_own)
        if self._is_stressed:
            stress = self._spheres.stress(state)
            fields["Radial stress at the centre [Pa]"] = average(stress.radial[:, 0], room)
            fields["Hoop stress at the surface [Pa]"] = average(stress.hoop[:, -1], room)
            fields["Von Mises stress [Pa]"] = average(stress.von_mises.max(axis=1), room)
        porous = np.array([region.phase == "porous" for region in self.setup.geometry.regions])
        return [self.conduction.space.snapshot(self.name, fields, regions=porous)]
