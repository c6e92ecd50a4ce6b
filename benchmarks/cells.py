"""The measured electrode that the speed benchmarks cut their cells from, and one timed run."""

import os
import re
import resource
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import tomli_w

import ionweave
from benchmarks.processes import Launch
from ionweave.outputs.results import Results
from ionweave.runtime.supervise.system import allowed_cores

_BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared/data/images/nrel_nmc.tif"


def nrel_half_cell(width: int | None, *, coarsen: int = 2) -> dict[str, Any]:
    """A 1C discharge of 128 × `width` × `width` voxels of NREL's NMC cathode, or all of it."""
    image = Path(os.environ.get("NREL_NMC_IMAGE", _BESIDE_CHECKOUT)).absolute()
    if not image.exists():
        sys.exit(f"{image} is missing. Set NREL_NMC_IMAGE; docs/performance.md gives its source.")
    cathode: dict[str, Any] = {
        "image": str(image),
        "voxel_size": "398 nm",
        "labels": {"pore": 0, "active": 1, "binder": 2},
        "coarsen": coarsen,
    }
    if width:
        cathode["crop"] = [[0, 128], [0, width], [0, width]]
    return {
        "parameters": "nrel-nmc532",
        "protocol": ["Discharge at 1C until 3.0 V"],
        "anode": {"model": "lithium"},
        "separator": {"thickness": "20 um"},
        "cathode": cathode,
    }


@dataclass(frozen=True)
class Timed:
    results: Results
    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int
    """The sum of every process's own peak: ranks, launcher, mpirun and guards."""
    resident_bytes: int
    """The most that they were seen to hold at one moment."""

    @property
    def participants(self) -> Mapping[str, Any]:
        return self.results.summary["participants"]

    @property
    def unknowns(self) -> int:
        return sum(member["unknowns"] for member in self.participants.values())

    def count(self, statistic: str) -> float:
        return sum(member["statistics"][statistic] for member in self.participants.values())

    @property
    def stepping_seconds(self) -> float:
        """Without start-up, meshing and output; for participants that take turns."""
        return sum(member["seconds"] for member in self.participants.values())

    @property
    def iterations_per_solve(self) -> float:
        return self.count("krylov_iterations") / self.count("linear_solves")


def timed_run(case: Mapping[str, Any] | str, *settings: str, cores: int | None = None) -> Timed:
    """`ionweave run` as a whole process, with fields but no report. `settings` are `--set`'s."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "results")
        if not isinstance(case, str):
            Path(folder, "case.toml").write_text(tomli_w.dumps(case))
            case = folder
        allowed = ",".join(map(str, sorted(allowed_cores())[:cores]))
        options = (f"--set={setting}" for setting in settings)
        peaks: dict[int, int] = {}
        resident, began, spent = 0, time.perf_counter(), _children_seconds()
        with Launch(case, out, *options, prefix=("taskset", "-c", allowed)) as launch:
            while launch.launcher.poll() is None:
                held = 0
                for process in launch.processes():
                    # It may have ended since it was listed.
                    with suppress(OSError, TypeError, psutil.Error):
                        peaks[process.pid] = peak_bytes(process.pid)
                        held += process.memory_info().rss
                resident = max(resident, held)
                time.sleep(0.3)
            wall = time.perf_counter() - began
            if launch.finish():
                raise RuntimeError(launch.output())
        cpu, peak = _children_seconds() - spent, sum(peaks.values())
        return Timed(ionweave.load(out), wall, cpu, peak, resident)


def _children_seconds() -> float:
    """The CPU time of all processes below this one that have ended."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def peak_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
