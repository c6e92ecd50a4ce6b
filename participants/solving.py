"""From the [solver] and [coupling] tables to an electrochemical participant's mesh and solver."""

from collections.abc import Callable, Sequence
from typing import Any

from participants.deformation.roles import deforms
from participants.fem.linear import BlockSolver
from participants.fem.newton import Accuracy
from participants.fem.pattern import Pattern
from participants.geometry.cell import Region
from participants.geometry.loading import load_part
from participants.geometry.part import MeshPart
from participants.options import CouplingOptions, SolverOptions
from participants.setup import Setup

SOLVE_MARGIN = 0.3
"""A participant solves to this share of the coupling tolerance, so its error costs no sweep."""


def part_for(setup: Setup, includes: Callable[[Region], bool], comm: Any) -> MeshPart:
    part = load_part(setup.geometry, includes, comm)
    return part.as_simplices() if SolverOptions.of(setup).degree > 1 or deforms(setup) else part


def accuracy_for(setup: Setup) -> Accuracy:
    volts = SOLVE_MARGIN * CouplingOptions.of(setup).tolerance
    return Accuracy(volts, strict=not SolverOptions.of(setup).reuse)


def solver_for(
    setup: Setup, name: str, blocks: Sequence[str], patterns: Sequence[Sequence[Pattern]]
) -> BlockSolver:
    """The Schur method changes the electrolyte's unknowns and then sweeps as Gauss-Seidel does."""
    options = SolverOptions.of(setup)
    method = options.linear
    if method == "auto" and setup.geometry.dimension == 1:
        method = "direct"
    return BlockSolver(
        blocks,
        patterns,
        prefix=f"{name}_",
        method=method if method in ("direct", "block-jacobi") else "block-gauss-seidel",
        reuse=options.reuse,
        user_options=options.petsc_options,
    )
