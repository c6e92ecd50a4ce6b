"""A replacement thermal solver: conduction through the cell only, cooled at both terminals.

Its few slices are far coarser than the electrodes' meshes. The coupling layer maps between them.
"""

from itertools import product
from typing import Any

import numpy as np

import ionweave

HEAT_CAPACITY = 2e6  # J/(m³ K)
CONDUCTIVITY = 1.0  # W/(m K)
SLICES = 8


class SlabThermal(ionweave.Participant):
    writes = ("temperature",)
    reads = ("anode.heat", "electrolyte.heat", "cathode.heat")
    unknowns = SLICES + 1

    def __init__(self, name: str, setup: Any, comm: Any) -> None:
        super().__init__(name, setup, comm)
        if comm.size > 1:
            raise ValueError("this example takes one rank")
        (start, end), area = setup.geometry.bounds[0], setup.geometry.cross_section
        spacing = (end - start) / SLICES
        self.planes = np.linspace(start, end, SLICES + 1)
        self.volumes = np.full(SLICES + 1, area * spacing)
        self.volumes[[0, -1]] /= 2
        drops = np.diff(np.eye(SLICES + 1), axis=0)
        self.conduction = CONDUCTIVITY * area / spacing * drops.T @ drops  # W/K
        self.cooling = np.zeros(SLICES + 1)  # W/K
        self.cooling[[0, -1]] = setup.tables["thermal"]["heat_transfer_coefficient"] * area
        self.corners = 2 ** (setup.geometry.dimension - 1)
        self.rise = ionweave.History(np.zeros(SLICES + 1))  # K, over the start
        self.totals = ionweave.History(np.zeros(2))  # J, generated and lost

    def meshes(self) -> dict[str, ionweave.Mesh]:
        """A row of boxes, each spanning the whole cross-section."""
        points = np.array(list(product(self.planes, *self.setup.geometry.bounds[1:])))
        cells = self.corners * np.arange(SLICES)[:, None] + np.arange(2 * self.corners)
        weights = np.repeat(self.volumes / self.corners, self.corners)
        return {"volume": ionweave.Mesh(points, weights, cells)}

    def outputs(self, rise: np.ndarray) -> dict[str, np.ndarray]:
        kelvin = self.setup.parameters.initial_temperature + rise
        return {"temperature": np.repeat(kelvin, self.corners)}

    def predict(self, step: ionweave.Step) -> dict[str, np.ndarray]:
        return self.outputs(self.rise.guess(step))

    def solve(self, step: ionweave.Step, inputs: dict[str, Any]) -> dict[str, np.ndarray]:
        cell = self.setup.parameters
        watts = np.sum(list(inputs.values()), axis=0).reshape(-1, self.corners).sum(axis=1)
        outside = cell.ambient_temperature - cell.initial_temperature
        storage = step.rate[0] * HEAT_CAPACITY * self.volumes
        self.trial = np.linalg.solve(
            self.conduction + np.diag(storage + self.cooling),
            watts + storage * self.rise.origin(step) + self.cooling * outside,
        )
        powers = np.array([watts.sum(), self.cooling @ (self.trial - outside)])
        self.trial_totals = self.totals.origin(step) + powers / step.rate[0]
        return self.outputs(self.trial)

    def measure(self, step: ionweave.Step) -> dict[str, float]:
        kelvin = self.setup.parameters.initial_temperature + self.trial
        return {
            "Temperature [K]": np.average(kelvin, weights=self.volumes),
            "Maximum temperature [K]": kelvin.max(),
            "Heat generated [J]": self.trial_totals[0],
            "Heat stored [J]": HEAT_CAPACITY * self.volumes @ self.trial,
            "Heat lost [J]": self.trial_totals[1],
        }

    def accept(self, step: ionweave.Step) -> None:
        self.rise.accept(step, self.trial)
        self.totals.accept(step, self.trial_totals)

    def state(self) -> dict[str, ionweave.Stored]:
        histories = {"rise": self.rise, "totals": self.totals}
        return {name: ionweave.Stored(history.states) for name, history in histories.items()}


if __name__ == "__main__":
    ionweave.serve(SlabThermal)
