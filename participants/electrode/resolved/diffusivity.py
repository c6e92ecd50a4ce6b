"""The solid's diffusivity, and its integral over stoichiometry, Φ(x) = ∫ D dx (Kirchhoff).

The flux between two nodes is their conductance times the difference in Φ. That is exact in a steady
state however much D varies between them, where the mean of D at the two nodes is not.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.materials.functions import Function
from ionweave.participants.model.materials.stress_diffusion import HydrostaticLaw
from ionweave.participants.numerics.compiled import Whole, pointwise

_INTERVALS = 4096
"""D is linear on each. For the steepest built-in curve that is within 1e-4 of its value."""
_FLOOR = 1e-9
"""Of the largest D. Fitted curves vanish or are undefined outside the range of their data."""


class Transformed(NamedTuple):
    integral: Array  # m²/s
    diffusivity: Array  # m²/s
    log_slope: Array  # d ln D / dx, in single precision


@pointwise
def _looked_up(x: Array, table: Any) -> Transformed:
    inside = np.minimum(np.maximum(x, 0.0), 1.0)
    interval = np.maximum(np.minimum(np.intp(inside * _INTERVALS), _INTERVALS - 1), 0)
    into, start, rise = inside * _INTERVALS - interval, table[0][interval], table[1][interval]
    value = start + rise * into
    integral = table[2][interval] + (start + value) * (into / (2 * _INTERVALS))
    log_slope: Any = np.float32(rise * _INTERVALS * (inside == x) / value)
    return Transformed(integral + value * (x - inside), value, log_slope)


class DiffusivityIntegral:
    """Beyond 0 and 1, where nodes of a higher degree may lie, D stays at its last value."""

    def __init__(self, diffusivity: Callable[[Array], Array]) -> None:
        x = np.linspace(0, 1, _INTERVALS + 1).clip(1e-9, 1 - 1e-9)
        values = np.nan_to_num(diffusivity(x), nan=0.0, posinf=0.0)
        values = np.maximum(values, _FLOOR * values.max())
        rises = np.diff(values)
        integrals = np.append(0, np.cumsum(values[1:] - rises / 2)) / _INTERVALS
        self._table = Whole(np.array([values[:-1], rises, integrals[:-1]]))

    def __call__(self, stoichiometry: Array) -> Transformed:
        flat = _looked_up(stoichiometry.ravel(), self._table)
        return Transformed(*(values.reshape(stoichiometry.shape) for values in flat))


class Diffusivity:
    """D(x) of one material in m²/s, before Arrhenius' factor. Functions return their slope too."""

    def __init__(self, function: Function) -> None:
        self._function, self.constant = function, function.constant

    def with_slope(self, x: Array) -> tuple[Array, Array]:
        inside = x.clip(1e-12, 1 - 1e-12)
        value, slope = self._function.with_slope(inside)
        return value, slope * (inside == x)

    @cached_property
    def integral(self) -> DiffusivityIntegral:
        return DiffusivityIntegral(lambda x: self.with_slope(x)[0])


class StressedDiffusivity(Diffusivity):
    """Times the hydrostatic law's local factor, at one temperature, so that it has an integral."""

    def __init__(self, plain: Diffusivity, law: HydrostaticLaw, kelvin: float) -> None:
        self._plain, self._law, self._kelvin, self.constant = plain, law, kelvin, None

    def with_slope(self, x: Array) -> tuple[Array, Array]:
        value, slope = self._plain.with_slope(x)
        factor, by_x = self._law.local_factor(x, self._kelvin)
        return value * factor, slope * factor + value * by_x

    def mobility(self, x: Array) -> tuple[Array, Array]:
        """D x Ω / (R T), in m²/(s Pa)."""
        _, value, log_slope = self._plain.integral(x)
        per_pascal, by_x = self._law.potential_per_pascal(x, self._kelvin)
        return x * value * per_pascal, value * ((1 + x * log_slope) * per_pascal + x * by_x)
