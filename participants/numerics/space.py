"""A scalar finite-element space, distributed over a participant's ranks."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Array, History, Mesh, Snapshot, Step, Stored
from ionweave.coupling.participant import Keys
from ionweave.participants.model.geometry.part import Indices, MeshPart
from ionweave.participants.model.geometry.partition import chunks
from ionweave.participants.numerics.element import element
from ionweave.participants.numerics.parallel import Halo, owned_first, unique_rows
from ionweave.participants.numerics.snapshots import snapshot_of


class Space:
    """Lagrange nodes on some regions of a part. Building it is collective.

    A *local* array has a row per node: the `owned` ones first, then ghosts in global order.
    `groups` has an entry per region. The space is continuous within a group and broken between
    groups, and it leaves out the regions of group -1.
    """

    def __init__(self, part: MeshPart, degree: int = 1, groups: Indices | None = None) -> None:
        self.part, self.comm, self.groups = part, part.comm, groups
        self.element = element(part.dimension, part.is_box, degree)
        self._groups = groups
        vertices, tags, owners, order = self._number()
        self.node_vertices: Indices = vertices[order]
        """Each node lies at the mean of these vertices of the part."""
        self.tags: Indices = tags[order]
        """Each node's group."""
        self.size = len(order)
        self.owned = int(np.count_nonzero(owners == self.comm.rank))
        counts = self.comm.allgather(self.owned)
        self.start, self.global_size = sum(counts[: self.comm.rank]), sum(counts)
        self.ghosts, self.halo = self._connect(owners[order][self.owned :])

    def _number(self) -> tuple[Indices, Indices, Indices, Indices]:
        """Set `cells` and `cell_nodes`. Returns the nodes by key, and their local order."""
        part, groups = self.part, self._groups
        group = np.zeros(len(part.labels), np.int8) if groups is None else groups[part.labels]
        self.cells: Indices = np.flatnonzero(group >= 0).astype(np.int32)
        """Which of the part's cells it covers."""
        nodes, vertices, tags = self._number_nodes(group[self.cells])
        owners = part.owners[vertices[:, 0]]
        order = owned_first(self.comm, owners)
        place = np.empty(len(order), dtype=np.int32)
        place[order] = np.arange(len(order))
        for piece in chunks(len(nodes)):
            nodes[piece] = place.take(nodes[piece])
        self.cell_nodes: Indices = nodes.astype(np.int32, copy=False)
        return vertices, tags, owners, order

    def shed(self, *others: "Space") -> None:
        """As `MeshPart.shed`, for its part and for this and other spaces on it. It keeps its own
        `volumes`."""
        if self.part.has_stencils:
            self.volumes  # noqa: B018 (found while the cells are at hand)
            for space, name in product((self, *others), ("cells", "cell_nodes", "counted")):
                vars(space).pop(name, None)
            self.part.shed()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in ("cells", "cell_nodes"):
                raise AttributeError(name)
            self._number()
            return vars(self)[name]

    def _number_nodes(self, group: Indices) -> tuple[Indices, Indices, Indices]:
        """Nodes in order of their keys, so that any two ranks list shared nodes alike."""
        corners = self.part.cells[self.cells]
        if self.element.degree == 1:
            count = int(group.max(initial=0)) + 1
            codes = corners if count == 1 else corners * count + group[:, None]
            used = np.zeros(len(self.part.vertex_ids) * count, dtype=bool)
            for piece in chunks(len(codes)):
                used[codes[piece]] = True
            vertices, tags = np.divmod(np.flatnonzero(used).astype(np.int32), count)
            numbers = np.cumsum(used, dtype=np.int32) - 1
            for piece in chunks(len(codes)):
                codes[piece] = numbers.take(codes[piece])
            return codes, vertices[:, None], tags.astype(np.int8)
        lattice = self.element.lattice
        keys = np.sort(corners[:, lattice], axis=2).reshape(-1, lattice.shape[1])
        keys = np.column_stack([keys, np.repeat(group, len(lattice))])
        first, nodes = unique_rows(keys)
        return nodes.reshape(-1, len(lattice)), keys[first, :-1], keys[first, -1].astype(np.int8)

    def _connect(self, ghost_owners: Indices) -> tuple[NDArray[np.int64], Halo]:
        is_far, at_cut = self.part.owners != self.comm.rank, np.zeros(len(self.cells), dtype=bool)
        for piece in chunks(len(at_cut) if is_far.any() else 0):
            at_cut[piece] = is_far.take(self.part.cells[self.cells[piece]]).any(axis=1)
        border = np.unique(self.cell_nodes[at_cut])
        halo = Halo(self.comm, self._keys, border, self.owned, ghost_owners)
        numbers = self.start + np.arange(self.size, dtype=float)
        halo.update(numbers)
        return numbers[self.owned :].astype(np.int64), halo

    def _keys(self, nodes: Indices | slice) -> NDArray[np.int64]:
        ids = self.part.vertex_ids[self.node_vertices[nodes]].astype(np.int64)
        return np.column_stack([ids, self.tags[nodes]])

    @property
    def keys(self) -> Keys:
        """A row per local node that names it on any number of ranks."""
        return Keys(self.size, self._keys)

    @property
    def corners(self) -> Indices:
        return self.part.cells[self.cells]

    @property
    def labels(self) -> NDArray[np.uint8]:
        return self.part.labels[self.cells]

    @property
    def points(self) -> Array:
        return self.locate(self.node_vertices)

    def locate(self, vertices: Indices) -> Array:
        if self.element.degree == 1:
            return self.part.points[vertices[:, 0]]
        return self.part.points[vertices].mean(axis=1)

    @cached_property
    def counted(self) -> NDArray[np.bool_]:
        """Of its cells, those that this rank counts."""
        return self.part.owns(self.corners)

    def cell_volumes(self) -> Array:
        volumes = np.empty(len(self.cells))
        for piece in chunks(len(volumes)):
            if self.element.is_box:
                volumes[piece] = math.prod(self.part.sides(self.cells[piece]))
            else:
                jacobians = self.part.jacobians(self.cells[piece])
                volumes[piece] = np.abs(np.linalg.det(jacobians)) * self.element.volume
        return volumes

    def summed(self, amounts: Array, cells: Indices | slice = slice(None)) -> Array:
        """Per owned node, the sum of amounts shaped (cell, node) or (cell, node, axis)."""
        if amounts.ndim == 3:
            return np.column_stack([self.summed(own, cells) for own in np.moveaxis(amounts, 2, 0)])
        nodes, amounts = np.broadcast_arrays(self.cell_nodes[cells], amounts)
        return np.bincount(nodes.ravel(), amounts.ravel(), self.size)[: self.owned].astype(float)

    def share_out(self, amounts: Array) -> Array:
        """Per owned node, an equal share of the amount in each of its cells."""
        shares = sum(np.bincount(nodes, amounts, self.size) for nodes in self.cell_nodes.T)
        return np.asarray(shares, dtype=float)[: self.owned] / self.cell_nodes.shape[1]

    @cached_property
    def volumes(self) -> Array:
        """A positive volume per owned node, for norms."""
        return self.share_out(self.cell_volumes())

    def local(self, owned: Array, factor: float = 1.0) -> Array:
        """A local array from the owned rows, times a factor. Collective."""
        values = np.empty((self.size, *owned.shape[1:]))
        np.multiply(owned, factor, out=values[: self.owned])
        self.halo.update(values)
        return values

    def padded(self, owned: Array) -> Array:
        """A local array that is zero at ghosts, as amounts are written."""
        values = np.zeros((self.size, *owned.shape[1:]))
        values[: self.owned] = owned
        return values

    def nodes_in(self, other: "Space") -> Indices:
        """For each node, the one at the same place in a space of equal degree that covers it."""
        nodes = np.empty(self.size, dtype=np.int32)
        nodes[self.cell_nodes] = other.cell_nodes[np.searchsorted(other.cells, self.cells)]
        return nodes

    def linear_cells(self, cell_nodes: Indices) -> Indices:
        split = self.element.linear_cells
        return cell_nodes if len(split) == 1 else cell_nodes[:, split].reshape(-1, split.shape[1])

    def coupling_mesh(self, *, tagged: bool = False) -> Mesh:
        """All local nodes, for volume fields."""
        return Mesh(
            self.points,
            self.padded(self.volumes),
            self.linear_cells(self.cell_nodes),
            self.tags if tagged else None,
        )

    def guesses(self) -> History:
        """The history of a local array that has no rate of change, from zero. It only starts
        Newton's iteration and fills snapshots, so on stencils it has single precision."""
        history = History(np.zeros(self.size))
        history.states = history.states.astype("f" if self.part.has_stencils else "d", copy=False)
        return history

    def guess(self, history: History, step: Step) -> Array:
        """Of a local array. Collective, since a ghost's rounding may differ from its owner's, and
        extrapolation would make that grow from step to step."""
        self.halo.update(guess := history.guess(step))
        return guess

    def stored(self, history: History) -> Stored:
        """The history of a local array, for a checkpoint."""
        return Stored(np.moveaxis(history.states, 0, 1), self.keys)

    def snapshot(
        self,
        name: str,
        point_data: Mapping[str, NDArray[Any]],
        cell_data: Mapping[str, NDArray[Any]] | None = None,
        *,
        regions: NDArray[np.bool_] | None = None,
    ) -> Snapshot:
        """The cells that this rank counts, of all regions or of those marked in `regions`."""
        return snapshot_of(self, name, point_data, cell_data or {}, regions)
