"""Sums over ranks, and the exchange of ghost values between neighbours. All collective."""

import math
from collections.abc import Callable
from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ionweave.coupling import Array
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.numerics.compiled import summed


def _reduce(comm: Any, values: tuple[Any, ...], operation: Any) -> list[float]:
    if comm.size == 1:
        return list(map(float, values))
    result = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result.tolist()


def sums(comm: Any, *values: Any) -> list[float]:
    return _reduce(comm, values, MPI.SUM)


def total(comm: Any, value: Any) -> float:
    return sums(comm, value)[0]


def largest(comm: Any, values: Array) -> float:
    return _reduce(comm, (values.max(initial=-np.inf),), MPI.MAX)[0]


def smallest(comm: Any, values: Array) -> float:
    return _reduce(comm, (values.min(initial=np.inf),), MPI.MIN)[0]


def mean(comm: Any, weights: Array, values: Array) -> float:
    amount, weight = sums(comm, weights @ values, weights.sum())
    return amount / weight if weight else 0.0


@summed
def _squares(values: Array, weights: Array) -> tuple[Array, Array]:
    return weights * values * values, weights


def root_mean_square(comm: Any, weights: Array, values: Array) -> float:
    amount, weight = sums(comm, *_squares(values, weights))
    return math.sqrt(amount / weight) if weight else 0.0


def unique_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The first index of each distinct row, in sorted order, and each row's place among them."""
    order = np.lexsort(rows.T[::-1])
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    places = np.empty(len(rows), dtype=np.int64)
    places[order] = np.cumsum(new) - 1
    return order[new], places


def owned_first(comm: Any, owners: Indices) -> Indices:
    """The order of a local array: this rank's entries, then the ghosts by owner. Not collective."""
    return np.argsort(np.where(owners == comm.rank, -1, owners), kind="stable")


class Halo:
    """Moves values between owned entries and their ghost copies, which end each local array.

    `keys` names entries alike on all ranks, and `border` lists those that others may ask for.
    """

    def __init__(
        self,
        comm: Any,
        keys: Callable[[Indices], Indices],
        border: Indices,
        owned: int,
        ghost_owners: Indices,
    ) -> None:
        bounds = owned + np.searchsorted(ghost_owners, np.arange(comm.size + 1))
        ghosts = [np.arange(start, stop) for start, stop in pairwise(bounds)]
        self._comm = comm
        self._received = {rank: rows for rank, rows in enumerate(ghosts) if len(rows)}
        self._sent: dict[int, Indices] = {}
        for rank, asked in enumerate(comm.alltoall([keys(rows) for rows in ghosts])):
            if len(asked):
                first, places = unique_rows(np.vstack([keys(border), asked]))
                self._sent[rank] = border[first[places[len(border) :]]]

    def moved(self, places: Indices) -> "Halo":
        """The same exchange, for arrays that hold each local entry at its place."""
        halo = copy(self)
        halo._sent, halo._received = (
            {rank: places[rows].astype(np.intp) for rank, rows in lists.items()}
            for lists in (self._sent, self._received)
        )
        return halo

    def update(self, values: NDArray[Any]) -> None:
        """Copy each owner's values to its ghosts."""
        if not (self._sent or self._received):
            return
        outgoing = {rank: values.take(rows, axis=0) for rank, rows in self._sent.items()}
        for rank, rows in self._swap(outgoing, self._received, values).items():
            values[self._received[rank]] = rows

    def shared(self, amounts: Array) -> Array:
        """Each entry's whole amount on all of its ranks, from the shares that they hold."""
        values = amounts.copy()
        outgoing = {rank: values[rows] for rank, rows in self._received.items()}
        for rank, rows in self._swap(outgoing, self._sent, values).items():
            values[self._sent[rank]] += rows
        self.update(values)
        return values

    def _swap(self, outgoing: dict[int, Array], expected: Any, values: Array) -> dict[int, Array]:
        incoming = {
            rank: np.empty((*rows.shape, *values.shape[1:]), values.dtype)
            for rank, rows in expected.items()
        }
        requests = [self._comm.Irecv(rows, rank) for rank, rows in incoming.items()]
        outgoing = {rank: np.ascontiguousarray(rows) for rank, rows in outgoing.items()}
        requests += [self._comm.Isend(rows, rank) for rank, rows in outgoing.items()]
        if requests:
            MPI.Request.Waitall(requests)
        return incoming
