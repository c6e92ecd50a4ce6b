"""One damped Newton step of the electrolyte, which keeps the salt positive and conserved."""

import numpy as np

from participants.electrolyte.equations import VOLTS_PER_E_FOLD, ElectrolyteEquations
from participants.fem.linear import BlockSolver
from participants.fem.newton import LARGEST_POTENTIAL_STEP, Accuracy, Update, approach
from participants.fem.parallel import largest, root_mean_square, total
from participants.interface import reaction_error

JACOBIAN_DRIFT = 0.01
"""The volume terms of the Jacobian are kept until the salt has changed by this share (RMS)."""


class NewtonSteps:
    def __init__(
        self, equations: ElectrolyteEquations, solver: BlockSolver, accuracy: Accuracy, plain: bool
    ) -> None:
        self._equations, self._solver = equations, solver
        self._accuracy, self._plain = accuracy, plain
        self._drift = np.inf
        self.stored = 0.0
        """F times the salt that the step must end with, in C."""

    def outdate(self) -> None:
        """Say that the Jacobian's volume terms belong to another step."""
        self._drift = np.inf

    def __call__(self, count: int) -> Update:
        equations, solver = self._equations, self._solver
        transport, space, comm = equations.transport, equations.space, equations.comm
        transport.evaluate()
        if count or self._drift > JACOBIAN_DRIFT or self._accuracy.strict:
            equations.rescale()
            equations.fill_volume_terms(solver.values)
            self._drift = 0.0
        equations.replace_surface_terms(solver.values)
        solver.changed()
        border = None if self._plain else equations.border()
        (salt, potential), level = solver.solve(
            equations.residual(), border, **self._accuracy.linear()
        )
        salt, potential, level = (
            space.local(salt * -equations.unit),
            space.local(-potential),
            -level,
        )
        if equations.follow is not None:
            potential += equations.follow * salt
        expected, longest = [], 0.0
        for contact, rise in zip(equations.contacts, (level, 0.0), strict=True):
            drive, reaction = rise - contact.trace.sample(potential), contact.reaction
            by_salt = contact.by_concentration * contact.trace.sample(salt)
            expected.append(reaction.current + reaction.conductance * drive + by_salt)
            longest = max(longest, largest(comm, np.abs(contact.overpotential_change(drive))))
        damping = LARGEST_POTENTIAL_STEP / max(longest, LARGEST_POTENTIAL_STEP)
        relative = (salt / transport.concentration)[: space.owned]
        transport.concentration = approach(transport.concentration, damping * salt)
        transport.potential += damping * potential
        equations.anode.level += damping * level
        if not self._plain:
            # Both surfaces carry one current, so the salt's sum is known exactly.
            held = total(comm, transport.mass.weights @ transport.concentration[: space.owned])
            transport.concentration *= self.stored / held
        equations.react(expected if damping == 1 else [None, None])
        change, bend, volts = (
            root_mean_square(comm, space.volumes, values)
            for values in (relative, relative * relative, potential[: space.owned])
        )
        error = VOLTS_PER_E_FOLD * (bend / 2 + self._drift * change) + self._drift * volts
        self._drift += change
        for contact, current in zip(equations.contacts, expected, strict=True):
            error = max(error, reaction_error(contact.sites, contact.reaction, current))
        if not self._plain:
            residual, by_current, by_level = equations.circuit(
                (carried := equations.carried(equations.anode))[0]
            )
            error = max(error, abs(residual / (by_current * carried[1] + by_level)))
        size = max(VOLTS_PER_E_FOLD * change, volts, abs(level))
        return Update(size, error if damping == 1 else np.inf)
