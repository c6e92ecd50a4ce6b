"""Built-in ranks that are forked from one server are supervised as a guard's own children are."""

import os
import signal

import psutil
import pytest

import ionweave
from benchmarks.processes import Launch
from ionweave.runtime.supervise import forks, supervisor, system
from tests.runtime.cases import ENDLESS, FULL_CELL, in_process, run, write_case

pytestmark = pytest.mark.skipif(system.is_portable(), reason="ranks are forked on Linux only")


def test_forks_start_where_a_child_would_and_end_with_their_guard(tmp_path):
    with Launch(write_case(tmp_path, FULL_CELL, **ENDLESS), tmp_path / "out") as launch:
        launch.reach(3)
        ranks = [psutil.Process(*launch.pids(role)) for role in ("anode", "electrolyte", "cathode")]
        assert len({rank.ppid() for rank in ranks}) == 3
        for rank in ranks:
            assert rank.parent().cmdline()[-2:] == [forks.__file__, str(rank.pid)]
            assert rank.cwd() == str(tmp_path)
        # Under Open MPI 5 every guard's line names every role, so its witness tells.
        words = f" {ranks[-1].pid} killed guard"
        (witness,) = (p for p in launch.processes() if words in " ".join(p.cmdline()))
        os.kill(witness.ppid(), signal.SIGKILL)
        assert launch.finish() == 1
    assert ionweave.load(launch.out).summary["reason"].startswith("cathode was killed")


@pytest.mark.parametrize("modules, patience", [(("no_such_module",), 30), (("skfem",), 1e-3)])
def test_guards_start_the_ranks_if_the_server_fails_or_is_slow(
    tmp_path, monkeypatch, modules, patience
):
    monkeypatch.setattr(supervisor, "offer", lambda *own: forks.offer(*own[:2], modules, patience))
    found, expected = run(FULL_CELL, tmp_path / "mpi"), in_process(FULL_CELL, tmp_path / "alone")
    assert found["Voltage [V]"] == pytest.approx(expected["Voltage [V]"], abs=1e-9)


def test_a_timeout_that_means_never_is_accepted(tmp_path):
    assert run(FULL_CELL, tmp_path, {"run.timeout": 1e12}).summary["status"] == "completed"
