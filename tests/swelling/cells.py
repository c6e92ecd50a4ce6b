"""Small whole cells that deform."""

import ionweave
from tests.shared import QUIET

SMALL = {
    "anode.refinement": 1,
    "anode.particles": 2,
    "cathode.particles": 1,
    "mechanics.slices": [5, 1, 3],
}
VOXELS = {"mechanics.strain": "finite", "flow": {}}
"""For the example `tiny`, whose separator is a porous solid."""


def run(out, changes=(), case="swelling", **options):
    overrides = QUIET | (SMALL if case == "swelling" else VOXELS) | dict(changes)
    return ionweave.run(case, out=out, overrides=overrides, quiet=True, **options)


def cell_areas(fields):
    first, second = (
        fields.points[fields.cells[:, k], :2].astype(float) - fields.points[fields.cells[:, 0], :2]
        for k in (1, 2)
    )
    return abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2
