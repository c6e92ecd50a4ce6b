"""The rate law of Butler and Volmer, which BPX prescribes."""

from typing import Any

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.constants import FARADAY, GAS_CONSTANT
from ionweave.participants.model.surface.law import RateLaw
from ionweave.participants.numerics.compiled import pointwise

_LARGEST = 400.0
"""An exponent far beyond any solution, and short of overflow."""


@pointwise
def _current(
    overpotential: Array, kelvin: Any, anodic: float, cathodic: float
) -> tuple[Array, Array]:
    per_volt = FARADAY / GAS_CONSTANT / kelvin
    scaled = np.minimum(np.maximum(overpotential * per_volt, -_LARGEST), _LARGEST)
    forward = np.exp(anodic * scaled)
    backward = 1 / forward if anodic == cathodic else np.exp(-cathodic * scaled)
    return forward - backward, (anodic * forward + cathodic * backward) * per_volt


def symmetric_overpotential(ratio: Array, kelvin: Any, coefficient: float) -> tuple[Array, Array]:
    """`RateLaw.overpotential`, where both transfer coefficients are this one."""
    volts = GAS_CONSTANT / FARADAY * kelvin / coefficient
    return volts * np.arcsinh(ratio / 2), volts / np.sqrt(ratio * ratio + 4)


class ButlerVolmer(RateLaw):
    """i / i0 = exp(αa F η / RT) - exp(-αc F η / RT)."""

    anodic: float = 0.5
    cathodic: float = 0.5

    def current(self, overpotential: Array, temperature: Array | float) -> tuple[Array, Array]:
        return _current(overpotential, temperature, self.anodic, self.cathodic)

    def overpotential(self, ratio: Array, temperature: Array | float) -> tuple[Array, Array]:
        if self.anodic != self.cathodic:
            return super().overpotential(ratio, temperature)
        return symmetric_overpotential(ratio, temperature, self.anodic)
