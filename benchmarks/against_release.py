"""CPU time and memory beside release 1's, on the same voxels and at the same time tolerance.

Each error in time is against the same release at a fortieth of that tolerance. The releases take
turns, since the machine's speed drifts.
"""

import os
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from benchmarks.as_printed import error_volts
from benchmarks.cells import Timed, nrel_half_cell, timed_run

RELEASE = "e1d7819"
CHECKOUT = Path(__file__).resolve().parents[1]
THIRD_ORDER, FINE = "time.scheme=bdf3", "time.tolerance=2.5e-5"


class Trial(NamedTuple):
    title: str
    case: Mapping[str, Any] | str
    repeats: int
    settings: tuple[str, ...] = ()
    has_error: bool = True


def run_in(folder: Path, trial: Trial, *settings: str) -> Timed:
    os.environ["PYTHONPATH"] = str(folder)
    os.chdir(folder)
    return timed_run(trial.case, *trial.settings, *settings)


def compare(trial: Trial, old: Path) -> None:
    versions: dict[str, tuple[Path, tuple[str, ...]]] = {
        "release 1": (old, ()),
        "now": (CHECKOUT, ()),
    }
    fine = {}
    if trial.has_error:
        versions["now, BDF3"] = CHECKOUT, (THIRD_ORDER,)
        # These also fill the caches of bytecode and of compiled loops.
        fine = {old: run_in(old, trial, FINE), CHECKOUT: run_in(CHECKOUT, trial, FINE, THIRD_ORDER)}
    rounds = [
        [run_in(folder, trial, *settings) for folder, settings in versions.values()]
        for _ in range(trial.repeats)
    ]
    before = mean(runs[0].cpu_seconds for runs in rounds)
    for (version, (folder, _)), *runs in zip(versions.items(), *rounds, strict=True):
        run, cpu = runs[0], mean(run.cpu_seconds for run in runs)
        error = f"{1e3 * error_volts(run, fine[folder]):6.2f}" if fine else ""
        print(
            f"{trial.title:20}{version:10}{run.unknowns:10,}{run.results.summary['steps']:6}"
            f"{mean(run.wall_seconds for run in runs):8.1f}{cpu:7.1f}{cpu / before:7.2f}"
            f"{run.peak_bytes / 1e6:6.0f}{error}",
            flush=True,
        )


def main() -> None:
    wider = ("anode.width=48 um", "cathode.width=48 um")
    trials = (
        Trial("full-cell", "full-cell", 3),
        Trial("five-physics", "five-physics", 3),
        Trial("five-physics, wider", "five-physics", 1, wider, has_error=False),
        Trial("NREL 128 × 64 × 64", nrel_half_cell(64, coarsen=1), 2),
    )
    print(f"{'unknowns':>40}{'steps':>6}{'wall s':>8}{'CPU s':>7}{'share':>7}{'MB':>6}{'mV':>6}")
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for trial in trials:
            compare(trial, Path(old))


if __name__ == "__main__":
    main()
