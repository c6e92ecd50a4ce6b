"""Layered half cells, whose answers can be written down. The constants are those of chen2020."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.electrochemistry.cells import F, R, run

KELVIN, SALT, PLUS, KAPPA = 298.15, 1000.0, 0.2594, 0.9487
SEPARATOR, POROSITY, EFFICIENCY = 12e-6, 0.47, 0.322216
FULL = {"anode": 33133.0, "cathode": 63104.0}
RATE = {"anode": 7.03679e-06, "cathode": 7.07329e-05}
DIFFUSIVITY = {"anode": 3.3e-14, "cathode": 4e-15}
TITLE = {"anode": "Negative electrode", "cathode": "Positive electrode"}
THERMAL_VOLTS, START, VOXEL = R * KELVIN / F, 0.4, 0.1e-6


def layered(folder, side, layers, protocol, electrode=(), **case):
    """`layers` lists the voxels from the separator on: 1 is active, 2 binder."""
    np.save(folder / "layers.npy", np.tile(np.array(layers, dtype=np.uint8)[:, None], 2))
    table = {
        "image": str(folder / "layers.npy"),
        "voxel_size": VOXEL,
        "labels": {"active": 1} | ({"binder": 2} if 2 in layers else {}),
        "surface": "voxel",
        "conductivity": 0.01,
        "initial_stoichiometry": START,
    }
    case |= {"anode": {"model": "lithium"}, "cathode": {"model": "lithium"}}
    case |= {side: table | dict(electrode), "protocol": protocol}
    case["overrides"] = {TITLE[side]: {"OCP [V]": "3 - x"}}
    return run(folder / "run", case)


def overpotential(current, side, anodic=0.5, cathodic=0.5):
    """Under a cathodic current in A/m²."""
    exchange = F * RATE[side] * START**cathodic * (1 - START) ** anodic

    def excess(scaled):
        return exchange * (np.exp(anodic * scaled) - np.exp(-cathodic * scaled)) + current

    return THERMAL_VOLTS * brentq(excess, -50, 50)


def shared_drop(current):
    """Lithium metal's overpotential, and the separator's ohmic drop at the start."""
    metal = 2 * THERMAL_VOLTS * np.arcsinh(current / 200)
    return metal + current * SEPARATOR / (KAPPA * EFFICIENCY)


@pytest.mark.parametrize("side", ["anode", "cathode"])
@pytest.mark.parametrize("current", [20.0, -20.0])
def test_the_first_voltage_with_a_film_and_unequal_transfer_coefficients(tmp_path, side, current):
    step = f"{'Discharge' if current > 0 else 'Charge'} at 20 A/m2 for 0.01 seconds"
    keys = {"anodic_transfer_coefficient": 0.3, "film_resistance": 2e-3}
    results = layered(tmp_path, side, [1] * 10, step, keys)
    wetted = current / POROSITY
    ohmic = wetted * 2e-3 + current * 10 * VOXEL / 0.01
    expected = 3 - START + overpotential(wetted, side, 0.3, 0.7) - ohmic - shared_drop(current)
    assert results["Voltage [V]"][0] == pytest.approx(expected, abs=2e-5)


def test_binder_passes_ions_by_its_porosity_conducts_and_stores_nothing(tmp_path):
    keys = {"binder_porosity": 0.25, "binder_transport_efficiency": 0.01}
    layers = [2] * 6 + [1] * 10 + [2] * 8
    step = "Discharge at 5 A/m2 for 10 seconds"
    results = layered(tmp_path, "cathode", layers, step, keys | {"binder_conductivity": 1e-3})
    ohmic = 5 * VOXEL * (6 / (0.01 * KAPPA) + 10 / 0.01 + 8 / 1e-3)
    expected = 3 - START + overpotential(5 / 0.25, "cathode") - ohmic - shared_drop(5)
    assert results["Voltage [V]"][0] == pytest.approx(expected, abs=2e-5)
    gained = 5 * 10 / (F * FULL["cathode"] * 10 * VOXEL)
    assert results["Cathode stoichiometry"][-1] == pytest.approx(START + gained, rel=1e-9)


@pytest.mark.parametrize("side", ["anode", "cathode"])
def test_the_surface_of_a_slab_follows_the_series(tmp_path, side):
    depth, diffusivity = 40 * VOXEL, DIFFUSIVITY[side]
    step = f"Discharge at 2 A/m2 for {0.3 * depth**2 / diffusivity:.0f} seconds"
    results = layered(tmp_path, side, [1] * 40, step, time={"tolerance": 1e-4})
    tau, modes = results["Time [s]"] * diffusivity / depth**2, np.pi * np.arange(1, 200)
    series = tau + 1 / 3 - 2 * np.exp(-np.outer(tau, modes**2)) @ modes**-2
    rise = results[f"{side.capitalize()} maximum surface stoichiometry"] - START
    expected = 2 * depth / (F * FULL[side] * diffusivity) * series
    np.testing.assert_allclose(rise[tau > 0.03], expected[tau > 0.03], rtol=3e-3)


def test_steady_salt_in_the_separator_and_the_voltage_that_it_costs(tmp_path):
    """No anion moves, so c is linear, and φ falls by (2RT/F) times the factor times ln c."""
    electrolyte = {"diffusivity": 2e-12, "conductivity": "1e-3 * x", "thermodynamic_factor": 1.5}
    step = "Discharge at 4 A/m2 for 600 seconds"
    results = layered(tmp_path, "anode", [1] * 20, step, electrolyte=electrolyte)
    fall = (1 - PLUS) * 4 * SEPARATOR / (F * 2e-12 * EFFICIENCY)
    low, high = SALT - fall / 2, SALT + fall / 2
    assert results["Minimum electrolyte concentration [mol.m-3]"][-1] == pytest.approx(low, abs=0.1)
    x = results["Anode maximum surface stoichiometry"][-1]
    exchange = F * RATE["anode"] * np.sqrt(low / SALT * x * (1 - x))
    kinetic = 2 * THERMAL_VOLTS * (np.arcsinh(2 / POROSITY / exchange) + np.arcsinh(4 / 200))
    per_e_fold = 4 * SEPARATOR / (1e-3 * EFFICIENCY * fall) + 2 * THERMAL_VOLTS * (1 - PLUS) * 1.5
    expected = 3 - x - kinetic - per_e_fold * np.log(high / low) - 4 * 20 * VOXEL / 0.01
    assert results["Voltage [V]"][-1] == pytest.approx(expected, abs=5e-5)


def test_lithium_with_no_overpotential_costs_no_failed_step(tmp_path):
    metal = {"model": "lithium", "exchange_current_density": 1e7}
    case = {"anode": metal, "cathode": {"shape": "slab", "dimension": 2, "voxel_size": "1 um"}}
    case["electrolyte"] = {"conductivity": 90.0, "diffusivity": 9e-7}
    case |= {"protocol": "Discharge at 2 A/m2 for 2 minutes", "time": {"step": 20}}
    assert run(tmp_path, case, initial_soc=0.8).summary["attempts_failed"] == 0


def test_a_conductivity_that_turns_negative_gives_no_result_past_that_point(tmp_path):
    electrolyte = {"diffusivity": 2e-12, "conductivity": "11 - x / 100"}
    step = "Discharge at 4 A/m2 for 600 seconds"
    results = layered(tmp_path, "anode", [1] * 20, step, electrolyte=electrolyte)
    assert results.summary["status"] == "stopped"
    assert "conductivity" in results.summary["reason"]
    assert results["Maximum electrolyte concentration [mol.m-3]"].max() < 1100.1
