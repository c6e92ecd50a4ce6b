"""All laws of one electrode's surface together, for every solver alike."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import DEPTH, Array, History, Step, Stored
from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.model.plugins import classes, declared
from ionweave.participants.model.role import measure_of
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.surface.butler_volmer import ButlerVolmer
from ionweave.participants.model.surface.combined import Passing, in_series, passing
from ionweave.participants.model.surface.double_layer import DoubleLayer
from ionweave.participants.model.surface.intercalation import (
    Intercalation,
    Salt,
    Solid,
    salt_factor,
    solid_surface,
)
from ionweave.participants.model.surface.law import (
    Conditions,
    PotentialShift,
    RateLaw,
    SideReaction,
    SurfaceLaw,
)
from ionweave.participants.model.surface.saturation import Saturation

LITHIUM_EXCHANGE_CURRENT = 100.0  # A/m²
REACTION_CURRENT = "Reaction current density [A.m-2]"


class Polarisation(NamedTuple):
    """A surface's laws as functions of the potential difference alone."""

    main: Intercalation
    stoichiometry: Array
    others: tuple[tuple[SurfaceLaw, Conditions], ...] = ()
    series: float = 0.0
    """Ω m² between the applied potential and the surface: see `stiffness.SeriesResistance`."""

    def at(self, volts: Array, guess: Array | None = None) -> "Reaction":
        """`guess` is a nearby intercalation current in A/m²."""
        if not self.others:
            return Reaction(self, volts, Passing(self.main.flux(volts, guess)))
        if self.series:
            return Reaction(self, *in_series(self.main, self.others, volts, guess, self.series))
        return Reaction(self, volts, passing(self.main, self.others, volts, guess))


class Reaction:
    """A surface at one potential difference φs - φe, in V."""

    def __init__(self, curve: Polarisation, difference: Array, passed: Passing) -> None:
        self.curve, self.potential_difference, self._passed = curve, difference, passed
        self.main, self.others, self.shift = passed.main, passed.others, passed.shift
        self.charge = self.lithium = passed.main
        """The second is what leaves the active material."""
        for other in passed.others:
            self.charge = self.charge.plus(other.charge)
            self.lithium = self.lithium.plus(other.lithium) if other.lithium else self.lithium

    @property
    def overpotential(self) -> Array:
        """Of intercalation, with the drop over its film and the `shift` by hysteresis, in V."""
        return self.potential_difference - self.curve.main.solid.open_circuit

    @property
    def conductance(self) -> Array:
        """The current's derivative by `potential_difference`, in S/m²."""
        return self.charge.by_potential / self._passed.share

    @property
    def film_drop(self) -> Array | float:
        """In V."""
        return (
            self._passed.film_drop if self.others else self.curve.main.resistance * self.main.value
        )

    def _current_of(self, chosen: Callable[[SurfaceLaw], bool]) -> Array | float:
        pairs = zip(self.curve.others, self.others, strict=True)
        return sum((now.charge.value for (law, _), now in pairs if chosen(law)), 0.0)

    @property
    def film_heat(self) -> Array:
        """In W/m². It is a part of `dissipation`."""
        return self.film_drop * (self.main.value + self._current_of(lambda law: law.is_under_film))

    @property
    def capacitive(self) -> Array | float:
        """The double layer's current in A/m²."""
        return self._current_of(lambda law: isinstance(law, DoubleLayer))

    def kinetic_change(self, change: Array) -> Array:
        """How much of a change in the applied potential is left behind the film."""
        return change * (self._passed.share - self.curve.main.resistance * self.main.by_potential)

    def shifted(self, volts: float) -> "Reaction":
        applied = self.potential_difference + volts
        if self.curve.series:
            applied += self.curve.series * self.charge.value
        return self.curve.at(applied, self.main.value + volts * self.main.by_potential)

    def nudged(self, volts: float) -> "Reaction":
        """`shifted` to first order. Intercalation takes all of the change, so states stay true."""
        main = self.main._replace(value=self.main.value + volts * self.charge.by_potential)
        difference = self.potential_difference + volts * self._passed.share
        return Reaction(self.curve, difference, self._passed._replace(main=main))

    def dissipation(self) -> Array:
        """In W/m²."""
        heats: Any = (other.heat for other in self.others)
        return sum(heats, self.main.value * self.overpotential)


def usual_law(setup: Setup, side: str) -> ButlerVolmer:
    if setup.models[side] == "lithium":
        return ButlerVolmer()
    electrode = setup.parameters.electrode(side)
    anodic, cathodic = (
        electrode.anodic_transfer_coefficient,
        electrode.cathodic_transfer_coefficient,
    )
    return ButlerVolmer(anodic=anodic, cathodic=cathodic)


def rate_law_of(setup: Setup, side: str) -> RateLaw:
    table, kinds = setup.tables.get(side, {}), declared(setup.plugins, RateLaw)
    own = (kind.model_validate(table[name]) for name, kind in kinds.items() if name in table)
    return next(own, None) or usual_law(setup, side)


def laws_of(setup: Setup, side: str) -> list[SurfaceLaw]:
    """The further laws that are on."""
    found = (kind.on(setup, side) for kind in classes(setup.plugins, SurfaceLaw))
    return [law for law in found if law]


def name_of(law: SurfaceLaw) -> str:
    return getattr(law, "table_name", type(law).__name__)


def has_film(setup: Setup, side: str) -> bool:
    fixed = setup.models[side] != "lithium" and setup.parameters.electrode(side).film_resistance
    return bool(fixed) or any(law.has_film for law in laws_of(setup, side))


def has_hysteresis(setup: Setup, side: str) -> bool:
    return any(isinstance(law, PotentialShift) for law in laws_of(setup, side))


def fills_pores(setup: Setup, side: str) -> bool:
    return any(law.fills_pores for law in laws_of(setup, side))


def column_names(setup: Setup, side: str) -> list[dict[str, str]]:
    """Per law, the columns of its measures. Those of a side reaction name only the cathode, and
    only if the anode has that reaction too."""
    none, names = np.zeros(0, dtype=np.int8), []
    for law in laws_of(setup, side):
        is_plain = isinstance(law, SideReaction) and (side == "anode" or not law.on(setup, "anode"))
        own = law.measures(law.states_at_start(none), none)
        names.append({name: name if is_plain else measure_of(side, name) for name in own})
    return names


class Surface:
    """One side's laws on some points, and their accepted states. `tags` is each point's material.

    Lithium metal is a surface of 0 V and a constant exchange current. Temperatures are in K.
    Without `is_own`, another participant runs the further laws. `depth` is the histories'.
    """

    def __init__(
        self, setup: Setup, side: str, tags: Indices, *, is_own: bool = True, depth: int = DEPTH
    ) -> None:
        self._setup, self._side, self._tags = setup, side, tags
        self.electrode = setup.parameters.electrode(side)
        self.is_lithium = setup.models[side] == "lithium"
        self.film_resistance = 0.0 if self.is_lithium else self.electrode.film_resistance
        """In Ω m², without the films that laws grow."""
        self.rate_law = rate_law_of(setup, side)
        self.laws = laws_of(setup, side) if is_own else []
        self.saturation = Saturation.outside(
            self.electrode.materials, setup.initial_stoichiometry[side]
        )
        self.histories = [History(law.states_at_start(tags), depth) for law in self.laws]
        self._columns = column_names(setup, side) if is_own else []
        self._current = np.broadcast_to(0.0, len(tags))
        self._sizes = [np.array([*law.states.values()])[:, None] for law in self.laws]

    def take_radii(self, radii: Sequence[float]) -> None:
        """Give the laws each material's own 3 × volume / area, in m, as its particles' radius."""
        pairs = zip(self.electrode.materials, radii, strict=True)
        materials = tuple(replace(m, particle_radius=r or m.particle_radius) for m, r in pairs)
        self.electrode = replace(self.electrode, materials=materials)

    @property
    def is_butler_volmer(self) -> bool:
        return type(self.rate_law) is ButlerVolmer and not self.laws

    def solid(self, stoichiometry: Array, temperature: Array | float) -> Solid:
        if self.is_lithium:
            table = self._setup.tables.get(self._side, {})
            exchange = table.get("exchange_current_density", LITHIUM_EXCHANGE_CURRENT)
            return Solid(np.zeros(len(self._tags)), np.full(len(self._tags), exchange))
        reference = self._setup.parameters.reference_temperature
        solid = solid_surface(self.electrode, self._tags, stoichiometry, temperature, reference)
        volts, slope = self.saturation.potential(stoichiometry)
        if not np.ndim(volts):
            return solid
        return solid._replace(
            open_circuit=solid.open_circuit + volts,
            open_circuit_slope=solid.open_circuit_slope + slope,
        )

    def salt(self, concentration: Array) -> Salt:
        """Lithium metal's current too fades where no salt is left, though not in revision 1."""
        if self.is_lithium and self._setup.model_revision == 1:
            return Salt()
        exponent = 0.0 if self.is_lithium else self.electrode.anodic_transfer_coefficient
        return salt_factor(concentration, self._setup.parameters.electrolyte, exponent)

    def curve(
        self,
        step: Step,
        stoichiometry: Array,
        concentration: Array,
        temperature: Array | float,
        solid: Solid | None = None,
    ) -> Polarisation:
        """Within this step. `solid`, if known for these arguments, is not evaluated again."""
        film, others = self.within(step, stoichiometry, concentration, temperature)
        solid = solid or self.solid(stoichiometry, temperature)
        main = Intercalation(self.rate_law, solid, self.salt(concentration), temperature, film)
        return Polarisation(main, stoichiometry, others)

    def within(
        self, step: Step, stoichiometry: Array, concentration: Array, temperature: Array | float
    ) -> tuple[Array | float, tuple[tuple[SurfaceLaw, Conditions], ...]]:
        """The film's resistance in Ω m², and each law with all but its potential difference."""
        given = np.zeros(0), stoichiometry, concentration, temperature, self._tags, self.electrode
        film: Array | float = self.film_resistance
        reference, others = self._setup.parameters.reference_temperature, []
        for law, past in zip(self.laws, self.histories, strict=True):
            least = 0.0 if step.reach == 1 else past.newest * (1 - 1 / step.reach)
            others.append(
                (law, Conditions(*given, past.origin(step), step.rate[0], reference, least))
            )
            if law.has_film:
                film = film + law.film_resistance(past.guess(step))
        return film, tuple(others)

    def with_stoichiometry(self, curve: Polarisation, stoichiometry: Array) -> Polarisation:
        main = curve.main._replace(solid=self.solid(stoichiometry, curve.main.temperature))
        others = tuple((law, at._replace(stoichiometry=stoichiometry)) for law, at in curve.others)
        return Polarisation(main, stoichiometry, others, curve.series)

    def with_concentration(self, curve: Polarisation, concentration: Array) -> Polarisation:
        others = tuple((law, at._replace(concentration=concentration)) for law, at in curve.others)
        main = curve.main._replace(salt=self.salt(concentration))
        return Polarisation(main, curve.stoichiometry, others)

    def _stateful(self, reaction: Reaction) -> Sequence[tuple[SurfaceLaw, History, Array]]:
        every = zip(self.laws, self.histories, reaction.others, strict=True)
        return [(law, past, now.state) for law, past, now in every if now.state is not None]

    def lithium_held(self, reaction: Reaction) -> Array:
        """By the laws' states, in mol/m²."""
        stateful = self._stateful(reaction)
        held: Any = [law.lithium_held(now, self.electrode) for law, _, now in stateful]
        return sum(held, np.zeros(len(self._tags)))

    def measures(
        self, reaction: Reaction, areas: Array, add_up: Callable[..., Any] = lambda *sums: sums
    ) -> dict[str, float]:
        """The laws' columns. `areas` are in m², and `add_up` sums its arguments over the ranks."""
        found = {}
        for law, columns, now in zip(self.laws, self._columns, reaction.others, strict=True):
            for name, values in law.measures(now.state, self._tags).items() if columns else ():  # type: ignore[arg-type]
                known, amount = areas, areas.dot(values)
                if math.isnan(amount):
                    known = areas * (values == values)
                    amount = areas.dot(np.nan_to_num(values))
                amount, area = add_up(amount, np.add.reduce(known))
                if name.endswith("[A.h]"):
                    area = 3600 * self._setup.simulated_share / FARADAY
                found[columns[name]] = float(amount / area) if area else 0.0
        return found

    def time_error(self, step: Step, reaction: Reaction) -> Array:
        """At each point, the largest of the states' local errors, each over its own size."""
        worst = np.zeros(len(self._tags))
        for history, sizes, now in zip(self.histories, self._sizes, reaction.others, strict=True):
            if now.state is not None:
                for row in np.abs(now.state - history.guess(step)) / sizes:
                    worst = np.maximum(worst, row)
        return abs(step.error_factor) * worst

    def pore_volume(self, reaction: Reaction) -> Array:
        """What the laws take from the pores, in m³ per m² of surface."""
        volumes: Any = (law.pore_volume(now) for law, _, now in self._stateful(reaction))
        return sum(volumes, np.zeros(len(self._tags)))

    def accept(self, step: Step, reaction: Reaction) -> None:
        for _, history, now in self._stateful(reaction):
            history.accept(step, now)
        self._current = reaction.charge.value

    def fields(self) -> dict[str, Array]:
        """The last accepted current and the states, by name."""
        pairs = zip(self.laws, self.histories, strict=True)
        states = {k: v for law, past in pairs for k, v in zip(law.states, past.newest, strict=True)}
        return {REACTION_CURRENT: self._current, **states}

    def state(self, keys: Any) -> dict[str, Stored]:
        """For a checkpoint. `keys` names the points, as for `Stored`."""
        state = {}
        for law, past in zip(self.laws, self.histories, strict=True):
            if law.states:
                state[name_of(law)] = Stored(past.states[:DEPTH].T, keys)
                if len(older := past.states[DEPTH:]):
                    state[f"{name_of(law)}_older"] = Stored(older.T, keys, optional=True)
        return state
