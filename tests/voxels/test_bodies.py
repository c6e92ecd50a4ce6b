"""Runs on the voxels of plates, discs and spheres, against the exact 1-D solution."""

from itertools import product

import numpy as np
import pytest

from tests.voxels.bodies import CUT_OFF, LOADS, SHAPES, Load, body_case, curve, errors, exact

CAPACITY, VOLTS = 0.03, 8e-3
PAIRS = list(product(SHAPES, LOADS, (False, True)))


def error(folder, shape, voxels, load, seed=0, stretch=1, **overrides):
    case = body_case(folder, shape, voxels, load, seed, stretch)
    return np.abs(errors(curve(case, folder / "out", **overrides), exact(SHAPES[shape], load)))


@pytest.mark.parametrize("shape, load, is_constant", PAIRS)
def test_four_voxels_a_radius_at_any_offset(tmp_path, shape, load, is_constant):
    seed = PAIRS.index((shape, load, is_constant))
    capacity, volts = error(tmp_path, shape, 4, Load(*LOADS[load], is_constant), seed)
    assert capacity < CAPACITY and volts < VOLTS


@pytest.mark.parametrize("is_constant", [False, True])
def test_the_error_falls_with_refinement(tmp_path, is_constant):
    """Coarser voxels than these are larger than the diffusion layer, and their errors scatter."""
    load = Load(1, is_constant=is_constant)
    found = [error(tmp_path, "plate", n, load, time__tolerance=3e-4) for n in (16, 64, 256)]
    assert (np.diff(found, axis=0) < 0).all() and found[-1][0] < found[0][0] / 3


def test_the_error_of_a_curved_surface_falls_too(tmp_path):
    coarse, fine = (error(tmp_path, "disc", n, Load(3)) for n in (8, 128))
    assert (fine < coarse / 2).all()


def test_the_bare_staircase_takes_up_far_too_much(tmp_path):
    """Revision 1 of the model has no boundary layer either."""
    for old in ({"cathode__surface": "voxel"}, {"model_revision": 1}):
        assert error(tmp_path, "disc", 4, Load(3), **old)[0] > 0.3


@pytest.mark.parametrize("shape, stretch", [("plate", 3), ("disc", 2), ("sphere", 2)])
def test_stretched_voxels(tmp_path, shape, stretch):
    capacity, volts = error(tmp_path, shape, 4, Load(3), 1, stretch)
    assert capacity < CAPACITY and volts < VOLTS


def test_the_layer_follows_the_temperature_of_the_thermal_participant(tmp_path):
    """The cell starts warm, and its walls cool it at once."""
    cold = Load(1, kelvin=278.15)
    wall = {"condition": "fixed", "temperature": cold.kelvin}
    thermal = {"boundaries": {"anode": wall, "cathode": wall}}
    capacity, volts = error(tmp_path, "disc", 6, cold, temperature=298.15, thermal=thermal)
    assert capacity < CAPACITY and volts < VOLTS
    assert exact(2, cold)[0][-1] < 0.8 * exact(2, Load(1))[0][-1]


@pytest.mark.parametrize("surface", ["smooth", "voxel"])
@pytest.mark.parametrize("scheme", ["bdf2", "bdf3", "midpoint"])
def test_degree_two_reaches_the_cut_off(tmp_path, scheme, surface):
    """Its nodes leave the range from 0 to 1 behind the steep front."""
    case = body_case(tmp_path, "disc", 4, Load(3))
    keys = {"solver__degree": 2, "time__scheme": scheme, "cathode__surface": surface}
    times, volts = curve(case, tmp_path / "out", **keys)
    assert volts[-1] == pytest.approx(CUT_OFF, abs=2e-3)
    if surface == "smooth":
        assert times[-1] == pytest.approx(exact(2, Load(3))[0][-1], rel=0.1)
