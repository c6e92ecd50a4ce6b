"""What compiled loops need to reach a place's six neighbours: three up the axes, and three down.

Indices are unsigned, since the test for a negative one keeps a loop from being vectorised.
"""

from typing import Any

import numpy as np

from ionweave.participants.numerics.compiled import inlined


@inlined
def steps_from(offsets: Any, colour: Any) -> Any:
    row = offsets[colour]
    up = np.uint64(row[0]), np.uint64(row[1]), np.uint64(row[2])
    return up[0], up[1], up[2], np.uint64(row[3]), np.uint64(row[4]), np.uint64(row[5])


@inlined
def around(place: Any, steps: Any) -> Any:
    up = place + steps[0], place + steps[1], place + steps[2]
    return up[0], up[1], up[2], place + steps[3], place + steps[4], place + steps[5]


@inlined
def around_node(layout: Any, node: Any) -> Any:
    """Its place, and its neighbours'. `layout` is the lattice's."""
    places, nodes, offsets = layout
    place = np.uint64(places[node])
    # A branch on the colour would be mispredicted wherever a run of nodes ends.
    shift = np.uint64(place >= len(nodes) // 2) * np.uint64(offsets[1, 0] - offsets[0, 0])
    return place, around(place + shift, steps_from(offsets, 0))


@inlined
def single(value: Any) -> Any:
    """A weight that is held in single precision, or as the upper half of those bits."""
    if isinstance(value, np.uint16):
        return np.uint32(np.uint32(value) << np.uint32(16)).view(np.float32)
    return value


@inlined
def on_edges(values: Any, place: Any, near: Any) -> Any:
    """From an array shaped (3, place), in which an edge is held by its lower end."""
    up = single(values[0, place]), single(values[1, place]), single(values[2, place])
    down = single(values[0, near[3]]), single(values[1, near[4]]), single(values[2, near[5]])
    return up[0], up[1], up[2], down[0], down[1], down[2]


@inlined
def at(values: Any, near: Any) -> Any:
    up = values[near[0]], values[near[1]], values[near[2]]
    return up[0], up[1], up[2], values[near[3]], values[near[4]], values[near[5]]


@inlined
def dot(a: Any, b: Any) -> Any:
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) + (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@inlined
def less(value: Any, a: Any) -> Any:
    return value - a[0], value - a[1], value - a[2], value - a[3], value - a[4], value - a[5]


@inlined
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3], a[4] * b[4], a[5] * b[5]


@inlined
def added(a: Any) -> Any:
    return (a[0] + a[1] + a[2]) + (a[3] + a[4] + a[5])
