"""The coarse levels of a lattice's multigrid, made once from its geometry.

An aggregate is a connected piece of a block of 2 × 2 × 2 nodes on one rank. Weak edges do not
connect, so that two good conductors stay apart where a poor one lies between them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ionweave.coupling import Array
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.numerics.compiled import inlined, kernel
from ionweave.participants.numerics.parallel import Halo
from ionweave.participants.numerics.stencil.lattice import Lattice, Singles
from ionweave.participants.numerics.stencil.neighbours import around_node, at, on_edges
from ionweave.participants.numerics.stencil.relaxation import ROW

STRONG = 0.03
"""An edge connects if it has this share of the strongest edge at either of its ends."""
STRETCHED = 1.5
"""Planes that are this many times as far apart as the closest wait for those to coarsen. The
smoother leaves the error rough across them."""
FURTHER_LEVELS = (1_500, 5_000)
"""A second and a third level of aggregates are made below one of more nodes than this. Each costs
a few percent more iterations, and spares hypre or GAMG five sixths of their set-up and memory."""
FACTOR_STEPS = 255

Graph = tuple[Indices, Indices]
"""The starts and the local columns of the owned rows, as `relaxation` describes them."""


class Nodes:
    """Numbered over all ranks, with the attributes of a `Space` that a `Pattern` needs."""

    def __init__(self, comm: Any, owned: int, counts: Indices, ghosts: Indices) -> None:
        self.comm, self.owned, self.size, self.ghosts = comm, owned, owned + len(ghosts), ghosts
        self.global_size, start = int(counts.sum()), counts[: comm.rank].sum()
        numbers = np.append(start + np.arange(owned), ghosts)
        owners = np.searchsorted(counts.cumsum(), ghosts, side="right")
        self.halo = Halo(comm, lambda rows: numbers[rows, None], np.arange(owned), owned, owners)


class Level(NamedTuple):
    aggregates: Indices
    """The local aggregate of each local node of the level above."""
    nodes: Nodes
    graph: Graph
    factors: NDArray[np.uint8]
    """Per entry, over `FACTOR_STEPS`, on the sum of the edges between two aggregates. Alone, that
    would conduct as if they had no resistance within them: twice too well, in a uniform body."""
    right: Array
    solution: Array
    """Owned and local rows, which all blocks use in turn."""


@kernel
def _lattice_rows(layout: Any, weights: Any, columns: Any, values: Any) -> None:
    for node in range(len(columns)):
        place, near = around_node(layout, node)
        conductances, others = on_edges(weights, place, near), at(layout[1], near)
        for side in range(6):
            columns[node, side], values[node, side] = others[side], conductances[side]


@inlined
def _root(roots: Any, node: Any) -> Any:
    while roots[node] != node:
        node = roots[node]
    return node


@kernel
def _join(graph: Any, weights: Any, blocks: Any, strongest: Any, roots: Any) -> None:
    """Take `roots` from each node itself to the first node of its piece."""
    starts, columns = graph
    for row in range(len(roots)):
        for entry in range(starts[row], starts[row + 1]):
            strongest[row] = max(strongest[row], weights[entry])
        for entry in range(starts[row], starts[row + 1]):
            other, weight = columns[entry], weights[entry]
            if other < row and blocks[other] == blocks[row]:
                is_strong = weight > 0 and weight >= STRONG * max(strongest[row], strongest[other])
                first, second = _root(roots, roots[row]), _root(roots, roots[other])
                if is_strong:
                    roots[max(first, second)] = min(first, second)
    for row in range(len(roots)):
        roots[row] = roots[roots[row]]


@kernel
def _add_within(graph: Any, weights: Any, aggregates: Any, positions: Any, within: Any) -> None:
    """Sum the edges inside each aggregate by their axis, as `_axes` has it."""
    starts, columns = graph
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            other, along = columns[entry], 3
            if other < row and aggregates[other] == aggregates[row]:
                for axis in range(3):
                    along = axis if positions[axis, other] != positions[axis, row] else along
                within[aggregates[row], along] += weights[entry]


def _axes(positions: Indices, first: Indices, second: Indices) -> Indices:
    """Along which each edge runs, or 3 between two pieces of one block."""
    axes = np.full(len(first), 3, np.int8)
    for axis, along in enumerate(positions):
        axes[along.take(first) != along.take(second)] = axis
    return axes


def _paired(widths: Sequence[Array]) -> list[Indices]:
    """Per axis, the block of each plane of nodes, from the planes' widths."""
    widest = 2 * STRETCHED * min(np.median(along) if len(along) > 1 else np.inf for along in widths)
    pairings = []
    for along in widths:
        starts = np.ones(len(along), dtype=bool)
        for plane in range(1, len(along)):
            starts[plane] = not starts[plane - 1] or along[plane - 1] + along[plane] > widest
        pairings.append(starts.cumsum(dtype=np.int32) - 1)
    return pairings


def _aggregated(nodes: Any, graph: Graph, weights: Singles, halved: Indices) -> tuple[Nodes, Any]:
    """The aggregates, and the one of each local node. `halved` is the position of its block."""
    comm, roots = nodes.comm, np.arange(nodes.owned, dtype=np.uint32)
    blocks = np.ravel_multi_index(tuple(halved), halved.max(axis=1, initial=0) + 1)
    _join(graph, weights, blocks, np.zeros(nodes.owned, np.float32), roots)
    firsts = np.flatnonzero(roots == np.arange(nodes.owned))
    # As on the lattice the red ones come first, so that no row of a sweep waits for the last.
    firsts = firsts[np.argsort(halved[:, firsts].sum(axis=0) % 2, kind="stable")]
    owned, numbers = len(firsts), np.zeros(nodes.size, np.int64)
    counts = np.array(comm.allgather(owned))
    numbers[firsts] = (start := counts[: comm.rank].sum()) + np.arange(owned)
    numbers[: nodes.owned] = numbers.take(roots)
    nodes.halo.update(numbers)
    ghosts, among = np.unique(numbers[nodes.owned :], return_inverse=True)
    aggregates = np.append(numbers[: nodes.owned] - start, owned + among)
    return Nodes(comm, owned, counts, ghosts), aggregates.astype(np.uint32)


def _between(graph: Graph, weights: Singles, aggregates: Indices, coarse: Nodes) -> Any:
    """The sums of the edges between aggregates, as a sparse matrix of coordinates, row by row."""
    count, numbers = len(graph[0]) - 1, aggregates.view(np.int32)
    edges = weights, numbers[graph[1]], graph[0]
    members = np.ones(count, np.float32), numbers[:count], np.arange(count + 1, dtype=np.int32)
    sums = sparse.csc_array(members, shape=(coarse.owned, count)).tocsr()
    sums = (sums @ sparse.csr_array(edges, shape=(count, coarse.size))).tocoo()
    own = sums.row != sums.col
    return sparse.coo_array((sums.data[own], (sums.row[own], sums.col[own])), shape=sums.shape)


def _coarsened(
    nodes: Any, graph: Graph, weights: Singles, positions: Indices, pairings: Sequence[Indices]
) -> tuple[Level, Singles, Indices]:
    """The next level, the conductance of each of its entries, and its nodes' positions."""
    halved = np.zeros_like(positions)
    for axis, pairing in enumerate(pairings):
        halved[axis] = pairing.take(positions[axis])
    coarse, aggregates = _aggregated(nodes, graph, weights, halved)
    within, places = np.zeros((coarse.size, 4)), np.zeros((3, coarse.size), np.int32)
    _add_within(graph, weights, aggregates, positions, within)
    coarse.halo.update(within)
    places[:, aggregates] = halved
    del halved
    between = _between(graph, weights, aggregates, coarse)
    axes, series = _axes(places, between.row, between.col), np.ones(between.nnz)
    for end in (between.row, between.col):
        inside = within[end, axes]
        series += (inside > 0) * between.data / np.maximum(inside, between.data) / 2
    counts = np.bincount(between.row, minlength=coarse.owned)
    lengths = np.maximum(counts, ROW)
    starts = np.append(0, lengths.cumsum()).astype(np.int32)
    entries = (
        np.arange(between.nnz)
        + (lengths.cumsum() - lengths - counts.cumsum() + counts)[between.row]
    )
    columns = np.repeat(np.arange(coarse.owned, dtype=np.uint32), lengths)
    factors, conductances = np.zeros(len(columns), np.uint8), np.zeros(len(columns), np.float32)
    columns[entries], conductances[entries] = between.col, between.data / series
    factors[entries] = np.rint(FACTOR_STEPS / series)
    vectors = np.zeros(coarse.owned), np.zeros(coarse.size)
    return Level(aggregates, coarse, (starts, columns), factors, *vectors), conductances, places


def levels(lattice: Lattice, geometry: Singles) -> list[Level]:
    """From the finest to the coarsest, for a form with these weights. Collective."""
    nodes: Any = lattice.space
    columns, weights = np.empty(6 * nodes.owned, np.uint32), np.empty(6 * nodes.owned, np.float32)
    _lattice_rows(lattice.layout, geometry, columns.reshape(-1, 6), weights.reshape(-1, 6))
    graph: Graph = np.arange(0, len(columns) + 1, 6, dtype=np.int32), columns
    del columns
    widths, positions = [np.gradient(planes) for planes in nodes.part.planes], lattice.indices()
    made = []
    for most in (*FURTHER_LEVELS, np.inf):
        pairings = _paired(widths)
        level, weights, positions = _coarsened(nodes, graph, weights, positions, pairings)
        made.append(level)
        if (nodes := level.nodes).global_size <= most:
            break
        graph = level.graph
        widths = [np.bincount(*pair) for pair in zip(pairings, widths, strict=True)]
    return made
