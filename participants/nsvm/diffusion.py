"""Diffusion in the particles and in the electrolyte over one step, eliminated onto the currents."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.nsvm.equations import Equations, Evaluated
from ionweave.participants.nsvm.loops import (
    add_at,
    inverse,
    joined,
    product,
    taken,
    times,
    weighted,
)


def _mode_weights(seconds: float, rates: Array, steady: Array) -> tuple[Array, Array, Array]:
    exponent = -seconds * rates
    lost = np.expm1(exponent)
    decay, mean_decay = lost + 1, lost / exponent
    return decay, steady * (mean_decay - decay), steady - steady * mean_decay


def _eliminated(salt: Any, diffusivity: Array, by_lithium: Array, unit: Array, places: Any) -> Any:
    mass, stiffness, source, rate, warming = salt
    solving = inverse(rate * mass + stiffness * (warming * diffusivity))
    gains = unit.copy()
    add_at(gains, places, joined(by_lithium, product(solving, source).ravel()))
    return solving, gains


def _idle(weights: Any, modes: Array, state: Array, means: Array) -> tuple[Array, Array]:
    decay, by_old, lithium, every_mode = weights
    modes = decay * modes + by_old * taken(state, lithium)
    return modes, means + weighted(every_mode, modes)


def _defect(
    eliminated: Any, state: Array, values: Array, idle_surfaces: Array, origin: Array
) -> Array:
    mass, stiffness, source, rate, warming, solving, by_lithium, lithium = eliminated
    count, nodes = len(lithium), len(origin)
    surfaces, kirchhoff = state[-nodes - count : -nodes], values[-nodes:]
    gained = times(mass, rate * (origin - state[-nodes:])) + times(source, state[:count])
    # Where diffusion is fast, the rounding of a uniform part would pass for a source of salt.
    gained = gained - times(stiffness, warming * (kirchhoff - kirchhoff[0]))
    wanted = by_lithium * taken(state, lithium) + idle_surfaces
    return joined(wanted - surfaces, times(solving, gained))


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
        (rate, seconds, kelvin), salt, self._equations = key, equations.salt, equations
        self.warmth = warmth = equations.warmth(kelvin)
        self.decay, self.by_old, self.by_new = equations.run(_mode_weights)(seconds, *warmth.modes)
        """The weights of the old modes, the old current and the new current in the new modes. They
        are exact for a current that changes linearly over the step."""
        if equations.is_probed:
            # The probes of a spectrum need backward Euler, as the rest of the cell takes it.
            exponent, steady = -seconds * warmth.modes[0], warmth.modes[1]
            self.decay = 1 / (1 - exponent)
            self.by_old, self.by_new = 0 * steady, -exponent * self.decay * steady
        if pinned:
            # Behind a held surface, a current that is linear in time would ring without end.
            self.by_new[:, pinned] += self.by_old[:, pinned]
            self.by_old[:, pinned] = 0.0
        self.mean_gain = (-1 / rate) / equations.particles.capacity
        by_lithium = self.mean_gain + equations.particles.every_mode.dot(self.by_new)
        given = salt.mass, salt.stiffness, salt.source, rate, warmth.diffusion
        self._solving, self.gains = equations.run(_eliminated)(
            given, diffusivity, by_lithium, equations.solved_unit, equations.diffusing_by_solved
        )
        """The second is from a change of the solved part to that of the whole state."""
        self._eliminated = (*given, self._solving, by_lithium, equations.lithium)

    def idle(self, modes: Array, state: Array, means: Array) -> tuple[Array, Array]:
        """The modes and the surfaces if the current fell to zero over the step, from the accepted
        modes and state, and the origin of the particles' means."""
        own = self._equations
        weights = self.decay, self.by_old, own.lithium, own.particles.every_mode
        return own.run(_idle)(weights, modes, state, means)

    def left_of(self, disturbance: Array) -> Array:
        """Of one in the concentrations at the nodes, after this step's diffusion."""
        return self._solving.dot(self._equations.salt.mass.dot(disturbance)) * self.key[0]

    def defect(self, at: Evaluated, idle_surfaces: Array, origin: Array) -> Array:
        """The change of what diffuses that would make diffusion hold, given the surfaces if no
        current flowed, and the concentrations' origin in the time formula."""
        given = at.state, at.read, idle_surfaces, origin
        return self._equations.run(_defect)(self._eliminated, *given)
