"""Judges from the guards' reports whether a run is alive, and if not, who is at fault."""

import json
import re
import signal
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

from ionweave.inputs.options.run import RunOptions
from ionweave.runtime.launch.arrangement import WORKER, Arrangement, Group, world_order
from ionweave.runtime.supervise.guard import MARK
from ionweave.runtime.supervise.heartbeat import DONE, STARTING, WAITING

_START_TIMEOUTS, _IDLE_TIMEOUTS = 2, 4
_SOLVE_SECONDS, _SOLVE_SECONDS_PER_UNKNOWN, _MAPPING_SECONDS_PER_UNKNOWN = 600.0, 5e-3, 2e-4
"""All far beyond what a sound run takes, because a slow one must not be ended."""
_AWAKE_CPU_SECONDS = 0.05
"""Less than this in half a timeout is the murmur of MPI's own threads."""
_STOPPED_TIMEOUTS = 1 / 6
"""A stopped rank is no slow one, so it needs less patience: 5 s by default, and never under 1 s."""
_SUSPICION_SECONDS, _SUSPICIOUS_SLOWDOWN = 5.0, 10
"""A rank is pointed out if it is quiet for so long, or a call takes so many times its longest."""
_SIGNAL_CAUSES = {"SIGKILL": ", perhaps for lack of memory", "SIGXFSZ": ", as a file is too large"}
_CAUSE, _CAUSE_OR_EFFECT, _EFFECT = range(3)
"""One failure makes others, and the message names the likeliest cause."""


@dataclass
class Rank:
    group: Group
    index: int
    reports_start: bool
    """False for a program that may speak only to preCICE, and so stays `STARTING`."""
    pid: int = 0
    peak_bytes: int = 0
    phase: str = STARTING
    changes: int = 0
    has_ended: bool = False
    # In CPU seconds:
    cpu: float = 0.0
    cpu_at_change: float = 0.0
    cpu_when_awake: float = 0.0
    longest_call: float = 0.0
    # When it last reported, was last not stopped, last did anything, and last did more than wait:
    heard: float = 0.0
    unstopped: float = 0.0
    awake: float = 0.0
    moved: float = 0.0

    def __str__(self) -> str:
        details = [f"rank {self.index}"] if self.group.ranks > 1 else []
        details += [f"on {self.group.hosts[self.index]}"] if self.group.hosts else []
        return self.group.name + (f" ({' '.join(details)})" if details else "")

    @property
    def is_due(self) -> bool:
        """Whether the others may be waiting for this rank."""
        return self.phase != WAITING and (self.phase != STARTING or self.reports_start)

    def take(self, now: float, pid: int, kind: str, rest: str) -> None:
        """Update from one line of its guard."""
        if not self.pid:
            self.unstopped = self.awake = now
        self.pid, self.heard = pid, now
        self.has_ended |= kind in ("failed", "refused", "killed", "exit")
        if kind == "beat":
            state, cpu, changes, phase = rest.split()
            self._beat(state, float(cpu), int(changes), phase)
        elif kind == "exit":
            self.peak_bytes = int(rest.partition(" ")[2])

    def _beat(self, state: str, cpu: float, changes: int, phase: str) -> None:
        if has_changed := changes != self.changes:
            self.longest_call = max(self.longest_call, self.cpu - self.cpu_at_change)
            self.cpu_at_change = cpu
        if state != "stopped":
            self.unstopped = self.heard
        if has_changed or state == "busy" or cpu > self.cpu_when_awake + _AWAKE_CPU_SECONDS:
            self.awake, self.cpu_when_awake = self.heard, cpu
            if has_changed or phase != WAITING:
                self.moved = self.heard
        self.cpu, self.changes, self.phase = cpu, changes, phase


class Watch:
    """Its clock advances only through `verdict`, so a suspended job loses no patience."""

    def __init__(
        self,
        arrangement: Arrangement,
        options: RunOptions,
        show: Callable[[dict[str, Any]], None],
        last_logged: Callable[[str], str] = lambda name: "",
    ) -> None:
        self._options, self._show, self._last_logged = options, show, last_logged
        self._shares_world = shares = arrangement.backend != "precice"
        indices = {group.name: count() for group in arrangement.groups}
        self._ranks = [
            Rank(group, next(indices[group.name]), shares or group.command == WORKER)
            for group, _, size in world_order(arrangement.groups)
            for _ in range(size)
        ]
        self._by_world_rank = {
            (rank.group.name, number if shares else rank.index): rank
            for number, rank in enumerate(self._ranks)
        }
        self._now = 0.0
        self.faults: list[tuple[int, str]] = []
        self.is_stepping = self.is_finished = self.has_compiled = False
        self._suspected: set[tuple[str, str]] = set()

    def started(self, name: str | None = None) -> list[Rank]:
        """The ranks that have been heard from, of one participant or of all."""
        return [rank for rank in self._ranks if rank.pid and name in (None, rank.group.name)]

    def _live(self) -> list[Rank]:
        return [rank for rank in self.started() if not rank.has_ended and rank.phase != DONE]

    def hear(self, line: str) -> bool:
        """Take one line of mpirun's output. False if it is not a guard's."""
        if not line.startswith(MARK):
            return False
        # mpirun may cut a line in two; the next beat makes up for it.
        with suppress(ValueError, KeyError):
            _, name, number, pid, kind, rest = line.split(" ", 5)
            rank = self._by_world_rank[name, int(number)]
            if not rank.has_ended and (fault := self._fault(rank, kind, rest)):
                self.faults.append(fault)
            rank.take(self._now, int(pid), kind, rest)
            self.is_finished |= kind == "finished"
            self.has_compiled |= kind == "compiling"
            if kind == "progress":
                self.is_stepping = True
                self._show(json.loads(rest))
        return True

    def _fault(self, rank: Rank, kind: str, rest: str) -> tuple[int, str] | None:
        if kind == "failed":
            return _CAUSE_OR_EFFECT, f"{rank} failed: {json.loads(rest)}"
        if kind == "refused":
            return _CAUSE, json.loads(rest)
        if kind == "killed":
            return _CAUSE, f"{rank} was killed"
        if kind == "lost":
            return _EFFECT, f"{rank} cannot see the results folder; all hosts must share it"
        return self._exit(rank, int(rest.partition(" ")[0])) if kind == "exit" else None

    def _exit(self, rank: Rank, status: int) -> tuple[int, str]:
        if status < 0:
            name = {int(known): known.name for known in signal.Signals}.get(-status, str(-status))
            # A library aborts when its peer is gone.
            order = _CAUSE_OR_EFFECT if name in ("SIGABRT", "SIGPIPE") else _CAUSE
            return order, f"{rank} was killed by signal {name}{_SIGNAL_CAUSES.get(name, '')}"
        is_early = rank.phase == STARTING
        when = "before it joined the run" if is_early and rank.reports_start else "during the run"
        if status and (words := self._last_logged(rank.group.name)):
            when += f"; its log ends: {words}"
        return (
            _CAUSE if is_early else _CAUSE_OR_EFFECT,
            f"{rank} exited with status {status} {when}",
        )

    def cause(self, output: str) -> str | None:
        """Why the run has ended, if that can be told. `output` is what mpirun itself has said."""
        order, first = min(self.faults, key=lambda fault: fault[0], default=(_EFFECT, None))
        if order == _CAUSE:
            return first
        # A rank may have gone together with its guard, and be named by Open MPI or its own log.
        found = re.search(r"process rank (\d+) with PID \d+ on node \S+ exited on", output)
        if found and self._shares_world and int(found[1]) < len(self._ranks):
            return f"{self._ranks[int(found[1])]} was killed"
        for name in dict.fromkeys(rank.group.name for rank in self._ranks):
            if "MPI_Abort" in (words := self._last_logged(name)):
                return f"{name} aborted; its log ends: {words}"
        return first

    def _symptom(self, rank: Rank) -> str | None:
        if self._now - rank.heard > _SUSPICION_SECONDS:
            return "has been out of reach"
        if not rank.is_due:
            return None
        if rank.heard - rank.awake > _SUSPICION_SECONDS and rank.unstopped == rank.heard:
            return f"has been idle in {rank.phase}"
        # A rank's peers spin while they wait for it, so this takes a little longer to be said.
        usual = max(_SUSPICION_SECONDS + 1, _SUSPICIOUS_SLOWDOWN * rank.longest_call)
        if self.is_stepping and rank.cpu - rank.cpu_at_change > usual:
            return f"has been computing in {rank.phase}, far longer than ever before,"
        return None

    def suspicion(self) -> str | None:
        """Names a rank that may hang, long before `verdict` is sure. Once for each phase."""
        for rank in self._live():
            key = (rank.group.name, rank.phase)
            if key not in self._suspected and (symptom := self._symptom(rank)):
                self._suspected.add(key)
                return f"{rank} {symptom} for over {_SUSPICION_SECONDS:g} s, and may hang."
        return None

    def _findings(self) -> Iterator[tuple[list[Rank], str]]:
        """Each way to be stuck, the plainest first, with the ranks that are stuck so."""
        now, timeout, live = self._now, self._options.timeout, self._live()
        start, idle = _START_TIMEOUTS * timeout, _IDLE_TIMEOUTS * timeout
        stopped = max(_STOPPED_TIMEOUTS * timeout, 1.0)
        lost = [rank for rank in live if now - rank.heard > timeout]
        why = "a host or the network is down, or the process is stopped"
        yield lost, f"has been out of reach for {timeout:g} s: {why} (run.timeout)"
        frozen = [rank for rank in live if rank.heard - rank.unstopped > stopped]
        yield frozen, f"has been stopped for {stopped:.3g} s (run.timeout)"
        absent = [rank for rank in self._ranks if not rank.pid and now > start]
        yield absent, f"was not started by mpirun within {start:g} s (run.timeout)"
        due = [rank for rank in live if rank.is_due]
        late = [rank for rank in due if rank.phase == STARTING and rank.heard - rank.awake > start]
        yield late, f"never joined the run, and has been idle for {start:g} s (run.timeout)"
        for rank in due:
            if rank.heard - rank.awake > idle:
                yield [rank], f"hangs in {rank.phase}: idle for {idle:g} s (run.timeout)"
        for rank in due:
            size = rank.group.unknowns / rank.group.ranks
            limit = self._options.solve_limit or _SOLVE_SECONDS + _SOLVE_SECONDS_PER_UNKNOWN * size
            if rank.cpu - rank.cpu_at_change > limit:
                spent = f"{limit:g} s of computing (run.solve_limit)"
                yield [rank], f"hangs in {rank.phase}: no answer after {spent}"
        size = max(rank.group.unknowns / rank.group.ranks for rank in self._ranks)
        moved = max(rank.moved for rank in self._ranks)
        if now - moved > idle + _MAPPING_SECONDS_PER_UNKNOWN * size + 1:
            wait = f"for {idle:g} s (run.timeout)"
            yield [rank for rank in live if rank.phase != WAITING], f"has not answered {wait}"
            yield live, f"have waited for each other {wait}; a link between their hosts may be down"

    def verdict(self, elapsed: float) -> str | None:
        """Let `elapsed` seconds pass. Why the run is stuck, if it is."""
        self._now += elapsed
        for ranks, finding in self._findings():
            # One rank of each participant, so that none is left out of a long list.
            if named := {rank.group.name: str(rank) for rank in reversed(ranks)}:
                return f"{', '.join(named.values())} {finding}"
        return None
