"""A resolved cell and the porous one that `ionweave analyze` makes of it."""

import re
import subprocess
import sys

from ionweave.cli import main
from ionweave.examples import examples
from tests.porous.cells import MARGIN, assert_balanced, rms_between, run

SPHERES = """
parameters = "nrel-nmc532"
initial_soc = 0.2
anode = { shape = "spheres", particles = 5, particle_radius = "2 um", voxel_size = "0.5 um" }
cathode = { shape = "spheres", particles = 4, particle_radius = "2 um" }
"""


def test_small_spheres_approach_their_twin_as_the_rate_falls(tmp_path):
    case, twin = tmp_path / "spheres.toml", tmp_path / "twin.json"
    case.write_text(SPHERES)
    assert main(["analyze", str(case), "--bpx", str(twin)]) == 0
    porous = {"parameters": str(twin), "anode.model": "porous", "cathode.model": "porous"}
    gaps = []
    for rate in (2, 0.5, 0.125):
        keys = {"protocol": f"Charge at {rate}C for {30 / rate} minutes", "time.step": 150 / rate}
        pair = [
            run(tmp_path / f"{rate}-{len(model)}", case, **keys, **model) for model in ({}, porous)
        ]
        assert_balanced(pair[0])
        gaps.append((rms_between(*pair), rms_between(*pair, MARGIN)))
    for fast, medium, slow in zip(*gaps, strict=True):
        assert fast > 3 * medium > 9 * slow
        assert slow < 1e-3


def test_the_example_overlays_both_models_at_both_rates(tmp_path):
    script = examples()["homogenised"].with_name("compare.py")
    small = [f"{side}.thickness=12 um" for side in ("anode", "cathode")]
    small += ["anode.width=8 um", "coupling.backend=inprocess", "time.tolerance=5e-3"]
    done = subprocess.run(
        [sys.executable, script, *small], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    slow, fast = map(float, re.findall(r"differ by ([\d.]+) mV", done.stdout))
    assert fast > 3 * slow
    assert len(list(tmp_path.glob("results/homogenised/comparison.*"))) == 2
