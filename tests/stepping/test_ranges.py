"""Warnings when a state leaves the range in which a fitted property makes sense."""

import json
import re
from itertools import islice

import numpy as np
import pytest

from tests.stepping.circuit import Bench
from tests.stepping.test_endings import PEAK, SOLVERS
from tests.stepping.test_real_cells import run


def warnings(folder, step, solver="nsvm", **changes):
    results = run(folder, [step], parameters="chen2020", **SOLVERS[solver], **changes)
    assert results.summary["status"] == "completed"
    return results.summary["warnings"], results


def test_an_ordinary_discharge_has_no_warning(tmp_path):
    assert warnings(tmp_path, "Discharge at 1C until 2.5 V")[0] == []


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_end_of_a_table_is_told_once_with_time_place_and_extreme(tmp_path, solver):
    table = {"Electrolyte": {"Conductivity [S.m-1]": {"x": [0, 1010], "y": [0.5, 1]}}}
    (warning,), results = warnings(tmp_path, "Discharge at 2C for 10 s", solver, overrides=table)
    pattern = r"above 1011 mol/m³ from (\S+) s, first in the anode at x = .* reached (\d+) mol/m³"
    time, extreme = map(float, re.search(pattern, warning).groups())
    assert time == pytest.approx(results["Time [s]"][np.argmax(results[PEAK] > 1011.01)], rel=1e-3)
    assert extreme == round(results[PEAK].max())
    assert "table of its conductivity has ended" in warning


def test_a_parabola_is_doubted_beyond_its_turn(tmp_path):
    # The diffusivity is 8.794e-11 c² - 3.972e-10 c + 4.862e-10, with c in mol/l.
    turn = 3.972e-10 / (2 * 8.794e-11)
    edge = 1e3 * (turn + (0.1 * (4.862e-10 / 8.794e-11 - turn**2)) ** 0.5)
    found = warnings(tmp_path, "Discharge at 2C for 5 minutes")[0]
    assert "diffusivity has turned" in found[0]
    assert float(re.search(r"above (\d+)", found[0])[1]) == pytest.approx(edge, rel=2e-3)


@pytest.mark.parametrize(
    ("law", "value", "words"),
    [
        ("OCP [V]", "4.3 - x + 0.03 * exp(100 * (x - 0.94))", "potential turns the wrong way"),
        (
            "OCP [V]",
            {"x": [0.2, 0.5, 0.92], "y": [4.3, 3.9, 3.6]},
            "open-circuit potential has ended",
        ),
        ("Diffusivity [m2.s-1]", "4e-15 * (1 + exp(300 * (x - 0.92)))", "100 times off"),
    ],
)
def test_a_particles_law_is_doubted_beyond_the_stoichiometry_limits(tmp_path, law, value, words):
    cell = {"overrides": {"Positive electrode": {law: value}}, "initial_soc": 0.5}
    step = "Rest for 1 s"
    inside = warnings(tmp_path / "in", step, "porous", cathode__initial_stoichiometry=0.8, **cell)
    assert inside[0] == []
    (warning,), _ = warnings(tmp_path, step, "porous", cathode__initial_stoichiometry=0.96, **cell)
    assert warning.startswith("The cathode's surface stoichiometry was above 0.9")
    assert words in warning


def test_a_warning_of_heat_survives_a_resume(tmp_path):
    bench = Bench(tmp_path, ["Discharge at 20 A for 100 s", "Rest for 10 s"], thermal=True)
    first = bench.simulation()
    for progress in islice(first.steps(), 1000):
        if progress.ends_step:
            break
    second = bench.simulation(json.loads(json.dumps(first.state())))
    (warning,) = second.run()["warnings"]
    assert warning == first.summary()["warnings"][0]
    assert re.match(r"The temperature was above 353.\d K from .* reached 378.\d K", warning)
