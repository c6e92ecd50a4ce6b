"""The results within a long time step, from the polynomial that its formula rests on."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ionweave.coupling import Array
from ionweave.stepping.measures import Point
from ionweave.stepping.root_time import weights_at

MOST_PIECES = 12  # of one step: error control leaves no bend that needs more


class Curve:
    """Through `points`, which run from the step's end. `watched` is the index in a `Point` of the
    quantity that lines between rows should follow within `allowed`. With `is_power`, the product
    of current and voltage is held."""

    def __init__(
        self, points: Sequence[Point], watched: int, allowed: float, *, is_power: bool
    ) -> None:
        self.is_power = is_power
        self.points, self._watched, self._allowed = points, watched, allowed
        self._roots = roots = [math.sqrt(point.time) for point in points]
        # Simpson's rule in the root, less the trapezoidal rule in time.
        self._bulge = [weight * 2 / 3 for weight in weights_at((roots[0] + roots[1]) / 2, roots)]
        for k in range(2):
            self._bulge[k] += roots[k] / (3 * (roots[0] + roots[1])) - 1 / 2

    def bulge(self, values: Iterable[float]) -> float:
        """How far the mean over the step lies above that of its ends, from a value per point."""
        return sum([weight * value for weight, value in zip(self._bulge, values, strict=False)])

    def _at(self, shares: Iterable[float]) -> tuple[list[float], list[list[float]]]:
        end, start = self._roots[:2]
        roots = [start + share * (end - start) for share in shares]
        return [root * root for root in roots], [weights_at(root, self._roots) for root in roots]

    def inside(self) -> tuple[list[float], Array]:
        """The times of the rows that the step needs before its end, and the points' weights in
        them, shaped (row, point)."""
        (end, start), values = self.points[:2], [point[self._watched] for point in self.points]
        slope, gap = (values[0] - values[1]) / (end.time - start.time), 0.0
        for time, weights in zip(*self._at((0.25, 0.75)), strict=True):
            value = sum([weight * each for weight, each in zip(weights, values, strict=True)])
            gap = max(gap, abs(value - values[1] - slope * (time - start.time)) * 4 / 3)
        pieces = min(math.ceil(math.sqrt(gap / self._allowed)), MOST_PIECES)
        times, rows = self._at(k / pieces for k in range(1, pieces))
        return times, np.array(rows)
