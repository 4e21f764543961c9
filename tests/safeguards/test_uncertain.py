"""A proof over an uncertain set accepts a true claim, and no claim that is false by a little."""

from types import SimpleNamespace

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth.diagram.uncertainty._forms import Part, linear_fraction
from control_nonsmooth.robust import _worst_case_search
from control_nonsmooth.robust._bounds import UncertainLFT
from control_nonsmooth.robust.proof._cover import ProofTarget, Prover, RowWeights

s = ct.tf("s")


def is_proved(prover, **claim):
    target = ProofTarget(-np.ones(1), np.ones(1), **claim)
    # A claim that does not give way with the slack, and a search that never helps.
    incumbent = SimpleNamespace(claim=lambda _: target, challenge=lambda _: False, show=id)
    return prover.prove(incumbent) is not None


@pytest.fixture
def little_work(replace_everywhere):
    replace_everywhere("_WORK", 100.0)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("share", [0.98, 1.02])
def test_a_decay_is_proved_up_to_that_of_the_slowest_member(little_work, dt, share):
    pole = cn.uncertain("pole", 0.5, 0.3, 0.7) if dt else cn.uncertain("pole", -2, -3, -1)
    system, parts = linear_fraction(cn.tf(1, [1, -pole], dt))
    prover = Prover(system.select(slice(1, None), slice(1, None)), [], parts, np.inf)
    assert is_proved(prover, line=share * (np.log(0.7) / dt if dt else -1)) == (share < 1)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_a_narrow_spike_of_a_sampled_weight_counts(little_work, share):
    knots = np.array([2.99, 3, 3.01])
    weight = RowWeights(lambda w: np.interp(w, knots, [1, 10, 1])[:, None], knots, (1e-3, 1e3))
    system, parts = linear_fraction(cn.uncertain("k", 1.5, 1, 2) / (s + 4))
    prover = Prover(system, [Part("", False, 1, 1)], parts, np.inf, weight=weight)
    assert is_proved(prover, level=share * 10 * 2 / abs(3j + 4)) == (share > 1)


def test_a_bound_on_a_band_does_not_hide_an_instability_outside_it(monkeypatch):
    monkeypatch.setattr(_worst_case_search, "_spread", lambda count, *_: np.zeros((0, count)))
    p = cn.uncertain("p", 0, -1, 1)
    island = ((p - 0.7) ** 2 - 1e-6) / ((p - 0.7) ** 2 + 1e-4)  # negative within 0.001 of 0.7
    worst = cn.worst_case_gain(1e-3 / (s**2 + island * s + 4) + (2 - p) / (s + 1), band=(50, 100))
    assert worst.upper == np.inf


def test_a_gain_has_no_bound_while_stability_is_not_proved(monkeypatch):
    helpless = SimpleNamespace(prove=lambda *_: None, is_cut_short=True)
    monkeypatch.setattr(UncertainLFT, "stability", lambda _: helpless)
    with pytest.warns(UserWarning, match="not proved"):
        worst = cn.worst_case_gain(cn.uncertain("k", 1.5, 1, 2) / (s + 4), band=(3, 10))
    assert (worst.lower, worst.upper) == (pytest.approx(0.4), np.inf)
