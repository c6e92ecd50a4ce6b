"""What every built-in electrode does toward the others, however it stores its lithium."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ionweave.coupling import ERROR, Array, History, Step, StepFailure, Stored, Values
from ionweave.participants.electrode.conduction import Conduction
from ionweave.participants.electrode.limiter import Limiter, within_range
from ionweave.participants.electrode.measures import Meter
from ionweave.participants.electrode.response import KeptResponse, Response
from ionweave.participants.electrode.trial import Change, Problem, Trial
from ionweave.participants.model.control import Control
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.model.options import CouplingOptions, TimeOptions
from ionweave.participants.model.participant import Solver
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.solving import accuracy_for, check_reach, part_for
from ionweave.participants.model.surface.ageing import Ageing, skips_cycles
from ionweave.participants.model.surface.points import (
    carried,
    damping,
    fixed_side,
    reaction_error,
    resting_potential,
    shift_for_current,
)
from ionweave.participants.model.surface.reaction import Polarisation, Surface, has_hysteresis
from ionweave.participants.model.surface.stiffness import SeriesResistance, suited
from ionweave.participants.numerics.krylov import LinearSolver
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.newton import Update, newton
from ionweave.participants.numerics.parallel import (
    largest,
    root_mean_square,
    sums,
    total,
)

ASTRAY_VOLTS = 0.02
"""After a Newton step that leaves a larger error, the terminal's potential is found anew. The
limiter holds the stoichiometry back on a wall of the curve, but not that potential, and Newton's
steps would creep back down the kinetics' exponential at 50 mV each."""
SLIGHT_VOLTS = 2e-3
"""Stencils solve for so small a potential only now and then. Extrapolating it would magnify what
they have left, and have it solved at every step."""
FILLINGS = 4
"""Of `within_range` after a skip. Each may go half of the way to empty or full."""
INSIDE = 1e-9
"""How far from empty and full a stoichiometry starts at least."""


class Electrode(Solver[Trial]):
    """Given the cell's current and the electrolyte's traces, it returns its surface's state.

    A model sets the attributes below, and solves for Newton's `direction`.
    """

    solver: LinearSolver
    history: History
    """Of the stoichiometry."""
    charges: Array
    """C per unit of stoichiometry, for the leading rows of a state: those that this rank counts."""
    bounded: Any
    """The index of what must stay between 0 and 1 in a state."""
    bounded_tags: Indices

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        part = part_for(setup, lambda r: r.layer == name and r.conductivity > 0, comm)
        self.conduction = conduction = Conduction(setup, name, part)
        self.points = conduction.points
        self.surface = Surface(setup, name, self.points.tags)
        self._series = SeriesResistance(setup, name, self.points)
        if setup.models[name] == "resolved" and has_hysteresis(setup, name):
            self.surface.take_radii(self._radii())
        self._ageing: Ageing | None = None
        if skips_cycles(setup):
            self._ageing = Ageing(self.surface, self.points.own_weights, partial(sums, comm))
        self.materials = setup.parameters.electrode(name).materials
        self.initial = np.clip(setup.initial_stoichiometry[name], INSIDE, 1 - INSIDE)
        self.limiter = Limiter(self.materials, self.surface.saturation)
        self.accuracy = accuracy_for(setup)
        self._time_tolerance = TimeOptions.of(setup).tolerance
        is_plain = CouplingOptions.of(setup).scheme == "plain"
        self._is_held = is_plain and name == fixed_side(setup)
        self._potentials = conduction.space.guesses()
        self._terminals = History(np.array([resting_potential(setup, name)]))
        self._cell_potential = np.zeros(1)
        self._newton_steps = 0
        self._response = KeptResponse(self)
        self.meter = Meter(self)
        fields: dict[str, Callable[[Trial], Array]] = {
            "potential": lambda trial: conduction.trace.sample(trial.potential),
            "current": lambda trial: self.points.own_weights * trial.reaction.charge.value,
            "level": lambda trial: np.array(trial.terminal),
            "pore_volume": lambda t: self.points.own_weights * self.surface.pore_volume(t.reaction),
            "heat": self.meter.heat,
            "surface_power": self.meter.surface_power,
            **({} if is_plain else {"response": self.response}),
        }
        if self.surface.is_butler_volmer:
            fields["open_circuit_potential"] = lambda t: t.reaction.curve.main.solid.open_circuit
            fields["exchange_current_density"] = lambda t: t.reaction.curve.main.solid.exchange
        else:
            fields["potential_difference"] = lambda trial: trial.reaction.potential_difference
            fields["conductance"] = lambda trial: trial.reaction.conductance
        self.offer(
            {f"{name}.{field}": make for field, make in fields.items()},
            {"surface": self.points.coupling_mesh, "volume": conduction.space.coupling_mesh},
        )

    def _radii(self) -> list[float]:
        """Of spheres with each material's volume per reacting area, in m."""
        regions, points, radii = self.setup.geometry.regions, self.points, []
        for tag in range(len(self.surface.electrode.materials)):
            is_own = np.array(
                [r.stores_lithium and r.material == tag for r in regions], dtype=float
            )
            volumes = Mass(self.conduction.space, is_own).weights
            volume, area = sums(self.comm, volumes.sum(), points.own_weights @ (points.tags == tag))
            radii.append(3 * volume / area if area else 0.0)
        return radii

    @abstractmethod
    def conditions(self, inputs: Values, stoichiometry: Array, temperature: Array | float) -> Any:
        """For `Problem`, given the sweep's first state and the temperature at the points."""

    @abstractmethod
    def at_surface(self, stoichiometry: Array) -> Array:
        """The values at the reacting points, of an array shaped like the states of `history`."""

    @abstractmethod
    def direction(self, trial: Trial, count: int) -> Change: ...

    @abstractmethod
    def solid_error(self, old: Array, new: Array, change: Change) -> tuple[float, float]:
        """The error that a step leaves in the solid, and its size, both as voltages. The limiter
        may have kept the stoichiometries from the whole change."""

    @abstractmethod
    def time_error(self, errors: Array) -> float:
        """The root mean square of local errors that are shaped like a state."""

    @abstractmethod
    def unit_response(self, trial: Trial) -> tuple[Array, Array]:
        """The `ohmic` and `depletion` of a `Response`."""

    @abstractmethod
    def depletion(self, trial: Trial, kept: Response) -> Array | None:
        """That of a kept response, brought up to this trial. None if it is too old."""

    def prepare(self, inputs: Values) -> None:
        """Before each sweep."""

    def reacting(self, stoichiometry: Array, before: Array, count: int = 0) -> Array:
        """The stoichiometry that the reaction sees, which was `before` one move ago."""
        return self.at_surface(stoichiometry)

    def lag(self, trial: Trial) -> float:
        """How far `reacting` is from the surface's stoichiometry, as a voltage."""
        return 0.0

    def _potential_guess(self, step: Step) -> Array:
        space, newest = self.conduction.space, self._potentials.newest
        if space.part.has_stencils and largest(self.comm, np.abs(newest)) < SLIGHT_VOLTS:
            return newest.astype(float)
        return space.guess(self._potentials, step)

    def guess(self, step: Step) -> Array:
        """Of the stoichiometry. Collective."""
        return self.history.guess(step)

    def origin(self, step: Step) -> tuple[Array, float]:
        origin = self.history.origin(step)
        return origin, self.lithium(origin)

    def lithium(self, stoichiometry: Array) -> float:
        """In C. Collective."""
        return total(self.comm, np.vdot(self.charges, stoichiometry[: len(self.charges)]))

    def _limited(self, stoichiometry: Array, change: Array, count: int = 0) -> Array:
        if self.bounded == slice(None):
            return self.limiter.moved(stoichiometry, change, self.bounded_tags, count)
        new, own = stoichiometry + change, self.bounded
        new[own] = self.limiter.moved(stoichiometry[own], change[own], self.bounded_tags, count)
        return new

    def trial_at(
        self,
        problem: Problem,
        state: tuple[Array, float, Array],
        curve: Polarisation,
        guess: Array | None = None,
    ) -> Trial:
        """`state` is the potential, the terminal's, and the stoichiometry."""
        difference = (
            self.conduction.trace.sample(state[0]) + state[1] - problem.electrolyte_potential
        )
        return Trial(problem, *state, curve.at(difference, guess))

    def _carrying(self, trial: Trial) -> Trial:
        """With the terminal at about the potential at which the surface carries the current."""
        if trial.problem.current is None:
            return trial
        shift, reaction = shift_for_current(self.points, trial.reaction, trial.problem.current)
        return trial._replace(terminal=trial.terminal + shift, reaction=reaction)

    def start(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        """Where Newton's iteration begins: at the last sweep's solution, or at a guess."""
        name, setup, newest, solid = self.name, self.setup, self.history.newest, None
        if earlier:
            state = earlier.potential, earlier.terminal, earlier.stoichiometry
            origin, surface = earlier.problem[1:3], earlier.reaction.curve.stoichiometry
            solid = None if "temperature" in inputs else earlier.reaction.curve.main.solid
        else:
            x, origin = self._limited(newest, self.guess(step) - newest), self.origin(step)
            state = (
                self._potential_guess(step),
                self._terminals.guess(step).item(),
                x,
            )
            surface = self.reacting(x, self.at_surface(newest).clip(INSIDE, 1 - INSIDE))
        kelvin: Array | float = setup.parameters.initial_temperature
        if "temperature" in inputs:
            kelvin = self.conduction.trace.sample(inputs["temperature"])
        amperes = float(inputs["cell_current_density"]) * setup.parameters.electrode_area
        problem = Problem(
            step,
            *origin,
            current=None if self._is_held else setup.anodic_current(name, amperes),
            defect=setup.anodic_current(name, Control.of(step.values).current_defect),
            electrolyte_potential=inputs[f"{name}.electrolyte_potential"],
            concentration=inputs[f"{name}.electrolyte_concentration"],
            conditions=self.conditions(inputs, state[2], kelvin),
            sweep=earlier.problem.sweep + 1 if earlier else 1,
            cell_potential=float(inputs.get(f"{name}.terminal_potential", 0.0)),
        )
        curve = self.surface.curve(step, surface, problem.concentration, kelvin, solid)
        return self.trial_at(
            problem, state, curve._replace(series=self._series.within(step.rate[0]))
        )

    def attempt(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        self.accuracy = suited(self.accuracy, is_stiff=self._series.within(step.rate[0]) > 0)
        self.prepare(inputs)
        # No name here holds an older trial, so that Newton's iteration frees each as it goes.
        first = [self._carrying(self.start(step, inputs, earlier))]
        del earlier
        trial, count = newton(self, first.pop(), self.accuracy)
        self._newton_steps += count
        self._check_reach(trial)
        if trial.problem.current is not None:
            # This removes, to first order, the mismatch that an inexact solve has left.
            amperes, slope = carried(self.points, trial.reaction)
            shift = (trial.problem.current - amperes) / slope
            reaction = trial.reaction.nudged(shift)
            trial = trial._replace(terminal=trial.terminal + shift, reaction=reaction)
        if trial.reaction.others:
            x = self._conserving(trial.problem, trial.stoichiometry, trial.reaction.lithium.value)
            trial = trial._replace(stoichiometry=x)
        return trial

    def advance(self, trial: Trial, change: Change, share: float, count: int) -> Update[Trial]:
        problem, curve = trial.problem, trial.reaction.curve
        volts = self.conduction.trace.sample(change.potential) + change.terminal
        volts -= curve.main.solid.open_circuit_slope * change.surface
        share *= damping(self.comm, trial.reaction.kinetic_change(volts))
        moves = [v if share == 1 else share * v for v in (change.potential, change.stoichiometry)]
        x = self._limited(trial.stoichiometry, moves[1], count)
        error, size = self.solid_error(trial.stoichiometry, x, change)
        if share == 1:
            x = self._conserving(problem, x, change.lithium)
        state = (
            trial.potential + moves[0],
            trial.terminal + share * change.terminal,
            x,
        )
        curve = self.surface.with_stoichiometry(curve, self.reacting(x, curve.stoichiometry, count))
        new = self.trial_at(problem, state, curve, change.lithium if share == 1 else None)
        new = new._replace(linearised=change.linearised)
        error = max(
            error, self.lag(new), reaction_error(self.points, new.reaction.charge, change.charge)
        )
        error = error if share == 1 else np.inf
        new = self._carrying(new) if error > ASTRAY_VOLTS else new
        return Update(new, error, max(size, abs(change.terminal)))

    def _conserving(self, problem: Problem, stoichiometry: Array, leaving: Array) -> Array:
        """Satisfy the sum of the lithium rows exactly, which an inexact solve does not."""
        amperes = problem.current
        if amperes is None or self.surface.laws:
            amperes = total(self.comm, self.points.own_weights @ leaving)
        wanted = problem.stored - (amperes + problem.defect) / problem.step.rate[0]
        return within_range(stoichiometry, self.charges, wanted, self.comm)

    def _check_reach(self, trial: Trial) -> None:
        """Refuse a midpoint step at whose end, once accepted, no potential could be solved for."""
        step, newest, own = trial.problem.step, self.history.newest, self.bounded
        if step.reach == 1:
            return
        check_reach(self.comm, step, newest[own], trial.stoichiometry[own], 1.0)
        middle, start = trial.reaction.curve.stoichiometry, self.at_surface(newest)
        end = start + step.reach * (middle - start)
        allowed = self.limiter.limited(middle, end.copy(), self.points.tags)
        if largest(self.comm, np.abs(allowed - end)) > 0:
            raise StepFailure("the open-circuit potential would run away by the end of the step")

    def response(self, trial: Trial) -> Array:
        """By how much more current at a point lowers its own overpotential in the step, in Ω m²."""
        return self._response(trial)

    def measures(self, step: Step, trial: Trial) -> dict[str, float]:
        reaction, weights = trial.reaction, self.points.own_weights
        error = self.time_error(self.history.error(step, trial.stoichiometry))
        if reaction.others:
            errors = self.surface.time_error(step, reaction)
            error = max(error, root_mean_square(self.comm, weights, errors))
        return {
            **self.surface.measures(reaction, weights, partial(sums, self.comm)),
            **self.meter.read(trial),
            ERROR: error / self._time_tolerance,
        }

    def keep(self, step: Step, trial: Trial) -> None:
        self.history.accept(step, trial.stoichiometry)
        self._potentials.accept(step, trial.potential)
        self._terminals.accept(step, trial.terminal)
        self.surface.accept(step, trial.reaction)
        self._cell_potential[0] = trial.problem.cell_potential

    def state(self) -> dict[str, Stored]:
        return {
            "potential": self.conduction.space.stored(self._potentials),
            "level": Stored(self._terminals.states),
            "terminal_potential": Stored(self._cell_potential),
            **(self.surface.state(self.points.keys) if self.surface.laws else {}),
            **(self._ageing.state(self.points.keys) if self._ageing else {}),
        }

    def mark_cycle(self) -> list[list[float]]:
        """The result of `Ageing.mark`."""
        assert self._ageing
        capacity = total(self.comm, self.charges.sum())
        return [self._ageing.mark(self.lithium(self.history.newest), capacity)]

    def skip_cycles(self, factor: float) -> None:
        assert self._ageing
        x, wanted = self.history.newest, self._ageing.skip(factor)
        for _ in range(FILLINGS):
            x = within_range(x, self.charges, wanted, self.comm)
        self.history.states[:] = x

    def restored(self) -> None:
        self.solver.forget()
        self._response.forget()

    def accepted_potential(self) -> Array:
        """At the nodes, in V against the negative terminal."""
        return self._potentials.newest.astype(float) + self._cell_potential[0]

    def statistics(self) -> dict[str, float]:
        return {"newton_steps": self._newton_steps, **self.solver.counts}
