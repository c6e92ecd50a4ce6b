"""PyBaMM's side of the comparisons: python pybamm_dfn.py BPX OUT.npy POINTS [PROFILE.csv]

It runs in PyBaMM's own environment, with its default solver and tolerances.
"""

import json
import os
import sys
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm


def main() -> None:
    bpx_file, out, points, *profile = sys.argv[1:]
    values = pybamm.ParameterValues.create_from_bpx(bpx_file)
    cell = json.loads(Path(bpx_file).read_text(encoding="utf-8"))["Parameterisation"]
    # Start at the stoichiometry limits, as Ionweave does at a state of charge of 1.
    phases = []
    for side, limit in (("Negative", "Maximum"), ("Positive", "Minimum")):
        electrode = cell[f"{side} electrode"]
        materials = list(electrode.get("Particle", {"": electrode}).values())
        prefixes = ("Primary: ", "Secondary: ") if len(materials) > 1 else ("",)
        phases.append(str(len(materials)))
        for prefix, material in zip(prefixes, materials, strict=True):
            values[f"{prefix}Initial concentration in {side.lower()} electrode [mol.m-3]"] = (
                material[f"{limit} stoichiometry"] * material["Maximum concentration [mol.m-3]"]
            )
    values["Upper voltage cut-off [V]"] += 0.1
    times = np.array([0.0, 4000.0])
    values["Current function [A]"] = values["Nominal cell capacity [A.h]"]
    if profile:
        times, current, _ = np.loadtxt(profile[0], delimiter=",", skiprows=1, unpack=True)
        values["Current function [A]"] = pybamm.Interpolant(times, -current, pybamm.t)
    model = pybamm.lithium_ion.DFN({"particle phases": tuple(phases)})
    axes = ("x_n", "x_s", "x_p", "r_n", "r_p", "r_p_prim", "r_p_sec", "r_n_prim", "r_n_sec")
    mesh = model.default_var_pts | dict.fromkeys(axes, int(points))
    simulation = pybamm.Simulation(model, parameter_values=values, var_pts=mesh)
    # The solver fails unless it stops after the first row, which is a jump in some files.
    stops = times[[0, 1, -1]] if profile else times
    solution = simulation.solve(stops, t_interp=times if profile else np.arange(0, 4000.0, 5))
    np.save(out, np.column_stack([solution.t, solution["Voltage [V]"].entries]))


if __name__ == "__main__":
    main()
