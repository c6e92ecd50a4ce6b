"""One source for two speeds: NumPy in a short run, and compiled loops in a long one.

On arrays this short NumPy's cost is per call. A function that keeps to arithmetic, slices and the
operations below can also be compiled as it stands. Each operation has a loop to take its place
there, which passes over the zeros that these matrices mostly hold.
"""

import atexit
import gc
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.numerics.compiler import report_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

LONG_RUN = 1000
"""Steps with a Jacobian of their own. Compiled loops would by then have saved their loading."""
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_LOOPS: dict[Any, Any] = {}


def as_written(function: Function) -> Function:
    return function


def callable_in_loops(function: Function) -> Function:
    _LOOPS[function] = function
    return function


def _replaces(operation: Any) -> Callable[[Function], Function]:
    return lambda loop: _LOOPS.setdefault(operation, loop)


def _giving(loop: Any) -> Any:
    return lambda *_: loop


@cache
def _prepared() -> str:
    """Tell Numba of the operations. Returns a key to their source, since Numba itself
    would notice a change in a function's own file only."""
    from numba.extending import overload

    report_compiling()
    # Python would otherwise search all of Numba for garbage as it exits, for a third of a second.
    atexit.register(gc.freeze)
    for operation, loop in _LOOPS.items():
        overload(
            operation, jit_options=_OPTIONS | {"forceinline": operation is _add}, strict=False
        )(_giving(loop))
    files = sorted({function.__code__.co_filename for function in _LOOPS})
    sources = [Path(name).read_bytes() for name in files]
    return sha256(b"".join(sources)).hexdigest()[:16]


@cache
def compiled(function: Any) -> Any:
    import numba

    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__name__}_{_prepared()}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(copy)
    except RuntimeError:
        # No folder for the cache can be written to, and compiling in every run would not pay.
        return function


def times(matrix: Array, vector: Array) -> Array:
    return matrix.dot(vector)


@_replaces(times)
def _times(matrix: Array, vector: Array) -> Array:
    result = np.empty(len(matrix))
    for row in range(len(matrix)):
        result[row] = inner(matrix[row], vector)
    return result


def inner(first: Array, second: Array) -> float:
    return first.dot(second)


@_replaces(inner)
def _inner(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@callable_in_loops
def _span(row: Array) -> tuple[int, int]:
    """Outside it, the row is zero."""
    first, last = 0, len(row)
    while first < last and row[first] == 0:
        first += 1
    while first < last and row[last - 1] == 0:
        last -= 1
    return first, last


@callable_in_loops
def _add(
    to: Array, row: int, factor: float, rows: Array, other: int, first: int, last: int
) -> None:
    # An unsigned index needs no test for counting from the end, so the loop can be vectorised.
    for column in range(np.uintp(first), np.uintp(last)):
        to[row, column] += factor * rows[other, column]


def product(left: Array, right: Array) -> Array:
    return left.dot(right)


@_replaces(product)
def _product(left: Array, right: Array) -> Array:
    result = np.zeros((len(left), right.shape[1]))
    for k in range(len(right)):
        first, last = _span(right[k])
        for row in range(len(left)):
            if left[row, k] != 0:
                _add(result, row, left[row, k], right, k, first, last)
    return result


def inverse(matrix: Array) -> Array:
    """Of a singular matrix it is not finite."""
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


@_replaces(inverse)
def _inverse(matrix: Array) -> Array:
    size = len(matrix)
    upper, result = matrix.copy(), np.zeros((size, size))
    for k in range(size):
        result[k, k] = 1.0
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            if abs(upper[row, k]) > abs(upper[pivot, k]):
                pivot = row
        for column in range(size if pivot != k else 0):
            upper[k, column], upper[pivot, column] = upper[pivot, column], upper[k, column]
            result[k, column], result[pivot, column] = result[pivot, column], result[k, column]
        right, left = _span(upper[k])[1], _span(result[k])
        for row in range(k + 1, size):
            if upper[row, k] != 0:
                factor = -upper[row, k] / upper[k, k]
                _add(upper, row, factor, upper, k, k + 1, right)
                _add(result, row, factor, result, k, left[0], left[1])
    for k in range(size - 1, -1, -1):
        for later in range(k + 1, size):
            if upper[k, later] != 0:
                _add(result, k, -upper[k, later], result, later, 0, size)
        scale = 1 / upper[k, k]
        for column in range(size):
            result[k, column] *= scale
    return result


def joined(first: Array, second: Array) -> Array:
    """Along their first axis."""
    return np.concatenate((first, second))


@_replaces(joined)
def _joined(first: Array, second: Array) -> Array:
    result = np.empty((len(first) + len(second),) + first.shape[1:])  # noqa: RUF005
    flat, head, tail = result.ravel(), first.ravel(), second.ravel()
    for k in range(len(head)):
        flat[k] = head[k]
    for k in range(len(tail)):
        flat[len(head) + k] = tail[k]
    return result


def taken(vector: Array, places: Any) -> Array:
    return vector[places]


@_replaces(taken)
def _taken(vector: Array, places: Any) -> Array:
    result = np.empty(len(places))
    for k in range(len(places)):
        result[k] = vector[places[k]]
    return result


def add_at(array: Array, places: Any, values: Array) -> None:
    """`places` differ, and index the flattened array, which must be contiguous."""
    array.ravel()[places] += values


@_replaces(add_at)
def _add_at(array: Array, places: Any, values: Array) -> None:
    flat = array.ravel()
    for k in range(len(places)):
        flat[places[k]] += values[k]


def on_lines(edges: Any, keys: Any, lines: Array, which: Any, x: Array) -> tuple[Array, Array]:
    """Values and slopes of piecewise linear curves, in groups that share their edges.

    Each of the sorted `edges` is its group plus i times its x. `keys` has the group of each `x` as
    its real part, and is overwritten. `lines` has rows of x, y and slope. The two rows of `which`
    give each result's place in `x`, and how far its curve's lines lie beyond its group's edges.
    """
    keys.imag, places = x, which[0]
    start, y, slopes = lines.take(edges.searchsorted(keys)[places] + which[1], 0, None, "clip").T
    return y + slopes * (x[places] - start), slopes


@_replaces(on_lines)
def _on_lines(edges: Any, keys: Any, lines: Array, which: Any, x: Array) -> tuple[Array, Array]:
    found, span = np.zeros(len(x), np.intp), len(edges)
    while span > 1:
        # All bisect together, so that none waits for the memory alone.
        half = span // 2
        for k in range(len(x)):
            edge, group = edges[found[k] + half - 1], keys[k].real
            found[k] += half * ((edge.real < group) | ((edge.real == group) & (edge.imag < x[k])))
        span -= half
    values, slopes = np.empty(which.shape[1]), np.empty(which.shape[1])
    for k in range(len(values)):
        row = found[which[0, k]] + which[1, k]
        values[k] = lines[row, 1] + lines[row, 2] * (x[which[0, k]] - lines[row, 0])
        slopes[k] = lines[row, 2]
    return values, slopes


def on_even_rows(x: Array, rows: Array, table: Any) -> tuple[Array, Array]:
    """The real and imaginary parts of a table, interpolated in `rows` that rise evenly from 0."""
    found = np.interp(x, rows, table)
    return found.real, found.imag


@_replaces(on_even_rows)
def _on_even_rows(x: Array, rows: Array, table: Any) -> tuple[Array, Array]:
    real, imaginary, last = np.empty(x.shape), np.empty(x.shape), len(rows) - 1
    for k in range(x.size):
        place = x.flat[k] / rows[1]
        place = min(place, last) if place > 0 else 0.0
        row = min(int(place), last - 1)
        found = table[row] + (place - row) * (table[row + 1] - table[row])
        real.flat[k], imaginary.flat[k] = found.real, found.imag
    return real, imaginary


def weighted(weights: Array, rows: Any) -> Array:
    """The sum of a matrix's rows."""
    return weights.dot(rows)


@_replaces(weighted)
def _weighted(weights: Array, rows: Any) -> Array:
    result = np.zeros(rows.shape[1])
    for k in range(len(weights)):
        for column in range(len(result)):
            result[column] += weights[k] * rows[k, column]
    return result


def each_times(matrix: Array, vectors: Any) -> Array:
    """A column for each of a tuple of vectors."""
    return matrix.dot(np.array(vectors).T)


@_replaces(each_times)
def _each_times(matrix: Array, vectors: Any) -> Array:
    result = np.zeros((len(matrix), len(vectors)))
    for column in range(len(vectors)):
        vector = vectors[column]
        for row in range(len(matrix)):
            for k in range(len(vector)):
                result[row, column] += matrix[row, k] * vector[k]
    return result
