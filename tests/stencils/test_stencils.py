"""Stencils and fused loops against the sparse matrices and NumPy that they stand in for."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import ionweave
from ionweave.participants.model.materials.functions import make_function
from ionweave.participants.numerics import compiled, compiler
from ionweave.participants.numerics.choice import block_on, diffusion_on
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.stencil import aggregates
from ionweave.participants.numerics.stencil import solver as stencil_solver
from ionweave.participants.numerics.stencil.multigrid import Multigrid
from ionweave.participants.numerics.stencil.solver import StencilSolver
from ionweave.participants.numerics.voxel_means import VoxelMeans
from tests.coupling.heat import finish, start
from tests.shared import QUIET
from tests.stencils.systems import blobs, conduction, space_of

SCALES = np.array([0.0, 1.0, 3.0])
BLEND = np.array([-1, 0, 1], np.int8)
SPACES = [((9,), None), ((10, 10), None), ((6, 5), None), ((4, 5, 6), None), ((5, 4, 3), BLEND)]


def products(space):
    """What every method of a form and of a block gives, on the same random fields."""
    a, b, u, v, columns = np.random.default_rng(1).uniform(1, 2, (5, space.size))
    form, mass = diffusion_on(space, SCALES), Mass(space, SCALES)
    form.scale_edges(lambda ends: 1 + np.abs(ends[0] - ends[1]), a)
    found = [form.diagonal(), form.work(a, u, v), *form.flows((u, v), (a, 2.0), (0.0, b))]
    plain, scaled, summed = (block_on(space) for _ in range(3))
    plain.add_diffusion(form, a, (b, u), (a, v))
    plain.add_mass(mass, 30.0)
    scaled.add_diffusion(form, 2.0, columns=columns)
    scaled.add_diagonal(b)
    found += [plain @ v, scaled @ v]
    for edges in form.edges():
        scaled.add_edges(edges, edges.conductances * a[edges.first], -b[edges.second] * 0.1)
    summed.add_diffusion(form, b, columns=columns)
    summed.add_diffusion(form, 0.5)
    summed.add_block(plain, u)
    plain.hold(u > 1.8)
    return [*found, plain @ v, scaled @ v, summed @ v]


@pytest.mark.parametrize("shape, groups", SPACES)
def test_forms_and_blocks_are_the_same_operators(shape, groups):
    labels = np.random.default_rng(2).integers(0, 3, shape)
    stencils, matrices = (products(space_of(labels, kind, groups)) for kind in (True, False))
    for index, (found, expected) in enumerate(zip(stencils, matrices, strict=True)):
        size = np.abs(expected).max()
        np.testing.assert_allclose(found, expected, atol=3e-6 * size, err_msg=str(index))


def test_an_abridged_block_errs_by_what_it_says_and_can_be_added_to():
    space = space_of(np.random.default_rng(2).integers(0, 3, (4, 5, 6)), True)
    a, b, u, v = np.random.default_rng(1).uniform(1, 2, (4, space.size))
    form, block = diffusion_on(space, SCALES), block_on(space)
    block.add_diffusion(form, a, (b, u))
    exact, whole = block @ v, block.weights.nbytes
    allowed = block.abridge() * np.abs(exact).max()
    assert block.weights.nbytes == block.skews.nbytes == whole / 2
    assert allowed / 100 < np.abs(block @ v - exact).max() < allowed
    assert abs((block @ v).sum()) < allowed / 100  # What leaves one node still reaches another.
    block.add_diffusion(form, a, (b, u))
    np.testing.assert_allclose(block @ v, 2 * exact, atol=allowed)


@pytest.mark.parametrize("shape, groups", SPACES)
def test_a_space_that_has_shed_its_tables_finds_them_again(shape, groups):
    space = space_of(np.random.default_rng(2).integers(0, 3, shape), True, groups)
    values, before = np.cos(np.arange(space.size)), (space.cell_nodes, space.points)
    amounts = space.cell_volumes() * values[space.cell_nodes].mean(axis=1)
    means = VoxelMeans(space)
    space.shed()
    space_means = means(values)
    assert "cells" not in vars(space.part)
    np.testing.assert_allclose(space_means, space.share_out(amounts) / space.volumes, atol=1e-13)
    np.testing.assert_array_equal(space.cell_nodes, before[0])
    np.testing.assert_array_equal(space.points, before[1])


HARD = {
    "open": ((0.3, 0.5), 1.0),
    "thin throats": ((0.75, 0.5), 1.0),
    "islands of binder": ((0.3, 0.85), 1e6),
    "a network of binder": ((0.3, 0.55), 1e6),
}


@pytest.mark.parametrize("shares, contrast", HARD.values(), ids=HARD)
def test_multigrid_gains_six_digits_in_few_iterations(shares, contrast):
    labels = blobs((32, 28, 28), shares)
    found, iterations = conduction(labels, True, contrast)
    np.testing.assert_allclose(found, conduction(labels, False, contrast)[0], rtol=1e-4)
    assert iterations <= 25


@pytest.mark.parametrize("large_rank", [0, 10**9])
def test_a_solve_that_outlasts_the_short_bases_goes_on_with_a_longer_one(large_rank, monkeypatch):
    labels = blobs((16, 14, 14), (0.3, 0.55))
    expected, usual = conduction(labels, True, 1e6)
    monkeypatch.setattr(stencil_solver, "BASES", ((1, 1), (2, 2), (30, 300)))
    monkeypatch.setattr(stencil_solver, "LARGE_RANK", large_rank)
    found, iterations = conduction(labels, True, 1e6)
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    assert 3 < iterations <= usual + 3


def test_a_wall_that_is_held_by_a_penalty_does_not_hold_whole_aggregates():
    """One cycle alone comes near the parabola of an even source."""
    space = space_of(np.ones((64, 30, 30), int), True)
    form, block, x = diffusion_on(space, SCALES), block_on(space), space.points[:, 0]
    wall = np.flatnonzero(x == x.min())
    block.add_diffusion(form)
    block.add_diagonal(1e9 * form.diagonal()[wall], wall)
    cycle, found = Multigrid(block, "test_", lambda made: made), np.empty(space.size)
    cycle.refresh()
    block.lattice.scratch[0][block.lattice.places] = space.volumes
    cycle.cycle(found)
    exact = (x - x.min()) * (2 * x.max() - x - x.min()) / 2
    np.testing.assert_allclose(found, exact, atol=0.15 * exact.max())


@pytest.mark.parametrize("factor", [0.3, 1.35, 2.5, 3.9])
def test_a_cycle_never_reverses_the_error_after_the_step_has_changed(factor, monkeypatch):
    monkeypatch.setattr(aggregates, "FURTHER_LEVELS", (0, 0))
    space = space_of(np.ones((64, 16, 16), int), True)
    form, block, mass = diffusion_on(space, SCALES), block_on(space), Mass(space, np.ones(3))
    rate = 1e-4 * form.diagonal().sum() / mass.weights.sum()
    cycle, found = None, np.empty(space.size)
    for scale in (1, factor):
        block.clear()
        block.add_diffusion(form)
        block.add_mass(mass, scale * rate)
        cycle = cycle or Multigrid(block, "test_", lambda made: made)
        cycle.refresh()
    block.add_product(np.ones(space.size))
    cycle.cycle(found)
    np.testing.assert_allclose(found, 1.0, atol=0.25)


def test_two_blocks_that_hold_each_other_settle_in_few_iterations():
    """An exchange ties u to v, and only a slight storage holds their common level."""
    space = space_of(blobs((20, 18, 18), (0.3, 0.5)), True)
    form, mass = diffusion_on(space, SCALES), Mass(space, np.ones(3))
    blocks = [[block_on(space) for _ in range(2)] for _ in range(2)]
    for own, other in ((0, 1), (1, 0)):
        blocks[own][own].add_diffusion(form)
        blocks[own][own].add_mass(mass, 1.001)
        blocks[own][other].add_mass(mass, -1.0)
    solver = StencilSolver(["u", "v"], blocks, prefix="test_")
    (u, v), _ = solver.solve([1e-3 * mass.weights, 1e-3 * mass.weights], absolute=1e-3)
    np.testing.assert_allclose([u, v], 1.0, atol=2e-3)
    assert solver.counts["krylov_iterations"] <= 2


def test_three_ranks_give_what_one_gives_in_about_as_many_iterations(tmp_path):
    finish(start("tests.stencils.on_ranks", 3, tmp_path))


@pytest.mark.parametrize(
    "spec",
    [
        "0.13 * (x / 1000) ** 3 - 2.51 * (x / 1000) ** 1.5 + 3.33 * x / 1000",
        "1 / (x - 700.1) + tanh((x - 1500) * 3)",
        {"x": [10, 11, 11.001, 900, 2000], "y": [5, 1, 7, 7, -3]},
    ],
)
def test_long_arrays_get_the_values_of_short_ones(spec, monkeypatch):
    function, x = make_function(spec), np.random.default_rng(3).uniform(-20, 2100, 30_000)
    x[1:6] = 0, 10, 11, 2000, 1e9
    values, slopes = function.with_slope(x)
    monkeypatch.setattr(compiled, "FUSED_SIZE", 0)
    np.testing.assert_allclose(function(x), values, rtol=3e-10, atol=1e-13)
    np.testing.assert_allclose(function.with_slope(x)[1], slopes, rtol=1e-5, atol=1e-8)


CELLS = {
    "a hold": {"protocol": ["Discharge at 3C for 2 minutes", "Hold at 3.9 V for 1 minute"]},
    "depletion": {
        "electrolyte.initial_concentration": 60,
        "protocol": ["Discharge at 4C for 10 s"],
        "time.step": 0.5,
    },
    "a poor conductor": {"cathode.conductivity": 1e-4, "protocol": ["Discharge at 1C for 2 min"]},
}


@pytest.mark.parametrize("changes", CELLS.values(), ids=CELLS)
def test_a_compiled_run_is_the_assembled_one(changes, tmp_path, monkeypatch):
    def run(operators):
        overrides = QUIET | {"time.step": 10, "solver.operators": operators} | changes
        return ionweave.run("tiny", out=tmp_path / operators, overrides=overrides, quiet=True)

    assembled = run("assembled")
    monkeypatch.setattr(compiled, "FUSED_SIZE", 0)
    stencil = run("stencil")
    assert stencil.summary["status"] == assembled.summary["status"] == "completed"
    np.testing.assert_allclose(stencil["Voltage [V]"], assembled["Voltage [V]"], atol=5e-5)
    np.testing.assert_allclose(stencil["Current [A]"], assembled["Current [A]"], atol=1e-5)
    assert stencil.summary["lithium_balance"] < 1e-12
    assert stencil.summary["sweeps_mean"] < 1.2 * assembled.summary["sweeps_mean"]


def test_a_discharge_on_several_ranks_takes_the_steps_of_one(tmp_path):
    def run(name, changes):
        overrides = QUIET | {"solver.operators": "stencil"} | changes
        return ionweave.run("tiny", out=tmp_path / name, overrides=overrides, quiet=True)

    def solves(results):
        return results.summary["participants"]["electrolyte"]["statistics"]["linear_solves"]

    whole = {"protocol": ["Discharge at 1C until 3.0 V"]}
    ranks = {"participants.electrolyte.ranks": 3, "participants.cathode.ranks": 2}
    alone, shared = run("one", whole), run("many", whole | ranks | {"coupling.backend": "mpi"})
    assert shared.summary["steps"] == pytest.approx(alone.summary["steps"], abs=2)
    assert solves(shared) < 1.2 * solves(alone)
    assert shared["Time [s]"][-1] == pytest.approx(alone["Time [s]"][-1], rel=1e-4)


def test_only_a_first_run_compiles_and_says_so(tmp_path):
    script = """if True:
        import sys, numpy as np
        from ionweave.participants.numerics import compiler
        from ionweave.participants.numerics.stencil import kernels
        compiler.when_compiling(lambda: print("compiling"))
        kernels.scatter(np.ones(2, int), np.ones(2), dense := np.zeros(2))
        print(kernels.sparse_dot(np.ones(1, int), np.ones(1), dense))
        print("numba.np.linalg" in sys.modules)
    """
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], **options).split() for _ in range(2)
    )
    assert first == ["compiling", "2.0", "True"]
    assert second == ["2.0", str(numba.version_info.short > compiler.LIGHT_LOADING)]


def test_a_small_run_does_not_load_numba(tmp_path):
    changes = ["time.step=360", "coupling.backend=inprocess"]
    run = f"ionweave.run('tiny', out={str(tmp_path / 'out')!r}, overrides={changes})"
    script = f"import sys, ionweave; {run}; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
