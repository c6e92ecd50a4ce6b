"""The manual's tables say what the roles declare, and released preCICE slots stay put."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from functools import cache
from pathlib import Path

import pytest

import ionweave
from ionweave.coupling import ERROR
from ionweave.coupling.precice.wire import Command, Task, Verdict, report_slots
from ionweave.participants.model.plan import plan_for, roles_of
from tests.swapping.test_precice_config import setup_of

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = (DOCS / "participants.md").read_text(encoding="utf-8")
ROWS = [
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in PAGE.splitlines()
    if line.startswith("| ")
]
CASES = {
    "finite": {"thermal": {}, "flow": {}, "coupling.scheme": "plain"},
    "small": {"thermal": {}, "mechanics": {}, "coupling.backend": "mpi"},
    "porous": {"mechanics": {}, "anode": {}, "cathode": {}, "separator": {}},
}


@cache
def setup(name):
    return setup_of("tiny", CASES[name])


def quoted(text):
    return re.findall(r"`([^`\n]+)`", text)


def test_the_tables_of_fields():
    tables = PAGE[PAGE.index("## The roles") : PAGE.index("### Measures")]
    rows = {quoted(row[0])[0]: row for row in ROWS if "`" in row[0] and f"| {row[0]} |" in tables}
    declared = {}
    for plan in (plan_for(setup(name)) for name in reversed(CASES)):
        for field in plan.fields:
            name = re.sub(r"^\w+\.", "ROLE." if ".heat" in field.name else "SIDE.", field.name)
            declared[name] = field, any(plan.is_fed_back(field, r) for r in field.readers)
    assert rows.keys() == declared.keys()
    for name, (field, is_fed_back) in declared.items():
        title, *_, mesh, unit, _ = rows[name]
        marks = " *" in title, "optional" in title, "an amount" in title
        assert marks == (is_fed_back, field.optional, field.conservative), name
        assert unit.translate(str.maketrans({"²": "2", "³": "3", "Ω": "Ohm"})) == field.unit, name
        own = (field.mesh or "none").replace("cathode_surface", "surface")
        assert own.replace("cathode", "SIDE") in mesh, name


@pytest.mark.parametrize("name", ["anode", "electrolyte", "thermal", "mechanics", "flow"])
def test_the_table_of_measures(name):
    (listed,) = (quoted(row[1]) for row in ROWS if row[0] == name)
    declared = roles_of(setup("finite"))[name].measures
    assert listed == [m for m in declared if " slice " not in m or m.startswith("Anode slice 1")]


def test_every_parameter_and_member_of_a_role_is_described():
    cell = setup("small").parameters
    parts = cell, cell.anode, cell.anode.materials[0], cell.electrolyte, cell.separator
    assert {field.name for part in parts for field in fields(part)} <= set(quoted(PAGE))
    words = re.findall(r"\w+", (DOCS / "roles.md").read_text(encoding="utf-8"))
    assert {name for name in dir(ionweave.Role) if name[0] != "_"} <= set(words)


def test_the_slots_are_those_of_release_1_and_of_the_manual():
    plan = plan_for(setup("small"))
    errors = {name: report_slots(plan, name, False, {ERROR: 9}).argmax() for name in plan.measures}
    assert errors == {"anode": 14, "cathode": 14, "electrolyte": 24, "thermal": 12, "mechanics": 8}
    page = (DOCS / "precice.md").read_text(encoding="utf-8")
    names = quoted(re.search(r"\| from 14 \| its `values`:(.*)", page)[1])
    values = dict(zip(names, range(14, 20), strict=True))
    numbers = dict(zip(quoted(re.search(r"\| 2 to 6 \|(.*)", page)[1]), range(2, 7), strict=True))
    step = ionweave.Step(**numbers, rate=(7, 8, 9, 10), extrapolation=(11, 12, 13), values=values)
    assert Command(Task.IDLE, Verdict.ACCEPT, step).slots(plan).tolist() == [*range(20), *[0] * 44]


def test_roles_load_without_petsc_or_mpi():
    code = (
        "import sys, ionweave; from ionweave.participants.model.plugins import declared;"
        "assert len(declared((), ionweave.Role)) == 6;"
        "assert not {'petsc4py', 'mpi4py'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], env=os.environ, check=True)
