"""The solid-electrolyte interphase: a film that binds lithium, resists current and fills pores."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from ionweave.coupling import Array
from ionweave.participants.model.constants import FARADAY, GAS_CONSTANT
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.model.materials.parameters import ElectrodeParameters, arrhenius
from ionweave.participants.model.quantities import (
    AmperesPerSquareMetre,
    Metres,
    MolesPerCubicMetre,
    Volts,
    in_unit,
)
from ionweave.participants.model.surface.law import Conditions, Flux, Fluxes, SideReaction, exp

THICKNESS, BOUND = "SEI thickness [m]", "Lithium in SEI [A.h]"
_KEYS_OF = {
    "reaction": ("exchange_current_density", "transfer_coefficient"),
    "solvent-diffusion": ("solvent_diffusivity", "solvent_concentration"),
}
_THINNEST = 0.5
"""Of the initial thickness. A second-order formula's origin can lie below it only by error."""


class Sei(SideReaction):
    """The defaults are those of O'Kane et al., Phys. Chem. Chem. Phys. 24 (2022) 7909, for the
    LG M50, but for two lithium atoms in a molecule of Li2EDC, and no activation energy."""

    table_name = "sei"
    states: ClassVar[Mapping[str, float]] = {THICKNESS: 1e-8}

    model: Literal["reaction", "solvent-diffusion"] = "reaction"
    exchange_current_density: Annotated[AmperesPerSquareMetre, Field(ge=0, le=100)] = 1.5e-7
    transfer_coefficient: Annotated[float, Field(gt=0, le=1)] = 0.5
    potential: Annotated[Volts, Field(ge=0, le=5)] = 0.4
    """Against lithium, at which the reaction is in equilibrium."""
    solvent_diffusivity: Annotated[float, in_unit("m2/s"), Field(ge=0, le=1e-9)] = 2.5e-22
    solvent_concentration: Annotated[MolesPerCubicMetre, Field(gt=0, le=1e5)] = 2636.0
    activation_energy: Annotated[float, in_unit("J/mol"), Field(ge=0, le=1e6)] = 0.0
    """Of the exchange current or the diffusivity, from the parameters' reference temperature."""
    initial_thickness: Annotated[Metres, Field(ge=0, le=1e-5)] = 5e-9
    resistivity: Annotated[float, in_unit("Ohm m"), Field(ge=0)] = 2e5
    molar_volume: Annotated[float, in_unit("m3/mol"), Field(gt=0, le=1e-2)] = 9.585e-5
    lithium_per_molecule: Annotated[float, Field(gt=0, le=100)] = 2.0
    clogs_pores: StrictBool = False

    @model_validator(mode="after")
    def _suits_its_model(self) -> Self:
        if self.model == "solvent-diffusion" and not self.initial_thickness:
            raise ValueError(
                "diffusion through no film is infinitely fast. Give an initial_thickness above 0"
            )
        for model, keys in _KEYS_OF.items():
            for key in keys if model != self.model else ():
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f'{key} is for model = "{model}". Set that, or remove the key')
        return self

    @property
    def _volume_per_charge(self) -> float:
        return self.molar_volume / (self.lithium_per_molecule * FARADAY)

    def initial_state(self) -> tuple[float, ...]:
        return (self.initial_thickness,)

    def fluxes(self, at: Conditions) -> Fluxes:
        overpotential, growth = at.potential_difference - self.potential, self._volume_per_charge
        energy = self.activation_energy
        warmth = arrhenius(energy, at.reference_temperature, at.temperature) if energy else 1.0
        if self.model == "reaction":
            per_volt = -self.transfer_coefficient * FARADAY / GAS_CONSTANT / at.temperature
            current = -self.exchange_current_density * warmth * exp(per_volt * overpotential)
            slope = per_volt * current
        else:
            supply = FARADAY * self.solvent_diffusivity * self.solvent_concentration * warmth
            half = np.maximum(at.origin[0], _THINNEST * self.initial_thickness) / 2
            current = -supply / (half + np.sqrt(half * half + growth * supply / at.rate))
            slope = np.zeros(len(current))
        state = at.origin - growth / at.rate * current
        return Fluxes(Flux(current, slope), heat=current * overpotential, state=state)

    def _bound(self, state: Array) -> Array:
        return (state[0] - self.initial_thickness) * (self.lithium_per_molecule / self.molar_volume)

    def lithium_held(self, state: Array, electrode: ElectrodeParameters) -> Array:
        return self._bound(state)

    @property
    def has_film(self) -> bool:
        return self.resistivity > 0

    def film_resistance(self, state: Array) -> Array:
        return self.resistivity * np.maximum(state[0], 0.0)

    @property
    def fills_pores(self) -> bool:
        return self.clogs_pores

    def pore_volume(self, state: Array) -> Array:
        return state[0] - self.initial_thickness

    def measures(self, state: Array, material: Indices) -> dict[str, Array]:
        return {THICKNESS: state[0], BOUND: self._bound(state)}
