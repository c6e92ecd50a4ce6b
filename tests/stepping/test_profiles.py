import numpy as np
import pytest

from tests.shared import shared
from tests.stepping.circuit import CAPACITY, R0, R1, TAU, linear, run


def profile(folder, rows, heading="Current [A]", **keys):
    lines = [f"Time [s],{heading}", *(f"{time},{value}" for time, value in rows)]
    (folder / "profile.csv").write_text("\n".join(lines))
    return {"profile": "profile.csv", **keys}


def integral(times, values):
    return np.sum(np.diff(times) * (values[1:] + values[:-1])) / 2


@pytest.mark.parametrize("scheme", ["euler", "bdf2", "bdf3", "midpoint"])
@pytest.mark.parametrize("fixed", [{}, {"step": 7}])
@pytest.mark.parametrize("seed", range(3))
def test_the_charge_passed_is_the_profiles_integral(tmp_path, scheme, fixed, seed):
    generator = np.random.default_rng(seed)
    times = np.cumsum([0, *generator.choice([0, 1e-3, 0.3, 1, 20], 40), 1])
    amperes = generator.uniform(-3, 6, len(times))
    steps = [profile(tmp_path, zip(times, amperes, strict=True))]
    result = run(tmp_path, steps, x=0.3, scheme=scheme, **fixed)
    passed = integral(times, amperes) / 3600
    assert result.capacity[-1] == pytest.approx(passed, rel=1e-9)
    assert (result.columns["Cathode stoichiometry"][-1] - 0.3) * CAPACITY == pytest.approx(passed)
    assert set(times) <= set(result.time)
    assert integral(result.time, result.current) / 3600 == pytest.approx(passed)


@pytest.mark.parametrize("edge", [0, 1e-3])
@pytest.mark.parametrize("options", [{}, {"step": 600}])
def test_a_short_pulse_in_a_long_rest_is_seen(tmp_path, edge, options):
    rows = [(0, 0), (5000, 0), (5000 + edge, 20), (5000.5, 20), (5000.5 + edge, 0), (9000, 0)]
    result = run(tmp_path, [profile(tmp_path, rows)], **options)
    lowest = linear(10 / 3600 / CAPACITY) - 20 * (R0 + R1 * (1 - np.exp(-0.5 / TAU)))
    assert result.voltage.min() == pytest.approx(lowest, abs=2e-4)
    assert result.summary["attempts"] < 70


def test_rows_on_a_straight_line_cost_no_steps(tmp_path):
    result = run(tmp_path, [profile(tmp_path, [(t, 1 + t / 1024) for t in range(1025)])])
    assert result.summary["steps"] < 30
    assert result.current == pytest.approx(1 + result.time / 1024)


@pytest.mark.parametrize(
    ("heading", "held"),
    [
        ("Power [W]", lambda result: result.voltage * result.current),
        ("Voltage [V]", lambda result: result.voltage),
        ("Resistance [Ohm]", lambda result: result.voltage / result.current),
    ],
)
def test_other_quantities_follow_their_scaled_profile(tmp_path, heading, held):
    times, values = [0, 30, 50, 100], [1.9, 1.8, 1.85, 1.8]
    step = profile(tmp_path, zip(times, values, strict=True), heading, scale=2)
    result = run(tmp_path, [step], x=0.3)
    assert held(result) == pytest.approx(2 * np.interp(result.time, times, values))
    assert result.time[-1] == 100


def test_a_drive_cycle_ends_at_its_limit_or_duration(tmp_path):
    rows = [(60 * k, -1 if k % 2 else 6) for k in range(60)]
    result = run(tmp_path, [profile(tmp_path, rows, until="3.5 V")], limits=(3, 4.3))
    assert result.voltage[-1] == pytest.approx(3.5, abs=1e-4)
    assert result.voltage[:-1].min() > 3.5
    step = profile(tmp_path, rows, duration="100 s")
    assert run(tmp_path, [{"repeat": 2, "steps": [step]}]).time[-1] == 200


def test_a_cell_past_its_limit_stops_when_the_current_turns(tmp_path):
    result = run(tmp_path, [profile(tmp_path, [(0, 0.1), (20, -0.1)])], limits=(3, 4.1))
    assert result.summary["status"] == "stopped"
    assert result.time[-1] == pytest.approx(10, abs=0.02)


def test_us06(tmp_path):
    path = shared("data/profiles/US06.csv")
    result = run(tmp_path, [{"profile": str(path)}], x=0.3)
    passed = integral(*np.loadtxt(path, delimiter=",").T) / 3600
    assert (result.columns["Cathode stoichiometry"][-1] - 0.3) * CAPACITY == pytest.approx(passed)
    assert result.summary["attempts"] < 700
