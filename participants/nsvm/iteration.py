"""Newton's steps on the condensed equations, closed by whichever control equation holds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionweave.coupling import Array, StepFailure
from ionweave.participants.model.control import Control
from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.surface.reaction import Polarisation
from ionweave.participants.nsvm.diffusion import Diffusion
from ionweave.participants.nsvm.equations import Equations, Evaluated
from ionweave.participants.nsvm.tangent import Factors, Tangent
from ionweave.participants.numerics.newton import SHARES, Accuracy, NotConverged, Update, newton

MOST_LAGS = 4
"""After so many steps that diffusion has held up, eliminating it anew pays."""
FREE_STEPS, SEARCHED_ABOVE = 2, 1e-4
"""After the first steps, a change that raises the squared residual past this (V²) is cut: far out
on the kinetics' logarithm, whole steps overshoot to and fro without end."""
NEAR_TOLERANCES = 20.0
"""After a first step that leaves a residual of fewer, the second keeps its tangent."""
MARGIN_TOLERANCE = 1e-9
"""V. A plating margin is held as closely as a voltage, which is linear in the state."""
VOLTS_PER_DEFECT = 0.5
"""Weight of a defect in concentration over the initial one: ten times its effect on the voltage."""
ROOM_SHARE, TRACE = 0.9, 1e-3
"""A cut change goes at most this share of the way to an empty or full surface, or to no salt.
The salt counts as at least `TRACE` of the initial, since it may pass a little below zero."""
_NO_POWER = "the cell cannot give this power"


class Problem(NamedTuple):
    control: Control
    diffusion: Diffusion
    idle_surfaces: Array  # their stoichiometry if no current flowed
    origin: Array  # of the concentrations, in the time formula
    curves: Sequence[Polarisation]  # for `Equations.evaluate`

    def defect(self, at: Evaluated) -> Array:
        return self.diffusion.defect(at, self.idle_surfaces, self.origin)


class Iterate(NamedTuple):
    problem: Problem
    at: Evaluated
    defect: Array
    tangent: Tangent | Factors | None = None  # that led here; at the start, an earlier step's
    current: float = 0.0  # A
    is_reachable: bool = True
    lags: int = 0  # steps that left diffusion unconverged
    bound: float = math.inf  # V², the squared residual that the next step should lower


def controlled_current(
    control: Control, voltage: tuple[float, float], margin: tuple[float, float] = (0.0, 0.0)
) -> tuple[float, bool]:
    """The current that meets the control, given voltage and margin at 0 A and per A.

    The flag is false for a power beyond this straight line's reach; the current is then that of
    its greatest power.
    """
    quadratic = control.per_watt * voltage[1]
    linear = control.per_ampere + control.per_volt * voltage[1] + control.per_watt * voltage[0]
    linear += control.per_margin * margin[1]
    constant = control.residual(0.0, voltage[0], margin[0])
    discriminant = linear * linear - 4 * quadratic * constant
    if discriminant < 0:
        return -linear / (2 * quadratic), False
    denominator = linear + math.copysign(math.sqrt(discriminant), linear)
    if not denominator:
        raise StepFailure("the current has no effect on what is held")
    return -2 * constant / denominator, True


class Iteration:
    """Whatever tangent made a change, the result counts only once its own residual is small."""

    def __init__(self, setup: Setup, equations: Equations) -> None:
        self._equations, self._external_resistance = equations, setup.external_resistance
        self._accuracy = Accuracy(CouplingOptions.of(setup).tolerance)
        self._near = equations.count * (NEAR_TOLERANCES * self._accuracy.tolerance) ** 2
        self._initial_salt = setup.parameters.electrolyte.initial_concentration
        self._anode_places = np.append(np.arange(equations.line.anode_elements), equations.count)
        self.counts = {"newton_iterations": 0.0, "jacobians": 0.0}

    def voltage(self, state: Array, current: float) -> float:
        anode = self._equations.terminals.start
        return state.item(anode + 1) - state.item(anode) - self._external_resistance * current

    def margin(self, at: Evaluated) -> tuple[float, int]:
        """The least potential of the anode against lithium beside it, and its place."""
        gaps = at.gaps.take(self._anode_places).tolist()
        least = min(gaps)
        return least, self._anode_places.item(gaps.index(least))

    def solve(self, problem: Problem, at: Evaluated, tangent: Tangent | None) -> Iterate:
        start = Iterate(problem, at, problem.defect(at), tangent)
        try:
            return newton(self, start, self._accuracy)[0]
        except NotConverged as failure:
            last = failure.state
            raise StepFailure(self._obstacle(last.at) if last.is_reachable else _NO_POWER) from None

    def _linearise(self, iterate: Iterate) -> Factors:
        equations, gains = self._equations, iterate.problem.diffusion.gains
        jacobian = equations.jacobian(iterate.at)
        self.counts["jacobians"] += 1
        return Factors.of(equations, jacobian, gains)

    def _eliminated_anew(self, iterate: Iterate) -> Iterate:
        problem, at, old = iterate.problem, iterate.at, iterate.problem.diffusion
        diffusivity = self._equations.slopes(at).kirchhoff
        diffusion = Diffusion(self._equations, old.key, diffusivity, old.pinned)
        problem = problem._replace(diffusion=diffusion)
        return iterate._replace(problem=problem, defect=problem.defect(at), lags=1)

    def direction(self, iterate: Iterate, count: int) -> tuple[Array, Iterate]:
        """The change of the state, and the iterate with the tangent and current that it is for."""
        self.counts["newton_iterations"] += 1
        if iterate.lags >= MOST_LAGS:
            iterate = self._eliminated_anew(iterate)
        problem, at, defect, tangent = iterate[:4]
        is_near = count == 1 and isinstance(tangent, Factors) and at.squares < self._near
        if not tangent or (count and not is_near):
            tangent = self._linearise(iterate)
        change = tangent.change(self._equations, at, defect)
        current, is_reachable = self._current(problem.control, at, change, tangent.per_ampere)
        change += current * tangent.per_ampere
        return change, Iterate(problem, at, defect, tangent, current, is_reachable, *iterate[-2:])

    def _current(
        self, control: Control, at: Evaluated, change: Array, per_ampere: Array
    ) -> tuple[float, bool]:
        if (fixed := control.fixed_current) is not None:
            return fixed, True
        at_zero = self.voltage(at.state, 0.0) + self.voltage(change, 0.0)
        voltage = at_zero, self.voltage(per_ampere, 1.0)
        if not control.per_margin:
            return controlled_current(control, voltage)
        margin, place = self.margin(at)
        moved, slope = (self._equations.gap_change(at, place, u) for u in (change, per_ampere))
        return controlled_current(control, voltage, (margin + moved, slope))

    def _reach(self, state: Array, change: Array) -> float:
        """The largest share that a change takes of a surface's room, or of an element's salt."""
        own, means = self._equations.surfaces, self._equations.properties.means
        salt = means.dot(state).clip(TRACE * self._initial_salt)
        shares = (
            -change[own] / state[own],
            change[own] / (1 - state[own]),
            -means.dot(change) / salt,
        )
        return np.concatenate(shares).max()

    def _moved(
        self, problem: Problem, at: Evaluated, change: Array
    ) -> tuple[Evaluated, Array, float]:
        """Also the defect there, and its size in V."""
        new = self._equations.evaluate(at.state + change, at.warmth, problem.curves)
        defect = problem.defect(new)
        size = math.sqrt(defect.dot(defect) / len(defect))
        return new, defect, size * VOLTS_PER_DEFECT / self._initial_salt

    def advance(
        self, iterate: Iterate, aim: tuple[Array, Iterate], share: float, count: int
    ) -> Update[Iterate] | None:
        change, (problem, at, _, tangent, current, is_reachable, lags, bound) = aim
        new, defect, lag = self._moved(problem, at, change if share == 1 else share * change)
        if is_cut := not math.isfinite(new.squares + lag):
            share *= ROOM_SHARE / max(self._reach(at.state, change), 2 * ROOM_SHARE)
            new, defect, lag = self._moved(problem, at, share * change)
        squares, is_searched = new.squares, count >= FREE_STEPS and share > SHARES[-1]
        if not math.isfinite(squares + lag):
            return None
        if is_searched and not is_cut and squares > max(bound, SEARCHED_ABOVE):
            return None
        error = max(math.sqrt(squares / self._equations.count), lag) if share == 1 else math.inf
        if not is_reachable and count and error <= self._accuracy.tolerance:
            raise StepFailure(_NO_POWER)
        if not (is_reachable and self._holds_margin(problem.control, new, current)):
            error = math.inf
        lags += share == 1 and lag > self._accuracy.tolerance
        bound = math.inf if is_cut else squares
        return Update(
            Iterate(problem, new, defect, tangent, current, is_reachable, lags, bound), error
        )

    def _holds_margin(self, control: Control, at: Evaluated, current: float) -> bool:
        if not control.per_margin:
            return True
        voltage = self.voltage(at.state, current)
        return abs(control.residual(current, voltage, self.margin(at)[0])) < MARGIN_TOLERANCE

    def _obstacle(self, at: Evaluated) -> str:
        surfaces = at.state[self._equations.surfaces]
        salt = self._equations.properties.means.dot(at.state)
        return (
            f"Newton's method did not converge, with surface stoichiometries from"
            f" {surfaces.min():.3g} to {surfaces.max():.6g} and electrolyte from"
            f" {salt.min():.3g} to {salt.max():.4g} mol/m³"
        )
