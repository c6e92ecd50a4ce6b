"""A whole 1C discharge by the defaults, and by the method as Allen et al. print it.

Both run in one process, on the same assembly. The printed method takes backward Euler steps of
STEP seconds; the defaults' error against a converged answer must be no larger than its error.
Both stop 27 s short of the cut-off, at which the printed method would spend many more sweeps.
"""

import numpy as np

from benchmarks.cells import Timed, timed_run

CASE = "full-cell"
STEP = 60
COMMON = (
    "protocol=Discharge at 1C for 53 minutes",
    "coupling.backend=inprocess",
    "output.fields=false",
)
CONVERGED = ("time.tolerance=2e-5",)
AS_PRINTED = (
    "coupling.scheme=plain",
    "coupling.acceleration=none",
    "coupling.max_sweeps=1000",
    # Twenty times the default, to its advantage: it has no use for more beside its error in time.
    "coupling.tolerance=2e-4",
    "solver.linear=block-gauss-seidel",
    "solver.reuse=false",
    # PETSc's own default, for solves this long.
    "solver.petsc_options=-anode_ksp_gmres_restart 30 -cathode_ksp_gmres_restart 30"
    " -electrolyte_ksp_gmres_restart 30",
    "time.scheme=euler",
    f"time.step={STEP}",
)


def error_volts(run: Timed, converged: Timed) -> float:
    """The time-weighted RMS difference of the voltage."""
    times, volts = (run.results[name] for name in ("Time [s]", "Voltage [V]"))
    exact = np.interp(times, converged.results["Time [s]"], converged.results["Voltage [V]"])
    return float(np.sqrt(np.average((volts - exact)[1:] ** 2, weights=np.diff(times))))


def main() -> None:
    converged = timed_run(CASE, *COMMON, *CONVERGED)
    print(f"'{CASE}', {converged.unknowns:,} unknowns, in one process")
    print(f"{'':12}{'steps':>7}{'sweeps':>8}{'Newton':>8}{'Krylov':>8}{'mV':>7}{'CPU s':>8}")
    seconds = []
    for title, settings in (("defaults", ()), ("as printed", AS_PRINTED)):
        run = timed_run(CASE, *COMMON, *settings)
        summary = run.results.summary
        seconds.append(run.cpu_seconds)
        print(
            f"{title:12}{summary['steps']:7}{summary['sweeps_mean']:8.1f}"
            f"{run.count('newton_steps'):8.0f}{run.count('krylov_iterations'):8.0f}"
            f"{1e3 * error_volts(run, converged):7.2f}{run.cpu_seconds:8.1f}",
            flush=True,
        )
    print(f"the defaults are {seconds[1] / seconds[0]:.0f} times as fast, start-up included")


if __name__ == "__main__":
    main()
