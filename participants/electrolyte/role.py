"""The role of the electrolyte, which also closes the circuit.

Its meshes are "anode_surface" and "cathode_surface", which face the electrodes' reacting points,
"volume" and "vertices".
"""

from collections.abc import Iterator, Sequence

from ionweave.coupling import Field
from ionweave.participants.model import accounts
from ionweave.participants.model.deformation.roles import deforms
from ionweave.participants.model.geometry.cell import Region
from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.role import POSITIVE, Role, row_length
from ionweave.participants.model.setup import Setup

MEAN_POTENTIAL = "Mean electrolyte potential [V]"
LIQUID_VOLUME = "Electrolyte volume [m3]"
_MARGIN = "Minimum anode potential [V]"
_LEAST, _MOST = (f"{word} electrolyte concentration [mol.m-3]" for word in ("Minimum", "Maximum"))
_SALT = ("Electrolyte concentration [mol.m-3]", "Concentration [mol.m-3]")
_LAW = ("open_circuit_potential", "exchange_current_density", "potential_difference", "conductance")


class ElectrolyteRole(Role):
    table_name = "electrolyte"
    keys = None
    solver = "ionweave.participants.electrolyte.solver:Electrolyte"
    stage = "lead"
    columns = (_LEAST, _MARGIN)
    further_measures = accounts.OF_ELECTROLYTE

    def __init__(self, name: str, setup: Setup) -> None:
        super().__init__(name, setup)
        self.row_length = row_length(setup)
        self.lithium = {"Electrolyte lithium [mol]": 0}
        self.powers = {"Electrolyte dissipation [W]": -1}
        self.extremes = {_LEAST: (name, _SALT, -1), _MOST: (name, _SALT, 1)}
        self.measures = (
            *("Voltage [V]", "Current [A]", *self.lithium, *self.powers, _LEAST, _MOST, _MARGIN),
            *(f"Minimum anode potential {axis} [m]" for axis in "xyz"),
            MEAN_POTENTIAL,
            *[LIQUID_VOLUME] * deforms(setup),
        )
        self.reads = {
            **{
                f"{side}.{field}": f"{side}_surface"
                for side in setup.electrodes
                for field in ("potential", *_LAW, "current", "response", "pore_volume")
            },
            **{f"{side}.level": None for side in setup.electrodes},
            **{f"{side}.surface_power": None for side in setup.electrodes},
            "temperature": "volume",
            "displacement": "vertices",
            "relative_velocity": "vertices",
        }

    @classmethod
    def names(cls, setup: Setup) -> Sequence[str]:
        return [cls.table_name]

    def fields(self) -> Iterator[Field]:
        cell, options = self.setup.parameters, CouplingOptions.of(self.setup)
        one_c = cell.nominal_capacity / cell.electrode_area
        yield self.field(
            "cell_current_density", "A/m2", tolerance=1e-7 * one_c, relative_tolerance=2e-6
        )
        for side in self.setup.electrodes:
            inward, mesh = f"{side}.electrolyte", f"{side}_surface"
            yield self.field(f"{inward}_potential", "V", mesh, tolerance=options.tolerance)
            yield self.field(
                f"{inward}_concentration", "mol/m3", mesh, bounds=POSITIVE, **options.in_ratio
            )
            yield self.field(f"{side}.terminal_potential", "V", optional=True)
        yield self.field(f"{self.name}.heat", "W", "volume", conservative=True)

    def unknowns_per_node(self, region: Region) -> int:
        return 2 * (region.porosity > 0)
