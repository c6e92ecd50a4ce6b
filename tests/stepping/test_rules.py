"""Error control, event location and recovery, each alone and with no cell."""

import math

import pytest

from ionweave.stepping import events, recovery
from ionweave.stepping.error_control import MAX_GROWTH, ErrorControl, grid_end
from ionweave.stepping.formulas import formula
from ionweave.stepping.limits import VOLTS, voltage_stop
from ionweave.stepping.measures import Point
from ionweave.stepping.state import StepState

CUT_OFF = [voltage_stop(3.0, -1, "")]


def points(voltage, *times):
    return tuple(Point(time, voltage(time), 1.0, 0.0, 298.0, 0.0) for time in times)


def judged(voltage, theirs=0.0):
    trial, *past = points(voltage, 3.0, 2.0, 1.0, 0.0)
    control = ErrorControl(1e-3, 1e-6, 1.0, "current")
    return control.judge(trial, past, formula("bdf2", 1.0, past), theirs, flat=True)[:2]


def test_a_step_is_judged_by_its_bend_and_by_the_participants():
    assert judged(lambda t: 4 - 0.1 * t) == (True, MAX_GROWTH)
    # A chord of a t² over a step h is a h² / 4 off, and may be half the tolerance off.
    assert judged(lambda t: 4 - 1e-3 * t**2) == (True, pytest.approx(2**0.5))
    assert judged(lambda t: 4 - 32e-3 * t**2) == (False, pytest.approx(0.25))
    assert judged(lambda t: 4.0, theirs=8.0) == (False, pytest.approx(0.4))


def test_steps_land_on_a_corner_and_leave_no_sliver():
    control = ErrorControl(1e-3, 1e-6, 1.0, "current")
    assert [control.planned_end(0.0, corner, 10.0) for corner in (11, 16, 30)] == [11, 8, 10]
    assert [grid_end(now, 25.0, 10.0) for now in (3.0, 10 - 1e-9, 20.0)] == [10, 20, 25]


def test_a_knee_is_aimed_at_exactly():
    past = points(lambda t: 4 - 1 / (10 - t), 8.5, 8.0, 7.0)
    assert events.aim(CUT_OFF, past, 9.9) == pytest.approx(9.0)
    assert events.aim(CUT_OFF, past, 8.8) == 8.8


@pytest.mark.parametrize("curve", [lambda t: 4 - t**8, lambda t: 3 - math.tanh(50 * (t - 1))])
def test_an_overshot_limit_is_located_in_few_trials(curve):
    past, trials = points(curve, 0.2, 0.1), points(curve, 1.7)
    while time := events.next_trial(CUT_OFF, past, trials, exact=True):
        trials += points(curve, time)
    assert abs(trials[-1].voltage - 3) <= VOLTS and len(trials) < 15


def test_setbacks_add_up_only_while_time_stands_still():
    def count(*times):
        state = StepState()
        for time in times:
            state = state._replace(past=points(float, time))
            state = recovery.set_back(state, recovery.FAILURE, time, None, spent=False)
        return state.setbacks

    assert count(50.0, 50.1, 50.2) == 3
    assert count(50.0, 50.1, 52.0) == 1


def test_a_cut_fixed_step_grows_back_by_degrees_and_a_leap_drops_the_history():
    state = StepState(past=points(float, 1.0, 0.5), smooth=2, size=1.0)
    assert [recovery.toward_grid(state, end, cautious=False) for end in (4, 10)] == [4, 2]
    assert [len(recovery.fit_for(state, end).past) for end in (2.0, 4.0)] == [2, 1]
