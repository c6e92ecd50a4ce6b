"""SIGKILL at 20 seeded random moments, each followed by --resume, against the unbroken run.

Arguments go to `ionweave run tiny`, such as --set thermal={} --set mechanics={}.
"""

import random
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import ionweave
from benchmarks.processes import Launch, wait_until

KILLS = 20
VICTIMS = ("launcher", "any one process", "every process")
# A checkpoint at every restart point. With an interval of 0, many kills land while one is written.
OPTIONS = ("--set=run.checkpoint_interval=0.001", "--set=coupling.backend=mpi")


def voltage_difference(folder: Path, unbroken: Path) -> float:
    """The largest over all rows, in V. A repeated or missing row is an error."""
    resumed, expected = ionweave.load(folder), ionweave.load(unbroken)
    np.testing.assert_allclose(resumed["Time [s]"], expected["Time [s]"], rtol=1e-6)
    return float(np.abs(resumed["Voltage [V]"] - expected["Voltage [V]"]).max())


def _victims(launch: Launch, kind: str, generator: random.Random) -> list[psutil.Process]:
    launcher = psutil.Process(launch.launcher.pid)
    family = [launcher, *launcher.children(recursive=True)]
    return {"launcher": [launcher], "every process": family}.get(kind, [generator.choice(family)])


def main(*further: str) -> None:
    generator, options = random.Random(9), (*OPTIONS, *further)
    with tempfile.TemporaryDirectory() as scratch:
        unbroken, began = Path(scratch, "unbroken"), time.monotonic()
        with Launch("tiny", unbroken, *options) as launch:
            launch.reach(1)
            start_up = time.monotonic() - began
            launch.finish()
            rows = launch.rows()
        worst = 0.0
        for number in range(KILLS):
            out, victim = Path(scratch, str(number)), VICTIMS[number % len(VICTIMS)]
            with Launch("tiny", out, *options) as launch:
                if number % 5 == 0:
                    time.sleep(generator.uniform(0, start_up))
                else:
                    row = generator.randrange(1, rows - 2)
                    wait_until(lambda: launch.rows() >= row)  # noqa: B023
                    time.sleep(generator.uniform(0, 0.02))
                for process in _victims(launch, victim, generator):
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                status, written = launch.finish(), launch.rows()
            with Launch("tiny", out, *options, "--resume") as launch:
                if launch.finish():
                    raise RuntimeError(launch.output())
            difference = voltage_difference(out, unbroken)
            worst = max(worst, difference)
            print(
                f"{victim:16} killed at row {written:3} of {rows}, exit {status:2}: "
                f"{1e3 * difference:.1e} mV",
                flush=True,
            )
    print(f"{KILLS} kills: at most {1e3 * worst:.1e} mV from the unbroken run; no process left")


if __name__ == "__main__":
    main(*sys.argv[1:])
