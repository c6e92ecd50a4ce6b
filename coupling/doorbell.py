"""Wakes a sleeping rank on the same machine, which MPI has no way to do. A ring carries no data."""

import select
import socket
import weakref
from collections.abc import Iterable
from contextlib import ExitStack, suppress


class Doorbell:
    """`run` is a name that the ranks of one run share. Only Linux has such addresses."""

    def __init__(self, run: str, rank: int) -> None:
        self._run, self._sockets, self._poller = run, ExitStack(), select.poll()
        weakref.finalize(self, self._sockets.close)
        self._own = self._socket()
        self._poller.register(self._own, select.POLLIN)
        self._lines: dict[int, socket.socket] = {}
        self._is_hung = False
        with suppress(OSError):
            self._own.bind(self._address(rank))
            self._is_hung = True

    def _address(self, rank: int) -> str:
        return f"\0ionweave-{self._run}-{rank}"

    def _socket(self) -> socket.socket:
        made = self._sockets.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        made.setblocking(False)
        return made

    def wire(self, peers: Iterable[int]) -> None:
        """To those that are within reach, once they all have their bells."""
        for peer in peers if self._is_hung else ():
            with suppress(OSError):
                (line := self._socket()).connect(self._address(peer))
                self._lines[peer] = line

    def hears(self, peer: int | None) -> bool:
        return peer in self._lines

    def ring(self, peer: int) -> None:
        if peer in self._lines:
            # A bell whose queue is full is ringing already.
            with suppress(OSError):
                self._lines[peer].send(b".")

    def sleep(self, seconds: float) -> bool:
        """True if a ring has cut it short."""
        if not self._poller.poll(1e3 * seconds):
            return False
        with suppress(BlockingIOError):
            while True:
                self._own.recv(1)
        return True
