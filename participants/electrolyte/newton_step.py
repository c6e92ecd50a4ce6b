"""One damped Newton step of the electrolyte, which keeps the salt positive and conserved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.electrolyte.equations import ANODE, CATHODE, ElectrolyteEquations, Trial
from ionweave.participants.electrolyte.transport import Coefficients, Unknowns
from ionweave.participants.model.options import CouplingOptions, SolverOptions
from ionweave.participants.model.solving import accuracy_for, solver_for
from ionweave.participants.model.surface.law import Flux
from ionweave.participants.model.surface.points import (
    LARGEST_POTENTIAL_STEP,
    damping,
    reaction_error,
)
from ionweave.participants.numerics.compiled import summed
from ionweave.participants.numerics.newton import Update, approach
from ionweave.participants.numerics.parallel import mean, root_mean_square, sums, total

VOLTS_PER_E_FOLD = 0.04
"""About ν: the potential that a relative change of concentration is worth."""
LEAST_UNIT = 1e-4
"""Of the initial concentration. Thin salt counts for more in the linear solve, down to this."""
LARGEST_DRIFT, KEPT_STEPS = 0.05, 2
"""The Jacobian's volume terms are never kept past this relative change of the state (RMS), nor for
more Newton steps of one solve."""
LARGEST_FALL_IN_RATE = 1e3
"""Beyond it, as after an instant, taking the old mass term off would leave only rounding."""
BEND_MEMORY = 0.7
"""The share of an update's unevenness that still counts one Newton step later."""
SAMPLES = 8192
"""So many nodes give the drift to a few percent."""


class Kept(NamedTuple):
    """What the Jacobian's blocks hold."""

    sample: Array
    """Of the state at which the volume terms were taken."""
    unknowns: Unknowns
    rate: float
    charges: Sequence[Flux] = ()


class Change(NamedTuple):
    salt: Array
    potential: Array
    terminal: float
    """The anode's."""
    drift: float
    """The relative error of the Jacobian's volume terms."""


@summed
def _moments(c: Array, salt: Array, potential: Array, volume: Array) -> tuple[Array, ...]:
    # Where the salt has run out, the fourth power of an unbounded ratio would overflow.
    square = np.minimum(np.abs(salt / c), 1e30) ** 2
    return (
        volume,
        volume * square,
        volume * square * square,
        volume * potential,
        volume * potential**2,
    )


class NewtonStep:
    def __init__(self, equations: ElectrolyteEquations, name: str) -> None:
        self._equations, setup, owned = equations, equations.setup, equations.space.owned
        self._blocks = equations.new_blocks()
        self.solver = solver_for(setup, name, ("concentration", "potential"), self._blocks)
        self.accuracy = accuracy_for(setup)
        self._is_plain = CouplingOptions.of(setup).scheme == "plain"
        self._is_schur = SolverOptions.of(setup).linear in ("auto", "schur")
        self._sample = slice(0, owned, 1 + owned // SAMPLES)
        self._kept: Kept | None = None
        self._recent_bend = 0.0
        """How uneven the last updates were, in V: a kept Jacobian errs by drift times this."""
        self._rounding = 0.0
        """The relative error with which the blocks hold the volume terms."""

    def outdate(self) -> None:
        """Say that the Jacobian's volume terms belong to another geometry."""
        self._kept = None

    def forget(self) -> None:
        self._kept, self._recent_bend = None, 0.0

    def unknowns(self, trial: Trial, coefficients: Coefficients) -> Unknowns:
        space, c = self._equations.space, trial.state.concentration
        typical = 1 / root_mean_square(space.comm, space.volumes, 1 / c[: space.owned])
        floor = LEAST_UNIT * self._equations.setup.parameters.electrolyte.initial_concentration
        kappa, diffusional, *_ = coefficients
        per_salt = diffusional / kappa if self._is_schur else None
        if per_salt is not None and space.part.has_stencils:
            per_salt = per_salt.astype(np.float32)
        return Unknowns(max(typical, floor) / VOLTS_PER_E_FOLD, per_salt)

    def _volume_terms(
        self, trial: Trial, coefficients: Coefficients, count: int
    ) -> tuple[Kept, float, bool]:
        """Keep them while that costs no accuracy, or clear them. Also returns their relative
        error, and whether they were cleared."""
        equations, kept, rate = self._equations, self._kept, trial.problem.rate
        c, phi = (field[self._sample] for field in trial.state[:2])
        comm, ones = equations.comm, np.ones(len(c))
        kappa = np.broadcast_to(coefficients.conductivity, equations.space.size)[self._sample]
        sample = np.array(
            [np.log(c), np.log(kappa), (phi - mean(comm, ones, phi)) / VOLTS_PER_E_FOLD]
        )
        if kept and count < KEPT_STEPS and not self.accuracy.strict:
            drift = root_mean_square(comm, ones, np.abs(sample - kept.sample).max(axis=0))
            harmless = drift * self._recent_bend < self.accuracy.tolerance and drift < LARGEST_DRIFT
            if harmless and kept.rate < LARGEST_FALL_IN_RATE * rate:
                if rate != kept.rate:
                    self._blocks[0][0].add_mass(equations.transport.mass, rate - kept.rate)
                return kept._replace(rate=rate), drift, False
        self._kept, unknowns = None, self.unknowns(trial, coefficients)
        for block in (*self._blocks[0], *self._blocks[1]):
            block.clear()
        return Kept(sample, unknowns, rate), 0.0, True

    def direction(self, trial: Trial, count: int) -> Change:
        equations, space, c = self._equations, self._equations.space, trial.state.concentration
        coefficients = equations.transport.coefficients(c, trial.problem.temperature)
        kept, drift, is_new = self._volume_terms(trial, coefficients, count)
        residual = equations.residual(trial, coefficients, kept.unknowns.unit)
        del coefficients  # What follows sets the peak of memory.
        if is_new:
            equations.add_volume_terms(self._blocks, trial, kept.unknowns)
            self._rounding = max(block.abridge() for row in self._blocks for block in row)
        charges, unknowns = [reaction.charge for reaction in trial.reactions], kept.unknowns
        added = [new.plus(old, -1) for new, old in zip(charges, kept.charges, strict=False)]
        equations.add_surface_terms(self._blocks, added or charges, unknowns)
        self._kept = kept._replace(charges=charges)
        self.solver.changed()
        side = None if self._is_plain else equations.bordering_side(trial)
        (salt, potential), terminal = self.solver.solve(
            residual,
            None if side is None else equations.border(trial, side, unknowns),
            **self.accuracy.linear(count),
        )
        salt, potential = space.local(salt, -unknowns.unit), space.local(potential, -1.0)
        if unknowns.potential_per_salt is not None:
            potential += unknowns.potential_per_salt * salt
        if side == CATHODE:
            potential += terminal
        # At thin nodes whose salt changes manyfold the linear model asks for kilovolts. Damping the
        # whole step by that much would stall the wet nodes, which alone can end the shortage.
        thin = np.flatnonzero(c < equations.thin)
        void = thin[np.abs(salt[thin]) > c[thin]]
        potential[void] = potential[void].clip(-LARGEST_POTENTIAL_STEP, LARGEST_POTENTIAL_STEP)
        terminal = terminal if side == CATHODE else -terminal
        return Change(salt, potential, terminal, drift + self._rounding)

    def advance(self, trial: Trial, change: Change, share: float, count: int) -> Update[Trial]:
        equations, old, rises = self._equations, trial.state, np.array([change.terminal, 0.0])
        comm, owned = equations.comm, equations.space.owned
        expected, kinetic = [], []
        for each, reaction, rise in zip(equations.interfaces, trial.reactions, rises, strict=True):
            volts, flux = rise - each.trace.sample(change.potential), reaction.charge
            by_salt = flux.by_concentration * each.trace.sample(change.salt)
            expected.append(flux.value + flux.by_potential * volts + by_salt)
            kinetic.append(reaction.kinetic_change(volts))
        share *= damping(comm, *kinetic)
        c = approach(old.concentration, change.salt if share == 1 else share * change.salt)
        if not self._is_plain:
            # Both surfaces carry one current, so the salt's sum is known exactly.
            c *= trial.problem.stored / total(comm, equations.transport.mass.weights @ c[:owned])
        state = old._replace(
            concentration=c,
            potential=old.potential
            + (change.potential if share == 1 else share * change.potential),
            terminals=old.terminals + share * rises,
        )
        new = equations.moved(trial, state, expected if share == 1 else [None, None])
        size, error = self._volume_error(old.concentration, change)
        for each, reaction, current in zip(
            equations.interfaces, new.reactions, expected, strict=True
        ):
            error = max(error, reaction_error(each.points, reaction.charge, current))
        if not self._is_plain:
            amperes, slope = equations.carried(new, ANODE)
            residual, by_current, by_terminal = equations.circuit(new, amperes)
            error = max(error, abs(residual / (by_current * slope + by_terminal)))
        return Update(new, error if share == 1 else np.inf, size)

    def _volume_error(self, concentration: Array, change: Change) -> tuple[float, float]:
        """The step's size, and what the transport terms' curvature leaves of it, both in V."""
        space = self._equations.space
        fields = (
            values[: space.owned] for values in (concentration, change.salt, change.potential)
        )
        whole, *moments = sums(space.comm, *_moments(*fields, space.volumes))
        relative, curvature, shift, volts = np.array(moments) / whole
        relative, volts, uneven = np.sqrt([relative, volts, max(volts - shift * shift, 0.0)])
        bend = max(VOLTS_PER_E_FOLD * relative, uneven)
        self._recent_bend = max(bend, BEND_MEMORY * self._recent_bend)
        error = VOLTS_PER_E_FOLD * np.sqrt(curvature) / 2 + change.drift * bend
        return max(VOLTS_PER_E_FOLD * relative, volts, abs(change.terminal)), error
