"""Which processes a case needs: the back end, and each participant's program, ranks and hosts."""

import os
import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ionweave.errors import InputError, suggestion
from ionweave.inputs.options.run import ParticipantTable, participant_tables
from ionweave.participants.model.options import CouplingOptions, uses_stencils
from ionweave.participants.model.plan import plan_for
from ionweave.participants.model.role import CELL
from ionweave.participants.model.setup import Setup
from ionweave.runtime.launch import slurm
from ionweave.runtime.launch.hosts import place, read_hostfile
from ionweave.runtime.launch.indices import check_indices
from ionweave.runtime.launch.ranks import (
    LEAST_ON_STENCILS,
    LEAST_UNKNOWNS_PER_RANK,
    estimate_unknowns,
    share_cores,
)
from ionweave.runtime.supervise.system import available_cores
from ionweave.runtime.worker.registry import solver_of

WORKER = (sys.executable, "-P", "-m", "ionweave.runtime.worker.serving")
PRELOADED = ("ionweave.runtime.worker.libraries", "ionweave.participants.numerics.element")


@dataclass(frozen=True)
class Group:
    """The processes of one participant."""

    name: str
    ranks: int = 1
    command: tuple[str, ...] = WORKER
    hosts: tuple[str, ...] = ()
    """One per rank, in `world_order`; none for this machine."""
    unknowns: int = 0
    """An estimate."""


@dataclass(frozen=True)
class Arrangement:
    backend: str
    groups: tuple[Group, ...]
    """The lead's comes first."""
    directory: Path
    """Where the programs start: the case file's folder."""
    hostfile: Path | None = None
    preloaded: tuple[str, ...] = ()
    """Modules that are worth importing once for all built-in ranks."""

    @property
    def ranks(self) -> dict[str, int]:
        return {group.name: group.ranks for group in self.groups}

    @property
    def is_local(self) -> bool:
        return not any(group.hosts for group in self.groups)

    @property
    def is_on_one_host(self) -> bool:
        return len({host for group in self.groups for host in group.hosts}) <= 1


def world_order(groups: Sequence[Group]) -> list[tuple[Group, str, int]]:
    """Blocks of ranks with their host, or "", in the order in which one MPI job numbers them.

    They go host by host, because MPICH's launcher cannot come back to a host inside a Slurm job.
    """
    counts = [Counter(group.hosts or [""] * group.ranks) for group in groups]
    return [
        (group, host, count[host])
        for host in dict.fromkeys(host for count in counts for host in count)
        for group, count in zip(groups, counts, strict=True)
        if host in count
    ]


def _program(name: str, table: ParticipantTable, directory: Path) -> tuple[str, ...]:
    if table.command is None:
        return WORKER
    program, *arguments = shlex.split(table.command)
    key = f"participants.{name}.command"
    if program in ("python", "python3"):
        script = directory / arguments[0] if arguments else directory
        if script.suffix == ".py" and not script.is_file():
            raise InputError(
                f"there is no file {script}", key=key, remedy="Paths are relative to the case file."
            )
        return (sys.executable, *arguments)
    found = shutil.which(directory / program) or (os.sep not in program and shutil.which(program))
    if not found and not table.hosts:
        raise InputError(
            f"'{program}' is not an executable file beside the case or on the PATH",
            key=key,
            remedy="Check the name, or make the file executable. No shell reads the command.",
        )
    return (str(found or program), *arguments)


def _backend(setup: Setup, unknowns: dict[str, int], hostfile: Path | None) -> str:
    asked = CouplingOptions.of(setup).backend
    tables = participant_tables(setup)
    for name, table in tables.items():
        if table.command and asked == "inprocess":
            raise InputError(
                "another program cannot run inside this process",
                key=f"participants.{name}.command",
                remedy='Set coupling.backend = "mpi", or name a class with `solver`.',
            )
    if hostfile and asked == "inprocess":
        raise InputError(
            "the in-process back end runs on this machine only",
            key="coupling.backend",
            remedy='Set it to "mpi", or leave out the host file.',
        )
    if asked != "auto":
        return asked
    if hostfile or any(table.command or table.ranks or table.hosts for table in tables.values()):
        return "mpi"
    is_small_line = (
        setup.geometry.dimension == 1
        and "resolved" not in setup.models.values()
        and sum(unknowns.values()) < 2 * LEAST_UNKNOWNS_PER_RANK
    )
    return "inprocess" if CELL in unknowns or is_small_line else "mpi"


def arrange(setup: Setup, directory: Path, hostfile: Path | None = None) -> Arrangement:
    """Check all that the case says about processes, and choose what it leaves open."""
    plan = plan_for(setup)
    names = sorted(plan.participants, key=lambda name: name != plan.lead)
    tables = participant_tables(setup)
    for name in tables:
        if name not in names:
            raise InputError(
                f"this case has no participant '{name}'",
                key=f"participants.{name}",
                remedy=suggestion(name, names),
            )
    tables = dict.fromkeys(names, ParticipantTable()) | tables
    for name in (name for name, table in tables.items() if not table.command):
        solver_of(name, setup)
    unknowns = estimate_unknowns(setup)
    backend = _backend(setup, unknowns, hostfile)
    # A user's solver numbers its unknowns in its own way.
    built_in = {n: unknowns[n] for n, t in tables.items() if not t.command and not t.solver}
    if backend == "inprocess":
        check_indices(setup, built_in, dict.fromkeys(names, 1))
        return Arrangement(backend, tuple(Group(name) for name in names), directory)

    slots = read_hostfile(hostfile) if hostfile else slurm.allocation()
    fixed = {
        # A user's program need not be parallel.
        name: table.ranks or len(table.hosts or ()) or 1
        for name, table in tables.items()
        if table != ParticipantTable()
    }
    least = LEAST_ON_STENCILS if uses_stencils(setup) else LEAST_UNKNOWNS_PER_RANK
    ranks = share_cores(plan, unknowns, sum(slots.values()) or available_cores(), fixed, least)
    wanted = {name: table.hosts for name, table in tables.items() if table.hosts}
    check_indices(setup, built_in, ranks)
    if not hostfile and not wanted and list(slots) == [slurm.this_node()]:
        # A job of this node alone needs no launcher to reach another.
        slots = {}
    hosts = place({name: ranks[name] for name in names}, wanted, slots)
    groups = tuple(
        Group(name, ranks[name], _program(name, table, directory), hosts[name], unknowns[name])
        for name, table in tables.items()
    )
    preloaded = (*PRELOADED, "numba") if uses_stencils(setup) else PRELOADED
    return Arrangement(backend, groups, directory, hostfile, preloaded)
