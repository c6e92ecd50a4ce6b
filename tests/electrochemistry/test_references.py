"""The resolved cases that another code has solved."""

import numpy as np
import pytest

from tests.porous.cells import TIME, VOLTAGE, rms_between, run
from tests.shared import shared


@pytest.mark.parametrize("name", ["slab_half_cell", "nmc_half_cell", "full_cell"])
def test_voltage_balances_and_sweeps(name, tmp_path):
    known = np.genfromtxt(shared(f"reference/{name}.csv"), delimiter=",", names=True)
    results = run(tmp_path, shared(f"reference/{name}.toml"))
    assert rms_between(results, {TIME: known["Time_s"], VOLTAGE: known["Voltage_V"]}) < 2e-3
    assert results.summary["lithium_balance"] < 1e-6
    assert results.summary["charge_balance"] < 1e-6
    assert results.summary["sweeps_mean"] <= 3
