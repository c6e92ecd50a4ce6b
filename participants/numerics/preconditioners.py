"""PETSc options for each way of solving, and when a multigrid hierarchy has grown stale."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from ionweave.coupling import Array
from ionweave.participants.numerics.parallel import sums
from ionweave.participants.numerics.pattern import Matrix

TINY = 1e-100
"""For PETSc's absolute tests, as of a zero pivot: matrices hold siemens on voxels of nanometres."""
SMALL = 2000
"""Unknowns below which MUMPS takes longer to start than PETSc's own LU takes to finish."""

_BOOMER_AMG = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    "pc_hypre_boomeramg_no_CF": "true",
}
_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "false",
    "pc_gamg_threshold": "0.01",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
    "mg_coarse_sub_pc_factor_zeropivot": str(TINY),
}


def multigrid_options(*, thorough: bool = False) -> dict[str, str]:
    """One V-cycle for a scalar elliptic block: BoomerAMG, or GAMG where hypre is missing.

    A `thorough` one coarsens slowly, which suits a small system under many other levels.
    """
    if not PETSc.Sys.hasExternalPackage("hypre"):
        return dict(_GAMG)
    return _BOOMER_AMG | {"pc_hypre_boomeramg_agg_nl": "0" if thorough else "1"}


def direct_options(*, small: bool = False) -> dict[str, str]:
    """MUMPS, or PETSc's own LU, on every rank at once, where it is missing or not worth it."""
    if PETSc.Sys.hasExternalPackage("mumps") and not small:
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "50"}
    return {"pc_type": "redundant", "redundant_pc_factor_zeropivot": str(TINY)}


@contextmanager
def petsc_options(prefix: str, defaults: Mapping[str, str], user: str) -> Iterator[None]:
    """Hold options in PETSc's database for a while. The user's and the environment's win."""
    database = PETSc.Options()
    before = database.getAll()
    for name, value in defaults.items():
        if prefix + name not in before:
            database[prefix + name] = value
    database.insertString(user)
    try:
        yield
    finally:
        for name in database.getAll().keys() - before.keys():
            database.delValue(name)


class Freshness:
    """Tells whether a block is still close to the one that its hierarchy was built for.

    The preconditioned residual stands for the error only while it is. The diagonal shows a change
    in rough modes, and the sum of the entries one in the smoothest. They may change by the factors
    `rough` and `smooth`. The defaults leave that residual the error's order of magnitude.
    """

    SAMPLES = 4096
    """Of the diagonal on each rank, which give its mean change to a few percent."""

    def __init__(self, block: Matrix, rough: float = 1.6, smooth: float = 4.0) -> None:
        self._rough, self._smooth = rough, smooth
        self._pattern, self._values = block.pattern, block.values
        self._places = block.pattern.diagonal[:: 1 + block.pattern.row_space.owned // self.SAMPLES]
        self._diagonal: Array | None = None
        self._sum = 0.0

    def is_regular(self) -> bool:
        """False where hypre's set-up would fail, which it does for good."""
        diagonal = self._values[self._pattern.diagonal]
        is_fit = diagonal.all() and np.isfinite(self._values.sum())
        return not sums(self._pattern.row_space.comm, not is_fit)[0]

    def mark(self) -> None:
        self._diagonal = np.abs(self._values[self._places])
        self._sum = sums(self._pattern.row_space.comm, self._values.sum())[0]

    def forget(self) -> None:
        self._diagonal = None

    def is_stale(self) -> bool:
        if self._diagonal is None:
            return True
        with np.errstate(divide="ignore"):
            change = np.log(np.abs(self._values[self._places]) / self._diagonal)
        squares, count, whole = sums(
            self._pattern.row_space.comm, change @ change, len(change), self._values.sum()
        )
        smooth = 1 / self._smooth < whole / self._sum < self._smooth
        return not (smooth and squares < count * np.log(self._rough) ** 2)
