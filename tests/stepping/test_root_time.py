"""Steps in the root of time, and the rows within them."""

import math

import numpy as np
import pytest

import ionweave
from ionweave.errors import InputError
from ionweave.inputs.case import load_case, prepare
from ionweave.stepping import root_time
from ionweave.stepping.curve import Curve
from ionweave.stepping.measures import Point
from tests.shared import QUIET

TIME, VOLTAGE = "Time [s]", "Voltage [V]"


def points(function, *times):
    return [Point(time, function(time), 0.0, 0.0, 0.0, 0.0) for time in times]


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_a_formula_is_exact_to_its_order_and_knows_the_error_beyond(count):
    times = [20.0, 11.0, 5.0, 1.0, 0.0][-count:]
    past = points(abs, *times)
    used, order = root_time.formula(33.0, past), root_time.order_after(past)
    for power in np.arange(order + 1) / 2:
        rate = np.dot(used.rate, np.power([33.0, *times[:order]], power))
        assert rate == pytest.approx(power * 33 ** (power - 1), abs=1e-12)
    if count > 2:
        power, older = count / 2, np.power(times, count / 2)
        solved = (power * 33 ** (power - 1) - np.dot(used.rate[1:], older[:-1])) / used.rate[0]
        estimate = used.error_factor * (solved - np.dot(used.extrapolation, older))
        assert estimate == pytest.approx(solved - 33**power)


def test_a_curve_gives_the_mean_and_enough_rows():
    def volts(time):
        return 4 - 0.02 * math.sqrt(time) + 1e-4 * time

    known = points(volts, 100.0, 25.0, 4.0)
    curve, values = Curve(known, 1, 3e-4, is_power=False), [point.voltage for point in known]
    mean = 4 - 0.02 * 2 / 3 * (1000 - 125) / 75 + 1e-4 * 62.5
    assert curve.bulge(values) == pytest.approx(mean - np.mean(values[:2]))
    times, weights = curve.inside()
    assert weights @ values == pytest.approx([volts(time) for time in times])
    dense, rows = np.linspace(25, 100, 500), [25, *times, 100]
    lines = np.interp(dense, rows, [volts(time) for time in rows])
    assert 1e-4 < np.abs(lines - np.vectorize(volts)(dense)).max() < 4e-4


def test_half_the_steps_draw_a_cycle_as_well_as_bdf2(tmp_path):
    steps = ["Discharge at 1C until 3 V", "Rest for 10 minutes", "Charge at 1C for 30 minutes"]
    case = {"model": "nsvm", "parameters": "chen2020", "protocol": steps}
    variable, bdf2, fine = (
        ionweave.run(case | {"time": time}, out=tmp_path / str(k), overrides=QUIET, quiet=True)
        for k, time in enumerate([{"scheme": "variable"}, {}, {"tolerance": 3e-5}])
    )

    def error(results):
        misses = []
        for step in (1, 2, 3):
            (t, v), (fine_t, fine_v) = (
                (r[TIME][r["Step"] == step], r[VOLTAGE][r["Step"] == step]) for r in (results, fine)
            )
            misses.append(np.interp(fine_t - fine_t[0], t - t[0], v) - fine_v)
        return np.sqrt(np.mean(np.concatenate(misses) ** 2))

    assert variable.summary["steps"] < 0.65 * bdf2.summary["steps"]
    assert error(variable) < min(1.2 * error(bdf2), 4e-4)
    assert (variable["Sweeps"] > 0).sum() == variable.summary["steps"] + 3 < len(variable[TIME])
    assert len(bdf2[TIME]) == bdf2.summary["steps"] + 3 and bdf2["Sweeps"].min() == 1
    assert np.all(np.diff(variable[TIME]) > 0)
    losses = sum(variable[name] for name in variable.columns if name.endswith("loss [V]"))
    assert losses == pytest.approx(
        variable["Open-circuit voltage [V]"] - variable[VOLTAGE], abs=1e-9
    )
    assert variable.summary["energy_drift"] < 1e-4
    assert max(variable.summary[f"{name}_balance"] for name in ("lithium", "charge")) < 1e-10


def scheme_of(cycles, **keys):
    steps = ["Discharge at 1C for 1 minute", "Charge at 1C for 1 minute"]
    case = {"parameters": "chen2020", "protocol": [{"repeat": cycles, "steps": steps}], **keys}
    prepared = prepare(load_case(case))
    assert prepared.setup.tables["time"]["scheme"] == prepared.case.time.scheme
    return prepared.case.time.scheme


def test_only_many_cycles_of_ageing_take_the_variable_order_unasked():
    ageing = {"model": "nsvm", "anode": {"sei": {}}}
    assert scheme_of(10, **ageing) == "variable"
    assert scheme_of(9, **ageing) == scheme_of(10, model="nsvm") == "bdf2"
    assert scheme_of(10, **ageing, time={"scheme": "bdf2"}) == "bdf2"
    assert scheme_of(10, **ageing, thermal={}) == scheme_of(10, anode={"sei": {}}) == "bdf2"


@pytest.mark.parametrize("keys", [{}, {"model": "nsvm", "thermal": {}}])
def test_the_variable_order_is_refused_among_several_participants(keys):
    with pytest.raises(InputError, match=r"time\.scheme.*nsvm"):
        scheme_of(1, time={"scheme": "variable"}, **keys)
