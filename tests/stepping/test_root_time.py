"""Steps in the root of time, and the rows within them."""

import math

import numpy as np
import pytest

import ionweave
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
    auto, bdf2, fine = (
        ionweave.run(case | {"time": time}, out=tmp_path / str(k), overrides=QUIET, quiet=True)
        for k, time in enumerate([{}, {"scheme": "bdf2"}, {"scheme": "bdf2", "tolerance": 3e-5}])
    )

    def error(results):
        misses = []
        for step in (1, 2, 3):
            (t, v), (fine_t, fine_v) = (
                (r[TIME][r["Step"] == step], r[VOLTAGE][r["Step"] == step]) for r in (results, fine)
            )
            misses.append(np.interp(fine_t - fine_t[0], t - t[0], v) - fine_v)
        return np.sqrt(np.mean(np.concatenate(misses) ** 2))

    assert auto.summary["steps"] < 0.65 * bdf2.summary["steps"]
    assert error(auto) < min(1.2 * error(bdf2), 4e-4)
    assert (auto["Sweeps"] > 0).sum() == auto.summary["steps"] + 3 < len(auto[TIME])
    assert np.all(np.diff(auto[TIME]) > 0)
    losses = sum(auto[name] for name in auto.columns if name.endswith("loss [V]"))
    assert losses == pytest.approx(auto["Open-circuit voltage [V]"] - auto[VOLTAGE], abs=1e-9)
    assert auto.summary["energy_drift"] < 1e-4
    assert max(auto.summary[f"{name}_balance"] for name in ("lithium", "charge")) < 1e-10
