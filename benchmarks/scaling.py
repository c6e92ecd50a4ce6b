"""Whole discharges of ever wider crops of one electrode, and the largest again on one core."""

from benchmarks.cells import Timed, nrel_half_cell, timed_run

WIDTHS = (66, 148, 210)
"""In voxels: about 0.2, 1 and 2 million unknowns."""
HEADER = (
    f"{'unknowns':>11}{'cores':>6}{'steps':>6}{'sweeps':>7}{'Krylov':>7}{'wall s':>8}"
    f"{'stepping':>9}{'MB':>7}{'kB each':>8}{'at once':>8}"
    f"{'PETSc: of stepping':>19}{'of all CPU':>11}"
)


def row(run: Timed, cores: int) -> str:
    summary = run.results.summary
    inside = sum(m["statistics"]["petsc_seconds"] * m["ranks"] for m in run.participants.values())
    return (
        f"{run.unknowns:11,}{cores:6}{summary['steps']:6}{summary['sweeps_mean']:7.2f}"
        f"{run.iterations_per_solve:7.2f}{run.wall_seconds:8.1f}{run.stepping_seconds:9.1f}"
        f"{run.peak_bytes / 1e6:7.0f}{run.peak_bytes / run.unknowns / 1e3:8.2f}"
        f"{run.resident_bytes / run.unknowns / 1e3:8.2f}"
        f"{run.count('petsc_seconds') / run.stepping_seconds:19.0%}{inside / run.cpu_seconds:11.0%}"
    )


def main() -> None:
    print(HEADER)
    runs = []
    for width, cores in (*((width, 2) for width in WIDTHS), (WIDTHS[-1], 1)):
        runs.append(timed_run(nrel_half_cell(width), cores=cores))
        print(row(runs[-1], cores), flush=True)
    small, *_, large, alone = runs
    print(
        f"{large.unknowns / small.unknowns:.1f} times the unknowns take "
        f"{large.wall_seconds / small.wall_seconds:.1f} times as long, or "
        f"{large.stepping_seconds / small.stepping_seconds:.1f} in stepping alone, with "
        f"{large.iterations_per_solve / small.iterations_per_solve:.2f} times the iterations"
    )
    print(f"two cores are {alone.wall_seconds / large.wall_seconds:.2f} times as fast as one")


if __name__ == "__main__":
    main()
