"""Run all the code that users read: the README, the manual, docstrings, scripts and notebooks."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth.blocks import _registry
from control_nonsmooth.optimize._outcome import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
NOTEBOOKS = sorted(ROOT.glob("examples/notebooks/*.ipynb"))
MODULES = [found.name for found in pkgutil.walk_packages(cn.__path__, f"{cn.__name__}.")]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def each(name, paths):
    return pytest.mark.parametrize(name, paths, ids=lambda path: path.name)


def render_figures():
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", render_figures)
    monkeypatch.setattr(_registry, "_factories", dict(_registry._factories))


@each("page", [page for page in PAGES if "```python" in read(page)])
def test_page_runs(page):
    text, namespace = read(page), {}
    for block in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        padding = "\n" * text.count("\n", 0, block.start(1))  # tracebacks give the page's lines
        exec(compile(padding + block[1], page, "exec"), namespace)
    render_figures()


@pytest.mark.parametrize(
    "name", [name for name in MODULES if ">>>" in read(importlib.import_module(name).__file__)]
)
def test_docstring_examples(name):
    module = importlib.import_module(name)
    outcome = doctest.testmod(module, extraglobs={"cn": cn, "ct": ct, "np": np})
    assert outcome.attempted and not outcome.failed


@each("script", SCRIPTS)
def test_script_runs(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert f"`{script.name}`" in read("docs/examples.md")


@each("path", NOTEBOOKS)
def test_notebook_runs(path, monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    nbclient.execute(notebook, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


def test_readme_links_every_page_and_its_links_lead_somewhere():
    targets = {ROOT / link for link in re.findall(r"]\((docs/[^#)]*)", read("README.md"))}
    assert {page.name for page in set(PAGES) - targets} == {"README.md", "index.md"}
    assert all(target.exists() for target in targets)


def test_reference_has_every_public_function():
    documented = re.findall(r"auto(?:function|exception):: (\w+)$", read("docs/api.md"), re.M)
    assert set(documented) == {name for name in cn.__all__ if callable(getattr(cn, name))}


def test_every_reason_to_stop_is_explained():
    page = " ".join(read("docs/failures.md").split())
    for status in Status:
        assert " ".join(status.value.split()[:3]).rstrip(";,.") in page
