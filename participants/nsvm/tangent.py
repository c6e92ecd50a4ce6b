"""Newton's linear system, solved: the change of the state that removes an imbalance.

Each of the two forms gives the change at no current, to which `per_ampere` × current is added.
"""

from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.nsvm.equations import Equations, Evaluated
from ionweave.participants.nsvm.loops import inverse, joined, product, times


def _factors(jacobian: Array, gains: Array, totals: Array, load: Array) -> tuple[Array, Array]:
    solving = inverse(joined(product(jacobian, gains), totals))
    return solving, times(gains, times(solving, load))


def _change(factors: Any, totals: Array, state: Array, residual: Array, defect: Array) -> Array:
    jacobian, solving, gains, _ = factors
    diffused = joined(np.zeros(len(solving)), defect)
    imbalance = joined(residual + times(jacobian, diffused), times(totals, state[: len(solving)]))
    return diffused - times(gains, times(solving, imbalance))


class Tangent(NamedTuple):
    """As one matrix on (residual, defect, charge), which pays if several steps use it."""

    correction: Array
    per_ampere: Array

    def change(self, equations: Equations, at: Evaluated, defect: Array) -> Array:
        charge = at.state[equations.charge]
        return self.correction.dot(np.concatenate([at.residual, defect, charge]))

    def multiplied(self, equations: Equations) -> "Tangent":
        return self


class Factors(NamedTuple):
    """As they are found, which is quicker for a single step."""

    jacobian: Array
    solving: Array  # from the residual and each electrode's current to the solved part
    gains: Array  # `Diffusion.gains`
    per_ampere: Array

    @classmethod
    def of(cls, equations: Equations, jacobian: Array, gains: Array) -> "Factors":
        found = equations.run(_factors)(jacobian, gains, equations.totals, equations.load)
        return cls(jacobian, found[0], gains, found[1])

    def change(self, equations: Equations, at: Evaluated, defect: Array) -> Array:
        return equations.run(_change)(self[:], equations.totals, at.state, at.residual, defect)

    def multiplied(self, equations: Equations) -> Tangent:
        response, diffusing = self.gains.dot(-self.solving), equations.diffusing
        by_residual, by_totals = response[:, :-2], response[:, -2:]
        by_defect = by_residual.dot(self.jacobian[:, diffusing]) + equations.unit[:, diffusing]
        columns = by_residual, by_defect, by_totals.dot(equations.line.members)
        return Tangent(np.concatenate(columns, axis=1), self.per_ampere)
