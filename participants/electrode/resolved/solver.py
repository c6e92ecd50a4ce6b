"""The resolved anode or cathode."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array, History, Snapshot, Step, Stored, Values
from ionweave.participants.electrode.base import Electrode
from ionweave.participants.electrode.limiter import within_range
from ionweave.participants.electrode.resolved.columns import NODES
from ionweave.participants.electrode.resolved.equations import Conditions, ElectrodeEquations
from ionweave.participants.electrode.resolved.true_surface import TrueSurface
from ionweave.participants.electrode.response import Response
from ionweave.participants.electrode.trial import Change, Trial
from ionweave.participants.model.deformation.motion import motion_for
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.solving import solver_for
from ionweave.participants.numerics.compiled import inlined, summed
from ionweave.participants.numerics.parallel import root_mean_square, sums
from ionweave.participants.numerics.quadrature import Source

RESPONSE_STEPS, RESPONSE_RATIO = 12, 2.5
"""The response is solved for anew after this many steps, or this factor in step size."""
RESPONSE_TOLERANCE, LEAST_GAIN = 2e-3, 1e-4
"""It only speeds the sweeps up, so a rough one does. Its divisor, the share of a change in the
terminal's potential that drives current, is kept above the second."""
NODAL_GROWTH, LAYER_GROWTH = 0.8, 0.55
"""In between, the surface's fall per unit of current grows as the step's size to this power. It is
1/2 while diffusion is shallow, and 1 for a volume that fills evenly. A boundary layer resolves the
shallow case. A bare node is nearer the other, since its whole volume fills at once."""


class Tangent(NamedTuple):
    """What the response needs of a Newton step's equations. All of them would take much memory."""

    volts: float
    slope: Array | None
    by_potential: Array  # of the surface's stoichiometry, as in `Condensed.changes`
    by_nodes: Array
    terminal_column: Sequence[Source]


@inlined
def _miss(change: Array, old: Array, new: Array, steepness: Array) -> Array:
    """What the limiter has held back of Newton's change, and what the diffusivity's slope adds."""
    return np.abs(new - old - change) + np.abs(steepness) * change * change / 2


@summed
def _missed(change: Array, old: Array, new: Array, steepness: Array, volume: Array) -> Any:
    return volume, volume * change * change, volume * _miss(change, old, new, steepness) ** 2


@summed
def _missed_most(change: Array, old: Array, new: Array, steepness: Array, area: Array) -> Any:
    """In each column."""
    most = 0.0 * area
    for node in range(NODES):
        most = np.maximum(most, _miss(change[node], old[node], new[node], steepness[node]))
    return area, area * most * most


class ResolvedElectrode(Electrode):
    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        self.equations = equations = ElectrodeEquations(setup, name, self.conduction)
        self.space, self.blocks = equations.space, equations.new_blocks()
        self.solver = solver_for(
            setup, name, ("potential", "concentration"), self.blocks, slight_first=True
        )
        self.unknowns = self.solver.size
        layer, points = equations.layer, self.points
        tags = np.append(np.tile(points.tags, NODES * bool(layer)), self.space.tags)
        self.history, self.charges = History(self.initial[tags]), equations.mass.weights
        if layer:
            counted = layer.charges * (np.arange(len(points)) < points.owned)
            self.charges = np.append(counted, self.charges)
            if equations.trace.is_nodal:
                equations.share_charges(self.charges)
        # Nodes of a higher degree overshoot at a steep front.
        self.bounded = slice(None if equations.trace.is_nodal else equations.in_layer)
        self.bounded_tags = tags[self.bounded]
        self.solid_nodes = self.space.nodes_in(self.conduction.space)
        """The node of the conducting solid at each node of the active material."""
        self.motion = motion = motion_for(setup, self.space.part)
        self.offer(
            {
                f"{name}.stoichiometry": self._stoichiometry,
                **({f"{name}.surface_excess": self._surface_excess} if layer else {}),
            },
            {
                "active": partial(self.space.coupling_mesh, tagged=True),
                **({"vertices": lambda: motion.mesh} if motion else {}),
            },
        )
        self._on_mesh: Array | None = None
        """The last trial's stoichiometry, once it has been asked for."""
        self._true_surface: TrueSurface | None = None
        if layer and f"{name}.surface_excess" in self.writes and equations.trace.is_nodal:
            self._true_surface = TrueSurface(layer, equations.diffusion, equations.trace)

    def prepare(self, inputs: Values) -> None:
        self._on_mesh = None
        if self.motion and self.motion.move_to(inputs["displacement"]):
            self.equations.integrate(self.motion.volume_ratios)
        self.space.shed(self.conduction.space)

    def conditions(self, inputs: Values, stoichiometry: Array, temperature: Any) -> Conditions:
        return self.equations.conditions(
            inputs["temperature"][self.solid_nodes] if "temperature" in inputs else temperature,
            inputs.get(f"{self.name}.diffusivity_factor", 1.0),
            inputs.get(f"{self.name}.nonlocal_pressure"),
        )

    def guess(self, step: Step) -> Array:
        """With its ghosts made equal to their owners, as in `Space.guess`."""
        guess = super().guess(step)
        self.space.halo.update(self.equations.split(guess)[1])
        return guess

    def origin(self, step: Step) -> tuple[Array, float]:
        """A second-order formula can reach outside the range where a surface has just filled."""
        origin, stored = super().origin(step)
        origin[self.bounded].clip(0, 1, out=origin[self.bounded])
        return within_range(origin, self.charges, stored, self.comm), stored

    def at_surface(self, stoichiometry: Array) -> Array:
        if self.equations.layer:
            return stoichiometry[: len(self.points)].copy()
        return self.equations.trace.sample(stoichiometry)

    def reacting(self, stoichiometry: Array, before: Array, count: int = 0) -> Array:
        """It goes toward unbounded nodes only as far as the limiter allows."""
        wanted = self.at_surface(stoichiometry)
        if self.equations.layer or self.equations.trace.is_nodal:
            return wanted
        return self.limiter.moved(before, wanted - before, self.points.tags, count)

    def direction(self, trial: Trial, count: int) -> Change:
        equations, at = self.equations, self.equations.linearise(trial)
        equations.set_jacobian(self.blocks, at, trial.problem.step.rate[0])
        self.solver.changed()
        (potential, scaled), terminal = self.solver.solve(
            at.residual, equations.border(at, trial.problem.current), **self.accuracy.linear(count)
        )
        at = at._replace(residual=[])
        potential = self.conduction.space.local(potential, -1.0)
        nodes = self.space.local(scaled, -1 / at.volts)
        del scaled
        causes = (
            self.conduction.trace.sample(potential) - terminal,
            equations.transported_change(at.transport.slope, nodes),
        )
        above, lithium = at.surface.changes.after(*causes), at.surface.lithium.after(*causes)
        charge = at.charge.after(*causes) if trial.reaction.others else lithium
        change = np.append(above, nodes) if equations.layer else nodes
        _, by_potential, by_nodes = (rows[0].copy() for rows in at.surface.changes)
        column = equations.terminal_column(at)
        kept = Tangent(at.volts, at.transport.slope, by_potential, by_nodes, column)
        steepness = at.surface.steepness, at.transport.steepness
        return Change(potential, -terminal, change, above[0], lithium, charge, kept, steepness)

    def solid_error(self, old: Array, new: Array, change: Change) -> tuple[float, float]:
        at, owned, volumes = change.linearised, self.space.owned, self.space.volumes
        above, nodes = zip(
            *map(self.equations.split, (change.stoichiometry, old, new)), strict=True
        )
        steepness = np.broadcast_to(change.steepness[1], self.space.size)
        volume, size, error = sums(
            self.comm, *_missed(*(v[:owned] for v in (*nodes, steepness)), volumes)
        )
        error /= volume
        if self.equations.layer:
            area, in_layer = sums(
                self.comm, *_missed_most(*above, change.steepness[0], self.points.own_weights)
            )
            error = max(error, in_layer / area)
        return at.volts * np.sqrt(error), at.volts * np.sqrt(size / volume)

    def lag(self, trial: Trial) -> float:
        if self.equations.layer or self.equations.trace.is_nodal:
            return 0.0
        behind = self.at_surface(trial.stoichiometry) - trial.reaction.curve.stoichiometry
        return trial.linearised.volts * root_mean_square(self.comm, self.points.own_weights, behind)

    def response(self, trial: Trial) -> Array:
        is_instant = trial.problem.step.is_instant
        return np.zeros(len(self.points)) if is_instant else super().response(trial)

    def unit_response(self, trial: Trial) -> tuple[Array, Array]:
        """From the fall of stoichiometry and potential as the terminal's potential rises."""
        equations, at, flux = self.equations, trial.linearised, trial.reaction.charge
        spaces = self.conduction.space, self.space
        column = [c.dense(s.owned) for c, s in zip(at.terminal_column, spaces, strict=True)]
        (potential, scaled), _ = self.solver.solve(column, absolute=RESPONSE_TOLERANCE)
        potential = self.conduction.trace.sample(self.conduction.space.local(potential)).clip(0, 1)
        under = equations.transported_change(at.slope, self.space.local(scaled, -1 / at.volts))
        fall = np.maximum(at.by_potential * (potential - 1) - at.by_nodes * under, 0)
        gain = flux.by_potential * (1 - potential) - flux.by_stoichiometry * fall
        gain = np.maximum(gain, LEAST_GAIN * flux.by_potential)
        return potential / gain, fall / gain

    def depletion(self, trial: Trial, kept: Response) -> Array | None:
        step, ratio = trial.problem.step, kept.step.rate[0] / trial.problem.step.rate[0]
        if (
            step.index >= kept.step.index + RESPONSE_STEPS
            or max(ratio, 1 / ratio) >= RESPONSE_RATIO
        ):
            return None
        return kept.depletion * ratio ** (LAYER_GROWTH if self.equations.layer else NODAL_GROWTH)

    def at_nodes(self, state: Array) -> Array:
        """The field on the mesh itself, with the columns' lithium in it. Collective."""
        layer, trace = self.equations.layer, self.equations.trace
        above, nodes = self.equations.split(state)
        if layer is None:
            return nodes
        if self.equations.whole_charges is not None:
            return within_range(nodes, self.equations.whole_charges, self.lithium(state), self.comm)
        excess = trace.spread((layer.charges * (above - trace.sample(nodes))).sum(axis=0))
        charges = self.equations.mass.weights + trace.spread(layer.charges.sum(axis=0))
        return self.equations.staircase.unshifted(nodes + self.space.local(excess / charges))

    def _on_surface(self, values: Array, elsewhere: Array | float) -> Array:
        """Values at the reacting points as a local array. Collective."""
        nodal = self.equations.trace.average(values, 1.0)
        return np.where(np.isnan(nodal), elsewhere, nodal)

    def _stoichiometry(self, trial: Trial) -> Array:
        if self._on_mesh is None:
            self._on_mesh = self.at_nodes(trial.stoichiometry)
        return self._on_mesh

    def _surface_excess(self, trial: Trial) -> Array:
        nodes, tops = self._stoichiometry(trial), self.at_surface(trial.stoichiometry)
        tops = self._true_surface(tops) if self._true_surface else tops
        return self._on_surface(tops, nodes) - nodes

    def time_error(self, errors: Array) -> float:
        above, nodes = self.equations.split(errors)
        error = root_mean_square(self.comm, self.space.volumes, nodes[: self.space.owned])
        in_layer, room = sums(
            self.comm, self.charges[: above.size] @ above.ravel() ** 2, self.charges.sum()
        )
        return float(np.sqrt(error**2 + in_layer / room))

    def keep(self, step: Step, trial: Trial) -> None:
        super().keep(step, trial)
        if self.motion:
            self.motion.accept(step)

    def state(self) -> dict[str, Stored]:
        above, nodes = self.equations.split(self.history.states)
        state = super().state() | {"stoichiometry": Stored(nodes.T, self.space.keys)}
        if self.equations.layer:
            state["boundary_layer"] = Stored(above.T, self.points.keys)
        return state | (self.motion.state() if self.motion else {})

    def snapshots(self) -> Sequence[Snapshot]:
        if self.motion:
            self.motion.go_back()
        potential, x = self.accepted_potential(), self.at_nodes(self.history.newest)
        full = np.array([material.maximum_concentration for material in self.materials])
        active = {
            "Stoichiometry": x,
            "Solid concentration [mol.m-3]": x * full[self.space.tags],
            "Solid potential [V]": potential[self.solid_nodes],
            **{name: self._on_surface(v, 0.0) for name, v in self.surface.fields().items()},
        }
        if self.equations.layer:
            active["Surface stoichiometry"] = self._on_surface(
                self.at_surface(self.history.newest), x
            )
        snapshots = [self.space.snapshot(self.name, active)]
        regions = self.setup.geometry.regions
        passive = [
            r.layer == self.name and r.conductivity > 0 and r.phase != "active" for r in regions
        ]
        if any(passive):
            name, fields = f"{self.name}_conductor", {"Solid potential [V]": potential}
            snapshots.append(
                self.conduction.space.snapshot(name, fields, regions=np.array(passive))
            )
        return snapshots
