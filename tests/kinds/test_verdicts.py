"""The evidence of a verdict reaches the user, whatever measure carries it."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.crosscheck._checks import WrittenLoop
from control_nonsmooth.kinds.delays import _h2_norm, _loop, _step
from control_nonsmooth.measures._measure import Verdict, largest_of
from control_nonsmooth.systems import _loop as loops
from control_nonsmooth.systems import _norm
from control_nonsmooth.systems._peaks import Evidence

s = ct.tf("s")


def test_a_nyquist_test_that_cannot_decide_is_not_called_unstable():
    omega = np.geomspace(0.01, 10, 100)
    data = ct.frd(1 / (1j * omega + 1), omega)
    with pytest.warns(UserWarning, match="cannot decide: the data end at 10 rad/s"):
        report = cn.evaluate(cn.feedback(data, 100), goals.Gain(0, 0, 1))
    assert np.isnan(report.values[0])
    assert "stability undecided" in str(report) and "unstable loop" not in str(report)
    assert "unstable loop" in str(cn.evaluate(cn.feedback(data, -2), goals.Gain(0, 0, 1)))


def test_nor_is_an_undecided_member_of_an_uncertain_set():
    omega = np.geomspace(0.01, 10, 100)
    loop = cn.feedback(ct.frd(1 / (1j * omega + 1), omega), cn.uncertain("k", 100, 99, 101))
    for analysis in cn.worst_case_gain, cn.robust_stability:
        with pytest.warns(UserWarning, match="Stability is undecided with k = "):
            assert "unstable" not in analysis(loop).message
    with pytest.warns(UserWarning, match="cannot decide"):
        report = cn.evaluate(loop, goals.Gain(0, 0, 1))
    assert "undecided" in str(report) and "unstable" not in str(report)


@pytest.mark.parametrize("call", [cn.evaluate, lambda T, goal: cn.tune(T, goal, random_starts=0)])
@pytest.mark.parametrize(
    ("module", "name", "value", "goal", "warning"),
    [
        (_loop, "_LOOSE", 0.5, goals.Gain(0, 0, 2), "a peak gain is proved only"),
        (_loop, "complete", lambda *_: False, goals.Poles(0.1), "could not all be counted"),
        (_h2_norm, "_ACCURACY", -1, goals.Variance(0, 0), "an H2 norm is accurate only"),
        (_step, "TOLERANCE", -1, goals.StepEnvelope(0, 0, -1, 2, 5), "a step response is accurate"),
    ],
)
def test_a_verification_that_falls_short_warns(
    monkeypatch, call, module, name, value, goal, warning
):
    monkeypatch.setattr(module, name, value)
    loop = cn.feedback(cn.delay(0.3) / (s + 1), cn.param("k", 1.0, 0.9, 1.1))
    with pytest.warns(UserWarning, match=f"In the loop, .*{warning}"):
        call(loop, goal)


def test_a_maximum_rests_on_all_its_parts_and_is_stored_without_them():
    evidence = Evidence(basis=("sampled",))
    verdict = largest_of(Verdict(1.0, bounds=(0.9, 1.5), evidence=(evidence,)), Verdict(1.2))
    assert (verdict.value, verdict.bounds, len(verdict.evidence)) == (1.2, (1.2, 1.5), 1)
    stored = pickle.loads(pickle.dumps(verdict))
    assert (stored.bounds, stored.evidence) == ((1.2, 1.5), ())


@pytest.mark.parametrize(
    "goal",
    [
        goals.WeightedGain("r[0]", "e[0]", 2, 3),
        goals.MinLoopGain("y", 1e-3),
        goals.Margins("y", 6, 30),
    ],
    ids=["weighted", "inverse", "scaled"],
)
def test_level_crossings_find_the_peak_of_any_curve_that_the_grid_misses(monkeypatch, goal):
    mode = ct.ss(0.02 * s / (s**2 + 0.02 * s + 100))
    G = ct.append(ct.ss(0.3 - 0.25 * mode), ct.ss(0.2 / (s + 1))) + ct.ss(
        [], [], [], [[0, 3], [0.01, 0.3]]
    )
    G = ct.ss(G, inputs=["e[0]", "e[1]"], outputs=["y[0]", "y[1]"])
    error = ct.summing_junction(["r", "-y"], "e", dimension=2)
    loop = cn.interconnect([G, error], inputs="r", outputs="y")
    seen = cn.evaluate(loop, goal).values[0]
    monkeypatch.setattr(loops, "frequency_grid", lambda *_, **__: np.array([0, 0.1, np.inf]))
    assert cn.evaluate(loop, goal).values[0] == pytest.approx(seen, rel=1e-6)
    # Without the crossings, and without the second route that would notice, the peak is missed.
    monkeypatch.setattr(WrittenLoop, "confirm", lambda *_: None)
    monkeypatch.setattr(_norm, "_MAX_LEVELS", 0)
    assert cn.evaluate(loop, goal).values[0] < 0.999 * seen
