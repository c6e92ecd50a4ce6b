"""Compiling a loop that allocates nothing, and finding it again in Numba's cache.

Numba is imported with the first loop.
"""

from collections.abc import Callable, Iterator
from functools import cache
from hashlib import sha256
from types import FunctionType
from typing import Any

LIGHT_LOADING = (0, 68)
"""The last version of Numba that is known to load our loops without readying its compiler."""
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
"""No loop allocates, so none needs to count references to its arrays."""
BODIES: dict[Any, Any] = {}
"""What compiled code runs in place of each function that it may call."""


def _called(function: Any) -> Iterator[Any]:
    """The bytecode and the constants that a compiled function depends on, for the cache's key.
    Numba itself would notice a change in the function's own file only."""
    code = function.__code__
    yield code.co_code, code.co_consts, code.co_names
    for value in map(function.__globals__.get, code.co_names):
        if isinstance(value, FunctionType) and value in BODIES:
            _register(value)
            yield from _called(BODIES[value])
        elif isinstance(value, int | float):
            yield value


@cache
def _register(function: Any) -> None:
    from numba.extending import overload

    options = _OPTIONS | {"forceinline": True}
    overload(function, jit_options=options, strict=False)(lambda *_: BODIES[function])


@cache
def without_aliases() -> Any:
    """A compiler that is told that no result overlaps an argument, and so can vectorise."""
    from numba.core.compiler import Compiler

    class WithoutAliases(Compiler):
        def define_pipelines(self) -> Any:
            self.state.flags.noalias = True
            return super().define_pipelines()

    return WithoutAliases


def _say_nothing() -> None:
    pass


_on_compiling: Callable[[], None] = _say_nothing


def when_compiling(say: Callable[[], None]) -> None:
    """Have this called once, when a loop is first found missing from the cache."""
    global _on_compiling
    _on_compiling = say


@cache
def report_compiling() -> None:
    """From now on, as `when_compiling` asks."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            _on_compiling()
            when_compiling(_say_nothing)

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def compile_loop(loop: Any, name: str, kinds: Any, **options: Any) -> Any:
    """For arguments of one kind, which `kinds` names in the cache. `options` are Numba's."""
    import llvmlite.binding
    import numba

    report_compiling()
    # A cache file holds one variant, since ranks that add two at once could mix them up.
    machine = llvmlite.binding.get_host_cpu_name(), numba.__version__
    key = repr((kinds, *options, *_called(loop), machine))
    loop = FunctionType(loop.__code__, loop.__globals__)
    loop.__qualname__ = f"{name}_{sha256(key.encode()).hexdigest()[:16]}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS | options)(loop)
    except RuntimeError:
        # No folder for the cache can be written to.
        return numba.njit(**_OPTIONS | options)(loop)
    if numba.version_info.short <= LIGHT_LOADING:
        # That would take 0.2 s and 45 MB on each rank, and these loops use none of it.
        stored = dispatcher._cache
        stored.load_overload = stored._load_overload
    return dispatcher
