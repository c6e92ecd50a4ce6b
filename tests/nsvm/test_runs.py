"""The state-variable solver under the driver."""

import json
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import ionweave
from ionweave.errors import InputError
from ionweave.inputs.case import load_case, prepare
from ionweave.participants.model.plan import plan_for
from ionweave.stepping import heat, losses
from tests.laws.test_laws import PLUGINS
from tests.nsvm.cells import POSITIVE, cell_of, prepared, run, simulation
from tests.shared import shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CURRENT, VOLTAGE, MARGIN = "Current [A]", "Voltage [V]", "Minimum anode potential [V]"


@pytest.mark.parametrize("scheme", ["bdf2", "bdf3", "euler", "midpoint"])
def test_every_mode_holds_its_value(scheme):
    steps = ["Discharge at 3 A", "Hold at 3.7 V", "Discharge at 30 W", "Charge at 10 W"]
    steps += ["Discharge at 0.4 Ohm", "Charge at 30 mV plating margin"]
    protocol = [f"{step} for 1 minute" for step in steps]
    time = {"scheme": scheme, "step": 10}
    case = prepared(protocol, initial_soc=0.5, external_resistance=0.01, time=time)
    rows, summary = run(case)
    current, voltage = rows[CURRENT], rows[VOLTAGE]
    held = [current, voltage, current * voltage, current * voltage, voltage / current, rows[MARGIN]]
    for number, (values, value) in enumerate(zip(held, (3, 3.7, 30, -10, 0.4, 0.03), strict=True)):
        assert values[rows["Step"] == number + 1] == pytest.approx(value, rel=1e-7)
    assert summary["status"] == "completed"
    assert max(summary[f"{name}_balance"] for name in ("lithium", "charge", "energy")) < 1e-8
    assert set(plan_for(case.setup).measures["cell"]) >= set(rows) - {
        *losses.COLUMNS,
        *heat.COLUMNS,
        "Time [s]",
        "Step",
        "Discharge capacity [A.h]",
        "Sweeps",
        "Step size [s]",
    }


def test_time_steps_converge_at_second_order():
    voltages = []
    for step in (8, 4, 2, 1):
        keys = {"time": {"step": step}, "coupling": {"tolerance": 1e-10}}
        voltages.append(run(prepared("Discharge at 2C for 96 seconds", **keys))[0][VOLTAGE][-1])
    changes = np.diff(voltages)
    assert np.log2(changes[-2] / changes[-1]) == pytest.approx(2, abs=0.25)


def test_a_profile_passes_its_integral(tmp_path):
    times, currents = np.arange(60.0), np.random.default_rng(0).normal(5, 5, 60)
    path = tmp_path / "profile.csv"
    np.savetxt(path, np.column_stack([times, currents]), delimiter=",", header="t [s],I [A]")
    case = prepared([{"profile": str(path)}], initial_soc=0.6)
    lithium = run(case)[0]["Cathode lithium [mol]"] / case.setup.simulated_share
    charge = (currents[1:] + currents[:-1]).sum() / 2
    assert (lithium[-1] - lithium[0]) * 96485.33212 == pytest.approx(charge, rel=1e-7)


def test_a_fast_charge_of_thick_electrodes_goes_through_depletion_and_full_surfaces():
    protocol = ["Charge at 6C until 4.2 V", "Hold at 4.2 V until C/5"]
    thick = {"anode": {"thickness": 2e-4}, "cathode": {"thickness": 1.8e-4}}
    rows, summary = run(prepared(protocol, initial_soc=0.0, **thick))
    assert summary["status"] == "completed"
    assert summary["attempts"] < 1000
    assert 0 < rows["Minimum electrolyte concentration [mol.m-3]"].min() < 1
    assert 0.9999 < rows["Anode maximum surface stoichiometry"].max() < 1


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        ("Discharge at 1C for 3 hours", "surfaces are empty"),
        ("Charge at 1C for 3 hours", "surfaces are full"),
        ("Discharge at 300 W for 3 hours", "cannot give the power"),
    ],
)
def test_a_run_without_limits_stops_for_a_physical_reason(step, reason):
    summary = run(prepared(step, voltage_limits=[]))[1]
    assert summary["status"] == "stopped"
    assert reason in summary["reason"]


def test_a_double_layer_carries_a_jump_and_then_charges_with_its_time_constant():
    """The current is small and the films are thick, so the anode is one resistor and capacitor."""
    keys = {"initial_soc": 0.5, "time": {"step": 0.02}, "coupling": {"tolerance": 1e-9}}
    keys |= {"plugins": [str(Path(__file__).with_name("double_layer.py"))]}
    film, farads, protocol = 5.0, 0.2, "Discharge at 0.01 A for 2 seconds"
    plain = prepared(protocol, anode={"film_resistance": film}, **keys)
    anode, area = plain.setup.parameters.anode, plain.setup.parameters.electrode_area
    (material,), (x,) = anode.materials, plain.setup.initial_stoichiometry["anode"]
    layer = {"capacitance": farads, "start": float(material.open_circuit_potential(x))}
    rows, summary = run(prepared(protocol, anode={"film_resistance": film, "layer": layer}, **keys))
    ohms = film + 0.025693 / (96485.33 * material.rate_constant * np.sqrt(x * (1 - x)))
    drop = 0.01 * ohms / (area * material.surface_area_per_volume * anode.thickness)
    spared = (rows[VOLTAGE] - run(plain)[0][VOLTAGE])[-100:]
    expected = drop * np.exp(-rows["Time [s]"][-100:] / (ohms * farads))
    assert spared == pytest.approx(expected, rel=5e-3)
    assert summary["lithium_balance"] < 1e-10


@pytest.mark.parametrize("laws", [{}, {"marcus_hush": {}, "parasitic": {}}])
def test_a_restored_cell_repeats_the_unbroken_run_exactly(laws):
    keys = {"time": {"step": 5}, "plugins": PLUGINS, "anode": laws, "cathode": laws}
    case = prepared("Discharge at 1C for 300 seconds", **keys)
    first, second = cell_of(case), cell_of(case)
    driver = simulation(case, first)
    steps = driver.steps()
    list(islice(steps, 20))
    for name, stored in second.state().items():
        stored.values[...] = first.state()[name].values
    second.restored()
    resumed = simulation(case, second, json.loads(json.dumps(driver.state())))
    second.snapshots()
    assert [row.measures for row in resumed.steps()] == [row.measures for row in steps]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"anode": {"model": "lithium"}}, "anode is lithium"),
        ({"cathode": {"anodic_transfer_coefficient": 0.4}}, "transfer coefficients"),
        ({"electrolyte": {"transference_number": "0.4 - 1e-5 * x"}}, "transference"),
        ({"overrides": {POSITIVE: {"Diffusivity [m2.s-1]": "1e-14 * (1 + x)"}}}, "diffusivity"),
        ({"anode": {"dimension": 2}, "cathode": {"dimension": 2}}, "1-D"),
    ],
)
def test_a_broken_assumption_is_refused(keys, cause):
    with pytest.raises(InputError, match=f"assumes.*{cause}"):
        prepared(**keys)


def test_a_blend_is_refused():
    with pytest.raises(InputError, match="blend"):
        prepared(parameters=str(shared("data/bpx/nmc_pouch_cell_BPX_blended_electrode.json")))


def test_an_adiabatic_cell_warms_by_its_losses(tmp_path):
    case = {"model": "nsvm", "parameters": "chen2020", "protocol": "Discharge at 2C for 10 minutes"}
    case |= {"thermal": {"model": "lumped", "heat_transfer_coefficient": 0}}
    ionweave.run(case, out=tmp_path / "run", quiet=True)
    rows = np.genfromtxt(tmp_path / "run" / "timeseries.csv", delimiter=",", names=True)
    setup = prepare(load_case(case)).setup
    watts = sum(rows[name] for name in rows.dtype.names if "dissipation" in name)
    watts = watts / setup.simulated_share + rows["Mixing_heat_W"]
    joules = np.diff(rows["Time_s"]) @ (watts[1:] + watts[:-1]) / 2
    cell = setup.parameters
    rise = joules / (cell.density * cell.specific_heat_capacity * cell.volume)
    assert rows["Temperature_K"][-1] - 298.15 == pytest.approx(rise, rel=2e-3)


def test_a_run_loads_no_heavy_library(tmp_path):
    script = (
        "import sys; from ionweave.cli import main; assert main(['run', 'state-variable']) == 0;"
        "assert not {'mpi4py', 'petsc4py', 'scipy', 'skfem'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)


@pytest.mark.parametrize("name", ["porous_1c", "porous_modes"])
def test_the_reference_cases(name):
    known = np.genfromtxt(shared(f"reference/{name}.csv"), delimiter=",", names=True)
    rows, _ = run(prepare(load_case(shared(f"reference/{name}.toml"), {"model": "nsvm"})))
    times = rows["Time [s]"]
    jumps = times[rows["Step size [s]"] == 0]
    settled = np.abs(times[:, None] - jumps).min(axis=1) > 3
    misses = (rows[VOLTAGE] - np.interp(times, known["Time_s"], known["Voltage_V"]))[settled]
    assert np.sqrt(np.average(misses**2, weights=rows["Step size [s]"][settled])) < 1e-3
    assert times[-1] == pytest.approx(known["Time_s"][-1], rel=2e-3)
