"""Problems of the stress test in which crossed features once gave a wrong answer."""

import importlib
from pathlib import Path

import pytest

CASES = {
    "rounding beside three integrators is no unbounded weight": 1842,
    "nor is a direct term that rounding made": 11172,
    "a worst member is confirmed between the nodes": 2343,
    "a double integrator that rounding splits has no false peak": 2519,
    "worst dynamics need no pole at nearly zero": 10625,
    "an H2 norm keeps its digits where a slow pole cancels": 10731,
    "a mode just below the Nyquist frequency is found": 10769,
    "integrating data in an opened loop are warned of": 20356,
    "a discrete step response keeps its digits on a companion form": 100619,
    "the second route allows for the blur of clustered poles": 100681,
    "a weighted gain keeps its digits behind a shift register": 200443,
}


@pytest.mark.parametrize("seed", CASES.values(), ids=CASES)
def test_the_independent_judge_agrees(seed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    outcome = importlib.import_module("crossed.trial").judge(seed)
    assert outcome.verdict in ("solved", "warned"), outcome
