"""Until finite_strain imports participants.materials.stress."""

import numpy as np

from participants.materials.stress import largest_principal, pressure, von_mises  # noqa: F401


def diffusivity_factor(pressure, options):
    share = (pressure / options.saturation_pressure).clip(0.0, 1.0)
    return np.exp(-options.diffusivity_exponent * share)
