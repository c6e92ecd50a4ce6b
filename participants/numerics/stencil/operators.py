"""The diffusion form and a block of a Jacobian, held as weights on a lattice's edges."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Array
from ionweave.participants.model.geometry.part import Indices, box_corners
from ionweave.participants.numerics.compiled import summed
from ionweave.participants.numerics.diffusion import Coefficient, Diffusion, Edges, Sensitivity
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.quadrature import Trace
from ionweave.participants.numerics.space import Space
from ionweave.participants.numerics.stencil import kernels
from ionweave.participants.numerics.stencil.lattice import Singles, lattice_of

NO_SKEWS: Singles = np.zeros((3, 0), np.float32)
NOTHING = np.zeros(0)
ABRIDGED_ERROR = 2.0**-8
"""The largest relative error of a number that keeps the upper half of its single precision."""


def _flat(values: Coefficient) -> Array:
    return np.ascontiguousarray(values, dtype=float)


def _given(coefficient: Coefficient) -> Coefficient:
    """As a compiled loop takes it."""
    return _flat(coefficient) if np.ndim(coefficient) else float(coefficient)


@summed
def _products(values: Array, weights: Any) -> tuple[Array]:
    return (values * weights,)


def _halved(weights: Singles) -> Any:
    halves = np.empty(weights.shape, np.uint16)
    kernels.halve(weights.view(np.uint32).ravel(), halves.ravel())
    return halves


def _whole(weights: Any) -> Singles:
    is_halved = weights.dtype == np.uint16
    return (weights.astype(np.uint32) << 16).view(np.float32) if is_halved else weights


def sparse_dot(nodes: Indices, weights: Array, values: Array | float) -> float:
    """Of weights at some nodes with owned values, or with a uniform one."""
    if isinstance(values, float):
        return values * weights.sum()
    return kernels.sparse_dot(nodes, weights, values)


class StencilDiffusion(Diffusion):
    """Each edge takes the mean of the coefficient at its ends."""

    def __init__(self, space: Space, scales: Array, by_layer: Array | None = None) -> None:
        self.lattice = lattice_of(space)
        super().__init__(space, scales, by_layer)

    def integrate(self) -> None:
        lattice, corners = self.lattice, box_corners(self.space.part.dimension)
        self.weights = lattice.zeros(3)
        """A new array whenever they change."""
        for piece, metric in self._metrics():
            places = lattice.places.take(self.space.cell_nodes[piece].T).astype(np.intp)
            for axis, shares in enumerate((metric.T * (2 / len(corners))).astype(np.float32)):
                for lower in places[corners[:, axis] == 0]:
                    np.add.at(self.weights[axis], lower, shares)

    def apply(self, coefficient: Coefficient, field: Array) -> Array:
        rows = np.empty(self.space.owned)
        kernels.flow(self.lattice.layout, self.weights, _flat(field), _given(coefficient), rows)
        return rows

    def flows(self, fields: Sequence[Array], *equations: Sequence[Coefficient]) -> list[Array]:
        if not len(fields) == len(equations) == 2:
            return [reduce(np.add, map(self.apply, each, fields)) for each in equations]
        rows = np.empty(self.space.owned), np.empty(self.space.owned)
        given = tuple(map(_flat, fields)), tuple(_given(a) for each in equations for a in each)
        kernels.paired_flows(self.lattice.layout, self.weights, *given, rows)
        return list(rows)

    def work(self, coefficient: Coefficient, first: Array, second: Array) -> Array:
        rows, given = np.empty(self.space.owned), (_given(coefficient), _flat(first), _flat(second))
        kernels.work(self.lattice.layout, self.weights, *given, rows)
        return rows

    def diagonal(self) -> Array:
        lattice, sums = self.lattice, self.lattice.zeros()
        kernels.degrees(lattice.spans, lattice.offsets, self.weights, sums)
        return sums.take(lattice.places[: self.space.owned]).astype(float)

    def edges(self) -> Iterator[Edges]:
        for lower, upper, index in self.lattice.edges(self.weights):
            yield Edges(lower, upper, self.weights[index].astype(float), index)

    def scale_edges(self, factor: Callable[..., Array], *fields: Array) -> None:
        scaled = self.weights.copy()
        for lower, upper, index in self.lattice.edges(self.weights):
            scaled[index] *= factor(*((u.take(lower), u.take(upper)) for u in fields))
        self.weights = scaled


class StencilBlock:
    """A `Block` that is the matrix (edges + diagonal / `columns`) × `columns`.

    While its edges are those of one form, times a number or with scaled columns, it has no weights
    of its own.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.lattice = space, lattice_of(space)
        self.diagonal = np.zeros(space.owned, np.float32)
        self.geometry = NO_SKEWS
        """The weights of the form that its edges come from."""
        self.clear()

    def clear(self) -> None:
        self.diagonal[:] = 0.0
        self.weights = self.skews = NO_SKEWS
        self.columns, self._is_shared = np.ones(1), False
        self.edition: object = None
        """The same object for as long as `weights` are unchanged."""

    def own_edges(self, *, skewed: bool) -> tuple[Singles, Singles]:
        """Its weights and skews, for a compiled loop to add to."""
        if self._is_shared or not self.weights.size:
            self.weights = self.weights.copy() if self._is_shared else self.lattice.zeros(3)
        if skewed and not self.skews.size:
            self.skews = self.lattice.zeros(3)
        self.weights, self.skews = _whole(self.weights), _whole(self.skews)
        self._is_shared, self.edition = False, object()
        return self.weights, self.skews

    def abridge(self) -> float:
        if self._is_shared or not self.weights.size:
            return 0.0
        self.weights, self.skews = map(_halved, self.own_edges(skewed=False))
        return ABRIDGED_ERROR

    def add_mass(self, mass: Mass, factor: float) -> None:
        self.diagonal += factor * mass.weights

    def add_diffusion(
        self,
        form: Diffusion,
        coefficient: Coefficient = 1.0,
        *terms: Sensitivity,
        columns: Array | None = None,
    ) -> None:
        assert isinstance(form, StencilDiffusion)
        is_uniform = not (isinstance(coefficient, np.ndarray) or terms)
        if is_uniform and not coefficient:
            return
        self.geometry = form.weights
        if not self.weights.size and is_uniform:
            self.weights, self.edition, self._is_shared = form.weights, form.weights, True
            self.columns = _flat(coefficient if columns is None else coefficient * columns)
        elif not self.weights.size and columns is not None:
            self.add_diffusion(form, coefficient, *terms)
            self.columns = columns
        elif columns is not None or len(self.columns) > 1 or self.columns[0] != 1:
            alone = StencilBlock(self.space)
            alone.add_diffusion(form, coefficient, *terms, columns=columns)
            self.add_block(alone)
        elif terms:
            given, edges = (_given(coefficient), terms[:2]), self.own_edges(skewed=True)
            kernels.add_edges(self.lattice.layout, form.weights, *given, edges)
            self.add_diffusion(form, 0.0, *terms[2:])
        else:
            weights, _ = self.own_edges(skewed=False)
            kernels.add_weights(self.lattice.layout, form.weights, _given(coefficient), weights)

    def add_trace(
        self, rows: Trace, sampled: Trace, derivative: Array, columns: Array | None = None
    ) -> None:
        if columns is not None:
            derivative = derivative * sampled.sample(columns)
        kernels.scatter(rows.nodes[:, 0], derivative, self.diagonal)

    def add_diagonal(self, values: Array, nodes: Indices | slice = slice(None)) -> None:
        self.diagonal[nodes] += values

    def add_edges(self, edges: Edges, by_first: Array, by_second: Array) -> None:
        weights, skews = self.own_edges(skewed=True)
        by_first = by_first / self.columns.take(edges.first, mode="clip")
        by_second = by_second / self.columns.take(edges.second, mode="clip")
        weights[edges.index] += (by_first - by_second) / 2
        skews[edges.index] += (by_first + by_second) / 2

    def add_block(self, other: Any, columns: Array | None = None) -> None:
        factors = np.ones(self.space.size) if columns is None else columns
        self.diagonal += other.diagonal * factors[: self.space.owned]
        if other.weights.size:
            factors, edges = factors * (other.columns / self.columns), self.own_edges(skewed=True)
            kernels.add_scaled(self.lattice.layout, (other.weights, other.skews), factors, edges)

    def hold(self, rows: NDArray[np.bool_]) -> None:
        weights, skews = self.own_edges(skewed=False)
        moved = np.zeros(self.space.size)
        for lower, upper, index in self.lattice.edges(weights):
            cut = rows[lower] | rows[upper]
            index = index[0], index[1][cut]
            skew = skews[index] if skews.size else 0.0
            moved[lower[cut]] += weights[index] + skew
            moved[upper[cut]] += weights[index] - skew
            for values in (weights, skews)[: 1 + bool(skews.size)]:
                values[index] = 0.0
        self.diagonal += (moved * self.columns)[: self.space.owned]

    def add_product(self, values: Array, less: Array = NOTHING) -> float:
        """Add its product with owned `values` - `less` to the lattice's right-hand side. Returns
        what `summed` would."""
        lattice, (right, field) = self.lattice, self.lattice.scratch
        total = kernels.pack(
            lattice.places, values, less, self.columns, self.diagonal, field, right
        )
        if self.weights.size:
            lattice.halo.update(field)
            kernels.add_product(
                lattice.spans, lattice.offsets, self.weights, self.skews, field, right
            )
        return total

    def summed(self, values: Array | float) -> float:
        """This rank's share in the sum of the rows of its product, in which the edges cancel."""
        if isinstance(values, float):
            return values * self.diagonal.sum(dtype=float)
        return _products(values, self.diagonal)[0]

    def __matmul__(self, local: Array) -> Array:
        right, owned = self.lattice.scratch[0], self.space.owned
        self.add_product(local)
        product = right.take(self.lattice.places[:owned]).astype(float)
        right[:] = 0.0
        return product


class PointBlock(StencilBlock):
    """One that holds trace terms alone, as a derivative at each point."""

    def __init__(self, rows: Space) -> None:
        self.space, self.lattice = rows, lattice_of(rows)
        self._terms: dict[tuple[Trace, Trace], Array] = {}

    def clear(self) -> None:
        self._terms.clear()

    def add_trace(
        self, rows: Trace, sampled: Trace, derivative: Array, columns: Array | None = None
    ) -> None:
        if columns is not None:
            derivative = derivative * sampled.sample(columns)
        self._terms[rows, sampled] = derivative + self._terms.get((rows, sampled), 0.0)

    def abridge(self) -> float:
        return 0.0

    def add_product(self, values: Array, less: Array = NOTHING) -> float:
        places, right, total = self.lattice.places, self.lattice.scratch[0], 0.0
        for (rows, sampled), derivative in self._terms.items():
            entries = rows.nodes[:, 0], sampled.nodes[:, 0], derivative
            total += kernels.add_entries(places, entries, values, less, right)
        return total

    def summed(self, values: Array | float) -> float:
        terms = ((sampled.nodes[:, 0], slopes) for (_, sampled), slopes in self._terms.items())
        return sum(sparse_dot(*term, values) for term in terms)
