"""A block of a Jacobian, as a sum of mass, diffusion and trace terms.

Physics says which terms a block has, and never sees how they are stored.
"""

from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Array
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.numerics.diffusion import (
    AssembledDiffusion,
    Coefficient,
    Diffusion,
    Edges,
    Sensitivity,
    transport_pattern,
)
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.pattern import CellAssembly, Matrix, Pattern
from ionweave.participants.numerics.quadrature import Trace, TraceProduct
from ionweave.participants.numerics.space import Space


class Block(Protocol):
    """It maps a local array of the columns' space to the owned rows of the rows' space.

    Where a method takes `columns`, that local array scales the term's columns, as a change of
    unknown does. Adding a term's negative takes it off again.
    """

    def clear(self) -> None: ...

    def add_mass(self, mass: Mass, factor: float) -> None: ...

    def add_diffusion(
        self,
        form: Diffusion,
        coefficient: Coefficient = 1.0,
        *terms: Sensitivity,
        columns: Array | None = None,
    ) -> None:
        """Add K(`coefficient`), and the derivative of each K(b(c)) u in `terms` by c."""

    def add_trace(
        self, rows: Trace, sampled: Trace, derivative: Array, columns: Array | None = None
    ) -> None:
        """Add the map u → `rows`.spread(`derivative` × `sampled`.sample(u))."""

    def add_diagonal(self, values: Array, nodes: Indices | slice = ...) -> None:
        """At these owned nodes, none of them twice."""

    def add_edges(self, edges: Edges, by_first: Array, by_second: Array) -> None:
        """Add the derivatives of a flux from each edge's first node to its second."""

    def add_block(self, other: Any, columns: Array | None = None) -> None:
        """Add a block of the same kind and spaces."""

    def abridge(self) -> float:
        """Let it keep fewer digits of its terms between nodes. Returns their relative error."""

    def hold(self, rows: NDArray[np.bool_]) -> None:
        """Empty the marked local nodes' rows and columns but for the diagonal, for a Dirichlet
        condition."""


class SparseBlock(Matrix):
    """A `Block` that is assembled into one sparse matrix."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern, np.zeros(pattern.size))
        self._products: dict[tuple[Trace, Trace], TraceProduct] = {}

    @classmethod
    def on(cls, space: Space) -> Self:
        """One that can hold every kind of term."""
        return cls(transport_pattern(space))

    @classmethod
    def between(cls, *pairs: tuple[Trace, Trace]) -> Self:
        """One that holds only the trace terms of these pairs, each (rows, columns)."""
        entries = (entry for rows, columns in pairs for entry in rows.pairs(columns))
        return cls(Pattern(pairs[0][0].space, pairs[0][1].space, entries))

    @classmethod
    def for_cells(cls, assembly: CellAssembly) -> Self:
        """One that holds whole matrices of cells, which `assembly.matrix` sums."""
        return cls(assembly.pattern)

    def clear(self) -> None:
        self.values[:] = 0.0

    def add_mass(self, mass: Mass, factor: float) -> None:
        mass.add_to(self.values, factor)

    def add_diffusion(
        self,
        form: Diffusion,
        coefficient: Coefficient = 1.0,
        *terms: Sensitivity,
        columns: Array | None = None,
    ) -> None:
        assert isinstance(form, AssembledDiffusion)
        if columns is None:
            form.add_to(self.values, coefficient, *terms)
        elif isinstance(coefficient, np.ndarray) or terms:
            unscaled = SparseBlock(self.pattern)
            unscaled.add_diffusion(form, coefficient, *terms)
            self.add_block(unscaled, columns)
        else:
            self.add_block(form.stiffness, coefficient * columns)

    def add_trace(
        self, rows: Trace, sampled: Trace, derivative: Array, columns: Array | None = None
    ) -> None:
        if (rows, sampled) not in self._products:
            self._products[rows, sampled] = TraceProduct(self.pattern, rows, sampled)
        self._products[rows, sampled].add_to(self.values, derivative, columns)

    def add_diagonal(self, values: Array, nodes: Indices | slice = slice(None)) -> None:
        self.values[self.pattern.diagonal[nodes]] += values

    def add_edges(self, edges: Edges, by_first: Array, by_second: Array) -> None:
        (upper, lower), space = edges.index, self.pattern.row_space
        own = lower < self.pattern.size
        self.values[upper] += by_second
        self.values[lower[own]] -= by_first[own]
        edges.add_to(diagonal := np.zeros(space.size), by_first, -by_second)
        self.add_diagonal(diagonal[: space.owned])

    def add_block(self, other: Matrix, columns: Array | None = None) -> None:
        if columns is None:
            self.values += other.values
            return
        for band in self.pattern.bands:
            self.values[band.entries] += other.values[band.entries] * band.by_column(columns)

    def abridge(self) -> float:
        return 0.0

    def hold(self, rows: NDArray[np.bool_], columns: NDArray[np.bool_] | None = None) -> None:
        """A block off the diagonal is given the marks of its `columns` too."""
        cut = rows[self.pattern.rows] | (rows if columns is None else columns)[self.pattern.columns]
        if columns is None:
            cut[self.pattern.diagonal] = False
        self.values[cut] = 0.0
