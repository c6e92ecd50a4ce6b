"""Loops that Numba compiles at their first use, and keeps in its cache.

Importing this module does not import Numba, so a small case never waits for it.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ionweave.participants.numerics.compiler import BODIES, compile_loop, without_aliases

Callee = TypeVar("Callee", bound=Callable[..., Any])

FUSED_SIZE = 40_000
"""From this many values on, a run gains more from a fused loop than it takes to load Numba."""
FUSED_SIZE_WHEN_LOADED = 500
"""The same for a run that loads Numba anyway. A fused loop takes longer to call than NumPy's."""
_ANY_ORDER: Any = {"fastmath": {"contract", "reassoc"}}
"""Lets a sum be vectorised. The formula of its terms keeps its order."""
_LAYOUT = 0x403
"""NumPy's flags for the order in memory and for being writeable."""
_is_needed_anyway = False


class Whole(NamedTuple):
    """An argument of a `pointwise` function that every point sees whole, such as a table."""

    array: Any


class Constant(float):
    """A number that a `pointwise` function is compiled for, so that tests of it cost nothing."""


def inlined(function: Callee) -> Callee:
    """Let compiled code call this function."""
    BODIES[function] = function
    return function


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`numpy.where`, also for the single values of a compiled loop."""
    return np.where(condition, chosen, otherwise)


BODIES[where] = lambda condition, chosen, otherwise: chosen if condition else otherwise


def _kind(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value.dtype.char, value.ndim, value.flags.num & _LAYOUT
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def expect_kernels(is_expected: bool) -> None:
    """Say whether this run has loops that are always compiled."""
    global _is_needed_anyway
    _is_needed_anyway = is_expected


def is_long(count: int) -> bool:
    return count >= max(FUSED_SIZE, 1) or (_is_needed_anyway and count >= FUSED_SIZE_WHEN_LOADED)


def kernel(function: Callee) -> Callee:
    """A loop over arrays that always runs compiled."""
    variant = cache(lambda kinds: compile_loop(function, function.__name__, kinds))
    return cast(Callee, wraps(function)(lambda *given: variant(_kind(given))(*given)))


def _flatten(values: tuple[Any, ...], count: int, leaves: list[Any], kinds: list[Any]) -> None:
    """Append the leaves as a loop over `count` points takes them, and what it is compiled for."""
    for value in values:
        if _has_points(value):
            if value.shape[-1] != count:
                raise ValueError(f"an array of the shape {value.shape} is not of {count} points")
            kinds += value.dtype.char, value.shape[:-1], value.flags.num & _LAYOUT
        elif type(value) is Whole:
            kinds.append(_kind(value := value.array))
        elif isinstance(value, tuple):
            kinds.append(len(value))
            _flatten(value, count, leaves, kinds)
            continue
        elif type(value) is Constant:
            kinds.append(value := float(value))
        else:
            kinds.append(type(value := np.asarray(value).item()))
        leaves.append(value)


def _rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """With each leaf changed."""
    if not isinstance(value, tuple) or isinstance(value, Whole):
        return change(value)
    parts = [_rebuilt(part, change) for part in value]
    return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)


def _has_points(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def _loop(function: Any, given: tuple[Any, ...], result: Any, is_summed: bool) -> Any:
    """Python's source cannot vary with the arguments' kinds, so the loop is written out here."""
    names: list[str] = []
    scope = {"function": function, "__name__": function.__module__}

    def text(value: Any, is_result: bool = False) -> str:
        if isinstance(value, tuple) and not isinstance(value, Whole):
            parts = "".join(f"{text(part, is_result)}, " for part in value)
            if is_result or not hasattr(value, "_fields"):
                return f"({parts})"
            scope[type(value).__name__] = type(value)
            return f"{type(value).__name__}({parts})"
        names.append(name := f"a{len(names)}")
        if not (is_result or _has_points(value)):
            return repr(float(value)) if type(value) is Constant else name
        if np.ndim(value) < 2:
            return f"{name}[i]"
        return "({})".format("".join(f"{name}[{row}, i], " for row in range(len(value))))

    call = f"function{text(given)}"
    if is_summed:
        totals = [f"s{k}" for k in range(len(result))]
        lines = [" = ".join([*totals, "0.0"]), "for i in range(count):", f" terms = {call}"]
        lines += [f" s{k} += terms[{k}]" for k in range(len(result))]
        lines.append(f"return {', '.join(totals)},")
    else:
        lines = ["for i in range(count):", f" {text(result, True)} = {call}"]
    source = "\n ".join([f"def loop(count, {', '.join(names)}):", *lines])
    exec(compile(source, function.__code__.co_filename, "exec"), scope)
    return scope["loop"]


def _as_rows(value: Any, depth: int = 0) -> Any:
    """A plain tuple within a result becomes an array of rows."""
    if not isinstance(value, tuple):
        return value
    if depth and type(value) is tuple:
        return np.array(value)
    parts = [_as_rows(part, 1) for part in value]
    return tuple(parts) if type(value) is tuple else type(value)(*parts)


def _fused(function: Any, is_summed: bool) -> Any:
    variants: dict[Any, Any] = {}

    def by_numpy(given: tuple[Any, ...]) -> Any:
        result = function(*[value.array if type(value) is Whole else value for value in given])
        return tuple(float(terms.sum()) for terms in result) if is_summed else _as_rows(result)

    @wraps(function)
    def evaluate(*given: Any) -> Any:
        if not is_long(count := given[0].shape[-1] if given[0].ndim else 0):
            return by_numpy(given)
        leaves: list[Any] = []
        kinds: list[Any] = []
        _flatten(given, count, leaves, kinds)
        if (variant := variants.get(key := tuple(kinds))) is None:
            with np.errstate(all="ignore"):
                sample = by_numpy(_rebuilt(given, lambda v: v[..., :1] if _has_points(v) else v))
            loop = _loop(evaluate, given, sample, is_summed)
            options = _ANY_ORDER if is_summed else {}
            loop = compile_loop(
                loop, function.__name__, key, pipeline_class=without_aliases(), **options
            )
            variant = variants[key] = loop, _rebuilt(sample, np.asarray)
        loop, sample = variant
        if is_summed:
            return loop(count, *leaves)

        def result_like(part: Any) -> Any:
            leaves.append(np.empty((*part.shape[:-1], count), part.dtype))
            return leaves[-1]

        result = _rebuilt(sample, result_like)
        loop(count, *leaves)
        return result

    BODIES[evaluate] = function
    return evaluate


def pointwise(function: Callee) -> Callee:
    """A formula that NumPy evaluates on short arrays, and one compiled loop on long ones.

    Its first argument is an array with a value per point, or with a few rows of such values. The
    others are such arrays, numbers, tuples of these, or `Whole`. The formula must hold for a single
    point too, where the rows are a tuple.
    """
    return cast(Callee, _fused(function, False))


def summed(function: Callable[..., tuple[Any, ...]]) -> Callable[..., tuple[float, ...]]:
    """As `pointwise`, but each result is summed over this rank's points."""
    return _fused(function, True)
