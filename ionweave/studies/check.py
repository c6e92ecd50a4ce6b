"""Reading every input of a case, and saying what a run would be, without solving anything."""

import os
from pathlib import Path
from typing import Any

from ionweave.errors import locating
from ionweave.inputs.case import CaseSource, Overrides, Prepared, load_case, prepare
from ionweave.outputs.design import design_of
from ionweave.participants.model.options import uses_stencils
from ionweave.runtime.launch.arrangement import Arrangement, arrange
from ionweave.runtime.launch.mpi_library import find_mpi
from ionweave.runtime.launch.ranks import estimate_unknowns

# Rounded up from the peak memory in the summaries of 3-D runs.
_BYTES_PER_RANK = {False: 120e6, True: 210e6}
_BYTES_PER_UNKNOWN = {False: 1.2e3, True: 0.3e3}
"""With sparse matrices, and with stencils."""


def expected_memory(prepared: Prepared, arrangement: Arrangement) -> float:
    """In bytes, over all of a run's processes."""
    processes = 1 if arrangement.backend == "inprocess" else sum(arrangement.ranks.values()) + 1
    unknowns = sum(estimate_unknowns(prepared.setup).values())
    kind = uses_stencils(prepared.setup)
    return processes * _BYTES_PER_RANK[kind] + unknowns * _BYTES_PER_UNKNOWN[kind]


def arranged(prepared: Prepared, hostfile: Path | None = None) -> Arrangement:
    """The run's processes, once it is sure that they can be started."""
    with locating(file=prepared.case.source):
        arrangement = arrange(prepared.setup, prepared.case.folder, hostfile)
        if arrangement.backend != "inprocess":
            find_mpi()
        if arrangement.backend == "precice":
            from ionweave.runtime.worker.precice import configuration

            configuration(
                prepared.setup, arrangement.directory, is_local=arrangement.is_on_one_host
            )
    return arrangement


def check(
    case: CaseSource, *, overrides: Overrides = (), hostfile: str | os.PathLike[str] | None = None
) -> dict[str, Any]:
    """Read every input of a case, as `ionweave check` does, and solve nothing.

    Args:
        case: The path of a case file, the name of an example, or a dictionary of a case's keys.
        overrides: Keys to change, as a mapping or as "KEY=VALUE" strings.
        hostfile: A file that lists the hosts to plan for.

    Returns:
        A dictionary with "setup", the `Setup` that participants would get; "design", as in a run's
        summary; "capacities", in A h of the whole cell by side; "one_c", in A; "unknowns" and
        "ranks", by participant; "memory_bytes", the expected peak; and "notes", as sentences.

    Raises:
        InputError: An input is bad.
    """
    prepared = prepare(load_case(case, overrides))
    arrangement = arranged(prepared, None if hostfile is None else Path(hostfile))
    share = prepared.setup.simulated_share
    return {
        "setup": prepared.setup,
        "design": design_of(prepared),
        "capacities": {side: own / share for side, own in prepared.capacities.items()},
        "one_c": prepared.protocol.one_c,
        "unknowns": estimate_unknowns(prepared.setup),
        "ranks": arrangement.ranks,
        "memory_bytes": expected_memory(prepared, arrangement),
        "notes": [str(note) for note in prepared.notes],
    }
