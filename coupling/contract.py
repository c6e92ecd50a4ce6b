"""Checks that participants offer what the plan asks of them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ionweave.coupling.participant import Mesh, Participant, StepFailure, Values
from ionweave.coupling.plan import Field, Plan


class ContractError(Exception):
    """A field or mesh is missing or misshapen. No shorter step would help."""


def mesh_fault(mesh: Mesh) -> str | None:
    """What is wrong with one rank's part of a mesh, if anything."""
    points = np.asarray(mesh.points)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        return f"points have shape {points.shape}, not a row of 1 to 3 coordinates per point"
    count, dimension = points.shape
    if not np.isfinite(points).all():
        return "points are not all finite"
    for label, column in (("weights", mesh.weights), ("tags", mesh.tags)):
        if column is not None and np.shape(column) != (count,):
            return f"{label} have shape {np.shape(column)}, not ({count},)"
    if not np.isfinite(mesh.weights).all():
        return "weights are not all finite"
    if mesh.cells is None or not np.size(mesh.cells):
        return None
    cells = np.asarray(mesh.cells)
    corners = sorted({*range(2, dimension + 2), 2**dimension})
    if cells.ndim != 2 or cells.shape[1] not in corners or cells.dtype.kind not in "iu":
        return f"cells must be rows of {' or '.join(map(str, corners))} integers"
    if cells.min() < 0 or cells.max() >= count:
        return f"cells name points outside 0 to {count - 1}"
    return None


def declare(participant: Participant, meshes: Mapping[str, Mesh]) -> dict[str, Any]:
    """What one rank of a participant offers, as JSON data."""
    faults = {name: fault for name, mesh in meshes.items() if (fault := mesh_fault(mesh))}
    return {
        "reads": list(participant.reads),
        "writes": list(participant.writes),
        "faults": faults,
        "dimensions": {
            name: np.shape(mesh.points)[1] for name, mesh in meshes.items() if name not in faults
        },
    }


def _dimension(name: str, declaration: Mapping[str, Any], mesh: str | None, field: str) -> int:
    if mesh is None:
        return 0
    if mesh in declaration["faults"]:
        raise ContractError(f"Mesh '{mesh}' of {name}: {declaration['faults'][mesh]}.")
    if mesh not in declaration["dimensions"]:
        raise ContractError(
            f"{name} has no mesh '{mesh}', which field '{field}' lives on. Return it from meshes()."
        )
    return int(declaration["dimensions"][mesh])


def _offers(name: str, declaration: Mapping[str, Any], verb: str, field: Field) -> bool:
    if field.name in declaration[verb]:
        return True
    if field.optional:
        return False
    raise ContractError(
        f"{name} must {verb.removesuffix('s')} field '{field.name}' [{field.unit}], but its "
        f"`{verb}` lists only: {', '.join(declaration[verb]) or 'nothing'}."
    )


def resolve(plan: Plan, declarations: Iterable[tuple[str, Mapping[str, Any]]]) -> Plan:
    """The plan without the fields that nobody writes or reads, given every rank's declaration."""
    ranks: dict[str, list[Mapping[str, Any]]] = {}
    for name, declaration in declarations:
        ranks.setdefault(name, []).append(declaration)
    if set(ranks) != set(plan.participants):
        raise ContractError(
            f"The run needs {', '.join(plan.participants)}, but has {', '.join(ranks)}."
        )
    fields = []
    for field in plan.fields:
        writers = ranks[field.writer]
        if not all(_offers(field.writer, rank, "writes", field) for rank in writers):
            continue
        readers = {
            name: mesh
            for name, mesh in field.readers.items()
            if all(_offers(name, rank, "reads", field) for rank in ranks[name])
        }
        if not readers:
            continue
        dimensions = {
            _dimension(name, rank, mesh, field.name): f"mesh '{mesh}' of {name}"
            for name, mesh in {field.writer: field.mesh, **readers}.items()
            for rank in ranks[name]
        }
        if len(dimensions) > 1:
            sizes = " and ".join(f"{mesh} is {size}-D" for size, mesh in dimensions.items())
            raise ContractError(f"Field '{field.name}' cannot be mapped: {sizes}.")
        fields.append(replace(field, readers=readers))
    return replace(plan, fields=tuple(fields))


def shape_of(field: Field, mesh: Mesh | None) -> tuple[int, ...]:
    rows = () if mesh is None else (len(mesh.points),)
    return rows if field.components == 1 else (*rows, field.components)


def checked(values: Any, shapes: Mapping[str, tuple[int, ...]], name: str, method: str) -> Values:
    """The named fields out of what a participant's method returned."""
    # All are read before any is refused, since making one may need the other ranks.
    given = {field: values.get(field) for field in shapes} if isinstance(values, Mapping) else {}
    result = {}
    for field, shape in shapes.items():
        if given.get(field) is None:
            raise ContractError(f"{name} returned no field '{field}' from {method}().")
        try:
            result[field] = array = np.asarray(given[field], dtype=float)
        except (TypeError, ValueError):
            raise ContractError(f"Field '{field}' of {name} is not an array of numbers.") from None
        if array.shape != shape:
            raise ContractError(
                f"Field '{field}' from {method}() of {name} has shape {array.shape}, not {shape}."
            )
        if not np.isfinite(array).all():
            raise StepFailure(f"field '{field}' is not finite")
    return result
