"""What a rank tells its guard, and through it the launcher."""

import json
import os
import time
from collections.abc import Callable
from functools import wraps
from typing import Any

from coupling.participant import Participant
from ionweave.runtime.guard import PHASE_BYTES
from participants.storage import plain

WAITING, DONE = "waiting", "done"

_WATCHED = ("predict", "solve", "measure", "accept", "discard")


class Beacon:
    """Marks whether the rank works or waits, and times its work. Unguarded, it only times."""

    def __init__(self, address: str | None = None) -> None:
        self._phase, self._messages = (
            [os.open(path, os.O_WRONLY) for path in address.split()] if address else (None, None)
        )
        self._changes = 0
        self.phase = "starting"
        self.seconds: dict[str, float] = {}
        """Wall time spent in each phase."""
        self._since = time.perf_counter()
        self.blamed: BaseException | None = None
        """The last exception that came out of watched work."""

    @property
    def is_guarded(self) -> bool:
        return self._phase is not None

    def enter(self, phase: str) -> None:
        now = time.perf_counter()
        self.seconds[self.phase] = self.seconds.get(self.phase, 0.0) + now - self._since
        self.phase, self._since = phase, now
        self._changes += 1
        if self._phase is not None:
            os.pwrite(self._phase, f"{self._changes} {phase}".ljust(PHASE_BYTES).encode(), 0)

    def send(self, kind: str, data: Any = None) -> None:
        if self._messages is not None:
            os.write(self._messages, f"{kind} {json.dumps(data, default=plain)}\n".encode())

    def during(self, phase: str, work: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(work)
        def watched(*arguments: Any, **keywords: Any) -> Any:
            if self.phase != WAITING:
                return work(*arguments, **keywords)
            self.enter(phase)
            try:
                return work(*arguments, **keywords)
            except Exception as error:
                self.blamed = error
                raise
            finally:
                self.enter(WAITING)

        return watched

    def watch(self, participant: Participant) -> None:
        for method in _WATCHED:
            setattr(participant, method, self.during(method, getattr(participant, method)))

    def times(self) -> dict[str, float]:
        return {
            "setup_seconds": self.seconds.get("set-up", 0.0),
            "solve_seconds": sum(self.seconds.get(method, 0.0) for method in _WATCHED),
            "output_seconds": sum(self.seconds.get(phase, 0.0) for phase in ("fields", "save")),
            "wait_seconds": self.seconds.get(WAITING, 0.0),
        }
