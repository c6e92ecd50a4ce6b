"""The launch line, in the dialect of the MPI library that mpi4py was built with."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

from ionweave.errors import InputError
from ionweave.runtime.arrangement import Arrangement, Group

GUARD = (sys.executable, "-I", "-S", str(Path(__file__).with_name("guard.py")))

_PROBE = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "name, version = MPI.get_vendor(); print(version[0], name)"
)
_OTHER_PLACERS = ("IONWEAVE_MPIRUN", "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")
_FORWARDED = ("PYTHONPATH", "LD_LIBRARY_PATH", "PETSC_DIR", "PETSC_ARCH", "PETSC_OPTIONS")


@dataclass(frozen=True)
class Mpi:
    program: tuple[str, ...]
    open_mpi: int | None
    """Open MPI's major version; None for MPICH and its relatives."""


def _output(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=os.environ
    )


@cache
def _library() -> int | None:
    # Importing mpi4py here would settle how MPI starts for the rest of the caller's process.
    probe = _output([sys.executable, "-P", "-c", _PROBE])
    if probe.returncode:
        raise InputError(
            f"mpi4py does not load: {probe.stderr.strip().rpartition(chr(10))[2]}",
            remedy="Install MPI and mpi4py; run_case.sh does so on Debian.",
        )
    major, name = probe.stdout.strip().splitlines()[-1].split(maxsplit=1)
    return int(major) if name == "Open MPI" else None


def find_mpi() -> Mpi:
    """The launcher that belongs to mpi4py's library, where several are installed."""
    version = _library()
    if chosen := shlex.split(os.environ.get("IONWEAVE_MPIRUN", "")):
        return Mpi(tuple(chosen), version)
    beside_python = Path(sys.executable).with_name("mpiexec")
    debian = "mpirun.openmpi" if version else "mpirun.mpich"
    for candidate in (str(beside_python), "mpirun", "mpiexec", debian):
        if program := shutil.which(candidate):
            banner = _output([program, "--version"]).stdout
            if bool(re.search("Open MPI|OpenRTE|open-mpi", banner)) == bool(version):
                return Mpi((program,), version)
    raise InputError(
        f"found no mpirun for {'Open MPI' if version else 'MPICH'}, which mpi4py uses",
        remedy=f"Install it (Debian: {'openmpi-bin' if version else 'mpich'}), name it in "
        'IONWEAVE_MPIRUN, or set coupling.backend = "inprocess".',
    )


def stays_here(arrangement: Arrangement) -> bool:
    """False also where a batch system or the user's own launcher may choose other hosts."""
    return arrangement.is_local and not any(name in os.environ for name in _OTHER_PLACERS)


def _open_mpi_flags(version: int, arrangement: Arrangement) -> list[str]:
    flags = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    mapping = "slot" if arrangement.is_local else "seq"
    flags += ["--oversubscribe"] if version < 5 else ["--map-by", f"{mapping}:OVERSUBSCRIBE"]
    # Participants take turns on the same cores, so bound ranks would queue beside idle cores.
    flags += ["--bind-to", "none"]
    settings = {"mpi_yield_when_idle": "1"}
    if stays_here(arrangement):
        # Looking for network hardware takes longer than a small run.
        settings |= {"pml": "ob1", "btl": "self,vader" if version < 5 else "self,sm"}
    if version < 5:
        settings["odls_base_sigkill_timeout"] = "0"
    for name, value in settings.items():
        if f"OMPI_MCA_{name}" not in os.environ:
            flags += ["--mca", name, value]
    return flags


def _runs_of_hosts(group: Group) -> list[tuple[str, int]]:
    runs = [(host, len(list(ranks))) for host, ranks in groupby(group.hosts)]
    return runs or [("", group.ranks)]


def _forwarded() -> list[str]:
    return [word for name in _FORWARDED if name in os.environ for word in ("-x", name)]


def _one_context(arrangement: Arrangement, groups: Sequence[Group], folder: Path) -> list[str]:
    """Debian 13's Open MPI 5 crashes on any line with a colon (open-mpi/ompi#13303)."""
    words = ["-n", str(sum(group.ranks for group in groups))]
    if hosts := [host for group in groups for host in group.hosts]:
        words += ["--host", ",".join(hosts), *_forwarded()]
    words += [*GUARD, "ranks", str(folder), str(arrangement.directory)]
    for group in groups:
        words += [group.name, str(group.ranks), shlex.join(group.command)]
    return words


def launch_line(
    mpi: Mpi, arrangement: Arrangement, groups: Sequence[Group], folder: Path
) -> list[str]:
    """One MPMD line that starts these groups in order, each rank under its guard."""
    line = list(mpi.program)
    if mpi.open_mpi:
        line += _open_mpi_flags(mpi.open_mpi, arrangement)
        if mpi.open_mpi >= 5:
            return line + _one_context(arrangement, groups, folder)
    elif not arrangement.is_local:
        runs = [f"{host}:{count}" for group in groups for host, count in _runs_of_hosts(group)]
        line += ["-hosts", ",".join(runs)]
    separator: list[str] = []
    for group in groups:
        for host, count in _runs_of_hosts(group):
            line += [*separator, "-n", str(count)]
            if host and mpi.open_mpi:
                line += ["--host", f"{host}:{count}", *_forwarded()]
            # mpirun would take a lone colon for a separator, and some words for its own options.
            command = shlex.join(group.command)
            line += [*GUARD, "rank", group.name, str(folder), str(arrangement.directory), command]
            separator = [":"]
    return line


def launch_lines(arrangement: Arrangement, folder: Path) -> list[list[str]]:
    """One line for all participants, or one each where preCICE connects them."""
    mpi, groups = find_mpi(), arrangement.groups
    jobs = [(group,) for group in groups] if arrangement.backend == "precice" else [groups]
    return [launch_line(mpi, arrangement, job, folder) for job in jobs]


def plain_line(arrangement: Arrangement, group: Group) -> list[str]:
    """Starts one participant on this machine, with no guard."""
    if group.ranks == 1:
        return list(group.command)
    mpi = find_mpi()
    flags = _open_mpi_flags(mpi.open_mpi, arrangement) if mpi.open_mpi else []
    return [*mpi.program, *flags, "-n", str(group.ranks), *group.command]
