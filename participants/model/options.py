"""The [coupling], [solver] and [time] tables."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from ionweave.participants.model.deformation.roles import deforms
from ionweave.participants.model.geometry.cell import Grid
from ionweave.participants.model.quantities import Seconds, Volts
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.table import Table

STENCIL_VOXELS = 15_000
"""On fewer, the stencils do not win back the time that each rank takes to load them."""


class CouplingOptions(Table):
    table_name: ClassVar[str] = "coupling"

    backend: Literal["auto", "mpi", "precice", "inprocess"] = "auto"
    scheme: Literal["corrected", "plain"] = "corrected"
    acceleration: Literal["aitken", "none", "constant", "iqn-ils"] = "aitken"
    relaxation: Annotated[float, Field(gt=0, le=1)] = 0.7
    tolerance: Annotated[Volts, Field(gt=0)] = 1e-5
    max_sweeps: Annotated[int, Field(ge=1)] = 50
    precice_config: str | None = None
    """An edited preCICE configuration, to use in place of the generated one."""
    precice_network: Annotated[str, Field(pattern=r"^[\w.:-]+$")] = "lo"
    """The network interface on which preCICE's sockets listen."""

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """A tightened time tolerance tightens this one: error estimates must not see its noise."""
        options, time = super().of(setup), TimeOptions.of(setup)
        if time.step is not None or time.tolerance >= TimeOptions().tolerance:
            return options
        volts = min(options.tolerance, time.tolerance / 100)
        return options.model_copy(update={"tolerance": volts})

    @property
    def in_ratio(self) -> dict[str, float]:
        """The tolerances of a field whose relative change the reaction feels as RT/F times that."""
        return {"tolerance": 0.0, "relative_tolerance": self.tolerance / 0.025}


class SolverOptions(Table):
    table_name: ClassVar[str] = "solver"

    linear: Literal["auto", "block-gauss-seidel", "block-jacobi", "schur", "direct"] = "auto"
    degree: Annotated[int, Field(ge=1, le=4)] = 1
    operators: Literal["auto", "stencil", "assembled"] = "auto"
    reuse: bool = True
    """Keep Jacobians and AMG hierarchies while they work, and solve only as far as needed."""
    petsc_options: str = ""


class TimeOptions(Table):
    table_name: ClassVar[str] = "time"

    step: Annotated[Seconds, Field(gt=0)] | None = None
    scheme: Literal["bdf2", "bdf3", "variable", "euler", "midpoint"] = "bdf2"
    tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-3
    """Local error per step: of the voltage in V, and of concentrations as a share of full scale."""


def uses_stencils(setup: Setup) -> bool:
    options, mesh = SolverOptions.of(setup), setup.geometry.mesh
    if not isinstance(mesh, Grid) or options.degree > 1 or deforms(setup):
        return False
    if options.operators != "auto":
        return options.operators == "stencil"
    is_usual = options.linear not in ("direct", "block-jacobi") and options.reuse
    return is_usual and not options.petsc_options and mesh.labels.size >= STENCIL_VOXELS
