import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ionweave.coupling import Field, Mesh, Plan
from ionweave.coupling.contract import ContractError
from ionweave.coupling.inprocess import InProcessCoupler
from ionweave.coupling.participant import Participant
from ionweave.coupling.usage import USAGE
from tests.coupling import heat


def rods(left=None, **options):
    participants = {"left": left or heat.Rod("left"), "right": heat.Rod("right")}
    return InProcessCoupler(heat.plan(**options), participants, heat.ACTIONS)


@pytest.mark.parametrize("acceleration", ["none", "constant", "aitken", "iqn-ils"])
def test_two_heat_equations_equal_the_monolithic_solve(acceleration):
    heat.check(heat.run_steps(rods(acceleration=acceleration)))


def test_participants_of_one_stage_reach_the_same_answer():
    fields = tuple(replace(field, tolerance=1e-10) for field in heat.plan().fields)
    heat.check(
        heat.run_steps(rods(stages=(("left", "right"),), fields=fields, acceleration="iqn-ils"))
    )


def test_acceleration_cures_an_iteration_that_diverges():
    def attempt(acceleration):
        left = heat.Rod("left", conductivity=300.0)
        return rods(left, acceleration=acceleration).attempt(heat.euler(0, 0.01))

    plain = attempt("none")
    assert "diverged" in plain.failure and "'joint'" in plain.failure and plain.sweeps <= 5
    for acceleration in ("aitken", "iqn-ils"):
        assert attempt(acceleration).failure is None


def test_too_few_sweeps_is_a_failure():
    attempt = rods(acceleration="none", max_sweeps=3).attempt(heat.euler(0, 0.1))
    assert "did not converge in 3 sweeps" in attempt.failure and not attempt.measures


class Formula(Participant):
    def __init__(self, reads, writes, function, guess):
        self.reads, self.writes, self.function, self.guess = reads, writes, function, guess
        self.seen = []

    def meshes(self):
        count = np.size(self.guess)
        return {"line": Mesh(np.arange(count)[:, None], np.ones(count))}

    def predict(self, step):
        return dict.fromkeys(self.writes, self.guess)

    def solve(self, step, inputs):
        self.seen.append(inputs[self.reads[0]].copy())
        return dict.fromkeys(self.writes, self.function(self.seen[-1]))

    def accept(self, step):
        pass


def loop(function, guess, bounds=(-np.inf, np.inf), **options):
    first, second = Formula(["x"], ["y"], function, guess), Formula(["y"], ["x"], np.copy, guess)
    mesh = "line" if np.ndim(guess) else None
    fields = (
        Field("x", "1", "b", mesh, {"a": mesh}, tolerance=1e-9, bounds=bounds),
        Field("y", "1", "a", mesh, {"b": mesh}),
    )
    plan = Plan(**{"stages": (("a",), ("b",)), "fields": fields, "lead": "a", **options})
    return InProcessCoupler(plan, {"a": first, "b": second}).attempt(heat.euler(0, 1.0)), first.seen


def test_a_right_prediction_needs_one_sweep():
    assert loop(lambda x: 0.5 * x + 1, 2.0)[0].sweeps == 1


@pytest.mark.parametrize("seed", range(5))
def test_quasi_newton_solves_a_linear_map_in_as_many_sweeps_as_unknowns(seed):
    matrix = np.random.default_rng(seed).normal(size=(4, 4))
    attempt, seen = loop(lambda x: matrix @ x + 1, np.zeros(4), acceleration="iqn-ils")
    assert attempt.failure is None and attempt.sweeps <= 7
    np.testing.assert_allclose(seen[-1], np.linalg.solve(np.eye(4) - matrix, np.ones(4)), atol=1e-7)


@pytest.mark.parametrize("acceleration", ["aitken", "iqn-ils"])
def test_acceleration_keeps_bounds(acceleration):
    assert min(loop(lambda x: 0.9 * x * x, 0.6, acceleration=acceleration)[1]) < 0
    attempt, seen = loop(lambda x: 0.9 * x * x, 0.6, (0, 1), acceleration=acceleration)
    assert attempt.failure is None and min(seen) > 0


def test_a_trailing_writer_is_held_at_its_prediction():
    attempt, seen = loop(lambda x: x + 1, 5.0, stages=(("a",),), trailing=(("b",),))
    assert attempt.failure is None and seen == [5.0]


def test_optional_fields_may_be_left_out():
    extra = Field("extra", "1", "left", None, {"right": None}, optional=True)
    heat.check(heat.run_steps(rods(fields=(*heat.plan().fields, extra))))


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("writes", ("flux",), "left must write field 'flow'.*flux"),
        ("reads", (), "left must read field 'joint'"),
        ("meshes", dict, "left has no mesh 'end'"),
        ("meshes", lambda: {"end": Mesh(np.zeros(5), np.ones(5))}, "'end' of left: points"),
        ("meshes", lambda: {"end": Mesh(np.zeros((5, 2)), np.ones(4))}, "weights have shape"),
        ("meshes", lambda: {"end": Mesh(np.zeros((5, 3)), np.ones(5))}, "'joint'.*2-D.*3-D"),
        ("meshes", lambda: {"end": Mesh(np.zeros((5, 2)), np.ones(5), [[0, 5]])}, "outside 0 to 4"),
        ("meshes", lambda: {"end": Mesh(np.zeros((0, 2)), np.ones(0))}, None),
        ("solve", lambda step, inputs: {}, "left returned no field 'flow'"),
        ("solve", lambda step, inputs: None, "left returned no field 'flow'"),
        ("solve", lambda step, inputs: {"flow": "much"}, "'flow' of left is not an array"),
        ("solve", lambda step, inputs: {"flow": np.ones(4)}, r"'flow'.*\(4,\), not \(5,\)"),
    ],
)
def test_faults_are_refused_by_name(attribute, value, message):
    left = heat.Rod("left")
    setattr(left, attribute, value)
    if message is None:
        fields = tuple(replace(field, conservative=False) for field in heat.plan().fields)
        with pytest.raises(ContractError, match="'end' of left has no points"):
            rods(left, fields=fields)
        return
    with pytest.raises(ContractError, match=message):
        rods(left).attempt(heat.euler(0, 0.1))


def test_a_measure_that_is_not_a_number_fails_the_step():
    left = heat.Rod("left")
    left.measure = lambda step: {"size": np.nan}
    assert rods(left).attempt(heat.euler(0, 0.1)).failure == "left: measure 'size' is not finite"


def test_usage_is_recorded():
    coupler = rods()
    heat.run_steps(coupler)
    assert coupler.call(USAGE)["left"][0]["solving_seconds"] > 0


def test_matching_meshes_in_process_import_neither_mpi_nor_scipy():
    program = (
        "import sys; from tests.coupling import heat\n"
        "from ionweave.coupling.inprocess import *\n"
        "rods = {name: heat.Rod(name) for name in heat.CONDUCTIVITY}\n"
        "heat.run_steps(InProcessCoupler(heat.plan(), rods, heat.ACTIONS))\n"
        "assert not {'mpi4py', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=heat.ROOT, check=True)


class Counted(dict):
    """Fields that note when they are read."""

    def __init__(self, reads, **fields):
        super().__init__(fields)
        self.reads = reads

    def get(self, name):
        self.reads.append(name)
        return super().get(name)


@pytest.mark.parametrize("factor", [2.0, np.nan])
def test_a_field_for_a_trailing_stage_is_read_once_a_step_from_the_last_sweep(factor):
    reads = []

    class Telling(heat.Rod):
        def solve(self, step, inputs):
            return Counted(reads, **super().solve(step, inputs), told=factor * inputs["joint"])

    left, after = Telling("left"), Formula(("told",), (), lambda *_: {}, np.zeros(heat.LANES))
    left.writes, after.meshes = (*left.writes, "told"), left.meshes
    after.solve = lambda _, inputs: after.seen.append(inputs["told"]) or {}
    fields = (*heat.plan().fields, Field("told", "K", "left", "end", {"after": "end"}))
    members = {"left": left, "right": heat.Rod("right"), "after": after}
    coupler = InProcessCoupler(heat.plan(fields=fields, trailing=(("after",),)), members)
    attempt = coupler.attempt(heat.euler(0, 0.01))
    assert reads.count("flow") == attempt.sweeps > 1 == reads.count("told")
    if np.isnan(factor):
        assert "'told' is not finite" in attempt.failure and not after.seen
    else:
        np.testing.assert_allclose(after.seen, [2 * left.trial[0]])
