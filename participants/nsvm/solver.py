"""The state-variable method as the one participant of role "cell"."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import (
    DEPTH,
    ERROR,
    Array,
    History,
    Mesh,
    Snapshot,
    Step,
    StepFailure,
    Stored,
    Values,
)
from ionweave.coupling.step import DEEPEST
from ionweave.participants.model.control import Control
from ionweave.participants.model.options import TimeOptions
from ionweave.participants.model.participant import Solver
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.ageing import Ageing, skips_cycles
from ionweave.participants.model.surface.clogging import OPEN_PORES
from ionweave.participants.model.surface.intercalation import Intercalation, Salt, Solid
from ionweave.participants.model.surface.reaction import REACTION_CURRENT, Polarisation, fills_pores
from ionweave.participants.nsvm.clogging import Clogging
from ionweave.participants.nsvm.diffusion import Diffusion
from ionweave.participants.nsvm.equations import Equations, Evaluated
from ionweave.participants.nsvm.iteration import Iterate, Iteration, Problem
from ionweave.participants.nsvm.loops import LONG_RUN, as_written, compiled
from ionweave.participants.nsvm.meter import Meter
from ionweave.participants.nsvm.properties import positive_part
from ionweave.participants.nsvm.tangent import Factors, Tangent

_INSIDE = 1e-4
"""How far from empty and full a particle, or a guess of last resort, starts at least."""
_PINNED = 1e-3
"""A surface this near to empty or full is held there, and its reaction follows from diffusion."""
_NO_JUMP = 1e-12
"""A. The rounding in the guess of a constant current."""


def _segments(count: int) -> Any:
    return np.column_stack([np.arange(count), np.arange(1, count + 1)])


def _rms(values: Array) -> float:
    return math.sqrt(values.dot(values) / len(values))


class Trial(NamedTuple):
    solution: Iterate
    state: Array  # the equations' state, then the particles' mean stoichiometries and the current
    guess: Array  # of `state`
    modes: Array  # the particles'


class StateVariableCell(Solver[Trial]):
    """A step like the one before it takes that one's elimination of diffusion, and its tangent."""

    needs_mpi = False

    def __init__(self, name: str, setup: Setup, comm: Any = None) -> None:
        super().__init__(name, setup, comm)
        self._equations = equations = Equations(setup)
        self._iteration = Iteration(setup, equations)
        self._meter = Meter(setup, equations, self._iteration)
        self._means = slice(equations.size, equations.size + equations.count)
        self._temperature = np.array([setup.parameters.initial_temperature])
        self._history = History(self._initial_state(), DEEPEST)
        self._modes = np.zeros(equations.particles.shape)
        self.unknowns = self._means.stop + self._modes.size
        shares, nodes = self._meter.capacity_shares, len(equations.salt.nodes)
        self._defect_shares = (shares[0] - shares[1]) / setup.parameters.electrode_area
        self._initial_salt = setup.parameters.electrolyte.initial_concentration
        self._time_tolerance = TimeOptions.of(setup).tolerance
        self._is_variable = TimeOptions.of(setup).scheme == "variable"
        self._diffusion: Diffusion | None = None
        self._key, self._diffusivity = np.zeros(4), np.zeros(nodes)
        """What `_diffusion` is built from. The key's last entry is 1 if there is one."""
        imbalances = equations.size - 2 + equations.count
        self._tangent: Tangent | Factors = Tangent(
            np.zeros((equations.size, imbalances)), np.zeros(equations.size)
        )
        self._is_weak = np.zeros(1)
        """1 if there are further laws, and they were weak in the accepted state."""
        self._linearised = np.zeros(1)
        """How many accepted steps of variable order have needed a tangent of their own."""
        area, line = setup.geometry.cross_section, equations.line
        self._clogging: Clogging | None = None
        if any(fills_pores(setup, side) for side in SIDES):
            self._clogging = Clogging(setup, equations)
        self._ageing = {
            side: Ageing(surface, area * equations.particles.surface[own], lambda *sums: sums)
            for side, (own, surface) in zip(SIDES, equations.sides, strict=True)
            if skips_cycles(setup)
        }
        mesh = Mesh(line.centres[:, None], line.widths * area, _segments(len(line.widths) - 1))
        self.offer({f"{name}.heat": self._heat}, {"volume": lambda: mesh})

    def _heat(self, trial: Trial) -> Array:
        return self._meter.heat(trial.solution.at, trial.state[self._means], trial.modes)

    def _initial_state(self) -> Array:
        equations, state = self._equations, np.zeros(self._means.stop + 1)
        given = [self.setup.initial_stoichiometry[side][0] for side in SIDES]
        stoichiometry = equations.line.per_reaction(given).clip(_INSIDE, 1 - _INSIDE)
        state[equations.surfaces] = state[self._means] = stoichiometry
        state[equations.concentrations] = self.setup.parameters.electrolyte.initial_concentration
        at = equations.evaluate(state[: equations.size], equations.warmth(self._temperature.item()))
        state[equations.terminals] = at.open_circuit[[0, -1]]
        return state

    def _diffusion_for(self, step: Step, start: Evaluated) -> Diffusion:
        equations, newest = self._equations, self._history.newest
        seconds, pinned = step.size / step.reach or 1 / step.rate[0], []
        key = [step.rate[0], seconds, start.warmth.kelvin]
        if self.setup.model_revision > 1:
            surfaces = newest[equations.surfaces].tolist()
            if not _PINNED < min(surfaces) <= max(surfaces) < 1 - _PINNED:
                pinned = [k for k, x in enumerate(surfaces) if not _PINNED < x < 1 - _PINNED]
        if self._key.tolist() == [*key, True] and not pinned:
            self._diffusion = self._diffusion or Diffusion(equations, key, self._diffusivity.copy())
            return self._diffusion
        return Diffusion(equations, key, equations.slopes(start).kirchhoff, pinned)

    def _starts(self, step: Step, control: Control, guess: Array) -> Iterator[Array]:
        """States for Newton's iteration to begin at, the best first."""
        equations = self._equations
        if not step.is_instant:
            jump = 0.0 if (current := control.fixed_current) is None else current - guess.item(-1)
            state = guess[: equations.size]
            yield state + jump * self._tangent.per_ampere if abs(jump) > _NO_JUMP else state
        state = self._history.newest[: equations.size].copy()
        if step.is_instant:
            # From rest, the first iteration solves the linearised kinetics.
            state[equations.charge] = state[equations.main] = state[equations.lithium] = 0.0
        yield state
        state[equations.surfaces] = state[equations.surfaces].clip(_INSIDE, 1 - _INSIDE)
        yield state

    def _start(
        self, step: Step, control: Control, guess: Array, kelvin: float
    ) -> tuple[Evaluated, list[Polarisation]]:
        """The first physical one of `_starts`, and the step's further laws."""
        equations, curves = self._equations, []
        for own, surface in equations.with_laws:
            # `evaluate` replaces all of these values, and takes the solid's from its tables.
            x = guess[equations.surfaces][own]
            film, laws = surface.within(step, x, x, kelvin)
            main = Intercalation(surface.rate_law, Solid(x, x), Salt(), kelvin, film)
            curves.append(Polarisation(main, x, laws))
        roughly = bool(self._is_weak.item()) and not step.is_instant
        for state in self._starts(step, control, guess):
            at = equations.evaluate(state, equations.warmth(kelvin), curves, roughly=roughly)
            if math.isfinite(at.squares + at.slopes.dot(at.slopes)):
                return at, curves
        raise StepFailure("a material function is undefined in the present state")

    def attempt(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        equations, history, control = self._equations, self._history, Control.of(step.values)
        origin, guess, kelvin = history.origin(step), history.guess(step), self._temperature.item()
        if "temperature" in inputs:
            kelvin = float(np.average(inputs["temperature"], weights=equations.line.widths))
        start, curves = self._start(step, control, guess, kelvin)
        diffusion = self._diffusion_for(step, start)
        means, salt = origin[self._means], origin[equations.concentrations]
        if control.current_defect:
            means += control.current_defect * self._defect_shares * diffusion.mean_gain
        modes, surfaces = diffusion.idle(self._modes, history.newest, means)
        problem, tangent = Problem(control, diffusion, surfaces, salt, curves), None
        if diffusion is self._diffusion and not step.is_instant:
            tangent = self._tangent = self._tangent.multiplied(equations)
        solution, state = self._iteration.solve(problem, start, tangent), np.empty(len(guess))
        state[: equations.size], state[-1] = solution.at.state, solution.current
        leaving = state[equations.charge].copy()
        for own, reaction in solution.at.reactions:
            # Intercalation takes what the other laws leave of the charge, so lithium is conserved.
            diverted = reaction.charge.value - reaction.lithium.value
            leaving[own] -= equations.particles.surface[own] * diverted
        state[self._means] = means + diffusion.mean_gain * leaving
        modes += solution.problem.diffusion.by_new * state[equations.lithium]
        return Trial(solution, state, guess, modes)

    def _error(self, step: Step, trial: Trial) -> float:
        """The step's local error, as a share of full scale."""
        equations, solution, miss = self._equations, trial.solution, trial.state - trial.guess
        means, salt = miss[self._means], miss[equations.concentrations]
        if self._is_variable:
            # What the formula misses acts as a source, and diffusion takes its share of that too.
            salt = solution.problem.diffusion.left_of(salt)
        error = abs(step.error_factor) * max(_rms(means), _rms(salt) / self._initial_salt)
        for (_, surface), (_, now) in zip(equations.with_laws, solution.at.reactions, strict=True):
            error = max(error, _rms(surface.time_error(step, now)))
        return error

    def measures(self, step: Step, trial: Trial) -> dict[str, float]:
        error = self._error(step, trial) if step.error_factor else 0.0
        measures = self._meter.read(trial.solution, trial.state[self._means], trial.modes)
        measures[ERROR] = error / self._time_tolerance
        return measures

    def keep(self, step: Step, trial: Trial) -> None:
        equations, solution = self._equations, trial.solution
        diffusion, reactions = solution.problem.diffusion, solution.at.reactions
        modes = trial.modes
        if step.reach != 1.0:
            modes = self._modes + step.reach * (modes - self._modes)
        self._modes[:], self._temperature[0] = modes, diffusion.warmth.kelvin
        self._history.accept(step, trial.state)
        for (_, surface), (_, reaction) in zip(equations.with_laws, reactions, strict=True):
            surface.accept(step, reaction)
        self._is_weak[0] = solution.at.is_weak
        if isinstance(solution.tangent, Factors):
            self._tangent = solution.tangent
            self._linearised[0] += self._is_variable
            if self._linearised.item() == LONG_RUN:
                equations.run = compiled
        if solution.lags or diffusion is not self._diffusion:
            self._diffusion = None if solution.lags or diffusion.pinned else diffusion
            self._key[:] = *diffusion.key, bool(self._diffusion)
            self._diffusivity[:] = diffusion.diffusivity
        if self._clogging and self._clogging.follow(solution.at, self._history.states):
            self._diffusion, self._key[-1] = None, False
            self._meter = Meter(self.setup, equations, self._iteration)

    def _lithium(self) -> Iterator[tuple[Ageing, slice, Array]]:
        """For each side, also its elements and what each holds when full, in C."""
        charges = self.setup.geometry.cross_section * self._equations.particles.capacity
        for ageing, (own, _) in zip(self._ageing.values(), self._equations.sides, strict=True):
            yield ageing, own, charges[own]

    def mark_cycle(self) -> list[list[float]]:
        """The results of `Ageing.mark`."""
        means = self._history.newest[self._means]
        return [each.mark(full.dot(means[own]), full.sum()) for each, own, full in self._lithium()]

    def skip_cycles(self, factor: float) -> None:
        state = self._history.newest
        for ageing, own, full in self._lithium():
            means = state[self._means][own]
            room = means * (1 - means)
            change = room * (ageing.skip(factor) - full @ means) / (full @ room)
            means += change
            state[self._equations.surfaces][own] += change

    def state(self) -> Mapping[str, Stored]:
        self._tangent = self._tangent.multiplied(self._equations)
        arrays = {
            "history": self._history.states[:DEPTH],
            "modes": self._modes,
            "temperature": self._temperature,
            # With the rest, a resumed run repeats an unbroken one to the last digit.
            "operators": self._key,
            "diffusivity": self._diffusivity,
            **self._tangent._asdict(),
        }
        state = {name: Stored(values) for name, values in arrays.items()}
        older = self._history.states[DEPTH:]
        aids = {"older": older, "linearised": self._linearised, "weak": self._is_weak}
        state |= {name: Stored(values, optional=True) for name, values in aids.items()}
        for side, (_, surface) in zip(SIDES, self._equations.sides, strict=True):
            state |= {f"{side}.{name}": stored for name, stored in surface.state(None).items()}
        for side, ageing in self._ageing.items():
            state |= {f"{side}.{name}": stored for name, stored in ageing.state(None).items()}
        return state | ({"open_pores": Stored(self._clogging.open_share)} if self._clogging else {})

    def restored(self) -> None:
        if self._clogging:
            self._clogging.restored()
            self._meter = Meter(self.setup, self._equations, self._iteration)
        self._diffusion = None
        self._equations.run = compiled if self._linearised.item() >= LONG_RUN else as_written

    def snapshots(self) -> Sequence[Snapshot]:
        equations, line, state = self._equations, self._equations.line, self._history.newest
        warmth = equations.warmth(self._temperature.item())
        gaps = equations.evaluate(state[: equations.size], warmth).gaps[:-1]
        solid = equations.solid.dot(state[equations.solved])[:-1] - state[equations.terminals][0]
        fields = {
            "Stoichiometry": state[self._means],
            "Surface stoichiometry": state[equations.surfaces],
            "Potential [V]": solid,
            "Electrolyte potential [V]": solid - gaps,
            REACTION_CURRENT: state[equations.charge] / equations.particles.surface,
        }
        nodes, salt = equations.salt.nodes, state[equations.concentrations]
        shown = {"Concentration [mol.m-3]": positive_part(salt, self._initial_salt)}
        snapshots = [Snapshot("electrolyte", nodes[:, None], _segments(len(nodes) - 1), shown)]
        for side, (own, surface) in zip(SIDES, equations.sides, strict=True):
            elements = line.reacting[own]
            data = surface.fields() | {name: values[own] for name, values in fields.items()}
            if self._clogging:
                data[OPEN_PORES] = self._clogging.open_share[elements]
            if side == "anode":
                data["Plating margin [V]"] = gaps[own]
            points = line.faces[elements[0] : elements[-1] + 2, None]
            data = {name: values.copy() for name, values in data.items()}
            snapshots.append(Snapshot(side, points, _segments(len(elements)), cell_data=data))
        return snapshots

    def statistics(self) -> dict[str, float]:
        return dict(self._iteration.counts)
