"""Variable-step weights of backward Euler, BDF2, BDF3 and the midpoint rule."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ionweave.coupling import INSTANT_SECONDS
from ionweave.stepping.measures import Point

RUNGS_PER_DOUBLING = 4  # sizes on this ladder cost 9% more steps than free ones
RUNG = 1.2  # just over the ratio of neighbouring sizes on it
BDF3_RATIO = 1.5  # BDF3 is stable for ratios of successive steps up to 1.6


class Formula(NamedTuple):
    """The fields of a `Step` that depend on the scheme."""

    rate: tuple[float, ...]
    extrapolation: tuple[float, ...]
    error_factor: float
    reach: float = 1.0


def backward_euler(size: float) -> Formula:
    """A step of `size` s that needs no history, or an instant if that is zero."""
    rate = 1 / (size or INSTANT_SECONDS)
    return Formula((rate, -rate), (1.0,), 0.0)


def rung_below(size: float) -> float:
    """Round a size down to a geometric ladder, so that rounding errors seldom change a step."""
    return 2.0 ** (math.floor(RUNGS_PER_DOUBLING * math.log2(size) + 1e-6) / RUNGS_PER_DOUBLING)


def formula(scheme: str, size: float, past: Sequence[Point]) -> Formula:
    """The step of `size` s after the accepted points, which run from the newest."""
    h = size
    if len(past) == 1:
        return backward_euler(h)
    h1 = past[0].time - past[1].time
    guess: tuple[float, ...]
    if len(past) == 2 or scheme == "euler":
        guess, factor = (1 + h / h1, -h / h1), h / (2 * h + h1)
        if scheme != "euler":
            # A straight line shows only the first-order error, well above the second-order one.
            factor /= 4
    else:
        h2 = past[1].time - past[2].time
        span = h + h1 + h2
        older, oldest = -h * span / (h1 * h2), h * (h + h1) / (h2 * (h1 + h2))
        guess = (1 - older - oldest, older, oldest)
        # Milne's device: the formula's and the guess's errors are known multiples of u'''.
        own = h * h / (2 * (h + h1)) if scheme == "midpoint" else h * (h + h1) / (2 * h + h1)
        factor = own / (own + span)
        if scheme == "bdf3" and h <= BDF3_RATIO * min(h1, BDF3_RATIO * h2):
            # The estimate stays BDF2's, since one of its own would need a fourth state.
            ages = h, h + h1, span
            rate = [-weight / age for weight, age in zip(guess, ages, strict=True)]
            return Formula((-sum(rate), *rate), guess, factor)
    if scheme == "euler":
        return Formula((1 / h, -1 / h), guess, factor)
    if scheme == "midpoint":
        halfway = ((1 + guess[0]) / 2, *(weight / 2 for weight in guess[1:]))
        return Formula((2 / h, -2 / h), halfway, 2 * factor, reach=2.0)
    first, last = 1 / h + 1 / (h + h1), h / (h1 * (h + h1))
    return Formula((first, -first - last, last), guess, factor)
