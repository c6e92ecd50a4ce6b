"""One rank of one participant. Run as a module, it serves the built-in solver."""

import faulthandler
import gc
import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from ionweave.coupling.contract import ContractError
from ionweave.participants.model.participant import Participant
from ionweave.participants.model.plan import plan_for
from ionweave.participants.model.storage import load_setup
from ionweave.participants.numerics.compiler import when_compiling
from ionweave.runtime.errors import describe
from ionweave.runtime.job import Job
from ionweave.runtime.supervise import forks
from ionweave.runtime.supervise.heartbeat import COUPLING, DONE, WAITING, Reporter
from ionweave.runtime.supervise.system import reuse_freed_memory
from ionweave.runtime.worker.actions import ACTIONS, introduction
from ionweave.runtime.worker.registry import participant_class

_LARGE_CELLS = 5_000_000
"""A rank with more gives its arrays back at once, so that participants that take turns share the
memory of their temporaries."""
_MARKED = ("predict", "solve", "measure", "accept", "discard")


def _join(job: Job, name: str, cls: type[Participant] | None, reporter: Reporter) -> None:
    reporter.enter(WAITING)
    from mpi4py import MPI

    from ionweave.coupling.mpi import MpiCoupler, split

    if job.backend == "mpi" and len(job.ranks) > 1:
        # PETSc starts collectively over the world, so all must start it if one does.
        from petsc4py import PETSc  # noqa: F401

    world = MPI.COMM_WORLD
    expected = sum(job.ranks.values()) if job.backend == "mpi" else job.ranks[name]
    if reporter.is_guarded and world.size != expected:
        raise ContractError(
            f"MPI has joined {name} to a job of {world.size} rank(s), not {expected}: the launcher "
            "does not suit the MPI library. Check IONWEAVE_MPIRUN, and for srun its --mpi option."
        )
    comm = split(world, name) if job.backend == "mpi" else world
    reporter.enter("set-up")
    setup = load_setup(job.setup_folder)
    cls = cls or participant_class(name, setup)
    # The collector would go through all that has been imported again and again.
    gc.freeze()
    is_large = setup.geometry.mesh.labels.size > _LARGE_CELLS * comm.size
    reuse_freed_memory(*((64 << 20, 8 << 20) if is_large else (1 << 30,)))
    when_compiling(lambda: reporter.send("compiling"))
    participant = cls(name, setup, comm)
    if comm.rank == 0:
        print(introduction(name, participant, comm.size), flush=True)
    for method in _MARKED:
        setattr(participant, method, reporter.during(method, getattr(participant, method)))
    actions = {key: reporter.during(key, action) for key, action in ACTIONS.items()}
    reporter.enter(COUPLING)
    plan = plan_for(setup)
    coupler: Any
    if job.backend == "mpi":
        coupler = MpiCoupler(plan, name, participant, comm, world, actions, reporter)
    else:
        from ionweave.runtime.worker.precice import connect

        coupler = connect(plan, name, participant, comm, job.folder, setup, actions, reporter)
    if not coupler.is_driver:
        coupler.serve()
    elif reporter.is_guarded:
        from ionweave.runtime.worker.loop import MainLoop

        MainLoop(job, setup, coupler).run(reporter.progress, job.stop_request)
        reporter.send("finished")
        coupler.close()
    else:
        from ionweave.runtime.launch import by_hand

        by_hand.lead(job, setup, coupler)
    reporter.enter(DONE)


def _abort(error: BaseException, reporter: Reporter) -> NoReturn:
    with suppress(OSError):
        traceback.print_exception(error)
        sys.stdout.flush()
    if isinstance(error, ContractError):
        reporter.send("refused", str(error)[:600])
    else:
        reporter.send("failed", describe(error))
    # An ordinary exit would wait in MPI_Finalize for ranks that are waiting for this one.
    os._exit(1)


def _take_part(cls: type[Participant] | None) -> None:
    folder, name = os.environ.get("IONWEAVE_RUN"), os.environ.get("IONWEAVE_PARTICIPANT")
    if name and (examined := os.environ.get("IONWEAVE_CONFORM")):
        from ionweave.runtime.worker.conformance import examine

        examine(Path(examined), name, cls)
        return
    if not folder or not name:
        raise SystemExit(
            "This program is a participant, which `ionweave run` starts. Name it in a case:\n"
            f'[participants.thermal]\ncommand = "python {Path(sys.argv[0]).name}"'
        )
    with suppress(OSError, ValueError):
        faulthandler.enable()
    reporter = Reporter(os.environ.get("IONWEAVE_GUARD"))
    try:
        _join(Job.load(Path(folder)), name, cls, reporter)
    except BaseException as error:
        if isinstance(error, SystemExit) and not reporter.is_guarded:
            raise
        _abort(error, reporter)


def serve(cls: type[Participant]) -> None:
    """Take the role for which a case names this program as `command`, until the run ends.

    Args:
        cls: A subclass of `ionweave.Participant`. Every rank of the program calls this function,
            which builds one `cls(name, setup, comm)`.
    """
    if not isinstance(cls, type):
        raise TypeError("serve takes a subclass of ionweave.Participant, and not an instance of it")
    _take_part(cls)


if __name__ == "__main__":
    if sys.argv[1:]:
        forks.serve(*sys.argv[1:])
    _take_part(None)
    gc.freeze()
