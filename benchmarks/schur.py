"""The electrolyte's preconditioners over whole discharges, at 1C and into depletion."""

from benchmarks.cells import nrel_half_cell, timed_run

THIN_SALT = ("electrolyte.initial_concentration=100", "protocol=Discharge at 4C until 2.5 V")
SETTINGS = {"1C": (), "depletion": THIN_SALT}


def main() -> None:
    print(f"{'':32}{'solves':>7}{'Krylov':>8}{'PETSc s':>9}{'least mol/m³':>14}")
    for title, settings in SETTINGS.items():
        for method in ("block-jacobi", "block-gauss-seidel", "schur"):
            case = nrel_half_cell(48) | {"solver": {"linear": method}}
            run = timed_run(case, "coupling.backend=inprocess", "output.fields=false", *settings)
            counts = run.participants["electrolyte"]["statistics"]
            least = run.results["Minimum electrolyte concentration [mol.m-3]"].min()
            print(
                f"{title:12}{method:20}{counts['linear_solves']:7.0f}"
                f"{counts['krylov_iterations']:8.0f}{counts['petsc_seconds']:9.1f}{least:14.3g}",
                flush=True,
            )


if __name__ == "__main__":
    main()
