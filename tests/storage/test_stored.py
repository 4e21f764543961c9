"""Pickles of every released format open whole, and new ones name nothing that may move."""

import copy
import gzip
import io
import pickle
import re
import subprocess
import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import stored_examples

import control_nonsmooth as cn
from control_nonsmooth import _storage

HERE, PACKAGE = Path(__file__).parent, Path(cn.__file__).parent
RELEASED = sorted(path.name.partition(".")[0] for path in HERE.glob("*.pickle.gz"))


def opened(name):
    return pickle.loads(gzip.decompress((HERE / name).read_bytes()))


def assert_same(found, expected, where=""):
    if isinstance(expected, dict):
        assert list(found) == list(expected), where
        for key in expected:
            assert_same(found[key], expected[key], f"{where}/{key}")
    elif isinstance(expected, list | tuple):
        for own, other in zip(found, expected, strict=True):
            assert_same(own, other, where)
    elif isinstance(expected, str | None):
        assert found == expected, where
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-13, err_msg=where)


@pytest.fixture(scope="module")
def fresh():
    return stored_examples.examples()


@pytest.mark.parametrize("release", RELEASED)
def test_released_pickles_open_whole_and_can_be_stored_again(release):
    examples, facts = opened(f"{release}.pickle.gz"), opened(f"{release}.facts.gz")
    assert_same(stored_examples.facts(examples), facts)
    assert_same(stored_examples.facts(pickle.loads(pickle.dumps(examples))), facts)


@pytest.mark.parametrize("release", RELEASED)
def test_released_results_plot(release):
    for name, (result, _) in opened(f"{release}.pickle.gz")["results"].items():
        result = getattr(result, "result", result)
        for convergence in False, True:
            plot = result.plot(convergence=convergence)
            assert plot.lines[0, 0] or not result.info.success, name
            plt.close("all")


@pytest.mark.parametrize("release", RELEASED)
def test_released_tunables_can_be_tuned(release):
    C = opened(f"{release}.pickle.gz")["tunables"]["pid"]
    P = cn.augw(stored_examples.LAGS, stored_examples.WEIGHT, 0.2)
    twin = cn.tunable_pid("pi", name="C").with_bounds(kp=(0, 5)).with_fixed(ki=0.2)
    assert cn.hinfstruct(P, C).parameters == cn.hinfstruct(P, twin).parameters


OPENER = """
import gzip, pickle, sys
for path in sys.argv[1:]:
    item = pickle.load(gzip.open(path))
    item = item["results"]["pid"][0] if isinstance(item, dict) else item
    shown = round(item.dcgain()) if hasattr(item, "dcgain") else repr(item).split()[0]
    layers = "_storage", "report", "matlab"
    print(shown, *(name for name in layers if f"control_nonsmooth.{name}" in sys.modules))
"""


def opened_elsewhere(*paths):
    """Open pickles in a process that imported nothing; tell what each is, and what it loaded."""
    script = f"import sys; sys.path[:0] = {[str(HERE.parent), str(PACKAGE.parent)]}{OPENER}"
    run = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert not run.returncode, run.stderr
    return run.stdout.splitlines()


@pytest.mark.parametrize("release", RELEASED)
def test_released_pickles_open_in_a_process_that_imported_nothing(release):
    assert opened_elsewhere(HERE / f"{release}.pickle.gz") == ["gamma _storage report matlab"]


def test_a_pickle_loads_only_the_layers_that_it_needs(fresh, tmp_path):
    """A state-space model of python-control's needs nothing of this package."""
    items = ct.ss(-1, 1, 100, 0), fresh["tunables"]["pid"], fresh["results"]["pid"][0], fresh
    paths = [tmp_path / str(k) for k in range(len(items))]
    for path, item in zip(paths, items, strict=True):
        path.write_bytes(gzip.compress(pickle.dumps(item)))
    assert opened_elsewhere(*paths) == [
        "100",
        "Tunable _storage",
        "gamma _storage report",
        "gamma _storage report matlab",
    ]


def test_storage_imports_nothing_by_name():
    """`test_layout` sees only import statements."""
    for path in (PACKAGE / "_storage").glob("*.py"):
        assert not re.search(r"import_module|__import__", path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("kind", ["quasi-polynomial", "removable"])
def test_an_example_holds_the_kind_that_it_is_named_for(fresh, kind):
    assert kind.encode() in pickle.dumps(fresh["tunables"][kind])


def test_new_pickles_name_only_the_entry_point(fresh):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    again = Spy(io.BytesIO(pickle.dumps(fresh))).load()
    assert {name for name in named if name.startswith("control")} == {
        "control_nonsmooth._storage.load"
    }
    assert_same(stored_examples.facts(again), stored_examples.facts(fresh))
    assert_same(stored_examples.facts(copy.deepcopy(fresh)), stored_examples.facts(fresh))


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade the package"):
        _storage.load(_storage.VERSION + 1, "pid", {})
