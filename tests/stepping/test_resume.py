import json
from itertools import islice

import pytest

from ionweave.errors import InputError
from tests.stepping.circuit import Bench, kneed

STEPS = [
    "Discharge at 2C until 3.7 V",
    "Discharge at 3C until 3.7 V",
    {"profile": "pulses.csv"},
    "Hold at 3.9 V until C/2",
]


def bench(folder, steps=STEPS, **options):
    folder.mkdir(exist_ok=True)
    (folder / "pulses.csv").write_text("0,0\n5,0\n5,3\n8,-1\n20,0\n")
    return Bench(folder, steps, ocv=kneed, x=0.1, limits=(3, 4.2), **options)


def through_json(simulation):
    return json.loads(json.dumps(simulation.state(), allow_nan=False))


@pytest.mark.parametrize("options", [{}, {"step": 40}, {"scheme": "midpoint"}, {"scheme": "bdf3"}])
def test_resuming_at_any_row_repeats_the_unbroken_run(tmp_path, options):
    whole = bench(tmp_path / "whole", **options)
    summary = whole.simulation().run()
    broken, state = bench(tmp_path / "broken", **options), None
    while True:
        simulation = broken.simulation(state)
        if not list(islice(simulation.steps(), 1)):
            break
        assert simulation.summary()["status"] == "interrupted"
        state = through_json(simulation)
        with broken.path.open("a") as file:
            file.write("a row after the checkpoint, cut short by a kill")
    assert broken.path.read_text() == whole.path.read_text()
    assert simulation.summary() == summary


def test_a_finished_run_goes_on_with_added_steps(tmp_path):
    whole = bench(tmp_path / "whole")
    whole.simulation().run()
    first, longer = bench(tmp_path / "parts", STEPS[:2]), bench(tmp_path / "parts")
    simulation = first.simulation()
    simulation.run()
    longer.circuit = first.circuit
    assert longer.simulation(through_json(simulation)).run()["status"] == "completed"
    assert longer.path.read_text() == whole.path.read_text()


def test_changes_to_what_is_done_are_refused(tmp_path):
    first = bench(tmp_path, STEPS[:2])
    simulation = first.simulation()
    simulation.run()
    state = through_json(simulation)
    bench(tmp_path, ["discharge at 4 A until 3.7V", STEPS[1]]).simulation(state)
    for steps in (["Discharge at 1C until 3.7 V", STEPS[1]], STEPS[:1]):
        with pytest.raises(InputError, match="protocol has changed"):
            bench(tmp_path, steps).simulation(state)
    first.path.write_text("Time [s]\n")
    with pytest.raises(InputError, match="missing"):
        first.simulation(state).run()


def test_each_row_is_in_the_file_when_it_is_accepted(tmp_path):
    running = bench(tmp_path)
    for count, progress in enumerate(islice(running.simulation().steps(), 5), 1):
        columns = running.read()
        assert len(columns["Step"]) == count
        assert columns["Voltage [V]"][-1] == pytest.approx(progress.row["Voltage [V]"])
