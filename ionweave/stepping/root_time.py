"""Backward differences of any order, in the square root of the time since a jump.

After a jump, diffusion moves a surface as that root, which no polynomial in time can follow. A
polynomial in the root follows it, and from the second degree on it is also exact for whatever
changes at a constant rate, so the lithium still matches the charge. Times are in s from the jump,
and accepted points run from the newest.
"""

import math
from collections.abc import Sequence

from ionweave.stepping.formulas import Formula, backward_euler
from ionweave.stepping.measures import Point


def weights_at(root: float, roots: Sequence[float]) -> list[float]:
    """Of the values at `roots`, in the polynomial through them at `root`."""
    weights = []
    for own in roots:
        weight = 1.0
        for other in roots:
            if other != own:
                weight *= (root - other) / (own - other)
        weights.append(weight)
    return weights


def order_after(past: Sequence[Point]) -> int:
    """The oldest point serves only to estimate the error, once there is one to spare."""
    return max(len(past) - 1, min(len(past), 2))


def formula(end: float, past: Sequence[Point]) -> Formula:
    """The step to `end`."""
    size = end - past[0].time
    if len(past) == 1:
        return backward_euler(size)
    root, roots = math.sqrt(end), [math.sqrt(point.time) for point in past]
    used = guess = weights_at(root, roots)
    if len(past) > 2:
        # The polynomial that leaves out the oldest point.
        used = [
            w * (r - roots[-1]) / (root - roots[-1])
            for w, r in zip(guess[:-1], roots, strict=False)
        ]
    older = [w / (2 * root * (r - root)) for w, r in zip(used, roots, strict=False)]
    rate = (-sum(older), *older)
    # Milne's device: the formula's and the guess's errors are known multiples of one derivative.
    factor = 1 / (1 + 2 * root * rate[0] * (root - roots[-1]))
    if len(past) > 2:
        return Formula(rate, tuple(guess), factor)
    # What is stored starts as a line in time. That shows only the first-order error.
    ahead = size / (past[0].time - past[1].time)
    return Formula(rate, (1 + ahead, -ahead), factor / 2)


def misses(trial: Point, past: Sequence[Point], quantity: int) -> list[float]:
    """By how much the polynomials through the newest one, two, and so on to all of the points miss
    a quantity of the trial, which is an index into a `Point`."""
    roots = [math.sqrt(point.time) for point in (trial, *past)]
    table, found, product = [point[quantity] for point in (trial, *past)], [], 1.0
    for span in range(1, len(roots)):
        for k in range(len(roots) - span):
            table[k] = (table[k] - table[k + 1]) / (roots[k] - roots[k + span])
        product *= roots[0] - roots[span]
        found.append(product * table[0])
    return found


def grown(start: float, end: float, growth: float) -> float:
    """The factor on a step's size, for a next one whose root advances `growth` times as far."""
    root = math.sqrt(end)
    advance = growth * (root - math.sqrt(start))
    return advance * (2 * root + advance) / (end - start)


def shrunk(start: float, end: float, share: float) -> float:
    """The factor on a step's size, for one in its place whose root advances by this share."""
    root = math.sqrt(start)
    advance = share * (math.sqrt(end) - root)
    return advance * (2 * root + advance) / (end - start)
