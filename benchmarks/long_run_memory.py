"""Resident memory of every process of a run, after 200 steps and after 2,000.

Arguments go to `ionweave run tiny`, such as --set thermal={} --set mechanics={}.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.processes import Launch

MARKS = (200, 2000)
OPTIONS = (
    '--set=protocol=["Discharge at 1C for 1100 seconds", "Charge at C/2 for 1100 seconds"]',
    "--set=time.step=1",
    "--set=run.checkpoint_interval=1",
    "--set=coupling.backend=mpi",
)


def _resident_bytes(launch: Launch) -> dict[str, int]:
    resident: dict[str, int] = {}
    for process in launch.processes():
        name = process.environ().get("IONWEAVE_PARTICIPANT", "launcher, mpirun and guards")
        resident[name] = resident.get(name, 0) + process.memory_info().rss
    return resident | {"all": sum(resident.values())}


def main(*further: str) -> None:
    samples = []
    with (
        tempfile.TemporaryDirectory() as out,
        Launch("tiny", Path(out), *OPTIONS, *further) as launch,
    ):
        for mark in MARKS:
            while launch.rows() < mark:
                launch.reach(min(launch.rows() + 100, mark))
            samples.append(_resident_bytes(launch))
        if launch.finish():
            raise RuntimeError(launch.output())
    early, late = samples
    print(f"{'MB after':30}{MARKS[0]:8}{MARKS[1]:8}  steps")
    for name in early:
        growth = late[name] / early[name] - 1
        print(f"{name:30}{early[name] / 1e6:8.1f}{late[name] / 1e6:8.1f}{growth:+8.2%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
