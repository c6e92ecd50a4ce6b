"""Lithium in a resolved electrode's active material, and Newton's system with its conduction.

    ∂x/∂t = div(D grad x + M grad p),   and lithium leaves through the reacting surface.

Under the hydrostatic law D holds the local factor, and lithium drifts with the mobility M down the
nonlocal pressure p.

The unknowns are ψ, a voltage times the stoichiometry x at the nodes, and the terminal's potential.
Rows are in amperes. Under a smooth voxel surface the nodes exchange the integral of D over x, and a
boundary layer lies between them and the reaction.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.electrode.conduction import Conduction
from ionweave.participants.electrode.resolved.columns import NODES
from ionweave.participants.electrode.resolved.diffusivity import (
    Diffusivity,
    StressedDiffusivity,
    Transformed,
)
from ionweave.participants.electrode.resolved.drift import Drift
from ionweave.participants.electrode.resolved.layer import BoundaryLayer, Condensed, bare
from ionweave.participants.electrode.resolved.staircase import Staircase
from ionweave.participants.electrode.trial import Linear, Trial, condensed_charge
from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.model.materials.parameters import arrhenius, by_material
from ionweave.participants.model.materials.stress_diffusion import hydrostatic_laws
from ionweave.participants.model.setup import Setup
from ionweave.participants.numerics.choice import block_between, block_on, diffusion_on
from ionweave.participants.numerics.diffusion import Sensitivity
from ionweave.participants.numerics.krylov import Border
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.operators import Block
from ionweave.participants.numerics.parallel import mean, root_mean_square, sums, total
from ionweave.participants.numerics.quadrature import Source, Trace
from ionweave.participants.numerics.space import Space


class Conditions(NamedTuple):
    diffusivities: Sequence[Diffusivity]
    factor: Array | float
    """On the diffusivity at the nodes, for temperature and stress."""
    pressure: Array | None = None
    """Pa, the nonlocal one."""


class Transport(NamedTuple):
    """Diffusion at one state: K(`coefficient`) applied to `transported`."""

    transported: Array
    coefficient: Array | float
    steepness: Array | float = 0.0
    """d ln D / dx at the nodes."""
    slope: Array | None = None
    """The derivative of `transported` by x, where it is not x itself."""
    terms: Sequence[Sensitivity] = ()


class Linearised(NamedTuple):
    residual: list[Array]
    volts: float
    """The stoichiometry's weight: the voltage that it moves, where the curve is steep."""
    transport: Transport
    surface: Condensed
    charge: Linear
    drift: Drift | None


class ElectrodeEquations:
    """A state of the stoichiometry has the boundary layer's nodes first, from the surface down, and
    then the local nodes of `space`. Every method is collective."""

    def __init__(self, setup: Setup, side: str, conduction: Conduction) -> None:
        self._conduction, self._points = conduction, conduction.points
        self.comm, part = conduction.space.comm, conduction.space.part
        regions, materials = setup.geometry.regions, setup.parameters.electrode(side).materials
        stores = [r.stores_lithium and r.layer == side for r in regions]
        groups = np.where(stores, [r.material for r in regions], -1).astype(np.int8)
        self.space, self.trace = conduction.space, conduction.trace
        if total(self.comm, np.count_nonzero(groups[part.labels])):
            self.space = Space(part, conduction.space.element.degree, groups)
            self.trace = Trace(self.space, self._points)
        charges = FARADAY * np.array([m.maximum_concentration for m in materials])
        self.mass = Mass(self.space, charges[groups])
        scales = charges[groups] * [region.diffusion_scale for region in regions]
        self.diffusion = diffusion_on(self.space, scales)
        self.whole_charges = None if self.trace.is_nodal else self.mass.weights
        """At higher degrees: of the nodes, before a boundary layer takes its share."""
        self.layer: BoundaryLayer | None = None
        if any(r.curvature is not None and own for r, own in zip(regions, stores, strict=True)):
            self.staircase = Staircase(setup.geometry, self.space, groups)
            self.layer = BoundaryLayer(*self.staircase.take_volume(self.mass, self.trace, charges))
            self.staircase.shorten_edges(self.diffusion)
            self._first_areas = self._points.weights.copy()
            if part.has_stencils:
                self.staircase.finish()
                # As the stencils' own edges are.
                links: Any = self.layer.conductances.astype(np.float32)
                self.layer = self.layer._replace(conductances=links)
        self.in_layer = NODES * len(self._points) * bool(self.layer)
        self._strained: Array | float = 1.0
        energies = np.array([material.diffusivity_activation_energy for material in materials])
        self._energy = energies[0] if len(energies) == 1 else energies[self.space.tags]
        self._reference_temperature = setup.parameters.reference_temperature
        self._plain = [Diffusivity(material.diffusivity) for material in materials]
        self._laws = hydrostatic_laws(setup, side)
        self._stressed: dict[float, list[StressedDiffusivity]] = {}

    def share_charges(self, charges: Array) -> None:
        """At degree one, hold the layer's and the nodes' charges as views of these, a state's."""
        assert self.layer
        in_layer, nodes = self.split(charges)
        self.layer = self.layer._replace(charges=in_layer)
        self.mass.relump(nodes)

    def new_blocks(self) -> list[list[Block]]:
        """Of the Jacobian, in the order potential, stoichiometry."""
        traces = self._conduction.trace, self.trace
        return [
            [block_on(self._conduction.space), block_between(traces)],
            [block_between(traces[::-1]), block_on(self.space)],
        ]

    def split(self, state: Array) -> tuple[Array, Array]:
        """Views of the boundary layer, shaped (..., NODES, point), and of the nodes."""
        shape = (*state.shape[:-1], NODES, self.in_layer // NODES)
        return state[..., : self.in_layer].reshape(shape), state[..., self.in_layer :]

    def integrate(self, volume_ratios: Array) -> None:
        """After the mesh has moved. The host holds less lithium per volume as it swells."""
        self._conduction.integrate()
        if self.layer is None:
            self.diffusion.reweigh(1 / volume_ratios)
            return
        self.staircase.shorten_edges(self.diffusion, 1 / volume_ratios)
        areas = self._points.weights / self._first_areas
        self._strained = np.square(areas / volume_ratios[self._points.cells])

    def conditions(
        self, temperature: Array | float, factor: Array | float, pressure: Array | None
    ) -> Conditions:
        """From local arrays. With a nonlocal `pressure` the hydrostatic law holds, at the solid's
        mean temperature. `factor` is then its local part, which is found here instead."""
        warmth = arrhenius(self._energy, self._reference_temperature, temperature)
        if pressure is None:
            return Conditions(self._plain, warmth * factor)
        if isinstance(temperature, np.ndarray):
            temperature = mean(self.comm, self.mass.weights, temperature[: self.space.owned])
        if temperature not in self._stressed:
            pairs = zip(self._plain, self._laws, strict=True)
            self._stressed = {temperature: [StressedDiffusivity(*p, temperature) for p in pairs]}
        return Conditions(self._stressed[temperature], warmth, pressure)

    def _transport(self, x: Array, given: Conditions) -> Transport:
        """Without a boundary layer, each edge takes the mean of the diffusivities at its ends."""
        if self.layer:
            nodes = _transformed(given.diffusivities, self.space.tags, x)
            return Transport(nodes.integral, given.factor, nodes.log_slope, nodes.diffusivity)
        if len(given.diffusivities) == 1 and given.diffusivities[0].constant is not None:
            return Transport(x, given.diffusivities[0].constant * given.factor)
        value, slope = by_material(
            given.diffusivities, self.space.tags, lambda d, x: d.with_slope(x), x
        )
        return Transport(x, value * given.factor, slope / value, None, [(slope * given.factor, x)])

    def _condensed(self, trial: Trial, transported: Array) -> Condensed:
        problem, points, given = trial.problem, self._points, trial.problem.conditions
        defect = problem.defect and problem.defect / total(self.comm, points.own_weights.sum())
        flux, under = trial.reaction.lithium, self.trace.sample(transported)
        if self.layer is None:
            return bare(flux, under - trial.reaction.curve.stoichiometry, points.weights, defect)
        x, origin = self.split(trial.stoichiometry)[0], self.split(problem.origin)[0]
        tags = np.tile(points.tags, NODES) if len(given.diffusivities) > 1 else points.tags
        own = Transformed(
            *(v.reshape(x.shape) for v in _transformed(given.diffusivities, tags, x.ravel()))
        )
        factor = self.trace.sample(given.factor) if np.ndim(given.factor) else given.factor
        return self.layer.condense(
            problem.step.rate[0],
            x,
            origin,
            own,
            under,
            factor * self._strained,
            flux,
            points.weights,
            defect,
        )

    def linearise(self, trial: Trial) -> Linearised:
        """The residual with the boundary layer eliminated, and what its Jacobian is made of."""
        problem, given, drift = trial.problem, trial.problem.conditions, None
        x, origin = self.split(trial.stoichiometry)[1], self.split(problem.origin)[1]
        transport = self._transport(x, given)
        surface = self._condensed(trial, transport.transported)
        rows = self.diffusion.apply(transport.coefficient, transport.transported)
        if given.pressure is not None:
            parts = by_material(
                given.diffusivities, self.space.tags, StressedDiffusivity.mobility, x
            )
            drift = Drift(self.diffusion, given.pressure, x, *(given.factor * v for v in parts))
            rows += drift.outflow
            diffusivity = transport.coefficient * (
                1.0 if transport.slope is None else transport.slope
            )
            conductance = self.space.padded(self.diffusion.diagonal()) * diffusivity
            fading = self.space.padded(drift.bend) / np.maximum(conductance, 1e-300)
            transport = transport._replace(steepness=np.abs(transport.steepness) + fading)
        rows += problem.step.rate[0] * self.mass.apply(x - origin)
        rows += self.trace.spread(surface.outflow.value)
        slope = trial.reaction.curve.main.solid.open_circuit_slope
        volts = max(1.0, root_mean_square(self.comm, self._points.own_weights, np.asarray(slope)))
        top = Linear(*(part[0] for part in surface.changes))
        charge = condensed_charge(trial.reaction, surface.lithium, top)
        residual = [
            self._conduction.residual(trial.potential, charge.value),
            np.multiply(rows, volts, out=rows),
        ]
        # The field is not needed again, and is large.
        transport = transport._replace(transported=np.zeros(0))
        return Linearised(residual, volts, transport, surface, charge, drift)

    def set_jacobian(self, blocks: Sequence[Sequence[Block]], at: Linearised, rate: float) -> None:
        (potential, potential_by_x), (x_by_potential, x_by_x) = blocks
        solid, active, outflow, slope = (
            self._conduction.trace,
            self.trace,
            at.surface.outflow,
            at.transport.slope,
        )
        self._conduction.set_jacobian(potential, at.charge.by_potential)
        for block in (potential_by_x, x_by_potential, x_by_x):
            block.clear()
        by_x = self._points.weights * at.charge.by_nodes / at.volts
        potential_by_x.add_trace(solid, active, by_x, slope)
        x_by_potential.add_trace(active, solid, outflow.by_potential * at.volts)
        x_by_x.add_trace(active, active, outflow.by_nodes, slope)
        x_by_x.add_mass(self.mass, rate)
        x_by_x.add_diffusion(
            self.diffusion, at.transport.coefficient, *at.transport.terms, columns=slope
        )
        if at.drift:
            at.drift.add_to(x_by_x)

    def transported_change(self, slope: Array | None, change: Array) -> Array:
        """At the reacting points, for a change of the nodes' stoichiometry."""
        return self.trace.sample(change if slope is None else change * slope)

    def terminal_column(self, at: Linearised) -> list[Source]:
        """The residual's derivative by the terminal's potential."""
        lithium = self.trace.source(at.surface.outflow.by_potential * at.volts)
        return [self._conduction.source(at.charge.by_potential), lithium]

    def border(self, at: Linearised, current: float | None) -> Border | None:
        """That column, and the row "the surface carries the current"."""
        if current is None:
            return None
        column, weights = self.terminal_column(at), self._points.own_weights
        carried, corner = sums(
            self.comm, weights @ at.charge.value, weights @ at.charge.by_potential
        )
        by_x = self.trace.source(self._points.weights * at.charge.by_nodes / at.volts)
        if at.transport.slope is not None:
            by_x = by_x.times(at.transport.slope)
        return Border(column, [column[0], by_x], corner, carried - current)


def _transformed(diffusivities: Sequence[Diffusivity], tags: Indices, x: Array) -> Transformed:
    return Transformed(*by_material(diffusivities, tags, lambda d, x: d.integral(x), x))
