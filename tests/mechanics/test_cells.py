"""Mechanics in whole cells: pacing, ranks, porous and mixed cells, and what is refused."""

import numpy as np
import pytest

import ionweave
from tests.coupling import heat
from tests.electrochemistry.cells import run
from tests.mechanics.bodies import STENCIL, STRESS, THICKNESS, build, cell, loaded, setup_of
from tests.shared import shared

SLAB = {"shape": "slab", "dimension": 2, "thickness": "4 um", "voxel_size": "0.5 um"}
SLABS = {"anode": SLAB, "cathode": SLAB, "protocol": ["Charge at 2C for 1 minute"]}
SLABS |= {"initial_soc": 0.3, "time": {"step": "5 s"}}
LINEAR = {"poissons_ratio": 0.25, "swelling": "0.1 * x"}


def growth(results, side, thickness):
    """Of a dense layer of LINEAR that is held sideways."""
    filled = results[f"{side} stoichiometry"]
    return thickness * 0.1 / 3 * (filled - filled[0]) * 1.25 / 0.75


def test_three_ranks_give_one_ranks_answer_and_checkpoint(tmp_path):
    # Compiled here, the loops are not compiled by each rank.
    loaded(build(setup_of(cell(8, 3, 3), smooth=True, solver=STENCIL, thermal={})), 0.1)
    heat.finish(heat.start("tests.mechanics.on_ranks", 3, tmp_path))


@pytest.mark.parametrize(
    ("scheme", "degree"), [("bdf2", 1), ("bdf3", 1), ("midpoint", 1), ("bdf2", 2)]
)
def test_thickness_follows_the_lithium_in_both_electrodes(tmp_path, scheme, degree):
    materials = {"anode": LINEAR, "cathode": LINEAR}
    case = {**SLABS, "materials": materials, "mechanics": {}, "time": {"scheme": scheme}}
    results = run(tmp_path, {**case, "solver": {"degree": degree}})
    expected = growth(results, "Anode", 4e-6) + growth(results, "Cathode", 4e-6)
    assert results[THICKNESS] == pytest.approx(expected, rel=1e-5, abs=1e-16)


def test_staggered_feedback_is_close_to_iterated(tmp_path):
    def surface(**table):
        case = {**SLABS, "mechanics": {"saturation_pressure": "20 MPa", **table}}
        return run(tmp_path, case)["Anode maximum surface stoichiometry"][-1]

    iterated = surface(coupling="iterated")
    effect = iterated - surface(diffusivity_exponent=0)
    assert effect > 1e-3
    assert abs(surface() - iterated) < 0.03 * effect
    assert abs(surface(every=3) - iterated) < 0.05 * effect


@pytest.mark.parametrize(("porous", "resolved"), [("anode", "cathode"), ("cathode", "anode")])
def test_a_porous_electrode_passes_the_stack_pressure_on(tmp_path, porous, resolved):
    separator = {"youngs_modulus": 1e9, "poissons_ratio": 0.0}
    case = {
        **SLABS,
        porous: {"collector_thickness": "5 um"},
        "separator": {"thickness": "10 um", "porosity": 0.5},
        "materials": {
            resolved: {**LINEAR, "youngs_modulus": 5e9},
            porous: {"partial_molar_volume": 0.0},
            "separator": separator,
        },
        "mechanics": {"stack_pressure": "1 MPa"},
    }
    results = run(tmp_path, case)
    squeeze = 1e6 * (10e-6 / (0.25 * 1e9) + 4e-6 / (1.2 * 5e9))
    expected = growth(results, resolved.capitalize(), 4e-6) - squeeze
    assert results[THICKNESS] == pytest.approx(expected, rel=1e-5, abs=1e-14)


def test_a_mixed_cell_reports_the_larger_stress(tmp_path):
    materials = {"cathode": {"partial_molar_volume": 0.0}}
    case = {**SLABS, "anode": {}, "materials": materials, "mechanics": {}}
    results = run(tmp_path, {**case, "output": {"report": False}})
    particles = results.fields("anode")["Von Mises stress [Pa]"].max()
    assert particles > 1e4
    assert results[STRESS][-1] == pytest.approx(particles)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_uniform_blend_has_the_same_stress_in_any_dimension(tmp_path, dimension):
    def results(**keys):
        case = {
            "parameters": str(shared("data/bpx/nmc_pouch_cell_BPX_blended_electrode.json")),
            "protocol": ["Discharge at 2C for 2 minutes"],
            "anode": {"elements": 4, **keys},
            "cathode": {"elements": 4, **keys},
            "materials": {"cathode": [{"preset": "lco"}, {"preset": "lmo"}]},
            "time": {"step": "20 s"},
            "mechanics": {},
        }
        return dict(run(tmp_path, case))

    line, wide = results(), results(dimension=dimension, width="50 um", width_elements=2)
    for name in (STRESS, THICKNESS, "Voltage [V]"):
        assert np.ptp(line[name]) > 0
        assert wide[name][1:] == pytest.approx(line[name][1:], rel=1e-4)


def test_a_pouch_cell_thins_about_as_much_as_was_measured(tmp_path):
    case = {
        "parameters": str(shared("data/bpx/ai2020.json")),
        "protocol": ["Discharge at 1C for 3500 seconds"],
        "materials": {"cathode": {"preset": "lco"}},
        "mechanics": {},
    }
    times, measured = np.loadtxt(shared("data/measured/enertech_1C_displacement.txt")).T
    change = np.interp(3500, times, measured) - measured[0]
    assert 34 * run(tmp_path, case)[THICKNESS][-1] == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"model": "nsvm", "mechanics": {}}, r"a rigid cell.*\[mechanics\].*leave out"),
        ({"mechanics": {"stack_pressure": 1e6}}, "free particles"),
        ({**SLABS, "mechanics": {"boundaries": {"z_min": "free"}}}, "no z axis"),
        ({**SLABS, "mechanics": {"coupling": "iterated", "every": 2}}, "staggered"),
        (
            {**SLABS, "separator": {"porosity": 1}, "mechanics": {"stack_pressure": 1e6}},
            "no solid joins",
        ),
        (
            {**SLABS, "mechanics": {"stack_pressure": 1e6, "boundaries": {"cathode": "fixed"}}},
            'cathode = "pressure"',
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_with_a_remedy(tmp_path, case, words):
    with pytest.raises(ionweave.InputError, match=words):
        run(tmp_path, {"protocol": ["Rest for 1 second"], **case})
