"""The loops that take NumPy's place in a long run."""

import json
from itertools import islice

import numpy as np
import pytest

from ionweave.participants.nsvm import loops, solver
from tests.nsvm.cells import cell_of, prepared, run, simulation

STEPS = ["Discharge at 1C for 10 minutes", "Charge at 1C until 4.2 V", "Hold at 4.2 V for 60 s"]
AGEING = {"initial_soc": 0.9, "anode": {"sei": {}}, "time": {"scheme": "variable"}}


def test_the_loop_inverts_a_matrix_that_needs_pivots():
    matrix = np.random.default_rng(1).normal(size=(7, 7)) * (1 - np.eye(7))
    matrix[:3, 5:] = 0
    assert loops._LOOPS[loops.inverse](matrix) @ matrix == pytest.approx(np.eye(7), abs=1e-12)


def test_a_run_that_turns_to_compiled_loops_gives_the_same(monkeypatch):
    case = prepared(STEPS, **AGEING)
    plain, _ = run(case)
    monkeypatch.setattr(solver, "LONG_RUN", 5)
    rows, summary = run(case)
    assert loops.compiled.cache_info().currsize > 8
    for name, values in plain.items():
        if not name.endswith(("x [m]", "storage [W]")):
            assert rows[name] == pytest.approx(values, rel=1e-6, abs=1e-7 * abs(values).max()), name
    assert max(summary[f"{name}_balance"] for name in ("lithium", "charge", "energy")) < 1e-10


@pytest.mark.parametrize("lacks", [False, True], ids=["whole", "without the optional arrays"])
def test_a_run_of_high_order_resumes(lacks):
    """A checkpoint without them is one that BDF2 wrote."""
    case = prepared(STEPS, **AGEING)
    first = prepared(STEPS, **AGEING | {"time": {}}) if lacks else case
    old, new = cell_of(first), cell_of(case)
    driver = simulation(first, old)
    list(islice(driver.steps(), 9))
    saved = old.state()
    for name, stored in new.state().items():
        if not (lacks and stored.optional):
            stored.values[...] = saved[name].values
    new.restored()
    *_, last = simulation(case, new, json.loads(json.dumps(driver.state()))).steps()
    unbroken = run(case)[0]
    for name in ("Discharge capacity [A.h]", "Lithium in SEI [A.h]"):
        assert last.row[name] == pytest.approx(unbroken[name][-1], rel=5e-3 * lacks, abs=0)


def test_fast_diffusion_makes_no_salt_in_a_long_rest():
    steps = ["Discharge at 1C for 10 minutes", "Rest for 10 hours"]
    _, summary = run(prepared(steps, electrolyte={"diffusivity": 1e-5}, **AGEING))
    assert summary["lithium_balance"] < 1e-11
