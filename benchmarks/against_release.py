"""CPU time and memory beside release 1's, on the same voxels and at the same time tolerance.

Each error in time is against the same release at a fortieth of that tolerance.
"""

import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.as_printed import error_volts
from benchmarks.cells import nrel_half_cell, timed_run

RELEASE = "e1d7819"
CHECKOUT = Path(__file__).resolve().parents[1]
CASES = {
    "128 × 64 × 64 voxels of the NREL cathode": lambda: nrel_half_cell(64, coarsen=1),
    "five-physics": lambda: "five-physics",
    "full-cell": lambda: "full-cell",
}


def main() -> None:
    print(f"{'':42}{'':10}{'unknowns':>10}{'steps':>6}{'wall s':>8}{'CPU s':>7}{'MB':>6}{'mV':>6}")
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for name, case in CASES.items():
            seconds = []
            for version, folder in (("release 1", old), ("now", str(CHECKOUT))):
                os.environ["PYTHONPATH"] = folder
                os.chdir(folder)
                # This one also fills the caches of bytecode and of compiled loops.
                fine = timed_run(case(), "time.tolerance=2.5e-5")
                run = timed_run(case())
                seconds.append(run.cpu_seconds)
                print(
                    f"{name:42}{version:10}{run.unknowns:10,}{run.results.summary['steps']:6}"
                    f"{run.wall_seconds:8.1f}{run.cpu_seconds:7.1f}{run.peak_bytes / 1e6:6.0f}"
                    f"{1e3 * error_volts(run, fine):6.2f}",
                    flush=True,
                )
            print(f"{'':42}{seconds[1] / seconds[0]:.2f} of the CPU time")


if __name__ == "__main__":
    main()
