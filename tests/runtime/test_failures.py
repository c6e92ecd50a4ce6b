"""Whatever goes wrong: all processes end, the message names who and why, and the results open."""

import os
import signal
import subprocess
import time

import psutil
import pytest

import ionweave
from benchmarks.processes import Launch
from ionweave.participants.nsvm.solver import StateVariableCell
from ionweave.runtime.supervise import guard, system
from tests.runtime.cases import ENDLESS, LINE_CELL, misbehaving, run, write_case

THROUGH_MPI = "--set=coupling.backend=mpi"


def failure_of(launch):
    assert launch.finish() == 1, launch.output()
    results = ionweave.load(launch.out)
    assert results.summary["status"] == "failed"
    assert results.summary["reason"] in launch.output()
    return results


def test_an_exception_in_a_users_program(tmp_path):
    table = misbehaving(tmp_path, "cell", "raise KeyError('<lost>')")
    case = write_case(tmp_path, LINE_CELL, participants=table, time={"step": 10})
    with Launch(case, tmp_path / "out") as launch:
        results = failure_of(launch)
    assert results.summary["reason"] == "cell failed: KeyError: '<lost>'"
    assert results.summary["steps"] == 3
    assert list(results["Time [s]"]) == [0, 10, 20, 30]
    assert "my solver.py" in (launch.out / "logs/cell.log").read_text()


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "cell was killed by signal SIGKILL"),
        ("os.kill(os.getppid(), signal.SIGKILL); time.sleep(99)", "cell was killed"),
        ("os.kill(os.getpid(), signal.SIGSTOP)", "cell has been stopped for 2 s"),
    ],
)
def test_a_rank_that_dies_or_is_stopped(tmp_path, either_supervision, statement, reason):
    table = misbehaving(tmp_path, "cell", statement)
    case = write_case(tmp_path, LINE_CELL, participants=table, run={"timeout": 12})
    with Launch(case, tmp_path / "out") as launch:
        results = failure_of(launch)
    assert results.summary["reason"].startswith(reason)
    rows = len(results["Voltage [V]"])
    # Open MPI 5 wakes a stopped rank before it ends it, and that may be time for more steps.
    assert rows >= 4 if "SIGSTOP" in statement else rows == 4


def test_a_rank_that_hangs(tmp_path):
    table = misbehaving(tmp_path, "cell", "time.sleep(999)")
    case = write_case(tmp_path, LINE_CELL, participants=table, run={"timeout": 4})
    with Launch(case, tmp_path / "out") as launch:
        results = failure_of(launch)
    assert results.summary["reason"].startswith("cell hangs in solve: idle for 16 s")
    assert len(results["Voltage [V]"]) == 4


@pytest.mark.parametrize(
    ("command", "status", "ending"),
    [
        ("true", 0, ""),
        ("python -c 'import np'", 1, "; its log ends: ModuleNotFoundError: No module named 'np'"),
    ],
)
def test_a_program_that_ends_without_serving(tmp_path, command, status, ending):
    case = write_case(tmp_path, LINE_CELL, participants={"cell": {"command": command}})
    with Launch(case, tmp_path / "out") as launch:
        reason = failure_of(launch).summary["reason"]
    assert reason == f"cell exited with status {status} before it joined the run{ending}"


def test_a_killed_launcher_takes_along_even_a_ranks_own_children(tmp_path, either_supervision):
    spawn = "import subprocess; subprocess.Popen(['sleep', '999'], start_new_session=True)"
    table = misbehaving(tmp_path, "cell", spawn)
    case = write_case(tmp_path, LINE_CELL, **ENDLESS, participants=table)
    with Launch(case, tmp_path / "out") as launch:
        launch.reach(6)
        assert "sleep" in [process.name() for process in launch.processes()]
        with pytest.raises(ionweave.InputError, match="another run is using this folder"):
            run(LINE_CELL, launch.out, overwrite=True)
        (rank,) = launch.pids("cell")
        assert psutil.Process(rank).environ()["OPENBLAS_NUM_THREADS"] == "1"
        if system.is_portable():
            # There a detached program is known only once a guard has looked.
            time.sleep(3 * guard.BEAT_SECONDS)
        os.kill(rank, signal.SIGSTOP)
        launch.launcher.kill()
        launch.finish()
    assert ionweave.load(launch.out).summary["status"] == "interrupted"
    assert run(LINE_CELL, launch.out, overwrite=True).summary["status"] == "completed"


def test_an_exception_in_process_keeps_its_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(StateVariableCell, "state", lambda self: 1 / 0)
    with pytest.raises(ionweave.RunFailed, match="cell failed: ZeroDivisionError") as caught:
        run(LINE_CELL, tmp_path)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert ionweave.load(caught.value.folder).summary["status"] == "failed"
    assert "1 / 0" in (tmp_path / "logs/cell.log").read_text()


def test_nan_is_never_a_result(tmp_path, monkeypatch):
    measure = StateVariableCell.measure

    def poisoned(self, step):
        return measure(self, step) | ({"Voltage [V]": float("nan")} if step.index >= 3 else {})

    monkeypatch.setattr(StateVariableCell, "measure", poisoned)
    with pytest.raises(ionweave.RunFailed, match=r"cell: measure 'Voltage \[V\]' is not finite"):
        run(LINE_CELL, tmp_path)
    monkeypatch.undo()
    assert run(LINE_CELL, tmp_path, resume=True)["Time [s]"][-1] == pytest.approx(360)


def test_a_full_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    # The small disk is mounted for the run alone, which copies out what it holds.
    script = 'mount -t tmpfs -o size=300k none "$0" || exit 77; "$@"; s=$?; cp -r "$0/out" "$0/.."'
    prefix = ["unshare", "--mount", "sh", "-c", script + "; exit $s", str(disk)]
    if subprocess.run([*prefix, "mkdir", disk / "out"], capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    case = write_case(tmp_path, LINE_CELL, **ENDLESS)
    with Launch(case, disk / "out", THROUGH_MPI, prefix=prefix) as launch:
        launch.out = tmp_path / "out"
        results = failure_of(launch)
    assert results.summary["reason"].startswith("cell failed")
    assert "No space left on device" in results.summary["reason"]
    assert (launch.out / "timeseries.csv").read_text().endswith("\n")
    assert len(results["Time [s]"]) == results.summary["steps"] + 1
