"""PETSc's SNES against Ionweave's own Newton driver, on the same residuals and Jacobians.

SNES runs Newton's method with its default line search. Each figure is the best of three runs.
"""

import time
import tomllib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ionweave.coupling import Array, StepFailure
from ionweave.coupling.inprocess import InProcessCoupler
from ionweave.inputs.case import load_case, prepare
from ionweave.participants.mechanics.finite_strain.equations import State
from ionweave.participants.mechanics.finite_strain.solver import FiniteStrain
from ionweave.participants.mechanics.supports import restraints_for
from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.plan import plan_for
from ionweave.participants.nsvm.iteration import VOLTS_PER_DEFECT, Iterate
from ionweave.participants.nsvm.solver import StateVariableCell
from ionweave.participants.numerics.preconditioners import TINY, direct_options, petsc_options
from ionweave.participants.numerics.vector import VectorMatrix
from ionweave.stepping import Simulation

LOADS, TOLERANCE = 20, 1e-4
CYCLE = ["Discharge at 1C until 2.6 V", "Rest for 10 minutes", "Charge at 1C until 4.2 V"]


class Snes:
    """`residual` maps a flat array to one, and `fill` puts the Jacobian there into `matrix`."""

    def __init__(self, matrix: Any, residual: Any, fill: Any, options: dict[str, Any]) -> None:
        self.snes, self.steps, self.jacobians = PETSc.SNES().create(PETSc.COMM_SELF), 0, 0
        self._unknowns, values = matrix.createVecs()

        def function(_: Any, unknowns: Any, result: Any) -> None:
            result.array[:] = residual(unknowns.array_r.copy())

        def jacobian(_: Any, unknowns: Any, *matrices: Any) -> None:
            self.jacobians += 1
            fill(unknowns.array_r.copy())
            matrix.assemble()

        self.snes.setFunction(function, values)
        self.snes.setJacobian(jacobian, matrix)
        self._options = {"ksp_type": "preonly", "snes_stol": 0, "snes_atol": TINY, **options}
        with petsc_options("", self._options, ""):
            self.snes.setFromOptions()

    def solve(self, guess: Array) -> Array:
        self._unknowns.array[:] = guess
        self.snes.solve(None, self._unknowns)
        self.steps += self.snes.getIterationNumber()
        if self.snes.getConvergedReason() <= 0:
            raise StepFailure(f"SNES did not converge (reason {self.snes.getConvergedReason()})")
        return self._unknowns.array_r.copy()


def swelling(lag: int | None, tolerance: float = TOLERANCE) -> tuple[float, int, int, Array]:
    """The solids of the example `swelling`, with the anode emptied and the cathode filled."""
    case = tomllib.loads(files("ionweave.examples").joinpath("swelling.toml").read_text())
    del case["flow"], case["thermal"]
    setup = prepare(load_case(case)).setup
    solver = FiniteStrain("mechanics", setup, MPI.COMM_SELF)
    equations, held = solver.equations, restraints_for(setup, solver.space).held
    matrix, states = VectorMatrix(solver.space), [np.zeros(held.shape)] * 2

    def fill(flat: Array) -> None:
        equations.fill_tangent(matrix, State(flat.reshape(held.shape), 0.0), expansion)
        matrix.hold(held)

    def residual(flat: Array) -> Array:
        return (equations.forces(State(flat.reshape(held.shape), 0.0), expansion) * ~held).ravel()

    options = {"snes_rtol": tolerance, "snes_lag_jacobian": lag or 1, **direct_options()}
    snes = Snes(matrix.petsc, residual, fill, options | {"snes_lag_jacobian_persists": "true"})
    began = time.process_time()
    for gain in np.linspace(0, 0.5, LOADS + 1)[1:]:
        fields = {"anode.stoichiometry": -gain, "cathode.stoichiometry": gain}
        expansion = solver.growth.expansion({k: solver.accepted[k] + v for k, v in fields.items()})
        guess, before = 2 * states[-1] - states[-2], State(states[-1], 0.0)
        if lag:
            states.append(snes.solve(guess.ravel()).reshape(held.shape))
        else:
            found = solver.iteration.solve(State(guess, 0.0), expansion, tolerance, 0.0, before)
            states.append(found.displacement)
    seconds, counts = time.process_time() - began, solver.statistics()
    own = counts["linear_solves"], counts["preconditioner_setups"]
    return seconds, *((snes.steps, snes.jacobians) if lag else own), np.array(states)


def _through_snes(cell: StateVariableCell) -> Snes:
    """Make the cell solve its steps of constant current by SNES."""
    equations, setup, now = cell._equations, cell.setup, {}
    matrix = PETSc.Mat().createDense(equations.size, comm=PETSc.COMM_SELF).setUp()
    per_defect = VOLTS_PER_DEFECT / setup.parameters.electrolyte.initial_concentration
    totals = equations.line.members @ equations.unit[equations.charge]
    load = np.array([1, -1]) / setup.parameters.electrode_area

    def residual(state: Array) -> Array:
        problem = now["problem"]
        now["at"] = at = equations.evaluate(state, problem.diffusion.warmth)
        now["defect"] = problem.defect(at)
        carried = totals @ state - load * problem.control.fixed_current
        return np.concatenate([at.residual, per_defect * now["defect"], carried])

    def fill(_: Array) -> None:
        by_state = -equations.unit[equations.diffusing]
        by_state[:, equations.solved] = now["problem"].diffusion.gains[equations.diffusing]
        rows = equations.jacobian(now["at"]), per_defect * by_state, totals
        matrix.getDenseArray()[:] = np.concatenate(rows)

    volts = CouplingOptions.of(setup).tolerance * np.sqrt(equations.count)
    options = {"snes_atol": volts, "snes_rtol": 0, "snes_force_iteration": "true", "pc_type": "lu"}
    snes = Snes(matrix, residual, fill, options)

    def solve(problem: Any, at: Any, tangent: Any) -> Iterate:
        now["problem"] = problem
        snes.solve(at.state)
        return Iterate(problem, now["at"], now["defect"], None, problem.control.fixed_current)

    cell._iteration.solve = solve
    return snes


def cycle(by_snes: bool) -> tuple[float, int, int, Array]:
    case = prepare(load_case({"model": "nsvm", "parameters": "chen2020", "protocol": 2 * CYCLE}))
    cell = StateVariableCell("cell", case.setup)
    snes = _through_snes(cell) if by_snes else None
    coupler, began = InProcessCoupler(plan_for(case.setup), {"cell": cell}), time.process_time()
    *_, last = Simulation(case.setup, case.protocol, coupler).steps()
    counts = (snes.steps, snes.jacobians) if snes else cell.statistics().values()
    return time.process_time() - began, *counts, np.array(last.row["Time [s]"])


def report(title: str, run: Callable[[], tuple[float, int, int, Array]], exact: Array) -> None:
    seconds, steps, jacobians, found = min((run() for _ in range(3)), key=lambda result: result[0])
    miss = np.abs(found - exact).max() / np.abs(exact).max()
    print(f"{title:44}{seconds:7.2f}{steps:7.0f}{jacobians:11.0f}{miss:12.1e}", flush=True)


def main() -> None:
    print(f"{'':44}{'CPU s':>7}{'steps':>7}{'Jacobians':>11}{'difference':>12}")
    exact = swelling(None, 1e-8)[-1]
    report("finite strain, Ionweave", lambda: swelling(None), exact)
    for lag in (1, 5, 20):
        report(f"finite strain, SNES, a Jacobian every {lag}", lambda: swelling(lag), exact)  # noqa: B023
    end = cycle(by_snes=False)[-1]
    report("two cycles of nsvm, Ionweave", lambda: cycle(by_snes=False), end)
    report("two cycles of nsvm, SNES", lambda: cycle(by_snes=True), end)


if __name__ == "__main__":
    main()
