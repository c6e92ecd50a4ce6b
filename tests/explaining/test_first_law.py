"""Coupled runs conserve energy at the default tolerance, and a wrong term still shows."""

import pytest

from ionweave.participants.electrode.conduction import Conduction
from ionweave.participants.electrode.measures import Meter
from tests.explaining.test_losses import POROUS, run

CASE = POROUS | {
    "protocol": ["Charge at 2C for 1 minute", "Hold at 4 V for 20 seconds"],
    "initial_soc": 0.5,
    "coupling": {"backend": "inprocess"},
}


def test_the_heat_that_warms_the_cell_closes_the_first_law(tmp_path):
    changes = {"thermal": {}, "anode.sei": {}, "anode.plating": {}, "time.scheme": "euler"}
    results = run(tmp_path, CASE, changes)
    assert results.summary["energy_balance"] < 1e-10
    share = results["Heat generated [J]"][1] / results["Step size [s]"][1]
    share /= results["Total heat [W]"][1]
    joules = share * results["Total heat [W]"] @ results["Step size [s]"]
    assert results["Heat generated [J]"][-1] == pytest.approx(joules, rel=1e-8)


@pytest.mark.parametrize(
    ("owner", "term", "factor"), [(Conduction, "joule_power", 1.1), (Meter, "surface_power", 1.001)]
)
def test_a_wrong_term_is_not_taken_for_heat(tmp_path, monkeypatch, owner, term, factor):
    right = getattr(owner, term)
    monkeypatch.setattr(owner, term, lambda *given: factor * right(*given))
    assert run(tmp_path, CASE).summary["energy_balance"] > 1e-5
