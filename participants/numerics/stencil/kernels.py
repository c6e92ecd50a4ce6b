"""The compiled loops of forms and blocks on a lattice. `weights` and `skews` are shaped (3, place).

An edge from place p up to q carries weight × (u_p - u_q) + skew × (u_p + u_q). In that form a
uniform field stays exactly uniform in single precision, however large the weights.

Each pass of a loop writes only to its own node, so the passes could run in any order or at once.
The exceptions are the sums onto surface nodes, which would need atomic additions.
"""

from typing import Any

import numpy as np

from ionweave.participants.numerics.compiled import inlined, kernel
from ionweave.participants.numerics.stencil.neighbours import (
    added,
    around,
    around_node,
    at,
    dot,
    less,
    on_edges,
    single,
    steps_from,
    times,
)


@inlined
def _mean(values: Any, node: Any, other: Any) -> Any:
    """Of a local array at two nodes. A number is uniform."""
    if isinstance(values, float):
        return values
    return (values[node] + values[other]) / 2


@inlined
def _carried(falls: Any, coefficient: Any, node: Any, others: Any) -> Any:
    """The sum of `falls` times each edge's mean of the coefficient."""
    if isinstance(coefficient, float):
        return coefficient * added(falls)
    return 0.5 * (coefficient[node] * added(falls) + dot(falls, at(coefficient, others)))


@kernel
def flow(layout: Any, weights: Any, field: Any, coefficient: Any, rows: Any) -> None:
    """`rows` = K(`coefficient`) `field`, in double precision."""
    for node in range(len(rows)):
        place, near = around_node(layout, node)
        others = at(layout[1], near)
        falls = times(on_edges(weights, place, near), less(field[node], at(field, others)))
        rows[node] = _carried(falls, coefficient, node, others)


@kernel
def paired_flows(layout: Any, weights: Any, fields: Any, coefficients: Any, rows: Any) -> None:
    """For two fields (u, v) and the coefficients (a, b, c, d): K(a) u + K(b) v, K(c) u + K(d) v."""
    (u, v), (a, b, c, d), (first, second) = fields, coefficients, rows
    for node in range(len(first)):
        place, near = around_node(layout, node)
        conductances, others = on_edges(weights, place, near), at(layout[1], near)
        by_u = times(conductances, less(u[node], at(u, others)))
        by_v = times(conductances, less(v[node], at(v, others)))
        first[node], second[node] = (
            _carried(by_u, a, node, others) + _carried(by_v, b, node, others),
            _carried(by_u, c, node, others) + _carried(by_v, d, node, others),
        )


@kernel
def work(layout: Any, weights: Any, coefficient: Any, u: Any, v: Any, rows: Any) -> None:
    """Each end has half of an edge's conductance times its falls in `u` and in `v`."""
    for node in range(len(rows)):
        place, near = around_node(layout, node)
        others = at(layout[1], near)
        falls = times(less(u[node], at(u, others)), less(v[node], at(v, others)))
        falls = times(on_edges(weights, place, near), falls)
        rows[node] = 0.5 * _carried(falls, coefficient, node, others)


@kernel
def add_weights(layout: Any, geometry: Any, coefficient: Any, weights: Any) -> None:
    """Add K(`coefficient`)."""
    for node in range(len(layout[0])):
        place, near = around_node(layout, node)
        for axis in range(3):
            mean = _mean(coefficient, node, layout[1][near[axis]])
            weights[axis, place] += geometry[axis, place] * mean


@inlined
def _sensitivity(term: Any, node: Any, other: Any) -> Any:
    """An edge's weight and skew in the derivative of K(b(c)) u by c. `term` is (db/dc, u)."""
    slope, field = term
    fall = (field[node] - field[other]) / 4
    return fall * (slope[node] - slope[other]), fall * (slope[node] + slope[other])


@kernel
def add_edges(layout: Any, geometry: Any, coefficient: Any, terms: Any, edges: Any) -> None:
    """Add K(`coefficient`) and one or two `terms` to `edges`, which are the weights and skews."""
    (weights, skews), first, last = edges, terms[0], terms[-1]
    for node in range(len(layout[0])):
        place, near = around_node(layout, node)
        others = at(layout[1], near)
        for axis, other in ((0, others[0]), (1, others[1]), (2, others[2])):
            weight, skew = _sensitivity(first, node, other)
            if len(terms) > 1:
                more = _sensitivity(last, node, other)
                weight, skew = weight + more[0], skew + more[1]
            weights[axis, place] += geometry[axis, place] * (
                weight + _mean(coefficient, node, other)
            )
            skews[axis, place] += geometry[axis, place] * skew


@kernel
def add_scaled(layout: Any, given: Any, columns: Any, edges: Any) -> None:
    """Add the edges that are `given`, with their columns scaled by a local array."""
    weights, skews = edges
    for node in range(len(layout[0])):
        place, near = around_node(layout, node)
        for axis in range(3):
            other = layout[1][near[axis]]
            mean, half = (columns[node] + columns[other]) / 2, (columns[node] - columns[other]) / 2
            weight = single(given[0][axis, place])
            skew = single(given[1][axis, place]) if given[1].size else 0.0
            weights[axis, place] += weight * mean + skew * half
            skews[axis, place] += weight * half + skew * mean


@kernel
def halve(bits: Any, halves: Any) -> None:
    """Round numbers of single precision to the upper half of their `bits`."""
    for index in range(len(bits)):
        halves[index] = (bits[index] + np.uint32(0x8000)) >> np.uint32(16)


@inlined
def _difference(values: Any, subtracted: Any, node: Any) -> Any:
    return (values[node] if len(values) else 0.0) - (subtracted[node] if len(subtracted) else 0.0)


@kernel
def pack(
    places: Any, values: Any, subtracted: Any, columns: Any, diagonal: Any, field: Any, right: Any
) -> float:
    """For v = `values` - `subtracted`, set `field` to `columns` × v and add `diagonal` × v to
    `right`. Returns the sum of that. An empty array is zero, and `columns` of one value uniform."""
    total = 0.0
    for node in range(len(diagonal)):
        value = _difference(values, subtracted, node)
        field[places[node]] = value * columns[node if len(columns) > 1 else 0]
        right[places[node]] += diagonal[node] * value
        total += diagonal[node] * value
    return total


@kernel
def unpack(places: Any, field: Any, columns: Any, values: Any) -> None:
    """The inverse of `pack`."""
    if len(columns) > 1:
        for node in range(len(values)):
            values[node] = field[places[node]] / columns[node]
    else:
        factor = 1 / columns[0]
        for node in range(len(values)):
            values[node] = field[places[node]] * factor


@kernel
def add_entries(places: Any, entries: Any, values: Any, subtracted: Any, right: Any) -> float:
    """As `pack`'s product, for a sparse matrix of (rows, columns, entries)."""
    (rows, columns, numbers), total = entries, 0.0
    for entry in range(len(rows)):
        value = numbers[entry] * _difference(values, subtracted, np.uint64(columns[entry]))
        right[places[np.uint64(rows[entry])]] += value
        total += value
    return total


@kernel
def add_sparse(places: Any, nodes: Any, values: Any, factor: float, right: Any) -> None:
    for entry in range(len(nodes)):
        right[places[np.uint64(nodes[entry])]] += factor * values[entry]


@kernel
def scatter(nodes: Any, values: Any, dense: Any) -> None:
    for entry in range(len(nodes)):
        dense[np.uint64(nodes[entry])] += values[entry]


@kernel
def sparse_dot(nodes: Any, values: Any, dense: Any) -> float:
    total = 0.0
    for entry in range(len(nodes)):
        total += values[entry] * dense[np.uint64(nodes[entry])]
    return total


@kernel
def subtract(places: Any, values: Any, right: Any) -> float:
    """Returns the sum of the values."""
    total = 0.0
    for node in range(len(values)):
        right[places[node]] -= values[node]
        total += values[node]
    return total


@kernel
def add_product(spans: Any, offsets: Any, weights: Any, skews: Any, field: Any, right: Any) -> None:
    """Add what the edges carry out of each place. Empty `skews` are zero."""
    for colour in range(2):
        steps, first = steps_from(offsets, colour), np.uint64(spans[colour, 0])
        for count in range(spans[colour, 1] - spans[colour, 0]):
            place = first + np.uint64(count)
            near = around(place, steps)
            own, others = field[place], at(field, near)
            total = dot(on_edges(weights, place, near), less(own, others))
            if skews.size:
                g, sums = on_edges(skews, place, near), less(-own, others)
                total += g[3] * sums[3] + g[4] * sums[4] + g[5] * sums[5]
                total -= g[0] * sums[0] + g[1] * sums[1] + g[2] * sums[2]
            right[place] += total


@kernel
def degrees(spans: Any, offsets: Any, weights: Any, sums: Any) -> None:
    """The sum of the weights at each place."""
    for colour in range(2):
        steps, first = steps_from(offsets, colour), np.uint64(spans[colour, 0])
        for count in range(spans[colour, 1] - spans[colour, 0]):
            place = first + np.uint64(count)
            sums[place] = added(on_edges(weights, place, around(place, steps)))
