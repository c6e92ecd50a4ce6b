import json
import random
import signal

import numpy as np
import pytest

import ionweave
from benchmarks.kill_and_resume import voltage_difference
from benchmarks.processes import Launch
from ionweave.runtime.checkpoint import manifest
from tests.runtime.cases import (
    ENDLESS,
    FULL_CELL,
    LINE_CELL,
    in_process,
    misbehaving,
    run,
    write_case,
)


@pytest.fixture
def finished(tmp_path):
    return run(LINE_CELL, tmp_path / "finished").folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(folder, overrides=()):
    before = contents(folder)
    with pytest.raises(ionweave.InputError) as caught:
        run(LINE_CELL, folder, overrides, resume=True)
    assert contents(folder) == before
    return str(caught.value)


def test_kills_at_random_rows_lose_nothing(tmp_path):
    case = write_case(tmp_path, LINE_CELL, time={"step": 1}, run={"checkpoint_interval": 0.02})
    unbroken, out = run(case, tmp_path / "unbroken").folder, tmp_path / "out"
    for row in sorted(random.Random(1).sample(range(1, 200), 3)):
        with Launch(case, out, "--resume") as launch:
            launch.reach(max(row, launch.rows() + 1))
            launch.launcher.kill()
            launch.finish()
        assert ionweave.load(out).summary["status"] == "interrupted"
    results = run(case, out, resume=True)
    assert voltage_difference(out, unbroken) < 1e-5
    assert results.summary["steps"] == 360
    assert np.all(np.diff(results.field_times) > 0)
    assert results.field_times[[0, -1]] == pytest.approx([0, 360])
    assert len(list(out.glob("checkpoint/state-*"))) == 1


def test_five_participants_resume_after_a_killed_rank_on_other_rank_counts(tmp_path):
    kill = "if self.comm.rank == 1: os.kill(os.getpid(), signal.SIGKILL)"
    table = misbehaving(tmp_path, "cathode", kill)
    table["cathode"]["ranks"] = 2
    table["thermal"] = {"ranks": 2}
    five = FULL_CELL | {"thermal": {"heat_transfer_coefficient": 1}, "mechanics": {}}
    case = write_case(tmp_path, five, participants=table, run={"checkpoint_interval": 0})
    with pytest.raises(
        ionweave.RunFailed, match=r"^cathode \(rank 1\) was killed by signal SIGKILL"
    ):
        run(case, tmp_path / "out")
    assert ionweave.load(tmp_path / "out").summary["checkpoint_time"] == 30
    ranks = {"participants.electrolyte.ranks": 2, "participants.mechanics.ranks": 2}
    resumed = run(five, tmp_path / "out", ranks, resume=True)
    unbroken = in_process(five, tmp_path / "unbroken")
    assert voltage_difference(resumed.folder, unbroken.folder) < 1e-5
    for column in ("Temperature [K]", "Heat lost [J]", "Maximum von Mises stress [Pa]"):
        allowed = 1e-3 * np.ptp(unbroken[column])
        np.testing.assert_allclose(resumed[column], unbroken[column], rtol=0, atol=allowed)


@pytest.mark.parametrize(
    ("number", "backend"), [(signal.SIGINT, "inprocess"), (signal.SIGTERM, "mpi")]
)
def test_a_signal_saves_the_last_row(tmp_path, number, backend):
    case = write_case(tmp_path, LINE_CELL, **ENDLESS, coupling={"backend": backend})
    with Launch(case, tmp_path / "out") as launch:
        launch.reach(3)
        launch.launcher.send_signal(number)
        assert launch.finish() == 130
    results = ionweave.load(launch.out)
    assert results.summary["status"] == "interrupted"
    assert number.name in results.summary["reason"]
    assert results.summary["checkpoint_time"] == results["Time [s]"][-1]


def test_a_wall_time_limit_advances_a_row_at_a_time(tmp_path, finished):
    out = tmp_path / "out"
    for rows in (1, 2, 3):
        results = run(LINE_CELL, out, resume=True, wall_time="1 us")
        assert len(results["Time [s]"]) == rows
        assert results.summary["status"] == "interrupted"
        assert "wall-time limit" in results.summary["reason"]
    run(LINE_CELL, out, resume=True)
    assert voltage_difference(out, finished) < 1e-5


@pytest.mark.parametrize("cathode", [FULL_CELL["cathode"], {"model": "porous"}])
def test_adaptive_steps_repeat_the_unbroken_run_from_every_restart_point(
    tmp_path, monkeypatch, cathode
):
    protocol = ["Discharge at 1C for 10 minutes", "Rest for 10 seconds"]
    case = FULL_CELL | {"cathode": cathode, "protocol": protocol, "time": {}, "thermal": {}}
    case |= {"coupling": {"backend": "inprocess"}, "run": {"checkpoint_interval": 1e-9}}
    unbroken, save, stops = run(case, tmp_path / "unbroken"), manifest.save, []

    def save_and_die(*arguments):
        stops.append(save(*arguments).time)
        raise KeyboardInterrupt

    monkeypatch.setattr(manifest, "save", save_and_die)
    while 610 not in stops:
        with pytest.raises(KeyboardInterrupt):
            run(case, tmp_path / "out", resume=True)
    assert stops[0] == unbroken["Time [s]"][16] and stops[-2] == 600
    assert voltage_difference(tmp_path / "out", unbroken.folder) < 1e-8


def test_a_finished_run_takes_a_longer_protocol(tmp_path, finished):
    rows = (finished / "timeseries.csv").read_bytes()
    assert run(LINE_CELL, finished, resume=True).summary["status"] == "completed"
    assert (finished / "timeseries.csv").read_bytes() == rows
    longer = {"protocol": [*LINE_CELL["protocol"], "Discharge at 2C for 1 minute"]}
    run(LINE_CELL, finished, longer, resume=True)
    assert (finished / "timeseries.csv").read_bytes().startswith(rows)
    assert voltage_difference(finished, run(LINE_CELL, tmp_path / "whole", longer).folder) < 1e-5


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"separator.thickness": "30 um"}, "geometry"),
        ({"temperature": 310}, "parameters.initial_temperature was 298.15 and is 310"),
        ({"external_resistance": 0.01}, "external_resistance"),
        ({"thermal": {}}, "thermal was absent"),
        ({"protocol": ["Discharge at 2C for 5 minutes"]}, "protocol"),
    ],
)
def test_changed_inputs_are_refused_by_name(finished, change, named):
    assert named in refusal(finished, change)


@pytest.mark.parametrize("damage", ["flip", "cut", "delete"])
@pytest.mark.parametrize("pattern", ["state-*/cell-0.npz", "manifest.json", "inputs.json"])
def test_a_damaged_checkpoint_is_refused(finished, pattern, damage):
    (path,) = finished.glob(f"checkpoint/{pattern}")
    data = bytearray(path.read_bytes())
    data[data.index(b"1", len(data) // 2)] += 1
    path.write_bytes(data if damage == "flip" else data[: len(data) // 3])
    if damage == "delete":
        path.unlink()
    message = refusal(finished)
    assert "checkpoint of cell is damaged" in message or path.suffix == ".json"
    assert "--overwrite" in message


def test_a_checkpoint_of_a_later_format_is_refused(finished):
    path = finished / "checkpoint/manifest.json"
    path.write_text(json.dumps({"format_version": 2}))
    assert "format version 2" in refusal(finished)
