"""Run the fast-charge example beside a plain charge and a porous twin, and draw its pictures.

python -m benchmarks.fast_charge [FOLDER]    (docs/images to renew the manual's)
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ionweave

MARGIN = "Minimum anode potential [V]"
# The step that ends at the onset makes a frame of fields there.
PLAIN = [
    "Charge at 6C until 0 V plating margin or 4.1 V",
    "Charge at 6C until 4.1 V",
    "Hold at 4.1 V until C/2",
]


def _runs(folder: Path) -> dict[str, Any]:
    twin = folder / "twin.json"
    analyze = [sys.executable, "-m", "ionweave", "analyze", "fast-charge", "--bpx", str(twin)]
    subprocess.run(analyze, check=True, stdout=subprocess.DEVNULL)
    porous = {"parameters": str(twin), "anode.model": "porous", "cathode.model": "porous"}
    variants: dict[str, dict[str, Any]] = {
        "6C, resolved": {"protocol": PLAIN},
        "6C, porous twin": {"protocol": PLAIN, **porous},
        "margin held, resolved": {},
    }
    return {
        name: ionweave.run("fast-charge", out=folder / str(k), overrides=overrides, quiet=True)
        for k, (name, overrides) in enumerate(variants.items())
    }


def _curves(runs: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(8, 3), layout="constrained")
    rate, margin = figure.subplots(1, 2, sharex=True)
    for (name, results), style in zip(runs.items(), ("C3-", "C1--", "C0-"), strict=True):
        minutes, current = results["Time [s]"] / 60, results["Current [A]"]
        rate.plot(minutes, 6 * current / current[0], style, label=name)
        margin.plot(minutes, 1e3 * results[MARGIN], style)
    margin.axhline(0, color="0.5", linewidth=0.7)
    rate.set(xlabel="Time [min]", ylabel="Charge rate [C]", ylim=(0, None))
    margin.set(xlabel="Time [min]", ylabel="Least plating margin [mV]")
    rate.legend(frameon=False)
    return figure


def _surface(results: Any) -> Figure:
    surface = results.fields(
        "electrolyte_anode_surface", results["Time [s]"][results["Step"] == 1][-1]
    )
    (x, y, z), millivolts = 1e6 * surface.points.T, 1e3 * surface["Plating margin [V]"]
    figure = Figure(figsize=(8, 3), layout="constrained")
    view, depth = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
    colours: dict[str, Any] = {"c": millivolts, "cmap": "magma", "linewidths": 0}
    view.scatter(x, y, z, s=22, depthshade=False, **colours)
    view.set_box_aspect((np.ptp(x), np.ptp(y), np.ptp(z)), zoom=1.55)
    view.set_axis_off()
    view.view_init(elev=18, azim=-55)
    figure.colorbar(depth.scatter(x, millivolts, s=3, **colours), ax=depth, pad=0.02)
    depth.set(xlabel="Distance from the anode's collector [µm]", ylabel="Plating margin [mV]")
    near = millivolts[x > x.max() - 5]
    print(f"At {surface.time:.0f} s, within 5 µm of the separator: ", end="")
    print(f"{near.min():.1f} to {near.max():.1f} mV")
    return figure


def main() -> None:
    target = Path(sys.argv[1] if sys.argv[1:] else ".")
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        runs = _runs(Path(folder))
        for name, results in runs.items():
            hours = results["Discharge capacity [A.h]"] / results["Current [A]"][0] * 6
            to_half = np.interp(0.5, hours, results["Time [s]"])
            print(
                f"{name}: least margin {1e3 * results[MARGIN].min():.1f} mV, "
                f"onset {results.summary['plating_onset']}, half of the capacity in {to_half:.0f} s, "
                f"{hours[-1]:.1%} in {results['Time [s]'][-1]:.0f} s; "
                f"{results.summary['steps']} steps of {results.summary['sweeps_mean']:.2f} sweeps"
            )
        _curves(runs).savefig(target / "fast-charge-curves.png", dpi=100)
        _surface(runs["6C, resolved"]).savefig(target / "fast-charge-margin.png", dpi=100)


if __name__ == "__main__":
    main()
