"""Newton's linear system, solved: the change of the state that removes an imbalance.

Each of the two forms gives the change at no current, to which `per_ampere` × current is added.
"""

from typing import NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.nsvm.equations import Equations, Evaluated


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

    by_diffusing: Array  # those columns of the Jacobian
    inverse: Array  # from the residual and each electrode's current to the solved part
    gains: Array  # `Diffusion.gains`
    per_ampere: Array

    def change(self, equations: Equations, at: Evaluated, defect: Array) -> Array:
        totals = equations.line.members.dot(at.state[equations.charge])
        imbalance = np.concatenate([at.residual + self.by_diffusing.dot(defect), totals])
        change = self.gains.dot(-self.inverse.dot(imbalance))
        change[equations.diffusing] += defect
        return change

    def multiplied(self, equations: Equations) -> Tangent:
        response = self.gains.dot(-self.inverse)
        by_residual, by_totals = response[:, :-2], response[:, -2:]
        by_defect = by_residual.dot(self.by_diffusing) + equations.unit[:, equations.diffusing]
        columns = by_residual, by_defect, by_totals.dot(equations.line.members)
        return Tangent(np.concatenate(columns, axis=1), self.per_ampere)
