"""Plating against PyBaMM, what its two laws promise, and resolved particles against porous ones."""

import numpy as np
import pytest

from ionweave.inputs.case import load_case, prepare
from tests.ageing.cells import (
    BOUND,
    DEAD,
    PLATED,
    POROUS,
    THICKNESS,
    TIME,
    VOLTAGE,
    answers,
    assert_balanced,
    at_times,
    rms,
)
from tests.electrochemistry.cells import F, run

COLD = {"temperature": 273.15, "initial_soc": 0.2}
SHARP = {"plating": {"model": "butler-volmer", "rate_constant": 1e-8, "dead_rate": 1e-5}}


@pytest.mark.parametrize("model", POROUS)
def test_a_cold_charge_plates_as_in_pybamm(tmp_path, model):
    protocol = ["Charge at 5 A for 1200 seconds", "Rest for 1800 seconds"]
    case = COLD | POROUS[model] | {"protocol": protocol, "anode": {"plating": {"dead_rate": 1e-4}}}
    results, theirs = run(tmp_path, case), answers("plating")
    assert rms(at_times(results, VOLTAGE, theirs[TIME]) - theirs[VOLTAGE]) < 5e-4
    for name in (PLATED, DEAD):
        amounts = theirs[name.replace("A.h", "mol.m-3")] * 85.2e-6 * 0.1027 * F / 3600
        assert np.abs(at_times(results, name, theirs[TIME]) - amounts).max() < 0.01 * amounts.max()
    assert_balanced(results)


@pytest.mark.parametrize("scheme", ["bdf2", "bdf3", "midpoint"])
def test_metal_plates_only_below_zero_and_holds_a_plateau_until_it_is_gone(tmp_path, scheme):
    protocol = ["Charge at 1C until 0.3 Ah of plated lithium", "Rest for 1 hour"]
    case = COLD | {"model": "nsvm", "voltage_limits": [], "time": {"scheme": scheme}}
    results = run(tmp_path, case | {"protocol": protocol, "anode": SHARP})
    plated, margin, resting = (
        results[PLATED],
        results["Minimum anode potential [V]"],
        results["Step"] == 2,
    )
    assert plated[: np.argmax(margin < 0)].max() < 1e-15 and plated.min() >= 0
    assert plated[~resting][-1] == pytest.approx(0.3, rel=1e-3)
    assert plated[-1] < 1e-6 and results[DEAD][-1] > 1e-4
    assert_balanced(results)
    # A plain relaxation slows down all along. This one falls off its plateau as the metal runs out.
    gone = results[TIME][resting][np.argmax(plated[resting] < 1e-5)]
    volts = at_times(results, VOLTAGE, gone + np.array([-200, -100, 0]))
    assert volts[1] - volts[2] > max(10 * (volts[0] - volts[1]), 0.03)


@pytest.mark.parametrize("shape", ["slab", "sphere"])
def test_a_resolved_particle_ages_as_its_porous_twin(tmp_path, shape):
    """The twin has the same area and volume. Only kinetics and diffusion in the solid matter."""
    radius = 4e-6
    solid = {
        "Conductivity [S.m-1]": 1e4,
        "Diffusivity [m2.s-1]": 1e-11 if shape == "slab" else 2e-14,
    }
    branches = {"OCP (lithiation) [V]": "0.2 - 0.2 * x", "OCP (delithiation) [V]": "0.24 - 0.2 * x"}
    laws = {
        "sei": {"exchange_current_density": 1e-5},
        "plating": {"rate_constant": 3e-10, "dead_rate": 1e-3},
    }
    anode = {"shape": "slab", "dimension": 2, "thickness": 2e-6, "voxel_size": 0.5e-6}
    if shape == "sphere":
        anode = {
            "shape": "spheres",
            "particles": 1,
            "particle_radius": radius,
            "voxel_size": radius / 6,
        }
    case = COLD | {
        "cathode": {"model": "lithium"},
        "overrides": {
            "Negative electrode": solid | branches,
            "Electrolyte": {"Conductivity [S.m-1]": 1e3, "Diffusivity [m2.s-1]": 1e-6},
        },
        "time": {"step": 60},
        "output": {"fields": False, "report": False},
    }
    resolved = case | {"anode": anode | laws, "protocol": ["Rest for 1 second"]}
    given = prepare(load_case({"parameters": "chen2020", **resolved}))
    amperes = (0.5 if shape == "slab" else 1.0) * given.protocol.one_c
    protocol = {"protocol": [f"Discharge at {amperes} A for 25 minutes", "Rest for 5 minutes"]}
    fine = run(tmp_path, resolved | protocol)
    area = 3600 * fine[BOUND][-1] * 9.585e-5 / (2 * F * (fine[THICKNESS][-1] - 5e-9))
    volume = given.built.active_volumes["anode"][0] / given.setup.simulated_share
    # The plating law holds the parameters' area per volume, so the twin differs in thickness.
    thickness = area / (given.setup.parameters.anode.area_per_volume * 0.1027)
    case["overrides"]["Negative electrode"] |= {
        "Particle radius [m]": 3 * volume / area,
        "Thickness [m]": thickness,
    }
    twin = run(tmp_path, case | protocol | {"anode": {"elements": 2, **laws}})
    for name in (BOUND, PLATED, DEAD, "Anode hysteresis state"):
        misses = np.abs(fine[name] - twin[name]).max() / np.abs(twin[name]).max()
        print(shape, name, misses, 3 * volume / area)
        assert misses < 0.02
    assert_balanced(fine)
