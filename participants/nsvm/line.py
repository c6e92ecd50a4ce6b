"""The elements through the cell, and conduction and diffusion on them."""

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.geometry.cell import Grid
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.nsvm.options import NsvmOptions

_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
_STIFFNESS = np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3
_MEAN = np.array([1, 4, 1]) / 6


def _collectors(setup: Setup, side: str) -> tuple[float, float]:
    """Thickness in m and resistance in Ω m² of a side's current collector."""
    mesh, regions = setup.geometry.mesh, setup.geometry.regions
    assert isinstance(mesh, Grid)
    thickness = resistance = 0.0
    for width, label in zip(np.diff(mesh.planes[0]), mesh.labels, strict=True):
        if regions[label].phase == "collector" and regions[label].layer == side:
            thickness += width
            resistance += width / regions[label].conductivity
    return thickness, resistance


class Line:
    """Quadratic elements, each with one conductivity and one uniform reaction.

    The potentials are then exactly quadratic, so the operators follow by integration. They act on
    the reactions: the current that leaves each reacting element's particles, in A per m² of cell.
    """

    def __init__(self, setup: Setup) -> None:
        parameters = setup.parameters
        layers = (parameters.anode, parameters.separator, parameters.cathode)
        counts = NsvmOptions.of(setup).elements
        self.layer = np.repeat([0, 1, 2], counts)
        self.widths = np.repeat([layer.thickness for layer in layers], counts)
        self.widths /= np.repeat(counts, counts)
        self.porosity = np.repeat([layer.porosity for layer in layers], counts)
        self.efficiency = np.repeat([layer.transport_efficiency for layer in layers], counts)
        collectors = [_collectors(setup, side) for side in SIDES]
        self.collector_resistances = [resistance for _, resistance in collectors]
        start = setup.geometry.bounds[0][0] + collectors[0][0]
        self.faces = start + np.append(0.0, np.cumsum(self.widths))
        self.centres = self.faces[:-1] + self.widths / 2

        self.reacting = np.flatnonzero(self.layer != 1)
        self.side = self.layer[self.reacting] // 2
        """Of each reacting element: 0 for the anode, 1 for the cathode."""
        self.members = np.array([self.side == 0, self.side == 1], dtype=float)
        self.anode_elements = counts[0]
        self.ionic_current = 1.0 * (np.arange(len(self.faces))[:, None] > self.reacting)
        """From the reactions to the current in the electrolyte at each face."""
        conductivity = [parameters.electrode(side).effective_conductivity for side in SIDES]
        self.solid_resistance = self.widths[self.reacting] / self.per_reaction(conductivity)

    def per_reaction(self, by_side: list[float]) -> Array:
        return np.array(by_side)[self.side]

    def electrolyte_drops(self) -> tuple[Array, Array, Array]:
        """The ohmic drop since the anode's terminal, at each reacting element's mean and then at
        the anode's face to the separator, as a sum over stretches: each whole element, and each
        reacting one as far as its mean.

        Gives which stretches lie before each place; their drops per unit resistivity, from the
        reactions; and the element that each lies in.
        """
        left, right = self.ionic_current[:-1], self.ionic_current[1:]
        whole, places = np.arange(len(self.widths)), np.append(self.reacting, self.anode_elements)
        before = np.hstack([whole < places[:, None], np.eye(len(places), len(self.reacting))])
        currents = np.vstack([(left + right) / 2, (left / 3 + right / 6)[self.reacting]])
        elements = np.append(whole, self.reacting)
        return before, currents * (self.widths / self.efficiency)[elements, None], elements

    def solid_drops(self) -> Array:
        """From the reactions to the solid's drop since its own terminal, at the same places."""
        count, anode = len(self.reacting), self.anode_elements
        drops = np.zeros((count + 1, count))
        for side, resistance in enumerate(self.collector_resistances):
            own = np.flatnonzero(self.side == side)
            step, depth = self.solid_resistance[own[0]], np.arange(len(own))
            if side == 1:
                depth = depth[::-1]
            shared_path = np.minimum.outer(depth, depth) + 1 / 2 - np.eye(len(own)) / 6
            drops[np.ix_(own, own)] = resistance + step * shared_path
        drops[-1, :anode] = self.solid_resistance[0] * (np.arange(anode) + 1 / 2)
        drops[-1, :anode] += self.collector_resistances[0]
        return drops

    def ohmic_heat(self, reactions: Array, resistivity: Array) -> Array:
        """Per element in W/m², with each collector's given to the element beside it."""

        def mean_square(at_faces: Array) -> Array:
            left, right = at_faces[:-1], at_faces[1:]
            return (left * left + left * right + right * right) / 3

        ionic = self.ionic_current @ reactions
        current = ionic[self.anode_elements]
        heat = mean_square(ionic) * resistivity * self.widths / self.efficiency
        heat[self.reacting] += mean_square(current - ionic)[self.reacting] * self.solid_resistance
        heat[[0, -1]] += current**2 * np.array(self.collector_resistances)
        return heat


class Salt:
    """mass dc/dt + stiffness Ψ(c) = source reactions, at the nodes.

    With Ψ = ∫ D dc, the Kirchhoff transform, no matrix depends on the concentration.
    """

    def __init__(self, line: Line, transference_number: float) -> None:
        elements = len(line.widths)
        self.nodes = np.sort(np.append(line.faces, line.centres))
        size = len(self.nodes)
        self.mass, self.stiffness = np.zeros((size, size)), np.zeros((size, size))
        self.means = np.zeros((elements, size))
        for element, width in enumerate(line.widths):
            own = slice(2 * element, 2 * element + 3)
            self.mass[own, own] += line.porosity[element] * width * _MASS
            self.stiffness[own, own] += line.efficiency[element] / width * _STIFFNESS
            self.means[element, own] = _MEAN
        self.source = self.means[line.reacting].T.copy() * (1 - transference_number) / FARADAY
