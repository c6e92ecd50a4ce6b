"""One trial time step, with the multistep formula that every participant applies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DEPTH = 3
"""Accepted states that a formula may reach back to."""

DEEPEST = 5
"""The same, where one solver that keeps so many is the run's only participant."""

INSTANT_SECONDS = 1e-9
"""An instant is solved as a backward Euler step so short that no stored quantity moves."""


@dataclass(frozen=True)
class Step:
    """What to solve. Weights on accepted states run from the newest to the oldest.

    A step of size zero is an *instant*: stored quantities keep their values and the rest settles
    to new inputs. Accepting it replaces the newest accepted state and adds none.
    """

    index: int
    """Accepted steps before this one, instants not counted."""
    time: float
    """Time at which the equations hold, in s: the step's end, or its middle if `reach` is 2."""
    size: float
    """Length in s."""
    rate: tuple[float, ...]
    """du/dt = rate[0] u + rate[1] u_newest + rate[2] u_older, in 1/s. Only a run of built-in
    solvers may have more terms."""
    extrapolation: tuple[float, ...] = (1.0,)
    """Weights of the accepted states in a guess of the state at `time`."""
    error_factor: float = 0.0
    """The local error is about this times (solution - guess). Zero: no estimate exists."""
    reach: float = 1.0
    """The accepted state is u_newest + reach (u - u_newest)."""
    values: Mapping[str, float] = field(default_factory=dict)
    """Numbers that the driver passes to all participants."""

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Step":
        """The step whose `vars` went through JSON."""
        weights = {name: tuple(data[name]) for name in ("rate", "extrapolation")}
        return cls(**{**data, **weights})

    @property
    def is_instant(self) -> bool:
        return self.size == 0.0


def _combine(weights: Sequence[float], states: Array) -> Array:
    factors, rows = np.array(weights, states.dtype), states[: len(weights)]
    if states.ndim == 2:
        return factors.dot(rows).astype(float, copy=False)
    return factors.dot(rows.reshape(len(weights), states[0].size)).reshape(states.shape[1:])


class History:
    """The accepted states of one array, for rates, guesses and error estimates.

    `initial` is the state at the start, of any shape and unit. `states` has the shape
    (`depth`, *that shape), with the newest first. The methods take and give arrays shaped like
    `initial`.
    """

    def __init__(self, initial: Array | float, depth: int = DEPTH) -> None:
        self.states: Array = np.repeat(np.asarray(initial, dtype=float)[np.newaxis], depth, axis=0)

    @property
    def newest(self) -> Array:
        return self.states[0]

    def guess(self, step: Step) -> Array:
        return _combine(step.extrapolation, self.states)

    def origin(self, step: Step) -> Array:
        """The state u0 with du/dt = step.rate[0] (u - u0)."""
        return _combine([-weight / step.rate[0] for weight in step.rate[1:]], self.states)

    def error(self, step: Step, state: Array) -> Array:
        return step.error_factor * (state - self.guess(step))

    def accept(self, step: Step, state: Array | float) -> None:
        if step.reach != 1.0:
            state = self.states[0] + step.reach * (state - self.states[0])
        if not step.is_instant:
            # In one dimension NumPy shifts in place, with no copy of the whole.
            flat, size = self.states.reshape(-1), self.states[0].size
            flat[size:] = flat[: flat.size - size]
        self.states[0] = state
