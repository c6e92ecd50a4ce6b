"""Starts mpirun, monitors the run, and sees to it that no process outlives it."""

import os
import selectors
import site
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ionweave.inputs.options.run import RunOptions
from ionweave.runtime.errors import RunFailed
from ionweave.runtime.job import Job
from ionweave.runtime.launch.arrangement import WORKER, Arrangement
from ionweave.runtime.launch.copies import without_own_rank
from ionweave.runtime.launch.mpirun import GUARD, LaunchLine, stays_here
from ionweave.runtime.progress import Display
from ionweave.runtime.summary import read_summary, update_summary
from ionweave.runtime.supervise.forks import FORKS, offer
from ionweave.runtime.supervise.guard import KILL_SECONDS, LEASE, POLITE_SECONDS
from ionweave.runtime.supervise.interrupts import Interrupts
from ionweave.runtime.supervise.system import SCRATCH, is_portable
from ionweave.runtime.supervise.watch import Watch

_TICK_SECONDS, _LONGEST_TICK_SECONDS = 0.2, 1.0
"""A longer tick means that the launcher was suspended, and is not held against the ranks."""
_STAGGER_SECONDS = 2.0
"""The longest wait between the starts of two participants' own jobs."""
_INQUEST_SECONDS = 0.7
"""How long to listen after the first fault, which may be the effect of one not yet reported."""


def _environment(scratch: str, is_local: bool, forks: str) -> dict[str, str]:
    environment = without_own_rank() | {SCRATCH: scratch, FORKS: forks}
    root = str(Path(__file__).parents[3])
    if root not in (*site.getsitepackages(), site.getusersitepackages()):
        # A checkout may be importable only through the caller's own sys.path.
        paths = filter(None, (environment.get("PYTHONPATH"), root))
        environment["PYTHONPATH"] = os.pathsep.join(paths)
    if is_local:
        # Two Open MPI jobs that start together can trip over their shared session folder.
        environment.setdefault("OMPI_MCA_orte_tmpdir_base", scratch)
        environment.setdefault("PRTE_MCA_prte_tmpdir_base", scratch)
    return environment


def _last_words(text: str) -> str:
    return " ".join(line.strip() for line in text.splitlines() if line.strip("-= \t"))[:400]


class Supervisor:
    def __init__(
        self,
        job: Job,
        arrangement: Arrangement,
        options: RunOptions,
        interrupts: Interrupts,
        display: Display,
    ) -> None:
        self._job, self._options = job, options
        self._interrupts, self._display = interrupts, display
        self._watch = Watch(arrangement, options, display.progress, self._last_logged)
        self._processes: dict[subprocess.Popen[bytes], list[str]] = {}
        self._selector = selectors.DefaultSelector()
        self._stays_here = stays_here(arrangement.is_local)
        self._forks = ""
        count = sum(group.ranks for group in arrangement.groups if group.command == WORKER)
        if arrangement.backend == "mpi" and count > 1 and self._stays_here and not is_portable():
            self._forks = offer(WORKER, count, arrangement.preloaded, options.timeout)
        self._chatter = ""
        """What mpirun itself has said."""

    def _last_logged(self, name: str) -> str:
        with suppress(OSError), self._job.log(name).open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - 2000, 0))
            return log.read().decode(errors="replace").strip().rpartition("\n")[2][:300]
        return ""

    def _start(self, line: LaunchLine, lock: int) -> None:
        for path, text in line.files.items():
            path.write_bytes(os.fsencode(text))
        scratch = tempfile.mkdtemp(prefix="ionweave-")
        process = subprocess.Popen(
            [*GUARD, "mpirun", str(os.getpid()), str(self._job.folder), scratch, *line.words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=_environment(scratch, self._stays_here, self._forks),
            pass_fds=[lock],
            # Ctrl-C must reach the launcher alone, which then asks for a checkpoint.
            start_new_session=True,
        )
        self._processes[process] = line.participants
        for pipe in filter(None, (process.stdout, process.stderr)):
            self._selector.register(pipe, selectors.EVENT_READ, bytearray())

    def _listen(self) -> float:
        """Take in reports for a moment, and return how much of it the launcher was awake."""
        began = time.monotonic()
        for key, _ in self._selector.select(_TICK_SECONDS):
            if not (chunk := os.read(key.fd, 1 << 16)):
                self._selector.unregister(key.fileobj)
            *lines, key.data[:] = (key.data + chunk).split(b"\n")
            for line in (raw.decode(errors="replace").rstrip() for raw in lines):
                if not self._watch.hear(line):
                    self._chatter = f"{self._chatter}{line}\n"[-100_000:]
        return min(time.monotonic() - began, _LONGEST_TICK_SECONDS)

    def _linger(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        while seconds > 0 and self._selector.get_map() and not until():
            seconds -= self._listen()

    def _ask_to_stop(self, signal_name: str) -> None:
        self._job.request_stop(signal_name)
        self._linger(_INQUEST_SECONDS, until=lambda: self._watch.is_stepping)
        if not self._watch.is_stepping:
            # There is nothing to save, and the set-up may take minutes.
            raise KeyboardInterrupt
        self._display.say("Stopping after this step. Interrupt again to stop at once.")

    def _ended(self) -> list[str]:
        """The participants whose mpirun has ended."""
        ended = (process for process in self._processes if process.poll() is not None)
        return [name for process in ended for name in self._processes[process]]

    def _monitor(self) -> None:
        watch, has_asked = self._watch, False
        while not watch.is_finished:
            if stuck := watch.verdict(self._listen()):
                # A launcher that cannot reach a host may say why, and then wait for ever.
                words = "" if watch.started() else _last_words(self._chatter)
                raise RunFailed(f"{stuck}; it said: {words}" if words else stuck)
            if watch.has_compiled:
                self._display.compiling()
            if suspicion := watch.suspicion():
                self._display.say(f"Warning: {suspicion}", is_error=True)
            if self._interrupts.name and not has_asked:
                has_asked = True
                self._ask_to_stop(self._interrupts.name)
            if watch.faults or self._ended():
                self._linger(_INQUEST_SECONDS)
                if not watch.is_finished:
                    words = _last_words(self._chatter) or "it was killed"
                    cause = watch.cause(self._chatter)
                    raise RunFailed(cause or f"mpirun ended {', '.join(self._ended())}: {words}")
        self._linger(self._options.timeout)

    def _end_all(self) -> None:
        with suppress(OSError):
            (self._job.folder / LEASE).unlink()
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=POLITE_SECONDS + KILL_SECONDS + _TICK_SECONDS)
            process.kill()
            process.wait()
        self._selector.close()
        if self._chatter.strip():
            with suppress(OSError), self._job.log("mpirun").open("a", encoding="utf-8") as log:
                log.write(self._chatter)

    def run(self, lines: Sequence[LaunchLine], lock: int) -> None:
        """Returns when the driver has written its summary. Raises `RunFailed` otherwise."""
        (self._job.folder / LEASE).touch()
        self._interrupts.defer()
        try:
            for line in lines:
                self._start(line, lock)
                if line is not lines[-1] and not self._stays_here:
                    # On other hosts, Open MPI's jobs share one session folder.
                    self._linger(_STAGGER_SECONDS, partial(self._watch.started, *line.participants))
            self._monitor()
        finally:
            self._end_all()
            with suppress(OSError):
                update_summary(self._job, {}, self._unrecorded())

    def _unrecorded(self) -> dict[str, dict[str, Any]]:
        """What the guards know of participants that have not spoken for themselves."""
        known: dict[str, dict[str, Any]] = {}
        recorded = read_summary(self._job.folder).get("participants", {})
        for name in self._job.ranks:
            if not recorded.get(name, {}).get("pids"):
                ranks = self._watch.started(name)
                known[name] = {"pids": [rank.pid for rank in ranks]}
                if ranks and all(rank.peak_bytes for rank in ranks):
                    known[name]["peak_memory_bytes"] = sum(rank.peak_bytes for rank in ranks)
        return known
