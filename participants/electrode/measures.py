"""What a built-in electrode reports of a solved step, and the heat that it releases.

The heat of mixing is the enthalpy that the solid gives up beyond what leaves with the lithium:

    Σ nodes (charge × U_H × ∂x/∂t) + Σ surface (area × U_H × current)

By the diffusion equation that is the integral of `mixing`'s source, but it takes a single pass.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.electrode.mixing import InSolid, InSpheres
from ionweave.participants.electrode.trial import Trial
from ionweave.participants.model import accounts
from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.materials.thermodynamics import (
    RestingPotential,
    enthalpy_table,
    entropic_coefficient,
    looked_up,
)
from ionweave.participants.model.surface.reaction import Reaction, has_film, has_hysteresis
from ionweave.participants.numerics.compiled import summed
from ionweave.participants.numerics.parallel import largest, mean, smallest, sums, total

if TYPE_CHECKING:
    from ionweave.participants.electrode.base import Electrode

SHORT_STEP = 0.05
"""In s. Over a shorter step ∂x/∂t shows the solver's tolerance, and the gradients serve instead."""


class OnSurface(NamedTuple):
    """Integrals over the reacting surface."""

    area: float  # m²
    open_circuit: float  # V m², as the next two
    difference: float
    enthalpy_potential: float
    absorbed: float  # W, intercalation's current times U
    crossing: float  # W, that current times φs - φe
    reversible: float  # W
    untabulated: float  # W, of `absorbed`, where a full or empty surface leaves its curve
    carried: float  # W, the lithium that leaves times U_H
    leaving: float  # A


class InBulk(NamedTuple):
    """Sums over the active material."""

    room: float  # C
    lithium: float  # C
    enthalpy: float  # J
    release: float  # W, of enthalpy, with U_H counted from its mean on the surface


@summed
def _on_surface(x: Array, area: Array, material: Any, table: Any, at: Any) -> tuple[Array, ...]:
    difference, open_circuit, current, leaving, kelvin = at
    volts, entropic, _ = looked_up(x, material, table)
    reversible, amperes, leaving = kelvin * entropic, area * current, area * leaving
    return (
        area,
        area * open_circuit,
        area * difference,
        area * volts,
        amperes * open_circuit,
        amperes * difference,
        amperes * reversible,
        amperes * (open_circuit - reversible - volts),
        leaving * volts,
        leaving,
    )


@summed
def _in_bulk(
    x: Array, origin: Array, charge: Array, material: Any, table: Any, level: float
) -> tuple[Array, ...]:
    volts, _, enthalpy = looked_up(x, material, table)
    return charge, charge * x, charge * enthalpy, charge * (volts - level) * (x - origin)


class Meter:
    """Every method is collective."""

    def __init__(self, electrode: "Electrode") -> None:
        self._electrode, self._comm = electrode, electrode.comm
        setup, side = electrode.setup, electrode.name
        self._table = enthalpy_table(setup.parameters, side, electrode.initial.tolist())
        self._potentials, self._heats = accounts.Potentials.of(side), accounts.Heats.of(side)
        self._mixes = accounts.has_heat_of_mixing(setup)
        self._has_film, self._has_hysteresis = has_film(setup, side), has_hysteresis(setup, side)
        self._leftover = accounts.Leftover(setup)
        self._is_lumped = setup.tables.get("thermal", {}).get("model") == "lumped"

    @cached_property
    def _interior(self) -> InSolid | InSpheres:
        own = self._electrode
        kind = InSpheres if own.setup.models[own.name] == "porous" else InSolid
        return kind(own, self._table)

    @cached_property
    def _counted_materials(self) -> Any:
        materials = self._interior.materials
        return materials[: self._electrode.charges.size] if np.ndim(materials) else materials

    @cached_property
    def _resting(self) -> RestingPotential:
        own = self._electrode
        capacities = np.bincount(self._counted_materials, own.charges.ravel(), len(own.materials))
        return RestingPotential(own.setup.parameters, own.name, sums(self._comm, *capacities))

    def _sums(self, trial: Trial) -> tuple[OnSurface, InBulk]:
        own, reaction, main = self._electrode, trial.reaction, trial.reaction.curve.main
        currents = reaction.main.value, reaction.lithium.value
        at = reaction.potential_difference, main.solid.open_circuit, *currents, main.temperature
        points = reaction.curve.stoichiometry, own.points.own_weights, own.points.tags
        surface = OnSurface(*sums(self._comm, *_on_surface(*points, self._table, at)))
        charges, level = own.charges.ravel(), surface.enthalpy_potential / surface.area
        x, origin = (v.ravel()[: len(charges)] for v in (trial.stoichiometry, trial.problem.origin))
        *amounts, release = sums(
            self._comm, *_in_bulk(x, origin, charges, self._counted_materials, self._table, level)
        )
        return surface, InBulk(*amounts, release * trial.problem.step.rate[0])  # type: ignore[call-arg]

    def _mixing(self, trial: Trial, surface: OnSurface, bulk: InBulk) -> float:
        """In W."""
        if trial.problem.step.size < SHORT_STEP:
            return total(self._comm, self._interior.heat(trial).sum()) + surface.untabulated
        level = surface.enthalpy_potential / surface.area
        return bulk.release + surface.carried - level * surface.leaving + surface.untabulated

    def _conducted(self, trial: Trial, joule: float) -> tuple[float, float, float]:
        """The integral of the solid's potential over the surface in V m², its ohmic heat in W, and
        the part of that in W/m² which `joule`, this rank's heat by the gradients, lacks.

        The heat is the power that the reaction's currents lose in the solid. The currents that
        the gradients drive differ from those by the residual of Newton's iteration.
        """
        own = self._electrode
        weights, volts = own.points.own_weights, own.conduction.trace.sample(trial.potential)
        amperes = weights * trial.reaction.charge.value
        parts = weights @ volts, joule, -(amperes @ volts), np.abs(amperes).sum(), weights.sum()
        solid, joule, lost, magnitude, area = sums(self._comm, *parts)
        rest = self._leftover.of(lost - joule, magnitude)
        return solid, joule + rest, rest / area

    def surface_power(self, trial: Trial) -> Array:
        """What the solid spends on its surface: the current times φs - φe, in W."""
        amperes = self._electrode.points.own_weights * trial.reaction.charge.value
        return np.array(total(self._comm, amperes @ trial.reaction.potential_difference))

    def heat(self, trial: Trial) -> Array:
        """Per node of the conducting solid, in W."""
        own, conduction, reaction = self._electrode, self._electrode.conduction, trial.reaction
        entropic = entropic_coefficient(reaction.curve.stoichiometry, own.points.tags, self._table)
        density = reaction.main.value * reaction.curve.main.temperature * entropic
        density += reaction.dissipation()
        inside: Array | float = 0.0
        if self._mixes:
            # The gradients say where the heat of mixing goes. The little that they miss of it, or
            # all of it for a single temperature, is spread over the surface.
            surface, bulk = self._sums(trial)
            inside = 0.0 if self._is_lumped else self._interior.heat(trial)
            rest = self._mixing(trial, surface, bulk) - total(self._comm, np.sum(inside))
            density += rest / surface.area
        heat = conduction.joule_heat(trial.potential)
        heat = heat + conduction.spread(density + self._conducted(trial, heat.sum())[2])
        return conduction.space.padded(heat) + inside

    def read(self, trial: Trial) -> dict[str, float]:
        own, reaction, comm = self._electrode, trial.reaction, self._comm
        weights, (surface, bulk) = own.points.own_weights, self._sums(trial)
        solid, ohmic, _ = self._conducted(trial, own.conduction.joule_power(trial.potential))
        work, dissipation, held = surface.crossing, surface.crossing - surface.absorbed, 0.0
        if own.surface.laws or self._has_hysteresis:
            work, dissipation, held = sums(
                comm,
                weights @ (reaction.charge.value * reaction.potential_difference),
                weights @ reaction.dissipation(),
                weights @ own.surface.lithium_held(reaction),
            )
        title, x, names = own.name.capitalize(), reaction.curve.stoichiometry, self._heats
        measures = {
            f"{title} stoichiometry": bulk.lithium / bulk.room,
            f"{title} minimum surface stoichiometry": smallest(comm, x),
            f"{title} maximum surface stoichiometry": largest(comm, x),
            f"{title} lithium [mol]": bulk.lithium / FARADAY + held,
            f"{title} open-circuit power [W]": dissipation - work,
            f"{title} dissipation [W]": dissipation + ohmic,
            self._potentials.surface: surface.open_circuit / surface.area,
            self._potentials.difference: surface.difference / surface.area,
            self._potentials.solid: solid / surface.area,
            names.ohmic: ohmic,
            names.reversible: surface.reversible,
            **self._further(reaction, bulk),
        }
        if accounts.counts_enthalpy(own.setup):
            mixing = self._mixing(trial, surface, bulk)
            measures |= {names.mixing: mixing} if self._mixes else {}
            gained = surface.carried + surface.untabulated - mixing
            kept = work - dissipation - surface.reversible - surface.untabulated - surface.carried
            measures |= {names.enthalpy: bulk.enthalpy, names.gained: gained, names.kept: kept}
        return measures

    def _further(self, reaction: Reaction, bulk: InBulk) -> dict[str, float]:
        """Of a film, of hysteresis and of a blend."""
        own, names, comm, measures = self._electrode, self._potentials, self._comm, {}
        weights = own.points.own_weights

        def over_surface(values: Array | float) -> float:
            return mean(comm, weights, np.broadcast_to(values, weights.shape))

        if self._has_film:
            measures[names.film] = over_surface(reaction.film_drop)
        if self._has_hysteresis:
            measures[names.hysteresis] = over_surface(reaction.shift)
            watts = weights @ (reaction.main.value * reaction.shift)
            measures[self._heats.hysteresis] = total(comm, watts)
        if len(own.materials) > 1:
            kelvin = over_surface(reaction.curve.main.temperature)
            measures[names.resting] = self._resting(bulk.lithium / bulk.room, kelvin)
        return measures
