"""Dry electrolyte, and open-circuit curves with walls and cliffs: runs go on through them."""

import numpy as np
import pytest

from ionweave.case import load_case, prepare
from participants.materials.saturation import Saturation
from participants.materials.stride import STRIDE_VOLTS, Stride
from tests.simulation.test_real_cells import CONCENTRATION, LITHIUM, run

POROUS = {"anode": {"model": "porous"}, "cathode": {"model": "porous"}, "separator": {}}
HALF = {"anode": LITHIUM, "cathode__dimension": 2, "cathode__voxel_size": "1 um"}
WALL = "3.41 - 0.015 * x + 3.5e14 * exp(-396 * x) - 1.46 * exp(-110 * (1 - x))"


@pytest.mark.parametrize("then", ["Rest for 2 minutes", "Hold at 2.5 V for 2 minutes"])
def test_a_cell_that_has_run_dry_goes_on_as_the_state_variable_solver_does(tmp_path, then):
    steps, cell = ["Discharge at 3C until 2.5 V", then], {"parameters": "chen2020", **POROUS}
    coupled, whole = (
        run(tmp_path / model, steps, model=model, **cell) for model in ("coupled", "nsvm")
    )
    assert coupled.summary["status"] == "completed"
    assert 0 < coupled[CONCENTRATION].min() < 0.01
    assert coupled["Voltage [V]"][-1] == pytest.approx(whole["Voltage [V]"][-1], abs=0.01)
    passed = (results["Discharge capacity [A.h]"][-1] for results in (coupled, whole))
    assert next(passed) == pytest.approx(next(passed), rel=0.02)


@pytest.mark.parametrize(
    ("step", "changes"),
    [
        pytest.param(
            "Discharge at 2C until 3.0 V",
            {"parameters": "chen2020", "initial_soc": 0.5, **HALF},
            id="some surfaces fill",
        ),
        pytest.param(
            "Charge at 2C until 3.9 V",
            {"cathode__initial_stoichiometry": 0.4, "parameters": "chen2020", **HALF}
            | {"overrides": {"Positive electrode": {"OCP [V]": WALL}}},
            id="a wall at the end of a plateau",
        ),
        pytest.param(
            "Charge at 1C until 0.8 V",
            {"initial_soc": 0.1, "cathode": LITHIUM},
            id="a cliff of 21 mV in the graphite's curve",
        ),
    ],
)
def test_no_step_fails_where_the_curve_turns_steep(tmp_path, step, changes):
    results = run(tmp_path, [step], **changes)
    assert results["Voltage [V]"][-1] == pytest.approx(float(step.split()[-2]), abs=1e-4)
    # A step that reaches past the last room for lithium has no solution.
    has_filled = np.max(dict(results).get("Cathode minimum surface stoichiometry", 0)) > 0.99
    assert results.summary["attempts_failed"] <= has_filled


def test_a_stride_bounds_the_change_of_potential_and_leaves_gentle_moves_alone():
    changes = {"overrides": {"Positive electrode": {"OCP [V]": WALL}}}
    setup = prepare(load_case("tiny", changes)).setup
    (material,), bands = setup.parameters.electrode("cathode").materials, Saturation(1e-3, 1e-3)
    random = np.random.default_rng(0)
    old, wanted = random.uniform(0.12, 0.9, 2000), random.beta(0.2, 0.2, 2000).clip(1e-9, 1 - 1e-9)
    new = wanted.copy()
    Stride(material, bands).limit(old, new, np.ones(2000, dtype=bool), 0)

    def change(x):
        return abs(material.open_circuit_potential(x) - material.open_circuit_potential(old))

    assert change(wanted).max() > 1e6 and change(new).max() < 1.05 * STRIDE_VOLTS
    gentle = change(wanted) < 0.9 * STRIDE_VOLTS
    assert gentle.sum() > 200 and (new[gentle] == wanted[gentle]).all()
    assert ((new - old) * (wanted - new) >= 0).all()
