"""The driver on the resolved solvers, with the tiny 2-D example."""

import numpy as np
import pytest

import ionweave

CONCENTRATION = "Minimum electrolyte concentration [mol.m-3]"
MARGIN = "Minimum anode potential [V]"
LITHIUM = {"model": "lithium"}


def run(folder, protocol, **overrides):
    settings = {"coupling.backend": "inprocess", "output.fields": False, "output.report": False}
    settings |= {key.replace("__", "."): value for key, value in overrides.items()}
    return ionweave.run(
        "tiny", out=folder, overrides={"protocol": protocol, **settings}, quiet=True
    )


def test_each_control_holds_its_value_through_an_external_resistance(tmp_path):
    controls = ["Discharge at 0.1 W", "Discharge at 150 Ohm", "Hold at 3.8 V"]
    steps = [f"{control} for 30 seconds" for control in controls]
    results = run(tmp_path, steps, initial_soc=0.6, external_resistance=0.5)
    current, voltage = results["Current [A]"], results["Voltage [V]"]
    for number, ratio in enumerate(
        [current * voltage / 0.1, voltage / current / 150, voltage / 3.8]
    ):
        rows = results["Step"] == number + 1
        assert ratio[rows] == pytest.approx(1, abs=1e-5)
        assert results["Sweeps"][rows].mean() <= 4
    assert results.summary["charge_balance"] < 1e-6
    assert results.summary["energy_balance"] < 1e-3


@pytest.mark.parametrize("scheme", ["bdf2", "bdf3", "euler", "midpoint"])
def test_the_electrodes_take_up_a_profiles_integral(tmp_path, scheme):
    times, rates = np.array([0, 2, 3, 3, 7, 8, 15]), np.array([0, 2, -1, 3, 1, 0, 0.5])
    (tmp_path / "p.csv").write_text(
        "".join(f"{t},{c}\n" for t, c in zip(times, rates, strict=True))
    )
    steps = [{"profile": str(tmp_path / "p.csv"), "unit": "A", "scale": 0.01}]
    results = run(tmp_path / "out", steps, initial_soc=0.6, time__scheme=scheme)
    exact = 0.01 * np.diff(times) @ (rates[1:] + rates[:-1]) / 7200
    assert results["Discharge capacity [A.h]"][-1] == pytest.approx(exact, rel=1e-9)
    assert results.summary["charge_balance"] < 1e-6
    assert results.summary["lithium_balance"] < 1e-9


@pytest.mark.parametrize("salt", [1200, 10, 1])
def test_a_slow_charge_runs_on_very_little_salt(tmp_path, salt):
    steps = ["Charge at 0.074C for 2.88 minutes"]
    results = run(tmp_path, steps, initial_soc=0.1, electrolyte__initial_concentration=salt)
    assert results.summary["status"] == "completed"
    assert 0 < results[CONCENTRATION][-1] < salt


def test_a_current_beyond_the_limiting_one_stops_with_the_cause(tmp_path):
    results = run(
        tmp_path,
        ["Charge at 1C for 1 minute"],
        initial_soc=0.1,
        electrolyte__initial_concentration=1,
        voltage_limits=[2, 4.8],
    )
    assert results.summary["status"] == "stopped"
    assert "electrolyte is depleted" in results.summary["reason"]
    assert results[CONCENTRATION].min() > 0


def test_a_thick_cell_finishes_a_6c_charge(tmp_path):
    steps = ["Charge at 6C until 4.1 V", "Hold at 4.1 V until 1C"]
    thick = {"anode__particles": 14, "cathode__particles": 14, "time__tolerance": 0.003}
    results = run(tmp_path, steps, initial_soc=0, **thick)
    assert results.summary["status"] == "completed"
    assert 0 < results[CONCENTRATION].min() < 120
    assert results.summary["attempts"] < 120


def test_holding_the_margin_avoids_the_plating_of_a_plain_charge(tmp_path):
    cold = {"initial_soc": 0.4, "temperature": 283}
    plain = run(tmp_path / "plain", ["Charge at 8C until 4.15 V"], **cold)
    onset = plain.summary["plating_onset"]
    assert np.interp(onset["time_seconds"], plain["Time [s]"], plain[MARGIN]) == pytest.approx(0)
    # The anode is 24 µm thick at most, and plates on the separator's side.
    assert 12e-6 < onset["position_metres"][0] < 25e-6
    steps = ["Charge at 8C until 10 mV plating margin", "Charge at 10 mV plating margin for 60 s"]
    held = run(tmp_path / "held", steps, **cold)
    assert held.summary["plating_onset"] is None
    assert held[MARGIN][held["Step"] == 2] == pytest.approx(0.01, abs=1e-5)


def test_a_charge_never_discharges_to_hold_its_margin(tmp_path):
    results = run(tmp_path, ["Charge at 300 mV plating margin for 1 minute"], initial_soc=0.5)
    assert "no charge can hold a plating margin of 300 mV" in results.summary["reason"]
    assert not results["Current [A]"].any()


@pytest.mark.parametrize(
    ("metal", "step", "cause"),
    [
        ("anode", "Discharge at 10C for 1 hour", "cathode's particle surfaces are full"),
        ("cathode", "Charge at 10C for 1 hour", "anode's particle surfaces are empty"),
        ("cathode", "Discharge at 1 W for 1 hour", "cannot give the power of 1 W"),
        ("anode", "Discharge at 1000C for 1 hour", "cathode's particle surfaces are full"),
    ],
)
def test_a_half_cell_without_limits_stops_with_the_cause(tmp_path, metal, step, cause):
    grid = {"cathode__dimension": 2, "cathode__voxel_size": "1 um"} if metal == "anode" else {}
    results = run(
        tmp_path, [step], initial_soc=0.3, time__tolerance=0.01, **{metal: LITHIUM}, **grid
    )
    assert results.summary["status"] == "stopped"
    assert cause in results.summary["reason"]
    assert results.summary["attempts"] < 150


def test_where_the_particles_keep_up_it_is_the_salt_that_stops_a_half_cell(tmp_path):
    cell = {"anode": LITHIUM, "cathode__dimension": 2, "cathode__voxel_size": "1 um"}
    cell |= {"overrides": {"Positive electrode": {"Diffusivity [m2.s-1]": 1e-10}}}
    results = run(tmp_path, ["Discharge at 1000C for 1 hour"], time__tolerance=0.01, **cell)
    assert results.summary["status"] == "stopped"
    assert results.summary["reason"].startswith("salt has piled up")
    assert results.summary["attempts"] < 150


def test_a_cut_off_beyond_an_empty_surface_ends_only_the_step(tmp_path):
    steps = ["Charge at 2C until 5 V", "Rest for 1 second"]
    results = run(tmp_path, steps, initial_soc=0.1, time__tolerance=0.01, cathode=LITHIUM)
    assert results.summary["status"] == "completed"
    assert results["Anode minimum surface stoichiometry"].min() < 1e-3
    assert results["Voltage [V]"].max() == pytest.approx(5, abs=1e-3)
    assert results["Step"][-1] == 2


@pytest.mark.parametrize(
    ("metal", "steps", "column", "end"),
    [
        ("anode", ["Discharge at 2C until 2.5 V", "Hold at 2.5 V for 5 hours"], "Cathode", 1),
        ("cathode", ["Charge at 2C until 2.5 V", "Hold at 2.5 V for 5 hours"], "Anode", 0),
    ],
)
def test_a_hold_goes_on_until_the_electrode_is_full_or_empty(tmp_path, metal, steps, column, end):
    grid = {"cathode__dimension": 2, "cathode__voxel_size": "1 um"} if metal == "anode" else {}
    results = run(
        tmp_path, steps, initial_soc=0.3, time__tolerance=0.01, **{metal: LITHIUM}, **grid
    )
    assert results.summary["status"] == "completed"
    assert results[f"{column} stoichiometry"][-1] == pytest.approx(end, abs=2e-3)
    assert results.summary["lithium_balance"] < 1e-6
    assert results.summary["attempts"] < 200


def test_a_charge_at_a_resistance_draws_the_voltage_over_it(tmp_path):
    results = run(tmp_path, ["Charge at 150 Ohm for 20 seconds"], initial_soc=0.5)
    assert results["Voltage [V]"] / results["Current [A]"] == pytest.approx(-150, rel=1e-5)


def test_a_fixed_step_finds_a_cut_off_just_before_the_surface_is_full(tmp_path):
    grid = {"cathode__dimension": 2, "cathode__voxel_size": "1 um", "anode": LITHIUM}
    steps = ["Discharge at 2C until 2.0 V"]
    results = run(tmp_path, steps, initial_soc=0.2, time__step=60, **grid)
    assert results.summary["status"] == "completed"
    assert results["Voltage [V]"][-1] == pytest.approx(2.0, abs=1e-3)
