"""Cycles with SEI growth beside PyBaMM's DFN model, as whole processes on one thread.

    python -m benchmarks.ageing PYTHON BPX [--cycles 100] [--rounds 3]

PYTHON has pybamm[bpx] installed, and BPX is About:Energy's NMC pouch cell. Each solver's last
discharge and film are compared with those of the state-variable solver on a fine mesh at a tight
tolerance, which skips cycles under a tight tolerance too. The solvers take turns, and each one's
quickest round counts, since the first may compile its loops.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import ionweave
from benchmarks.pybamm_comparison import cost_of, rms_millivolts

CYCLE = [
    "Discharge at 12.5 A until 2.7 V",
    "Rest for 600 seconds",
    "Charge at 12.5 A until 4.2 V",
    "Hold at 4.2 V until 0.625 A",
    "Rest for 600 seconds",
]
SKIP = "cycling.skip=true"
VARIANTS = {
    "fine": ("nsvm.elements=[16,4,16]", "time.tolerance=2e-5", SKIP, "cycling.tolerance=5e-5"),
    "nsvm": (),
    "nsvm, BDF2": ("time.scheme=bdf2",),
    "nsvm, skipping": (SKIP,),
    "the same, 1e-3": (SKIP, "cycling.tolerance=1e-3"),
}


def _last_discharge(folder: Path, cycles: int) -> tuple[np.ndarray, float]:
    """Time and voltage, and the film's thickness at the end."""
    results = ionweave.load(folder)
    rows = results["Step"] == len(CYCLE) * (cycles - 1) + 1
    times = results["Time [s]"][rows]
    curve = np.column_stack([times - times[0], results["Voltage [V]"][rows]])
    return curve, results["SEI thickness [m]"][-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("bpx", type=Path)
    parser.add_argument("--cycles", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    case = {
        "model": "nsvm",
        "parameters": str(arguments.bpx.absolute()),
        "protocol": [{"repeat": arguments.cycles, "steps": CYCLE}],
        "anode": {"sei": {"exchange_current_density": 1.5e-6}},
        "output": {"fields": False, "report": False},
    }
    costs: dict[str, list[tuple[float, float, float]]] = {}
    found = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "case.toml").write_text(tomli_w.dumps(case))
        ours = [sys.executable, "-m", "ionweave", "run", str(folder / "case.toml"), "--overwrite"]
        script, out = Path(__file__).with_name("pybamm_sei.py"), folder / "pybamm.npz"
        theirs = [arguments.python, *map(str, (script, arguments.bpx, out, arguments.cycles))]
        for turn in range(arguments.rounds):
            for variant, keys in list(VARIANTS.items())[bool(turn) :]:
                options = ["--out", str(folder / "out"), *(f"--set={key}" for key in keys)]
                costs.setdefault(variant, []).append(cost_of([*ours, *options], folder))
                found[variant] = _last_discharge(folder / "out", arguments.cycles)
            costs.setdefault("PyBaMM", []).append(cost_of(theirs, folder))
        with np.load(out) as saved:
            found["PyBaMM"] = saved["curve"], float(saved["thickness"])
    fine, thickness = found.pop("fine")
    print("solver           wall s   CPU s     MB   mV RMS   capacity   thickness")
    for solver, (curve, film) in found.items():
        wall, cpu, memory = map(min, zip(*costs[solver], strict=True))
        times = np.linspace(0, min(curve[-1, 0], fine[-1, 0]), 1000)
        even = np.column_stack([times, np.interp(times, *fine.T)])
        errors = f"{curve[-1, 0] / fine[-1, 0] - 1:10.3%} {film / thickness - 1:11.3%}"
        volts = rms_millivolts(curve, even)
        print(f"{solver:15} {wall:7.1f} {cpu:7.1f} {memory:6.0f} {volts:8.2f} {errors}")


if __name__ == "__main__":
    main()
