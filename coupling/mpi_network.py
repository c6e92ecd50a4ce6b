"""A network over MPI in which waiting ranks sleep, leaving the cores to those that work."""

import json
import operator
import os
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from mpi4py import MPI

from ionweave.coupling.doorbell import Doorbell
from ionweave.coupling.network import Parcels, encode
from ionweave.coupling.step import Array
from ionweave.coupling.tree import Tree
from ionweave.coupling.usage import Activity, Usage

_TEXT, _NUMBERS, _FIELDS, _RELAYED = range(4)

SPIN_SECONDS = 5e-5
"""A shorter wait is not worth a nap, which the kernel makes at least this long."""
NAP_SHARE = 1 / 16
"""A nap lasts this share of the wait so far, which bounds the time lost to oversleeping."""
LONGEST_NAP_SECONDS = 2e-3
SLEEP_SHARE, LONGEST_SLEEP_SECONDS = 4.0, 0.05
"""The same for a rank that will be woken. It still looks, since a ring may outrun its message."""


def doze_until(ready: Callable[[], bool], bell: Doorbell | None = None) -> None:
    began = time.monotonic()
    # Twice, because Open MPI may report a message only on the call after the one that took it in.
    while not (ready() or ready()):
        waited = time.monotonic() - began
        if waited <= SPIN_SECONDS:
            continue
        if not bell:
            time.sleep(min(waited * NAP_SHARE, LONGEST_NAP_SECONDS))
        elif bell.sleep(min(waited * SLEEP_SHARE, LONGEST_SLEEP_SECONDS)):
            began = time.monotonic()


class MpiNetwork:
    """Commands, sums and replies follow a tree whose root is the driver's rank.

    MPI's own collectives would either spin while they wait, or take a nap in each of more rounds.
    """

    def __init__(self, world: Any, name: str, lead: str, usage: Usage, activity: Activity) -> None:
        self.usage, self.activity = usage, activity
        activity.wait()
        doze_until(world.Ibarrier().Test)
        activity.work()
        self.comm, self.rank = world.Dup(), world.rank
        self._bell = Doorbell(self.comm.bcast(os.urandom(8).hex()), self.rank)
        self._root_tree_at(0)
        self.names: Sequence[str] = self.share(name)
        self._root_tree_at(self.names.index(lead) if lead in self.names else 0)
        self._bell.wire(p for p in (self._tree.parent, *self._tree.children) if p is not None)

    def _root_tree_at(self, root: int) -> None:
        self.root = root
        self._tree = Tree.over([*range(root, self.comm.size), *range(root)], self.rank)

    def _wait(self, ready: Callable[[], bool], peer: int | None = None) -> None:
        """`peer` rings once it has sent what this waits for."""
        if not ready():
            self.activity.wait()
            doze_until(ready, self._bell if self._bell.hears(peer) else None)
            self.usage.add(waiting_seconds=self.activity.work())

    def _transfer(self, sends: Mapping[int, Any], receives: Mapping[int, Any], tag: int) -> None:
        requests = [self.comm.Irecv(buffer, peer, tag) for peer, buffer in receives.items()]
        requests += [self.comm.Isend(buffer, peer, tag) for peer, buffer in sends.items()]
        size = sum(memoryview(buffer).nbytes for buffer in sends.values())
        self.usage.add(messages=len(requests), bytes_sent=size)
        # The long waits are for commands and sums. Fields follow them at once.
        for peer in sends if tag in (_TEXT, _NUMBERS) else ():
            self._bell.ring(peer)
        for request, source in zip_longest(requests, receives if tag == _NUMBERS else ()):
            self._wait(request.Test, source)

    def _read(self, peer: int) -> bytearray:
        status = MPI.Status()
        self._wait(lambda: self.comm.Iprobe(peer, _TEXT, status), peer)
        text = bytearray(status.Get_count(MPI.BYTE))
        self._transfer({}, {peer: text}, _TEXT)
        return text

    def _pass_down(self, tree: Tree, buffer: Any, tag: int) -> None:
        # The last child has the most ranks below it.
        self._transfer(dict.fromkeys(reversed(tree.children), buffer), {}, tag)

    def announce(self, data: Any = None) -> Any:
        """The root's JSON data, on every rank."""
        parent = self._tree.parent
        text = encode(data) if parent is None else self._read(parent)
        self._pass_down(self._tree, text, _TEXT)
        return data if parent is None else json.loads(text)

    def fold(self, data: Any, join: Callable[[Any, Any], Any]) -> Any:
        for child in self._tree.children:
            data = join(data, json.loads(self._read(child)))
        if self._tree.parent is None:
            return data
        self._transfer({self._tree.parent: encode(data)}, {}, _TEXT)
        return None

    def collect(self, data: Any) -> list[Any]:
        """Every rank's small JSON data on the root, in the order of the ranks; empty elsewhere."""
        found = self.fold([data], operator.iadd) or []
        # The tree counts from the root, and goes round.
        first = self.comm.size - self.root
        return found[first:] + found[:first]

    def share(self, data: Any) -> list[Any]:
        return self.announce(self.collect(data))

    def total(self, numbers: Array) -> Array:
        tree = self._tree
        rows = np.tile(numbers, (1 + len(tree.children), 1))
        self._transfer({}, dict(zip(tree.children, rows[1:], strict=True)), _NUMBERS)
        result = rows.sum(axis=0)
        if tree.parent is not None:
            partial, result = result, np.empty_like(result)
            self._transfer({tree.parent: partial}, {tree.parent: result}, _NUMBERS)
        self._pass_down(tree, result, _NUMBERS)
        return result

    def relay(self, numbers: Array, tree: Tree) -> None:
        if tree.parent is not None:
            self._transfer({}, {tree.parent: numbers}, _RELAYED)
        self._pass_down(tree, numbers, _RELAYED)

    def swap(self, outgoing: Parcels, sizes: Mapping[int, int]) -> Parcels:
        incoming = {rank: np.empty(size) for rank, size in sizes.items()}
        self._transfer(outgoing, incoming, _FIELDS)
        return incoming

    def route(self, outgoing: Parcels) -> Parcels:
        sent, due = np.zeros((2, self.comm.size), dtype=np.int64)
        for rank, parcel in outgoing.items():
            sent[rank] = parcel.size
        self._wait(self.comm.Ialltoall(sent, due).Test)
        return self.swap(outgoing, {rank: size for rank, size in enumerate(due.tolist()) if size})
