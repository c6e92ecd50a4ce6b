import numpy as np
import pytest

from tests.stepping.circuit import CAPACITY, R0, R1, TAU, kneed, linear, run

ONE_C = CAPACITY


def exact(time, ocv=linear):
    """The voltage under 1C from rest."""
    return np.vectorize(ocv)(time / 3600) - ONE_C * (R0 + R1 * (1 - np.exp(-time / TAU)))


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2), ("midpoint", 2)])
def test_fitted_order(tmp_path, scheme, order):
    sizes = [2.0, 1.0, 0.5]
    errors = []
    for size in sizes:
        result = run(tmp_path, ["Discharge at 1C for 60 s"], step=size, scheme=scheme)
        assert result.time == pytest.approx(np.arange(0, 60.1, size))
        errors.append(abs(result.voltage[-1] - exact(60.0)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["bdf2", "bdf3", "midpoint"])
def test_a_discharge_is_accurate_in_few_steps(tmp_path, scheme):
    result = run(tmp_path, ["Discharge at 1C until 2.8 V"], ocv=kneed, scheme=scheme)
    assert abs(result.voltage - exact(result.time, kneed)).max() < 5e-4
    dense = np.linspace(0, result.time[-1], 5000)
    between = np.interp(dense, result.time, result.voltage) - exact(dense, kneed)
    assert np.sqrt(np.mean(between**2)) < 5e-4
    assert result.voltage[-1] == pytest.approx(2.8, abs=1e-4)
    assert result.summary["steps"] <= 65
    assert result.summary["attempts_discarded"] <= 4
    sizes = np.diff(result.time)
    assert (sizes[1:] / sizes[:-1]).max() < 1 + np.sqrt(2)


@pytest.mark.parametrize("scheme", ["euler", "bdf2", "bdf3", "midpoint"])
def test_a_tighter_tolerance_gives_a_smaller_error(tmp_path, scheme):
    errors = []
    for tolerance in (1e-3, 1e-5):
        result = run(tmp_path, ["Discharge at 1C for 300 s"], tolerance=tolerance, scheme=scheme)
        errors.append(abs(result.voltage - exact(result.time)).max())
    assert errors[0] < 2e-3
    assert errors[1] < errors[0] / 5


def test_a_hold_decays_as_the_closed_form_says(tmp_path):
    result = run(tmp_path, ["Hold at 4.1 V until C/20"], pairs=())
    decay = R0 * 3600 * CAPACITY / 1.2
    assert result.current == pytest.approx(5 * np.exp(-result.time / decay), abs=0.03)
    assert result.current[-1] == pytest.approx(0.1, rel=2e-4)
    assert result.time[-1] == pytest.approx(decay * np.log(50), rel=0.015)


def test_rounding_noise_does_not_change_the_steps(tmp_path):
    steps = ["Discharge at 1C for 50 minutes"]
    clean = run(tmp_path, steps, ocv=kneed)
    noisy = run(tmp_path, steps, ocv=lambda x: kneed(x) + 1e-9 * np.sin(1e9 * x))
    assert list(noisy.time) == list(clean.time)


@pytest.mark.parametrize("scheme", ["euler", "bdf2", "bdf3", "midpoint"])
def test_fixed_steps_leave_the_grid_only_for_the_limit(tmp_path, scheme):
    result = run(tmp_path, ["Discharge at 1C until 2.9 V"], ocv=kneed, step=60, scheme=scheme)
    assert result.time[:-1] == pytest.approx(60 * np.arange(len(result.time) - 1))
    assert result.voltage[-1] == pytest.approx(2.9, abs=1e-4)
    assert result.summary["attempts_discarded"] <= 7


def test_a_failed_fixed_step_is_halved_and_returns_to_the_grid(tmp_path):
    def fails(step):
        return step.time - step.size == 20 and step.size > 3

    result = run(tmp_path, ["Discharge at 1C for 45 s"], step=10, fails=fails)
    assert list(result.time) == [0, 10, 20, 22.5, 30, 40, 45]
    assert result.summary["status"] == "completed"
