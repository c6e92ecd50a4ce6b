"""The role of the anode or the cathode.

Its meshes are "surface" (its reacting points), "active" (its active material), "volume" and
"vertices". The tag of a point is its active material.
"""

from collections.abc import Iterator, Sequence

from ionweave.coupling import Field
from ionweave.participants.model import accounts
from ionweave.participants.model.geometry.cell import Region
from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.role import Role, row_length
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.surface.reaction import column_names, fills_pores

_SOLVERS = {
    "resolved": "ionweave.participants.electrode.resolved.solver:ResolvedElectrode",
    "porous": "ionweave.participants.electrode.porous.solver:PorousElectrode",
}


class ElectrodeRole(Role):
    """Lithium metal has this role only if the case gives it a solver."""

    table_name = "electrode"
    keys = None
    stage = "first"

    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self._model, title = setup.models[name], name.capitalize()
        self.solver = _SOLVERS.get(self._model)
        self.row_length = row_length(setup) if self._model == "resolved" else 0
        self.lithium = {f"{title} lithium [mol]": -1 if setup.anodic_current(name, 1) > 0 else 1}
        # The first is released by the reaction, and the second turns into heat.
        self.powers = {f"{title} open-circuit power [W]": 1, f"{title} dissipation [W]": -1}
        self.reads = {
            "cell_current_density": None,
            f"{name}.electrolyte_potential": "surface",
            f"{name}.electrolyte_concentration": "surface",
            f"{name}.terminal_potential": None,
            "temperature": "volume",
        }
        if self._model != "lithium":
            stress = (f"{name}.diffusivity_factor", f"{name}.nonlocal_pressure")
            self.reads |= {**dict.fromkeys(stress, "active"), "displacement": "vertices"}
            self.columns, shown = [f"{title} stoichiometry"], ["Surface stoichiometry"]
            self.extremes = {
                f"{title} {word} surface stoichiometry": (name, [*shown, "Stoichiometry"], sign)
                for word, sign in (("minimum", -1), ("maximum", 1))
            }
        self.measures = (*self.columns, *self.extremes, *self.lithium, *self.powers)
        laws = (column for law in column_names(setup, name) for column in law.values())
        self.further_measures = [*accounts.of_electrode(name), *laws]

    @classmethod
    def names(cls, setup: Setup) -> Sequence[str]:
        return setup.electrodes

    def fields(self) -> Iterator[Field]:
        side, options = self.name, CouplingOptions.of(self.setup)
        volts = {"tolerance": options.tolerance}
        yield self.field(f"{side}.potential", "V", "surface", **volts)
        # Its law is Butler-Volmer by the first two, or any law by its tangent in the other two.
        usual = {"optional": True, "usual": True}
        yield self.field(f"{side}.open_circuit_potential", "V", "surface", **volts, **usual)
        yield self.field(
            f"{side}.exchange_current_density", "A/m2", "surface", **options.in_ratio, **usual
        )
        yield self.field(f"{side}.potential_difference", "V", "surface", **volts, optional=True)
        yield self.field(f"{side}.conductance", "S/m2", "surface", optional=True)
        yield self.field(f"{side}.current", "A", "surface", conservative=True)
        yield self.field(f"{side}.response", "Ohm m2", "surface", optional=True)
        if accounts.counts_enthalpy(self.setup) and options.backend != "precice":
            # The integral of its current times φs - φe, on which its heat rests. preCICE solves all
            # side by side, so the electrolyte would read that of an earlier iteration.
            yield self.field(f"{side}.surface_power", "W", optional=True)
        yield self.field(f"{side}.heat", "W", "volume", conservative=True)
        if fills_pores(self.setup, side):
            yield self.field(
                f"{side}.pore_volume", "m3", "surface", conservative=True, optional=True
            )
        if options.scheme == "plain":
            yield self.field(f"{side}.level", "V", None, **volts)
        if self._model == "porous":
            # It finds the stress in its own particles, and how much they swell.
            yield self.field(f"{side}.stoichiometry", "1", "active", optional=True)
            yield self.field(f"{side}.particle_stress", "Pa", optional=True)
            yield self.field(f"{side}.thickness_change", "m", optional=True)
        elif self._model == "resolved":
            yield self.field(f"{side}.stoichiometry", "1", "active")
            if self.setup.model_revision > 1:
                # By how much the reacting surface is fuller than its vertex.
                yield self.field(f"{side}.surface_excess", "1", "active", optional=True)

    def unknowns_per_node(self, region: Region) -> int:
        if region.layer != self.name or not region.conductivity:
            return 0
        if region.phase != "porous":
            return 1 + region.stores_lithium
        # The solid's potential, and the nodes of each material's quadratic particle.
        nodes = 2 * self.setup.tables[self.name].get("particle_elements", 8) + 1
        return 1 + nodes * len(self.setup.parameters.electrode(self.name).materials)
