"""The study of Allen et al.: block preconditioners against MUMPS, by size and by ranks."""

from benchmarks.newton_step import measure

METHODS = {
    "electrode": ("block-gauss-seidel", "block-jacobi", "direct"),
    "electrolyte": ("block-gauss-seidel", "block-jacobi", "schur", "direct"),
}
WIDTHS = (48, 88, 152)
"""Of the crops, in voxels. The last gives each participant over 500,000 unknowns."""
RANKS = (1, 2, 4, 8)


def by_size() -> None:
    print("One solve with its set-up, on one rank")
    print(f"{'':33}{'unknowns':>10}{'Krylov':>8}{'s':>8}{'µs each':>9}{'MB':>7}{'× first':>9}")
    for name, methods in METHODS.items():
        for width in WIDTHS:
            first = None
            for method in methods:
                found = measure(name, width, method)
                seconds, unknowns = found["petsc_seconds"], found["unknowns"]
                first = first or seconds
                print(
                    f"{name:13}{method:20}{unknowns:10,}{found['krylov_iterations']:8.0f}"
                    f"{seconds:8.2f}{1e6 * seconds / unknowns:9.2f}{found['peak'] / 1e6:7.0f}"
                    f"{seconds / first:9.2f}",
                    flush=True,
                )


def by_ranks() -> None:
    print("A Newton step of the largest size; times mean little with more ranks than cores")
    print(f"{'':13}{'ranks':>6}{'Krylov':>8}{'s':>8}")
    for name in METHODS:
        for ranks in RANKS:
            found = measure(name, WIDTHS[-1], "auto", ranks)
            print(
                f"{name:13}{ranks:6}{found['krylov_iterations']:8.0f}{found['seconds']:8.2f}",
                flush=True,
            )


def main() -> None:
    by_size()
    by_ranks()


if __name__ == "__main__":
    main()
