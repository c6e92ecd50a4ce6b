"""With default limits, one rank of several that dies or hangs is named.

test_watch.py holds the limits to their times, and `benchmarks.blame` times real runs.
"""

import os
import signal

import psutil
import pytest

import ionweave
from benchmarks.processes import Launch, wait_until
from ionweave.runtime.supervise import system
from tests.runtime.cases import ENDLESS, FULL_CELL, misbehaving, write_case


@pytest.mark.parametrize(
    ("victim", "number", "portable", "words"),
    [
        ("rank", signal.SIGKILL, "0", "was killed by signal SIGKILL"),
        ("rank", signal.SIGSEGV, "1", "was killed by signal SIGSEGV"),
        ("rank", signal.SIGSTOP, "0", "has been stopped for 5 s"),
        ("guard", signal.SIGKILL, "0", "was killed"),
    ],
)
def test_a_signal_to_one_rank(tmp_path, victim, number, portable, words):
    case = write_case(tmp_path, FULL_CELL, **ENDLESS, participants={"cathode": {"ranks": 2}})
    with Launch(case, tmp_path / "out", environment={system.PORTABLE: portable}) as launch:
        launch.reach(2)
        rank = launch.pids("cathode")[1]
        os.kill(rank if victim == "rank" else psutil.Process(rank).ppid(), number)
        assert launch.finish() == 1
    assert ionweave.load(launch.out).summary["reason"].startswith(f"cathode (rank 1) {words}")


def test_a_rank_that_sleeps_while_its_peer_spins(tmp_path):
    mark = tmp_path / "asleep"
    hang = f"if self.comm.rank: open({str(mark)!r}, 'w'); time.sleep(999)\nself.comm.Barrier()"
    table = misbehaving(tmp_path, "cathode", hang)
    table["cathode"]["ranks"] = 2
    with Launch(write_case(tmp_path, FULL_CELL, participants=table), tmp_path / "out") as launch:
        assert wait_until(mark.exists)
        assert wait_until(lambda: "Warning: cathode (rank 1) has been idle" in launch.output())


def test_a_rank_that_aborts_the_job(tmp_path):
    table = misbehaving(tmp_path, "cathode", "self.comm.Abort(3)")
    with Launch(write_case(tmp_path, FULL_CELL, participants=table), tmp_path / "out") as launch:
        assert launch.finish() == 1
    # MPICH says so in the rank's own log. Open MPI does not say which participant it was.
    reason = ionweave.load(launch.out).summary["reason"]
    # Open MPI 4 now and then garbles even that, and then complains of its own help text.
    is_open_mpis = "MPI_ABORT" in reason or "show_help" in reason
    assert reason.startswith(("cathode aborted", "cathode exited")) or is_open_mpis
