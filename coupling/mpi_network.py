"""A network over MPI in which waiting ranks sleep, leaving the cores to those that work."""

import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from coupling.network import Parcels, encode
from coupling.step import Array
from coupling.usage import Activity, Usage

_TEXT, _NUMBERS, _FIELDS = range(3)

SPIN_SECONDS = 5e-5
NAP_SHARE = 1 / 16
"""A nap lasts this share of the wait so far, which bounds the time lost to oversleeping."""
LONGEST_NAP_SECONDS = 2e-3


def doze_until(ready: Callable[[], bool]) -> None:
    began = time.monotonic()
    # Twice, because Open MPI may report a message only on the call after the one that took it in.
    while not (ready() or ready()):
        waited = time.monotonic() - began
        if waited > SPIN_SECONDS:
            time.sleep(min(waited * NAP_SHARE, LONGEST_NAP_SECONDS))


class MpiNetwork:
    """Small messages pass through the root, since every hop between sleepers costs a nap."""

    def __init__(self, world: Any, name: str, lead: str, usage: Usage, activity: Activity) -> None:
        self.usage, self.activity = usage, activity
        activity.wait(())
        doze_until(world.Ibarrier().Test)
        activity.work()
        self.comm, self.rank, self.root = world.Dup(), world.rank, 0
        self.names: Sequence[str] = ()
        self.names = self.share(name)
        self.root = self.names.index(lead) if lead in self.names else 0

    def _others(self) -> list[int]:
        return [rank for rank in range(self.comm.size) if rank != self.rank]

    def _wait(self, ready: Callable[[], bool], peers: Iterable[int]) -> None:
        if not ready():
            names = (self.names[peer] for peer in peers) if self.names else ()
            self.activity.wait(tuple(dict.fromkeys(names)))
            doze_until(ready)
            self.usage.waiting_seconds += self.activity.work()

    def _transfer(self, sends: Mapping[int, Any], receives: Mapping[int, Any], tag: int) -> None:
        requests = [self.comm.Irecv(buffer, peer, tag) for peer, buffer in receives.items()]
        requests += [self.comm.Isend(buffer, peer, tag) for peer, buffer in sends.items()]
        self.usage.bytes_sent += sum(memoryview(buffer).nbytes for buffer in sends.values())
        for peer, request in zip([*receives, *sends], requests, strict=True):
            self._wait(request.Test, [peer])

    def _read(self, peer: int) -> Any:
        status = MPI.Status()
        self._wait(lambda: self.comm.Iprobe(peer, _TEXT, status), [peer])
        text = bytearray(status.Get_count(MPI.BYTE))
        self._transfer({}, {peer: text}, _TEXT)
        return json.loads(text)

    def announce(self, data: Any = None) -> Any:
        """The root's JSON data, on every rank."""
        if self.rank != self.root:
            return self._read(self.root)
        self._transfer(dict.fromkeys(self._others(), encode(data)), {}, _TEXT)
        return data

    def collect(self, data: Any) -> list[Any]:
        if self.rank != self.root:
            self._transfer({self.root: encode(data)}, {}, _TEXT)
            return []
        return [data if rank == self.rank else self._read(rank) for rank in range(self.comm.size)]

    def share(self, data: Any) -> list[Any]:
        return self.announce(self.collect(data))

    def total(self, numbers: Array) -> Array:
        if self.rank != self.root:
            result = np.empty_like(numbers)
            self._transfer({self.root: numbers}, {self.root: result}, _NUMBERS)
            return result
        rows = np.tile(numbers, (self.comm.size, 1))
        self._transfer({}, {rank: rows[rank] for rank in self._others()}, _NUMBERS)
        result = rows.sum(axis=0)
        self._transfer(dict.fromkeys(self._others(), result), {}, _NUMBERS)
        return result

    def swap(self, outgoing: Parcels, sizes: Mapping[int, int]) -> Parcels:
        incoming = {rank: np.empty(size) for rank, size in sizes.items()}
        self._transfer(outgoing, incoming, _FIELDS)
        return incoming

    def route(self, outgoing: Parcels) -> Parcels:
        sent, due = np.zeros((2, self.comm.size), dtype=np.int64)
        for rank, parcel in outgoing.items():
            sent[rank] = parcel.size
        self._wait(self.comm.Ialltoall(sent, due).Test, ())
        return self.swap(outgoing, {rank: size for rank, size in enumerate(due.tolist()) if size})
