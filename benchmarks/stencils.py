"""The stencils' bytes per second beside this machine's, and iterations on one rank and on eight."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from benchmarks.cells import nrel_half_cell, timed_run
from ionweave.inputs.case import load_case, prepare
from ionweave.participants.model.geometry.loading import load_part
from ionweave.participants.numerics.space import Space
from ionweave.participants.numerics.stencil import kernels, relaxation
from ionweave.participants.numerics.stencil.operators import NO_SKEWS, StencilDiffusion

WIDTH = 200
"""In voxels, so that no array fits the processor's cache."""


def report(name: str, call: Callable[[], object], moved: float, nodes: int) -> None:
    """`moved` counts the bytes of each array once, and twice if it is read and written."""
    seconds = []
    for _ in range(6):
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
    print(f"{name:42}{1e9 * min(seconds) / nodes:8.2f} ns{moved / min(seconds) / 1e9:7.1f} GB/s")


def bandwidths() -> None:
    geometry = prepare(load_case(nrel_half_cell(WIDTH, coarsen=1))).setup.geometry
    part = load_part(geometry, lambda region: region.porosity > 0, MPI.COMM_SELF)
    space = Space(replace(part, has_stencils=True))
    form = StencilDiffusion(space, np.ones(len(geometry.regions)))
    lattice, weights, count = form.lattice, form.weights, space.size
    a, b, c = np.random.default_rng(0).random((3, 4 * count))
    field, right, inverse = 1 + lattice.zeros(3)
    where, plane = (lattice.spans, lattice.offsets), field.nbytes
    print(f"Per node, of {count:,} in the pores")
    report("NumPy's a + b, for comparison", lambda: np.add(a, b, out=c), 3 * a.nbytes, len(a))
    report(
        "residual, in double precision",
        lambda: form.apply(a[:count], b[:count]),
        4 * plane + 28 * count,
        count,
    )
    report(
        "product with the Jacobian",
        lambda: kernels.add_product(*where, weights, NO_SKEWS, field, right),
        10 * plane,
        count,
    )
    report(
        "Gauss-Seidel on one colour",
        lambda: relaxation.relax(*where, 0, weights, inverse, right, field),
        5 * plane,
        count,
    )


def iterations() -> None:
    case = nrel_half_cell(64, coarsen=1) | {"protocol": ["Discharge at 1C for 2 minutes"]}
    for ranks in (1, 8):
        settings = [f"participants.{name}.ranks={ranks}" for name in ("cathode", "electrolyte")]
        run = timed_run(case, "time.step=20", *settings)
        counts = {k: v["statistics"]["krylov_iterations"] for k, v in run.participants.items()}
        print(f"Krylov iterations on {ranks} rank(s) each: {counts}")


def main() -> None:
    bandwidths()
    iterations()


if __name__ == "__main__":
    main()
