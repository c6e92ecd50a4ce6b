"""An electrode's further laws, where intercalation's current is an unknown of the equations.

The potential then follows from that current without iterating, from the inside out: kinetics,
hysteresis, and the film. Each law sees the potential that intercalation needs, and not the one that
conduction leaves, which keeps a stiff law out of the kinetics' logarithm.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.surface.combined import Passing
from ionweave.participants.model.surface.intercalation import Intercalation, Solid
from ionweave.participants.model.surface.law import Conditions, Flux, Fluxes, PotentialShift, Shift
from ionweave.participants.model.surface.reaction import Polarisation, Reaction

Slopes = tuple[Any, Any, Any]
"""By intercalation's current density, the surface's stoichiometry and the concentration."""


@cache
def _is_shift(kind: type) -> bool:
    """`isinstance` is slow for the classes of a table."""
    return issubclass(kind, PotentialShift)


class Reacted(NamedTuple):
    reaction: Reaction
    """Its derivatives are the further laws' alone, each by the potential that it sees."""
    shift: Shift | None

    def slopes(self, kinetic: Slopes) -> tuple[Slopes, Flux, Flux]:
        """Those of φs - φe, and of the further laws' charge and lithium, from the kinetics'."""
        curve, inner = self.reaction.curve, kinetic
        if self.shift:
            inner = (
                inner[0] + self.shift.by_current,
                inner[1] + self.shift.by_stoichiometry,
                inner[2],
            )
        none: Any = 0.0
        charge = lithium = Flux(none, none)
        seen, film = inner, curve.main.resistance
        for is_covered in (True, False):
            for (law, _), fluxes in zip(curve.others, self.reaction.others, strict=True):
                if law.is_under_film == is_covered and not _is_shift(type(law)):
                    own = fluxes.through(seen)
                    charge = charge.plus(own.charge)
                    lithium = lithium.plus(own.lithium) if own.lithium else lithium
            if is_covered:
                seen = (
                    inner[0] + film * (1 + charge.by_potential),
                    inner[1] + film * charge.by_stoichiometry,
                    inner[2] + film * charge.by_concentration,
                )
        return seen, charge, lithium


def react(
    curve: Polarisation, solid: Solid, kinetic: Array, x: Array, salt: Array, current: Array
) -> Reacted:
    """`kinetic` is the open-circuit potential and the overpotential of `current` (A/m²), in V."""
    found: dict[int, Fluxes] = {}
    shift, inner, passed = None, kinetic, current
    for k, (law, at) in enumerate(curve.others):
        if _is_shift(type(law)):
            shift = law.curve(Conditions(kinetic, x, salt, *at[3:]))(current)  # type: ignore[attr-defined]
            found[k], inner = Fluxes.none(shift.state), kinetic + shift.value
    covered = []
    for k, (law, at) in enumerate(curve.others):
        if law.is_under_film:
            covered.append((k, fluxes := law.fluxes(Conditions(inner, x, salt, *at[3:]))))
            passed = passed + fluxes.charge.value
    rate_law, _, factor, kelvin, film = curve.main
    drop = film * passed
    for k, (charge, lithium, heat, state) in covered:
        found[k] = Fluxes(charge, lithium, heat + drop * charge.value, state)
    volts = inner + drop
    others = [
        found.get(k) or law.fluxes(Conditions(volts, x, salt, *at[3:]))
        for k, (law, at) in enumerate(curve.others)
    ]
    curve = Polarisation(Intercalation(rate_law, solid, factor, kelvin, film), x, curve.others)
    now = Passing(
        Flux(current, np.zeros(len(current))), tuple(others), drop, shift.value if shift else 0.0
    )
    return Reacted(Reaction(curve, volts, now), shift)
