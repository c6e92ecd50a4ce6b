"""The compiled loops of the multigrid cycle, on the lattice and on the graphs of its aggregates.

A *graph* is the starts and the columns of compressed rows. Each row has at least `ROW` entries, of
which the spare ones have no weight. A matrix on it is the flow along its edges, plus an `excess` on
the diagonal.

The passes over one colour could run at once. The sums onto aggregates would need atomic additions.
"""

from typing import Any

import numpy as np

from ionweave.participants.numerics.compiled import inlined, kernel
from ionweave.participants.numerics.stencil.neighbours import (
    around,
    around_node,
    at,
    dot,
    less,
    on_edges,
    steps_from,
)

ROW = 6
"""Nearly all aggregates have at most so many neighbours, so a row's loop seldom has to branch."""
HELD = 0.999
"""A node whose excess is this share of its diagonal holds its neighbours as a wall does."""


@kernel
def invert(places: Any, sums: Any, block: Any, aggregates: Any, inverse: Any, coarse: Any) -> float:
    """Set `inverse` to that of the whole diagonal: `sums` and the excess of a block, which is given
    as (diagonal, columns). Returns the least share of the excess in the whole.

    The two rows of `coarse` take the aggregates' excess, and their conductance to walls.
    """
    (diagonal, columns), least = block, 1.0
    for node in range(len(diagonal)):
        place = places[node]
        excess = diagonal[node] / columns[node if len(columns) > 1 else 0]
        inverse[place] = whole = 1 / (sums[place] + excess)
        if excess * whole > HELD and sums[place] > 0:
            coarse[1, aggregates[place]] += sums[place] / 2
        else:
            coarse[0, aggregates[place]] += excess
        least = min(least, excess * whole)
    return least


@kernel
def relax(
    spans: Any, offsets: Any, colour: int, weights: Any, inverse: Any, right: Any, field: Any
) -> None:
    """Gauss-Seidel on the places of one colour."""
    steps, first = steps_from(offsets, colour), np.uint64(spans[colour, 0])
    for count in range(spans[colour, 1] - spans[colour, 0]):
        place = first + np.uint64(count)
        near = around(place, steps)
        inflow = dot(on_edges(weights, place, near), at(field, near))
        field[place] = inverse[place] * (right[place] + inflow)


@kernel
def red_residual(spans: Any, offsets: Any, weights: Any, field: Any) -> None:
    """Put the residual that one sweep from zero leaves into `field`. It is all on red places, and
    is what their black neighbours have passed them since."""
    steps, first = steps_from(offsets, 0), np.uint64(spans[0, 0])
    for count in range(spans[0, 1] - spans[0, 0]):
        place = first + np.uint64(count)
        near = around(place, steps)
        field[place] = dot(on_edges(weights, place, near), at(field, near))


@kernel
def gather(aggregates: Any, field: Any, coarse: Any) -> None:
    """Add each member's value to its aggregate, if this rank owns that."""
    for place in range(len(field)):
        if aggregates[place] < len(coarse):
            coarse[aggregates[place]] += field[place]


@kernel
def prolong(aggregates: Any, coarse: Any, field: Any) -> None:
    """Add each aggregate's value to its members."""
    for place in range(len(field)):
        if aggregates[place] < len(coarse):
            field[place] += coarse[aggregates[place]]


@inlined
def _row_residual(graph: Any, matrix: Any, right: Any, x: Any, row: Any) -> Any:
    (starts, columns), (weights, excess) = graph, matrix
    first, one = np.uint64(starts[row]), np.uint64(1)
    second, third = first + one, first + one + one
    rest = np.uint64(3)
    entries = first, second, third, first + rest, second + rest, third + rest
    outflow = dot(at(weights, entries), less(x[row], at(x, at(columns, entries))))
    for entry in range(first + np.uint64(ROW), np.uint64(starts[row + 1])):
        outflow += weights[entry] * (x[row] - x[columns[entry]])
    return right[row] - excess[row] * x[row] - outflow


@kernel
def relax_rows(graph: Any, matrix: Any, gains: Any, right: Any, x: Any) -> None:
    """A sweep over the owned rows. `matrix` is (weights, excess)."""
    for row in range(len(right)):
        x[row] += gains[row] * _row_residual(graph, matrix, right, x, row)


@kernel
def gather_rows(graph: Any, matrix: Any, right: Any, x: Any, aggregates: Any, coarse: Any) -> None:
    """Add each row's residual to its aggregate."""
    for row in range(len(right)):
        coarse[aggregates[row]] += _row_residual(graph, matrix, right, x, row)


@inlined
def _add_entry(graph: Any, row: Any, column: Any, weight: Any, sums: Any) -> None:
    if weight > 0 and column != row:
        entry, last = np.uint64(graph[0][row]), np.uint64(graph[0][row + 1] - 1)
        while graph[1][entry] != column and entry < last:
            entry += np.uint64(1)
        sums[entry] += weight


@kernel
def gather_edges(
    layout: Any, owned: int, weights: Any, aggregates: Any, coarse: Any, sums: Any
) -> None:
    """Sum a lattice's weights between aggregates, into the entries of the `coarse` graph."""
    for node in range(owned):
        place, near = around_node(layout, node)
        conductances, columns = on_edges(weights, place, near), at(aggregates, near)
        for side in range(6):
            _add_entry(coarse, aggregates[place], columns[side], conductances[side], sums)


@kernel
def gather_entries(graph: Any, weights: Any, aggregates: Any, coarse: Any, sums: Any) -> None:
    """The same from a graph."""
    starts, columns = graph
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            _add_entry(coarse, aggregates[row], aggregates[columns[entry]], weights[entry], sums)
