"""What a surface law is. Anodic current, from the solid into the electrolyte, is positive."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import add
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.deformation.roles import deforms
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.model.materials.parameters import ElectrodeParameters
from ionweave.participants.model.notes import Notice
from ionweave.participants.model.options import SolverOptions
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.table import Table
from ionweave.participants.numerics.compiled import pointwise

_LARGEST_EXPONENT = 100.0
"""Far beyond any solution, and so far short of overflow that a result can still be squared."""


def exp(exponent: Array) -> Array:
    return np.exp(np.minimum(exponent, _LARGEST_EXPONENT))


class Flux(NamedTuple):
    """A current density at each point of a surface, with its derivatives.

    Args:
        value: In A/m².
        by_potential: By the potential difference φs - φe, in S/m².
        by_stoichiometry: By the surface's stoichiometry, in A/m².
        by_concentration: By the electrolyte's concentration, in A m/mol.
    """

    value: Array
    by_potential: Array
    by_stoichiometry: Array | float = 0.0
    by_concentration: Array | float = 0.0

    def plus(self, other: "Flux", sign: float = 1.0) -> "Flux":
        if sign == 1:
            return Flux(*map(add, self, other))
        return Flux._make(a + sign * b for a, b in zip(self, other, strict=True))

    def through(self, by_potential: Any, by_stoichiometry: Any, by_concentration: Any) -> "Flux":
        """By the chain rule, where this flux's potential has these derivatives of its own."""
        slope = self.by_potential
        return Flux(
            self.value,
            slope * by_potential,
            self.by_stoichiometry + slope * by_stoichiometry,
            self.by_concentration + slope * by_concentration,
        )


class Fluxes(NamedTuple):
    """What one law passes through the surface.

    Args:
        charge: The current, which enters the electrolyte as lithium ions.
        lithium: The lithium that leaves the active material, as a current; None for none.
        heat: Released at the surface, in W/m².
        state: The law's states at the end of the step, shaped (state, point).
    """

    charge: Flux
    lithium: Flux | None = None
    heat: Array | float = 0.0
    state: Array | None = None

    @classmethod
    def none(cls, state: Array) -> "Fluxes":
        return cls(Flux(np.zeros(state.shape[1]), np.zeros(state.shape[1])), state=state)

    def through(self, slopes: Sequence[Any]) -> "Fluxes":
        lithium = self.lithium and self.lithium.through(*slopes)
        return Fluxes(self.charge.through(*slopes), lithium, self.heat, self.state)

    def covered(self, drop: Array, slopes: Sequence[Any]) -> "Fluxes":
        """As seen from outside a film that drops so many volts."""
        return self._replace(heat=self.heat + drop * self.charge.value).through(slopes)


class Conditions(NamedTuple):
    """What a law is given. An array has a value per point."""

    potential_difference: Array  # V, φs - φe
    stoichiometry: Array  # of the active material's surface
    concentration: Array  # mol/m³, of the electrolyte
    temperature: Array | float  # K
    material: Indices  # into `electrode.materials`
    electrode: ElectrodeParameters
    origin: Array  # (state, point). The time formula is d state / dt = rate (state - origin)
    rate: float  # 1/s
    reference_temperature: float = 298.15  # K, of the parameters
    least: Array | float = 0.0
    """Like `origin`: the states that the step's end turns to zero. Above 0 in a midpoint step."""

    def at(self, potential_difference: Array) -> "Conditions":
        return Conditions(potential_difference, *self[1:])


class SurfaceLaw(Table):
    """A process that runs beside intercalation, such as a side reaction. Laws add up.

    A subclass's fields are the keys of the table `[anode.NAME]` or `[cathode.NAME]`, where NAME is
    its `table_name`. The law is on where that table is present.
    """

    states: ClassVar[Mapping[str, float]] = {}
    """Each state's name with its unit, and the size that its time error is measured against."""
    reversible_states: ClassVar[Sequence[str]] = ()
    """Those that come back in every cycle. The others are extrapolated over skipped cycles."""
    is_under_film: ClassVar[bool] = False
    """Whether its current passes the film, whose drop its `potential_difference` then lacks."""

    @classmethod
    def on(cls, setup: Setup, side: str) -> Self | None:
        """The law as the case has it on the "anode" or the "cathode", or None if it is off."""
        table = setup.tables.get(side, {}).get(vars(cls).get("table_name", ""))
        return None if table is None else cls.model_validate(table)

    @abstractmethod
    def fluxes(self, at: Conditions) -> Fluxes:
        """With the states solved for, so that the derivatives include their change."""

    def initial_state(self) -> tuple[float, ...]:
        return (0.0,) * len(self.states)

    def states_at_start(self, material: Indices) -> Array:
        """Shaped (state, point), from each point's material."""
        return np.outer(self.initial_state(), np.ones(len(material)))

    def lithium_held(self, state: Array, electrode: ElectrodeParameters) -> Array | float:
        """In mol/m², for a state shaped (state, point). The run's lithium balance counts it."""
        return 0.0

    @property
    def has_film(self) -> bool:
        """Whether `film_resistance` applies."""
        return False

    def film_resistance(self, state: Array) -> Array | float:
        """In Ω m², in series with intercalation. The state is extrapolated to the step's end."""
        return 0.0

    @property
    def fills_pores(self) -> bool:
        """Whether `pore_volume` applies."""
        return False

    def pore_volume(self, state: Array) -> Array | float:
        """What it has taken from the pores since the start, in m³ per m² of surface."""
        return 0.0

    def measures(self, state: Array, material: Indices) -> dict[str, Array]:
        """Columns of the time series, from a value per point. Under a name that ends in [A.h] the
        values are mol/m², and are summed. Others are averaged, leaving out points with NaN."""
        return dict(zip(self.states, state, strict=True))


class SideReaction(SurfaceLaw):
    """It runs on active material, under the film. Its columns stand for the whole cell."""

    is_under_film = True

    def notes(self, setup: Setup) -> list[str]:
        tables = setup.tables.get("participants", {})
        return [
            Notice(f"The {side} has a solver of your own, which must run {self.table_name} itself.")
            for side in SIDES
            if self.on(setup, side) and tables.get(side, {}).keys() & {"command", "solver"}
        ]

    def prepared(self, setup: Setup) -> Setup:
        for side in SIDES:
            if setup.models[side] == "lithium" and self.on(setup, side):
                raise ValueError(
                    f"this law is for an active material, and the {side} is lithium metal."
                    " Remove the table, or move it to the other electrode"
                )
        if self.fills_pores and (deforms(setup) or SolverOptions.of(setup).degree > 1):
            raise ValueError(
                "a film can clog pores only on a fixed mesh of degree 1. Use small strain and"
                " solver.degree = 1, or remove clogs_pores"
            )
        return setup


class Shift(NamedTuple):
    """Of the open-circuit potential, at each point."""

    value: Array  # V
    by_current: Array  # Ω m², not negative
    by_stoichiometry: Array  # V
    state: Array  # (state, point), at the end of the step


ShiftCurve = Callable[[Array], Shift]


class PotentialShift(SurfaceLaw):
    """It passes no current, but moves the open-circuit potential with intercalation's."""

    @abstractmethod
    def curve(self, at: Conditions) -> ShiftCurve:
        """From that current in A/m². The shift may have a kink at zero, and bends toward zero."""

    def fluxes(self, at: Conditions) -> Fluxes:
        return Fluxes.none(at.origin)


_SETTLED, _FAR, _REACH = 2e-6, 0.01, 10.0
"""In V: a last Newton step, one too long to trust on an exponential, and the largest root."""
_MOST_ITERATIONS = 60
_STIFF = 1e9
"""V per unit of current ratio: behind such a drop, a law's own overpotential is negligible."""


@pointwise
def _newton_step(
    volts: Array, at: Array, drop: Any, ratio: Array, slope: Array
) -> tuple[Array, ...]:
    change = (volts - at - drop * ratio) / (1 + drop * slope)
    return change, at + change, ratio + slope * change


class RateLaw(Table):
    """How fast lithium intercalates at an overpotential. It takes the place of Butler-Volmer where
    its table is present, as for `SurfaceLaw`."""

    @abstractmethod
    def current(self, overpotential: Array, temperature: Array | float) -> tuple[Array, Array]:
        """The current over the exchange current, and its derivative in 1/V, at overpotentials in V
        and a temperature in K. It is zero at zero, and rises."""

    def overpotential(self, ratio: Array, temperature: Array | float) -> tuple[Array, Array]:
        """The inverse of `current`, with its derivative. It is NaN beyond the law's limit."""
        volts, _, slope = self.behind(_STIFF * ratio, _STIFF, temperature, np.zeros(ratio.shape))
        return volts, 1 / slope

    def behind(
        self, volts: Array, drop: Array | float, temperature: Array | float, guess: Array
    ) -> tuple[Array, Array, Array]:
        """Solve η + `drop` × current(η) = `volts`, for a law in series with a resistance.

        Returns η, and the two results of `current` there.
        """
        overpotential, bracket = guess, None
        for count in range(_MOST_ITERATIONS):
            ratio, slope = self.current(overpotential, temperature)
            change, new, moved = _newton_step(volts, overpotential, drop, ratio, slope)
            longest = max(change.max(initial=0.0), -change.min(initial=0.0))
            if not longest > _SETTLED:
                return new, moved, slope
            if longest > _FAR:
                low, high = bracket or (volts.clip(-_REACH, 0), volts.clip(0, _REACH))
                low = np.where(change > 0, np.maximum(low, overpotential), low)
                high = np.where(change < 0, np.minimum(high, overpotential), high)
                bracket, new = (low, high), new.clip(low, high)
                if count:
                    new = np.where(np.abs(change) > _FAR, (low + high) / 2, new)
            overpotential = new
        lost = np.where(np.abs(change) > _SETTLED, np.nan, 1.0)
        return lost * overpotential, lost * ratio, lost * slope
