"""Where the time schemes of higher order may be chosen, and where one is the default."""

from dataclasses import replace
from itertools import islice

from ionweave.errors import InputError
from ionweave.inputs.case.schema import Case
from ionweave.inputs.protocol.cycles import stretches
from ionweave.inputs.protocol.steps import Protocol
from ionweave.participants.model.deformation.roles import deforms
from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.plan import roles_of
from ionweave.participants.model.role import CELL
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.plating import Plating
from ionweave.participants.model.surface.sei import Sei

MANY_CYCLES = 10
"""From so many on, the time that is saved outweighs having one row per step."""


def _is_built_in(setup: Setup) -> bool:
    """A user's solver is promised at most three weights in a rate."""
    tables, roles = setup.tables.get("participants", {}), roles_of(setup)
    return all(
        str(role.solver).startswith("ionweave.participants.")
        and not tables.get(name, {}).keys() & {"command", "solver"}
        for name, role in roles.items()
    )


def _is_alone(setup: Setup) -> bool:
    """Only the built-in state-variable solver keeps enough states for a variable order."""
    return list(roles_of(setup)) == [CELL] and _is_built_in(setup)


def with_scheme(case: Case, setup: Setup, protocol: Protocol) -> tuple[Case, Setup]:
    if case.time.scheme == "bdf3" and (
        deforms(setup) or CouplingOptions.of(setup).backend == "precice" or not _is_built_in(setup)
    ):
        raise InputError(
            "the third order is not for finite strain, preCICE or a solver of your own",
            remedy='Use scheme = "bdf2".',
            key="time.scheme",
        )
    if case.time.scheme == "variable" and not _is_alone(setup):
        raise InputError(
            'the variable order is for model = "nsvm", without [thermal] or a solver of your own',
            remedy='Use scheme = "bdf2".',
            key="time.scheme",
        )
    ages = any(law.on(setup, side) for law in (Sei, Plating) for side in SIDES)
    if not ages or case.time.step or "scheme" in case.time.model_fields_set or not _is_alone(setup):
        return case, setup
    cycles = (stretch for stretch in stretches(protocol.entries) if stretch.is_cycle)
    if len(list(islice(cycles, MANY_CYCLES))) < MANY_CYCLES:
        return case, setup
    chosen = {"scheme": "variable"}
    case = case.model_copy(update={"time": case.time.model_copy(update=chosen)})
    return case, replace(setup, tables={**setup.tables, "time": {**setup.tables["time"], **chosen}})
