"""Diffusion in the particles and in the electrolyte over one step, eliminated onto the currents."""

from collections.abc import Sequence

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.nsvm.equations import Equations, Evaluated


class Diffusion:
    """`key` is the time formula's rate in 1/s, the step's length in s and the temperature in K.

    The elimination stays exact when the electrolyte's `diffusivity` at the nodes moves away from
    the one given. It converges more slowly, and not at all once that has doubled. The reacting
    elements in `pinned` take their current as constant over the step.
    """

    def __init__(
        self, equations: Equations, key: list[float], diffusivity: Array, pinned: Sequence[int] = ()
    ) -> None:
        self.key, self.diffusivity, self.pinned = key, diffusivity, pinned
        (rate, seconds, kelvin), salt = key, equations.salt
        self.warmth = equations.warmth(kelvin)
        exponent, steady = -seconds * self.warmth.modes[0], self.warmth.modes[1]
        lost = np.expm1(exponent)
        self.decay, mean_decay = lost + 1, lost / exponent
        self.by_old, self.by_new = steady * (mean_decay - self.decay), steady - steady * mean_decay
        """With `decay`, the weights of the old modes, the old current and the new current in the
        new modes. They are exact for a current that changes linearly over the step."""
        if equations.is_probed:
            # The probes of a spectrum need backward Euler, as the rest of the cell takes it.
            self.decay = 1 / (1 - exponent)
            self.by_old, self.by_new = 0 * steady, -exponent * self.decay * steady
        if pinned:
            # Behind a held surface, a current that is linear in time would ring without end.
            self.by_new[:, pinned] += self.by_old[:, pinned]
            self.by_old[:, pinned] = 0.0
        self.mean_gain = (-1 / rate) / equations.particles.capacity
        self._equations, self._mass = equations, rate * salt.mass
        self._stiffness = self.warmth.diffusion * salt.stiffness
        self._inverse = np.linalg.inv(self._mass + self._stiffness * diffusivity)
        self._by_lithium = self.mean_gain + equations.particles.every_mode.dot(self.by_new)
        self.gains = gains = equations.solved_unit.copy()
        """From a change of the solved part to that of the whole state."""
        gains.put(equations.surfaces_by_lithium, self._by_lithium)
        gains[equations.concentrations, equations.charge] = self._inverse.dot(salt.source)

    def left_of(self, disturbance: Array) -> Array:
        """Of one in the concentrations at the nodes, after this step's diffusion."""
        return self._inverse.dot(self._mass.dot(disturbance))

    def defect(self, at: Evaluated, idle_surfaces: Array, origin: Array) -> Array:
        """The change of what diffuses that would make diffusion hold, given the surfaces if no
        current flowed, and the concentrations' origin in the time formula."""
        equations, state, kirchhoff = self._equations, at.state, at.values.kirchhoff
        surfaces = self._by_lithium * state[equations.lithium] + idle_surfaces
        gained = self._mass.dot(origin - state[equations.concentrations])
        gained += equations.salt.source.dot(state[equations.charge])
        # Where diffusion is fast, the rounding of a uniform part would pass for a source of salt.
        gained -= self._stiffness.dot(kirchhoff - kirchhoff[0])
        return np.concatenate([surfaces - state[equations.surfaces], self._inverse.dot(gained)])
