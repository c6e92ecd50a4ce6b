"""From the [solver] and [coupling] tables to an electrochemical participant's mesh and solver."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ionweave.coupling import Array, Step, StepFailure
from ionweave.participants.model.deformation.roles import deforms
from ionweave.participants.model.geometry.cell import Region
from ionweave.participants.model.geometry.loading import load_part
from ionweave.participants.model.geometry.part import MeshPart
from ionweave.participants.model.options import CouplingOptions, SolverOptions, uses_stencils
from ionweave.participants.model.setup import Setup
from ionweave.participants.numerics.compiled import expect_kernels
from ionweave.participants.numerics.krylov import LinearSolver
from ionweave.participants.numerics.linear import BlockSolver
from ionweave.participants.numerics.newton import Accuracy
from ionweave.participants.numerics.parallel import smallest
from ionweave.participants.numerics.stencil.operators import StencilBlock
from ionweave.participants.numerics.stencil.solver import StencilSolver

SOLVE_MARGIN = 0.3
"""A participant solves to this share of the coupling tolerance, so its error costs no sweep."""


def part_for(setup: Setup, includes: Callable[[Region], bool], comm: Any) -> MeshPart:
    part = load_part(setup.geometry, includes, comm)
    expect_kernels(uses_stencils(setup))
    if SolverOptions.of(setup).degree > 1 or deforms(setup):
        return part.as_simplices()
    return replace(part, has_stencils=uses_stencils(setup))


def accuracy_for(setup: Setup) -> Accuracy:
    volts = SOLVE_MARGIN * CouplingOptions.of(setup).tolerance
    return Accuracy(volts, strict=not SolverOptions.of(setup).reuse)


def solver_for(
    setup: Setup,
    name: str,
    unknowns: Sequence[str],
    blocks: Sequence[Sequence[Any]],
    *,
    slight_first: bool = False,
) -> LinearSolver:
    """The Schur method changes the electrolyte's unknowns and then sweeps as Gauss-Seidel does."""
    if isinstance(blocks[0][0], StencilBlock):
        return StencilSolver(unknowns, blocks, prefix=f"{name}_", slight_first=slight_first)
    options = SolverOptions.of(setup)
    method = options.linear
    if method == "auto" and setup.geometry.dimension == 1:
        method = "direct"
    return BlockSolver(
        unknowns,
        blocks,
        prefix=f"{name}_",
        method=method if method in ("direct", "block-jacobi") else "block-gauss-seidel",
        reuse=options.reuse,
        user_options=options.petsc_options,
    )


def check_reach(comm: Any, step: Step, start: Array, middle: Array, top: float = np.inf) -> None:
    """Refuse a midpoint step whose end lies outside 0 to `top`, though its middle does not."""
    if step.reach != 1:
        end = start + step.reach * (middle - start)
        if smallest(comm, np.minimum(end, top - end)) <= 0:
            raise StepFailure("a concentration would leave its range by the end of the step")
