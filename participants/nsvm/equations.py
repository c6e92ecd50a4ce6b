"""The equations of one step, condensed onto the reactions and the two terminal potentials."""

from itertools import accumulate, pairwise

import numpy as np

from coupling.step import Array
from participants.constants import FARADAY, GAS_CONSTANT
from participants.materials.parameters import arrhenius
from participants.nsvm import properties
from participants.nsvm.line import Line
from participants.nsvm.particles import Particles
from participants.nsvm.salt import Salt
from participants.setup import SIDES, Setup

_ONE = np.array(1.0)


def _slices(*sizes: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def _diagonal(block: Array) -> Array:
    """A writable view."""
    return np.einsum("ii->i", block)


class Equations:
    """Butler-Volmer in each reacting element, with all else eliminated.

    A state holds the reactions (A per m² of cell), the two terminal potentials, and then what
    diffuses: the surface stoichiometries and the nodal concentrations. The work arrays are views
    that are made once, because slicing costs as much as the arithmetic.
    """

    def __init__(self, setup: Setup) -> None:
        self.parameters = parameters = setup.parameters
        self.line = line = Line(setup)
        self.particles = Particles(line, parameters)
        self._transference = float(parameters.electrolyte.transference_number(0.0))
        self.salt = Salt(line, self._transference)
        self.count = count = len(line.reacting)
        nodes = len(self.salt.nodes)
        self.reactions, self.terminals, self.surfaces, self.concentrations = _slices(
            count, 2, count, nodes
        )
        self.solved, self.diffusing = _slices(count + 2, count + nodes)
        self.size = self.diffusing.stop
        self.state = np.zeros(self.size)
        """Where `evaluate` and `linearise` work."""
        self._solved, self._reactions = self.state[self.solved], self.state[self.reactions]
        self._build_lookup()
        self._build_operators()
        self.temperature = 0.0

    def _build_lookup(self) -> None:
        line, count = self.line, self.count
        identity = np.eye(self.size)
        surfaces, nodes = identity[self.surfaces], identity[self.concentrations]
        self.element_order = np.append(line.reacting, np.flatnonzero(line.layer == 1))
        means = self.salt.means[self.element_order] @ nodes
        face = nodes[2 * line.anode_elements]
        curves = [
            curve
            for side in SIDES
            for curve in properties.material_curves(self.parameters.electrode(side).materials[0])
        ]
        curves += [properties.vacancy_curve()]
        curves += properties.electrolyte_curves(self.parameters.electrolyte)
        readings = [
            (surfaces, 2 * line.side),
            (surfaces, 2 * line.side + 1),
            (surfaces, 4),
            (means[:count], 5),
            (np.vstack([means[:count], face]), 6),
            (means, 7),
            (nodes, 8),
        ]
        self._sampler = np.vstack([rows for rows, _ in readings])
        self._samples = np.vstack([identity[self.solved], surfaces, means])
        choices = np.concatenate([np.broadcast_to(curve, len(rows)) for rows, curve in readings])
        self._lookup = lookup = properties.Lookup(curves, choices.tolist())
        parts = _slices(*(len(rows) for rows, _ in readings))
        self._reference_potential, self.entropic, self._vacancy, self._dilution, *rest = (
            lookup.values[part] for part in parts
        )
        self._activity, self._resistivity, self._kirchhoff = rest
        self._slopes = [lookup.slopes[part] for part in parts]
        self._activity_slopes, self._slopes[4] = self._slopes[4], self._slopes[4][:count]
        self.mean_concentrations = lookup.arguments[parts[5]]
        self._places = np.vstack([means[:count], face])

    def _build_operators(self) -> None:
        line, count = self.line, self.count
        self._ionic_drops = np.zeros((count + 1, count + 2, len(line.widths)))
        self._ionic_drops[:, :count] = line.electrolyte_drops()[:, :, self.element_order]
        terminals = line.members[:, np.append(np.arange(count), 0)].T
        self.solid = np.hstack([-line.solid_drops(), terminals])
        """From the solved part of a state to the solid's potential at each place."""
        film = [self.parameters.electrode(side).film_resistance for side in SIDES]
        self._film = line.per_reaction(film) / self.particles.surface
        self._has_film = any(film)
        self._jacobian = np.zeros((count + 2, len(self._samples)))
        self._jacobian[count:, :count] = line.members
        self._by_solved = self._jacobian[:count, self.solved]
        self._by_means = self._jacobian[:count, 2 * count + 2 :]
        self._by_reaction = _diagonal(self._jacobian[:count, :count])
        self._by_surface = _diagonal(self._jacobian[:count, self.surfaces])
        self._by_mean = _diagonal(self._by_means[:, :count])
        self._loads = np.zeros((count + 2, 2))
        self._loads[count:, 1] = np.array([1, -1]) / self.parameters.electrode_area
        self._balance_load, self._current_load = self._loads[:count, 0], self._loads[count:, 0]
        self._negative_members = -line.members
        # From a change of the solved part, and a last entry of 1, to a change of the whole state.
        self._expansion = np.eye(self.size, count + 3)
        self.defect = self._expansion[self.diffusing, -1]
        """How far diffusion is from holding, as the change of state that would make it hold."""
        self._spread = self._expansion[:, :-1]
        self._constant = np.zeros(count + len(self.salt.nodes))
        self._surface_constant, self._salt_constant = self._constant[:count], self._constant[count:]
        self._defect_by_state = -np.eye(self.size)[self.diffusing]
        self._defect_by_kirchhoff = np.zeros((len(self._constant), len(self.salt.nodes)))

    def set_temperature(self, temperature: float) -> None:
        electrolyte, reference = self.parameters.electrolyte, self.parameters.reference_temperature
        self.temperature, self._warming = temperature, temperature - reference
        self._thermal_voltage = np.array(2 * GAS_CONSTANT * temperature / FARADAY)
        self._diffusion_voltage = np.array(self._thermal_voltage * (1 - self._transference))
        self._log_scale = -np.log(self.particles.exchange_scale(temperature))
        self._conduction, self._diffusion = (
            float(arrhenius(energy, reference, temperature))
            for energy in (
                electrolyte.conductivity_activation_energy,
                electrolyte.diffusivity_activation_energy,
            )
        )
        drops = self._ionic_drops / self._conduction
        self._drops_by_resistivity = drops.reshape(-1, drops.shape[2])
        self._drops_by_solved = drops[:-1].transpose(0, 2, 1).reshape(-1, drops.shape[1])

    def condense(self, rate: float, surface_gain: Array, concentrations: Array) -> None:
        """Eliminate diffusion for a step, with the diffusivity at the given concentrations.

        The elimination stays exact when the diffusivity moves away; it only converges more slowly.
        """
        salt, count = self.salt, self.count
        diffusivity = self.parameters.electrolyte.diffusivity(np.maximum(concentrations, 1e-9))
        stiffness = self._diffusion * salt.stiffness
        inverse = np.linalg.inv(rate * salt.mass + stiffness * np.abs(diffusivity))
        self._salt_memory = rate * inverse.dot(salt.mass)
        gains = np.vstack([np.diag(surface_gain), inverse.dot(salt.source)])
        self._expansion[self.diffusing, :count] = self._defect_by_state[:, :count] = gains
        self._defect_by_state[count:, self.concentrations] = -self._salt_memory
        self._defect_by_kirchhoff[count:] = -inverse.dot(stiffness)

    def begin(self, idle_surfaces: Array, origin_concentrations: Array) -> None:
        """Take the step's history: the surfaces if no current flowed, and the formula's origin."""
        self._surface_constant[:] = idle_surfaces
        self._salt_memory.dot(origin_concentrations, self._salt_constant)

    def evaluate_potentials(self) -> None:
        """Fill `potential`, `gaps` (solid minus electrolyte) and `residual`, all in V."""
        lookup, reactions = self._lookup, self._reactions
        lookup.arguments[:] = self._sampler.dot(self.state)
        lookup.read()
        self.potential = self._reference_potential
        if self._warming:
            self.potential = self.potential + self._warming * self.entropic
        drops = self._drops_by_resistivity.dot(self._resistivity)
        self._resistance = drops.reshape(self.solid.shape) + self.solid
        self.gaps = self._resistance.dot(self._solved) - self._diffusion_voltage * self._activity
        self._kinetic_factor = np.exp(self._log_scale + self._vacancy + self._dilution)
        self._sinh = reactions * self._kinetic_factor
        self.overpotential = self.gaps[:-1] - self.potential
        self.residual = self.overpotential - self._thermal_voltage * np.arcsinh(self._sinh)
        if self._has_film:
            self.residual -= self._film * reactions

    def evaluate(self) -> None:
        """Fill `defect` too. Both it and the residual are NaN outside the physical range."""
        self.evaluate_potentials()
        linear = self._defect_by_state.dot(self.state) + self._constant
        np.add(linear, self._defect_by_kirchhoff.dot(self._kirchhoff), self.defect)

    def linearise(self) -> Array:
        """Newton's change of the evaluated state: at zero current, and per ampere, as columns."""
        potential, entropic, vacancy, dilution, activity, resistivity, _ = self._slopes
        if self._warming:
            potential = potential + self._warming * entropic
        steepness = self._thermal_voltage / np.hypot(self._sinh, _ONE)
        by_logarithm = steepness * self._sinh
        self._by_solved[:] = self._resistance[:-1]
        self._by_reaction -= steepness * self._kinetic_factor
        if self._has_film:
            self._by_reaction -= self._film
        np.negative(potential + by_logarithm * vacancy, self._by_surface)
        drops = self._drops_by_solved.dot(self._solved).reshape(self._by_means.shape)
        np.multiply(drops, resistivity, self._by_means)
        self._by_mean -= self._diffusion_voltage * activity + by_logarithm * dilution
        system = self._jacobian.dot(self._samples.dot(self._expansion))
        np.negative(self.residual + system[:-2, -1], self._balance_load)
        self._current_load[:] = self._negative_members.dot(self._reactions)
        changes = self._spread.dot(np.linalg.solve(system[:, :-1], self._loads))
        changes[self.diffusing, 0] += self.defect
        return changes

    def gap_changes(self, place: int, changes: Array) -> Array:
        """How one of `gaps` follows changes of the state, at fixed conductivity."""
        ohmic = self._resistance[place].dot(changes[self.solved])
        activity = self._activity_slopes[place] * self._places[place].dot(changes)
        return ohmic - self._diffusion_voltage * activity

    def heat(self) -> Array:
        """Of the evaluated state, per element in W per m² of cell."""
        line, reactions = self.line, self._reactions
        resistivity = np.empty(len(line.widths))
        resistivity[self.element_order] = self._resistivity / self._conduction
        heat = line.ohmic_heat(reactions, resistivity)
        heat[line.reacting] += reactions * (self.overpotential + self.temperature * self.entropic)
        # The current's work against the diffusion potential, shared by the elements at each face.
        activity = np.interp(line.centres, line.centres[line.reacting], self._activity[:-1])
        ionic = line.ionic_current[1:-1].dot(reactions)
        work = self._diffusion_voltage * ionic * np.diff(activity) / 2
        heat[:-1] -= work
        heat[1:] -= work
        return heat
