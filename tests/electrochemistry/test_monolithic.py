import numpy as np
import pytest

from tests.electrochemistry.cells import SIZE, coupled, euler_step, setup_of
from tests.electrochemistry.monolith import Monolith

CURRENTS = [30 * SIZE, 30 * SIZE, -10 * SIZE]


@pytest.fixture(scope="module")
def monolith():
    solved = Monolith(setup_of().geometry)
    return solved, [solved.step(15.0, current) for current in CURRENTS]


@pytest.mark.parametrize(
    "scheme, acceleration, linear",
    [
        ("corrected", "aitken", "schur"),
        ("corrected", "none", "block-gauss-seidel"),
        ("corrected", "constant", "block-jacobi"),
        ("corrected", "iqn-ils", "direct"),
        ("plain", "none", "direct"),
        ("plain", "aitken", "auto"),
        ("plain", "iqn-ils", "auto"),
    ],
)
def test_the_converged_iteration_is_the_monolithic_solution(monolith, scheme, acceleration, linear):
    solved, voltages = monolith
    options = {"scheme": scheme, "acceleration": acceleration, "tolerance": 1e-8, "max_sweeps": 400}
    coupler, members = coupled(setup_of(coupling=options, solver={"linear": linear}))
    for index, (current, voltage) in enumerate(zip(CURRENTS, voltages, strict=True)):
        attempt = coupler.attempt(euler_step(index, 15.0, current))
        assert attempt.failure is None
        assert attempt.measures["Voltage [V]"] == pytest.approx(voltage, abs=1e-6)
        coupler.accept()
    salt = members["electrolyte"].concentrations.newest
    assert np.ptp(salt) > 20
    np.testing.assert_allclose(salt, solved.values("c"), atol=0.01)
    for side in ("anode", "cathode"):
        found = members[side].history.newest
        np.testing.assert_allclose(found, solved.values(f"x {side}"), atol=2e-6)


def test_default_tolerances_leave_the_voltage_within_the_coupling_tolerance(monolith):
    coupler, _ = coupled(setup_of())
    for index, (current, voltage) in enumerate(zip(CURRENTS, monolith[1], strict=True)):
        attempt = coupler.attempt(euler_step(index, 15.0, current))
        assert attempt.measures["Voltage [V]"] == pytest.approx(voltage, abs=1e-5)
        coupler.accept()
