"""GMRES on Stokes' saddle point, with a block triangular preconditioner.

Each component of the velocity gets a multigrid cycle. The Schur complement's inverse is taken as
that of the pressure's mass, right for short waves, plus that of a Darcy matrix, right for waves
longer than the passages are wide. Without the second, iterations grow with a pore's length.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from coupling.participant import StepFailure
from coupling.step import Array
from participants.fem.pattern import Pattern
from participants.fem.preconditioners import direct_options, multigrid_options, petsc_options

PREFIX = "flow_"
TOLERANCE = 1e-8
MAX_ITERATIONS = 600


class _InverseSchur:
    def __init__(self, darcy: Any) -> None:
        self.darcy, self.mass = darcy, np.zeros(0)

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        self.darcy.apply(residual, result)
        result.array[:] = -result.array_r - 2 * residual.array_r / self.mass


class SaddleSolver:
    """Blocks in the order of the axes, then the pressure. Every method is collective."""

    def __init__(
        self, patterns: Sequence[Sequence[Pattern]], *, direct: bool, user_options: str
    ) -> None:
        self.values = [[np.zeros(pattern.size) for pattern in row] for row in patterns]
        """Fill these in place before `solve`."""
        self.counts = dict.fromkeys(
            ("linear_solves", "krylov_iterations", "preconditioner_setups"), 0.0
        )
        spaces = [row[0].row_space for row in patterns]
        comm = spaces[0].comm
        self.size = sum(space.global_size for space in spaces)
        self._bounds = np.cumsum([space.owned for space in spaces])[:-1]
        self._names = [*"xyz"[: len(spaces) - 1], "pressure"]
        self._direct, self._user = direct, user_options
        self._blocks = [
            [pattern.petsc_matrix(values) for pattern, values in zip(*rows, strict=True)]
            for rows in zip(patterns, self.values, strict=True)
        ]
        self._darcy_values = np.zeros(patterns[-1][-1].size)
        self._darcy = patterns[-1][-1].petsc_matrix(self._darcy_values)
        self._matrix = PETSc.Mat().createNest(self._blocks, comm=comm)
        sizes = (sum(space.owned for space in spaces), self.size)
        self._right, self._solution = (PETSc.Vec().createMPI(sizes, comm=comm) for _ in range(2))
        self._load, self._speeds = self._blocks[0][0].createVecs()
        self._comm, self._assembled = comm, PETSc.Mat()
        self._ksp, self._schur = PETSc.KSP(), _InverseSchur(PETSc.PC())
        self._start_afresh()
        if comm.size == 1:
            kept = [self._ksp, self._schur.darcy, self._assembled, self._matrix, self._darcy]
            kept += [self._right, self._solution, self._load, self._speeds]
            kept += [block for row in self._blocks for block in row]
            weakref.finalize(self, lambda: [item.destroy() for item in kept]).atexit = False

    def _start_afresh(self) -> None:
        """Once a factorisation has failed, PETSc's solver fails on every later matrix too."""
        for item in (self._ksp, self._schur.darcy, self._assembled):
            item.destroy()
        self._ksp.create(self._comm).setOptionsPrefix(PREFIX)
        self._schur.darcy.create(self._comm).setOptionsPrefix(f"{PREFIX}darcy_")
        self._cycles: list[Any] = []
        self._patience = 0
        """Iterations allowed before the preconditioner is built anew."""

    def _options(self) -> dict[str, str]:
        options = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": "100"}
        options["ksp_rtol"] = str(TOLERANCE)
        # Pressures across a porous solid dwarf the load, and one Gram-Schmidt pass then stalls.
        options["ksp_gmres_cgs_refinement_type"] = "refine_ifneeded"
        if self._direct:
            return options | direct_options() | {"redundant_pc_factor_mat_ordering_type": "natural"}
        # Aggressive coarsening suits neither quadratic elements nor a rough permeability.
        cycle = multigrid_options() | {"pc_hypre_boomeramg_agg_nl": "0"}
        cycle["pc_hypre_boomeramg_strong_threshold"] = "0.5"
        options["pc_fieldsplit_type"] = "multiplicative"
        for prefix in ("darcy_", *(f"fieldsplit_{name}_" for name in self._names[:-1])):
            options |= {prefix + key: value for key, value in cycle.items()}
        return options | {"fieldsplit_pressure_pc_type": "none"}

    def _factorise(self) -> None:
        first = not self._assembled
        self._matrix.convert("aij", self._assembled)
        if first:
            self._ksp.setOperators(self._matrix, self._assembled)
            self._ksp.setFromOptions()
        _rebuild(self._ksp.getPC())

    def _split(self) -> None:
        pc = self._ksp.getPC()
        self._ksp.setOperators(self._matrix)
        pc.setType("fieldsplit")
        *velocities, pressure = zip(self._names, self._matrix.getNestISs()[0], strict=True)
        pc.setFieldSplitIS(pressure, *velocities)
        self._ksp.setFromOptions()
        self._ksp.setUp()
        pc.setReusePreconditioner(True)
        schur, *self._cycles = (block.getPC() for block in pc.getFieldSplitSubKSP())
        schur.setType("python")
        schur.setPythonContext(self._schur)
        self._schur.darcy.setOperators(self._darcy)
        self._schur.darcy.setFromOptions()

    def _refresh(self, schur_parts: Callable[[], tuple[Array, Array]]) -> None:
        self.counts["preconditioner_setups"] += 1
        with petsc_options(PREFIX, self._options(), self._user):
            if self._direct:
                self._factorise()
                return
            if not self._cycles:
                self._split()
            for cycle in self._cycles:
                _rebuild(cycle)
            self._schur.mass, self._darcy_values[:] = schur_parts()
            self._darcy.assemble()
            _rebuild(self._schur.darcy)

    def mobility(self, load: Array) -> Array:
        """About the first component of the velocity under this load, were there no pressure."""
        self._load.array[:] = load
        self._cycles[0].apply(self._load, self._speeds)
        return self._speeds.array_r.copy()

    def solve(
        self,
        right: Sequence[Array],
        guess: Sequence[Array],
        schur_parts: Callable[[], tuple[Array, Array]],
    ) -> list[Array]:
        """`schur_parts` gives the pressure's lumped mass and the values of Darcy's matrix."""
        np.concatenate(right, out=self._right.array)
        np.concatenate(guess, out=self._solution.array)
        scale = self._right.norm()
        if scale == 0:
            return [np.zeros_like(rows) for rows in right]
        self._right.scale(1 / scale)
        self._solution.scale(1 / scale)
        for row in self._blocks:
            for block in row:
                block.assemble()
        self._ksp.setInitialGuessNonzero(True)
        self.counts["linear_solves"] += 1
        if not (self._patience and self._iterate(self._patience)):
            self._refresh(schur_parts)
            if not self._iterate(MAX_ITERATIONS):
                reason = self._ksp.getConvergedReason()
                self._start_afresh()
                raise StepFailure(f"GMRES did not converge (reason {reason})")
            self._patience = max(self._patience, 10 + 3 * self._ksp.getIterationNumber() // 2)
        return np.split(scale * self._solution.array_r, self._bounds)

    def _iterate(self, most: int) -> bool:
        self._ksp.setTolerances(max_it=most, divtol=1e30)
        self._ksp.solve(self._right, self._solution)
        self.counts["krylov_iterations"] += self._ksp.getIterationNumber()
        return self._ksp.getConvergedReason() > 0


def _rebuild(pc: Any) -> None:
    pc.setReusePreconditioner(False)
    pc.setUp()
    pc.setReusePreconditioner(True)
