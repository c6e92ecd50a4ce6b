"""The electrolyte participant, which also closes the circuit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ionweave.coupling import ERROR, Array, History, Snapshot, Step, StepFailure, Stored, Values
from ionweave.coupling.feedback import allowed_change
from ionweave.participants.electrolyte.clogging import Clogging, NarrowedTransport
from ionweave.participants.electrolyte.equations import (
    ANODE,
    CATHODE,
    ElectrolyteEquations,
    Problem,
    State,
    Trial,
)
from ionweave.participants.electrolyte.interface import Facing
from ionweave.participants.electrolyte.measures import Meter
from ionweave.participants.electrolyte.newton_step import NewtonStep
from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.control import Control
from ionweave.participants.model.deformation.advection import Advection, Flow
from ionweave.participants.model.deformation.motion import motion_for
from ionweave.participants.model.options import CouplingOptions, SolverOptions, TimeOptions
from ionweave.participants.model.participant import Solver
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.solving import check_reach, part_for, solver_for
from ionweave.participants.model.surface.clogging import OPEN_PORES
from ionweave.participants.model.surface.points import (
    fixed_side,
    reacting_points,
    resting_potential,
)
from ionweave.participants.model.surface.reaction import fills_pores
from ionweave.participants.model.surface.stiffness import suited
from ionweave.participants.numerics.newton import approach, newton
from ionweave.participants.numerics.parallel import (
    mean,
    root_mean_square,
    sums,
    total,
)
from ionweave.participants.numerics.space import Space

LEAST_ORIGIN = 0.1
"""Of the newest concentration. A second-order formula reaches below zero where salt has run out."""


class Electrolyte(Solver[Trial]):
    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        part = part_for(setup, lambda r: r.porosity > 0, comm)
        self.space = space = Space(part, SolverOptions.of(setup).degree)
        self.equations = ElectrolyteEquations(setup, space)
        self.transport, self.interfaces = self.equations.transport, self.equations.interfaces
        self._newton, self._newton_steps = NewtonStep(self.equations, name), 0
        self.unknowns = self._newton.solver.size
        self._is_plain = CouplingOptions.of(setup).scheme == "plain"
        self._time_tolerance = TimeOptions.of(setup).tolerance
        initial = np.full(space.size, setup.parameters.electrolyte.initial_concentration)
        self.concentrations, self.potentials = History(initial), space.guesses()
        self._terminals = History(np.array([*(resting_potential(setup, s) for s in SIDES), 0.0]))
        """The anode's potential, the cathode's, and the cell's current."""
        self._has_margin = setup.models["anode"] != "lithium"
        count = len(self.interfaces[ANODE].points) * self._has_margin
        self._margins = np.full(count, self._terminals.newest[ANODE])
        self._predicted: tuple[Step, State] | None = None
        self._accepted_electrodes: Sequence[Facing] = ()
        clogged = [each for each in self.interfaces if fills_pores(setup, each.side)]
        self._clogging: Clogging | None = None
        if isinstance(self.transport, NarrowedTransport):
            self._clogging = Clogging(setup, self.transport, clogged)
        self._advection = None
        if motion := motion_for(setup, part):
            self._advection = Advection(
                motion,
                self.transport.mass,
                np.array([region.porosity for region in setup.geometry.regions]),
                FARADAY,
                initial,
                lambda block: solver_for(setup, f"{name}_motion", ["potential"], [[block]]),
            )
            self.offer({}, {"vertices": lambda: motion.mesh})
        self.meter = Meter(self.equations, is_moving=bool(self._advection))
        self._current_field = next(f for f in self._fields if f.name == "cell_current_density")
        self._traces = {"cell_current_density": self._current_density}
        for index, each in enumerate(self.interfaces):
            if each.is_coupled:
                self.offer({f"{each.side}.electrolyte_potential": partial(self._sent, index)}, {})
                self._traces |= {
                    f"{each.side}.electrolyte_concentration": partial(self._salt_at, index),
                    f"{each.side}.terminal_potential": partial(self._terminal_potential, index),
                }
        self.offer(
            {k: lambda trial, k=k: self._traces[k](trial.state) for k in self._traces},  # type: ignore[misc]
            {f"{each.side}_surface": each.points.coupling_mesh for each in self.interfaces},
        )
        self.offer({f"{name}.heat": self.meter.heat}, {"volume": space.coupling_mesh})

    def _current_density(self, state: State) -> Array:
        return np.array(state.current / self.setup.parameters.electrode_area)

    def _potential_at(self, side: int, state: State, drop: Array | float) -> Array:
        """An electrode that is given its current floats, so only the differences matter to it."""
        each = self.interfaces[side]
        potential = each.trace.sample(state.potential) - drop
        if not self._is_plain:
            potential -= mean(self.comm, each.points.own_weights, potential)
        return potential

    def _sent(self, side: int, trial: Trial) -> Array:
        drop = self.interfaces[side].drop(trial.problem.rate, trial.reactions[side])
        return self._potential_at(side, trial.state, drop)

    def _salt_at(self, side: int, state: State) -> Array:
        return np.maximum(self.interfaces[side].trace.sample(state.concentration), 1e-30)

    def _terminal_potential(self, side: int, state: State) -> Array:
        return np.array(state.terminals[side] - self.meter.negative_terminal(state.terminals))

    def _guess(self, step: Step) -> State:
        if self._predicted and self._predicted[0] == step:
            return self._predicted[1]
        newest, control = self.concentrations.newest, Control.of(step.values)
        c, guess = (
            approach(newest, self.space.guess(self.concentrations, step) - newest),
            self._terminals.guess(step),
        )
        current = float(guess[-1]) if control.fixed_current is None else control.fixed_current
        state = State(c, self.space.guess(self.potentials, step), guess[:-1], current)
        if self._is_plain and step.is_instant:
            kelvin = self.setup.parameters.initial_temperature
            electrodes = self._accepted_electrodes or [
                each.at_rest(step, each.trace.sample(c), kelvin) for each in self.interfaces
            ]
            trial = self.equations.start(Problem(control, 0.0, c, 0.0, kelvin, electrodes), state)
            state = self.equations.carrying(trial, SIDES.index(fixed_side(self.setup))).state
        self._predicted = step, state
        return state

    def predict(self, step: Step) -> Values:
        state = self._guess(step)
        potentials = {
            f"{each.side}.electrolyte_potential": self._potential_at(
                k, state, each.expected_drop(step)
            )
            for k, each in enumerate(self.interfaces)
            if each.is_coupled
        }
        return potentials | {name: trace(state) for name, trace in self._traces.items()}

    def _origin(self, step: Step) -> tuple[Array, float]:
        origin, weights = self.concentrations.origin(step), self.transport.mass.weights
        bounded = np.maximum(origin, LEAST_ORIGIN * self.concentrations.newest)
        stored, raised = sums(self.comm, *(weights @ c[: len(weights)] for c in (origin, bounded)))
        return bounded * (stored / raised), stored

    def _flow(self, step: Step, inputs: Values, last: Flow | None) -> Flow | None:
        """Go on to the trial's mesh and flow, unless the last sweep had the same."""
        if not (advection := self._advection):
            return None
        flux = inputs.get("relative_velocity")
        if advection.motion.move_to(inputs["displacement"]):
            advection.integrate()
            self.transport.form.integrate()
            for each in self.interfaces:
                moved = reacting_points(self.setup, each.side, self.space, from_solid=False)
                each.points.remeasure(moved)
        elif last and not total(self.comm, not np.array_equal(last.flux, flux)):  # type: ignore[arg-type]
            return last
        self._newton.outdate()
        flux = None if flux is None else flux.copy()
        return advection.flow(step, flux, self.concentrations.origin(step))

    def attempt(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        equations, control = self.equations, Control.of(step.values)
        self.space.shed()
        state, self._predicted = earlier.state if earlier else self._guess(step), None
        origin, stored = earlier.problem[2:4] if earlier else self._origin(step)
        flow = self._flow(step, inputs, earlier.problem.flow if earlier else None)
        del earlier
        kelvin = inputs.get("temperature", self.setup.parameters.initial_temperature)
        electrodes = [e.facing(step, inputs, state.concentration, kelvin) for e in self.interfaces]
        stored = flow.stored if flow else stored
        self.meter.notice(inputs)
        if self._clogging:
            self._clogging.notice(inputs)
        carried = self._carried_by_electrodes(electrodes) if control.fixed_current is None else None
        is_stiff = any(each.series.within(step.rate[0]) for each in self.interfaces)
        if is_stiff and carried is not None:
            control = self._anticipating(control, step.rate[0], carried)
        self._newton.accuracy = suited(self._newton.accuracy, is_stiff=is_stiff)
        problem = Problem(control, step.rate[0], origin, stored, kelvin, electrodes, flow)
        if self._is_plain:
            given = [
                inputs.get(f"{side}.level", volts)
                for side, volts in zip(SIDES, state.terminals, strict=True)
            ]
            trial = equations.start(problem, state._replace(terminals=np.array(given)))
        else:
            trial = equations.carrying(equations.start(problem, state), CATHODE)
        # No name here holds an older state, so that Newton's iteration frees each as it goes.
        first = [trial]
        del trial, state
        try:
            trial, count = newton(self._newton, first.pop(), self._newton.accuracy)
        except StepFailure:
            # Taking a diverged reaction's terms off the kept Jacobian would leave only rounding.
            self._newton.forget()
            raise
        self._newton_steps += count
        check_reach(self.comm, step, self.concentrations.newest, trial.state.concentration)
        if not self._is_plain:
            trial = equations.settled(trial)
        if control.fixed_current is None:
            current = self._free_current(trial, carried, is_stiff=is_stiff)
            trial = trial._replace(state=trial.state._replace(current=current))
        return trial

    def _carried_by_electrodes(self, electrodes: Sequence[Facing]) -> float | None:
        """The whole cell's current in A, as they had it, if one of them has further laws."""
        for each, facing in zip(self.interfaces, electrodes, strict=True):
            if each.has_laws and facing.current is not None:
                amperes = total(self.comm, each.points.own_weights @ facing.current)
                return amperes / self.setup.anodic_current(each.side, 1.0)
        return None

    def _anticipating(self, control: Control, rate: float, given: float) -> Control:
        """A held voltage, less what the solids would drop under more than the `given` current."""
        ohms = control.per_volt * sum(each.series.of_solid(rate) for each in self.interfaces)
        return replace(
            control, target=control.target - ohms * given, per_ampere=control.per_ampere - ohms
        )

    def _free_current(self, trial: Trial, given: float | None, *, is_stiff: bool) -> float:
        """The cell's, in A. The `given` one stands if it is as good, so that charge balances.

        Where double layers short the surfaces, nanovolts move the current by more than its
        tolerance, and it is as good if it is right within microvolts.
        """
        current = self.equations.cell_current(self.equations.carried(trial, ANODE)[0])
        if given is None:
            return current
        area = self.setup.parameters.electrode_area
        allowed = area * allowed_change(self._current_field, abs(current) / area)
        if is_stiff:
            ohms = sum(each.series.of_electrode for each in self.interfaces)
            allowed = max(allowed, self._newton.accuracy.tolerance / ohms)
        return given if abs(current - given) < allowed else current

    def measures(self, step: Step, trial: Trial) -> dict[str, float]:
        c, comm, owned = trial.state.concentration, self.comm, self.space.owned
        error = root_mean_square(
            comm, self.space.volumes, self.concentrations.error(step, c)[:owned]
        )
        error /= self.setup.parameters.electrolyte.initial_concentration
        for each, reaction in zip(self.interfaces, trial.reactions, strict=True):
            if each.surface.laws:
                errors = each.surface.time_error(step, reaction)
                error = max(error, root_mean_square(comm, each.points.own_weights, errors))
        return self.meter.read(trial) | {ERROR: error / self._time_tolerance}

    def keep(self, step: Step, trial: Trial) -> None:
        c, phi, terminals, current = trial.state
        self.concentrations.accept(step, c)
        self.potentials.accept(step, phi)
        self._terminals.accept(step, np.append(terminals, current))
        for each, reaction in zip(self.interfaces, trial.reactions, strict=True):
            each.accept(step, reaction)
        if self._advection:
            self._advection.accept(step, c)
        if self._clogging and self._clogging.follow(self.concentrations.states):
            self._newton.outdate()
        if self._has_margin:
            self._margins[:] = trial.reactions[ANODE].potential_difference
        if self._is_plain:
            self._accepted_electrodes = trial.problem.electrodes

    def discard(self) -> None:
        super().discard()
        self._predicted = None

    def state(self) -> dict[str, Stored]:
        state = {
            "concentration": self.space.stored(self.concentrations),
            "potential": self.space.stored(self.potentials),
            "terminals": Stored(self._terminals.states),
        }
        if self._has_margin:
            state["margins"] = Stored(self._margins, self.interfaces[ANODE].points.keys)
        for each in self.interfaces:
            state |= each.state()
        state |= self._clogging.state() if self._clogging else {}
        return state | (self._advection.state() if self._advection else {})

    def restored(self) -> None:
        if self._clogging:
            self._clogging.restored()
        self._newton.solver.forget()
        self._newton.forget()

    def snapshots(self) -> Sequence[Snapshot]:
        if self._advection:
            self._advection.motion.go_back()
        negative = self.meter.negative_terminal(self._terminals.newest)
        fields = {
            "Electrolyte concentration [mol.m-3]": self.concentrations.newest,
            "Electrolyte potential [V]": self.potentials.newest.astype(float) - negative,
            **({OPEN_PORES: self._clogging.open_share} if self._clogging else {}),
        }
        snapshots = [self.space.snapshot(self.name, fields)]
        if self._has_margin:
            points = self.interfaces[ANODE].points
            margins = {"Plating margin [V]": self._margins[: points.owned]}
            snapshots.append(
                Snapshot("anode_surface", points.coordinates[: points.owned], None, margins)
            )
        return snapshots

    def statistics(self) -> dict[str, float]:
        return {"newton_steps": self._newton_steps, **self._newton.solver.counts}
