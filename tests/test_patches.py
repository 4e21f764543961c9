"""What an import changes in python-control is listed on one page, and done by one folder."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import control_nonsmooth as cn

PAGE = Path(__file__).parents[1] / "docs" / "python-control.md"

# Prints, for each import, the (owner, member) pairs that differ, with the files of their code.
SCRIPT = """
import copyreg, json, sys
import control, control.flatsys, control.matlab, control.optimal

def is_theirs(module):
    return module.partition(".")[0] == "control"

def snapshot():
    modules = [module for name, module in list(sys.modules.items()) if is_theirs(name)]
    classes = [
        item for module in modules for item in vars(module).values()
        if isinstance(item, type) and is_theirs(item.__module__)
    ]
    found = {(o.__name__, key): item for o in modules + classes for key, item in vars(o).items()}
    found |= {(o.__name__, "copyreg.pickle"): copyreg.dispatch_table.get(o) for o in classes}
    return found | {("defaults", key): item for key, item in control.config.defaults.items()}

def file_of(item):
    return getattr(getattr(getattr(item, "fset", item), "__code__", None), "co_filename", "")

changes, before = {}, snapshot()
for statement in sys.argv[1:]:
    exec(statement, {})
    after = snapshot()
    changes[statement] = [
        (*key, file_of(after.get(key))) for key in before | after
        if before.get(key, ...) is not after.get(key, ...)
    ]
    before = after
print(json.dumps(changes))
"""
IMPORTS = "import control_nonsmooth", "import control_nonsmooth.matlab"
SOLVERS = "from control_nonsmooth import *"


@pytest.fixture(scope="module")
def changes():
    command = [sys.executable, "-c", SCRIPT, IMPORTS[0], SOLVERS, IMPORTS[1]]
    run = subprocess.run(command, capture_output=True, cwd=Path(cn.__file__).parents[1])
    assert not run.returncode, run.stderr.decode()
    return json.loads(run.stdout)


def listed(statement):
    section = PAGE.read_text(encoding="utf-8").split(f"## On `{statement}`\n")[1].split("\n## ")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("| `")]
    return {
        (owner, member)
        for owners, members in rows
        for owner in re.findall(r"`(.+?)`", owners)
        for member in re.findall(r"`(.+?)`", members)
    }


@pytest.mark.parametrize("statement", IMPORTS)
def test_the_page_lists_exactly_what_an_import_changes(changes, statement):
    assert {(owner, member) for owner, member, _ in changes[statement]} == listed(statement)


def test_loading_the_solvers_changes_nothing_more(changes):
    assert changes[SOLVERS] == []


def test_one_folder_makes_all_changes(changes):
    files = {file for found in changes.values() for *_, file in found}
    assert {Path(file).parent.name for file in files} == {"_patches"}
