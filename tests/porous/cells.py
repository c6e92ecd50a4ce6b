import numpy as np

import ionweave

TIME, VOLTAGE, CURRENT = "Time [s]", "Voltage [V]", "Current [A]"
MARGIN = "Minimum anode potential [V]"
COARSE = {"elements": 5, "particle_elements": 4}


def run(folder, case, resume=False, **overrides):
    """In this process, unless the overrides name another back end."""
    if isinstance(case, dict):
        case = {"parameters": "chen2020", "anode": COARSE, "cathode": COARSE} | case
    overrides = {"coupling.backend": "inprocess", "output.report": False} | overrides
    return ionweave.run(case, out=folder, overrides=overrides, quiet=True, resume=resume)


def rms_between(first, second, column=VOLTAGE):
    """At even times, while both last."""
    times = np.linspace(0, min(first[TIME][-1], second[TIME][-1]), 202)[1:-1]
    one, other = (np.interp(times, rows[TIME], rows[column]) for rows in (first, second))
    return np.sqrt(np.mean((one - other) ** 2))


def assert_balanced(results):
    assert results.summary["status"] == "completed"
    assert results.summary["lithium_balance"] < 1e-8
    assert results.summary["charge_balance"] < 1e-6
    assert results.summary["energy_balance"] < 1e-4
