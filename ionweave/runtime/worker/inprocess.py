"""Every participant in the launcher's own process."""

import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ionweave.coupling.contract import ContractError
from ionweave.coupling.inprocess import InProcessCoupler
from ionweave.participants.model.participant import Participant
from ionweave.participants.model.plan import plan_for
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.storage import load_setup
from ionweave.participants.numerics.compiler import when_compiling
from ionweave.runtime.errors import RunFailed, describe
from ionweave.runtime.job import Job
from ionweave.runtime.progress import Display
from ionweave.runtime.supervise.interrupts import Interrupts
from ionweave.runtime.worker.actions import ACTIONS, introduction
from ionweave.runtime.worker.loop import MainLoop
from ionweave.runtime.worker.registry import build_alone

_RAISED_BY = "Raised by participant "


def _signed(work: Callable[..., Any]) -> Callable[..., Any]:
    """Have the exceptions of `work(name, ...)` say whose they are, as the coupler's do."""

    def signed(name: str, *arguments: Any) -> Any:
        try:
            return work(name, *arguments)
        except Exception as error:
            error.add_note(f"{_RAISED_BY}{name}.")
            raise

    return signed


def _log(job: Job, name: str, text: str) -> None:
    with suppress(OSError), job.log(name).open("a", encoding="utf-8", errors="replace") as log:
        print(text, file=log)


def _build(name: str, job: Job, setup: Setup) -> Participant:
    participant = build_alone(name, setup)
    _log(job, name, introduction(name, participant, 1))
    return participant


def run_in_process(job: Job, interrupts: Interrupts, display: Display) -> None:
    setup = load_setup(job.setup_folder)
    plan = plan_for(setup)
    when_compiling(display.compiling)

    def show(news: dict[str, Any]) -> None:
        interrupts.defer()
        display.progress(news)

    try:
        members = {name: _signed(_build)(name, job, setup) for name in plan.participants}
        actions = {key: _signed(action) for key, action in ACTIONS.items()}
        coupler = InProcessCoupler(plan, members, actions)
        MainLoop(job, setup, coupler).run(show, lambda: interrupts.name)
    except ContractError as error:
        raise RunFailed(str(error)) from error
    except Exception as error:
        notes = getattr(error, "__notes__", ())
        name = next((n for n in plan.participants if f"{_RAISED_BY}{n}." in notes), plan.lead)
        _log(job, name, traceback.format_exc())
        raise RunFailed(f"{name} failed: {describe(error)}") from error
