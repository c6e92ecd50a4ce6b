import numpy as np
import pytest

import ionweave
from ionweave.errors import InputError
from ionweave.inputs.case import load_case, prepare
from ionweave.stepping.formulas import formula
from ionweave.stepping.measures import Point
from tests.shared import QUIET


def points(*times):
    return [Point(time, *[0.0] * 5) for time in times]


def test_the_formula_converges_on_a_decay_at_third_order_on_uneven_steps():
    counts, errors = [40, 80, 160], []
    for count in counts:
        times = np.cumsum([0, *[0.84, 1.16] * (count // 2)]) / count
        values = list(np.exp(-times[:3]))
        for k in range(3, len(times)):
            rate = formula("bdf3", times[k] - times[k - 1], points(*times[k - 1 :: -1][:3])).rate
            values.append(-np.dot(rate[1:], values[::-1][:3]) / (rate[0] + 1))
        errors.append(abs(values[-1] - np.exp(-1)))
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-3, abs=0.1)


@pytest.mark.parametrize("times", [(2.0, 1.5, 0.0), (2.0, 1.0, 0.9), (2.0, 1.0)])
def test_a_step_that_would_make_it_unstable_takes_bdf2(times):
    assert formula("bdf3", 1.0, points(*times)) == formula("bdf2", 1.0, points(*times))


def test_a_resolved_discharge_ends_nearer_its_true_time_in_as_many_steps(tmp_path):
    case = QUIET | {"protocol": ["Discharge at 2C until 3.0 V"], "thermal": {}}
    third, second, fine = (
        ionweave.run("tiny", out=tmp_path / str(k), overrides=case | {"time": time}, quiet=True)
        for k, time in enumerate([{"scheme": "bdf3"}, {}, {"tolerance": 3e-5}])
    )
    misses = [abs(run["Time [s]"][-1] - fine["Time [s]"][-1]) for run in (third, second)]
    assert misses[0] < misses[1] / 2
    assert third.summary["steps"] <= second.summary["steps"] + 2
    assert max(third.summary[f"{name}_balance"] for name in ("lithium", "energy")) < 1e-9


@pytest.mark.parametrize(
    "keys",
    [
        {"coupling.backend": "precice"},
        {"participants.cathode.command": "python own.py"},
        {"mechanics.strain": "finite"},
    ],
)
def test_it_is_refused_where_a_solver_expects_bdf2(keys):
    with pytest.raises(InputError, match=r"time\.scheme.*third order"):
        prepare(load_case("tiny", keys | {"time.scheme": "bdf3"}))
