"""Launching, supervising and checkpointing a run."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ionweave.runtime.launcher import run
    from ionweave.runtime.worker import serve

__all__ = ["run", "serve"]

_HOMES = {"run": "launcher", "serve": "worker"}


def __getattr__(name: str) -> Any:
    # Every rank imports this package, and none of them needs the launcher.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
