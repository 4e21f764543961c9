"""The second route catches faults that are planted in the first, and passes sound results."""

import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.crosscheck._equations import SignalEquations
from control_nonsmooth.design import _design
from control_nonsmooth.diagram.opening import _visible
from control_nonsmooth.frequency._leaves import Delay
from control_nonsmooth.frequency._table import Table
from control_nonsmooth.measures._peak_gain import PeakGain
from control_nonsmooth.robust import _study
from control_nonsmooth.synthesis import _goal_loops
from control_nonsmooth.systems import _hidden_modes
from control_nonsmooth.systems._realization import Realization
from control_nonsmooth.systems._response import balanced, solve_response

s = ct.tf("s")
DT = 0.1
SUM = ct.tf(DT, [1, -1], DT)
LAG = 1 / (s + 1) ** 2
QUICK = {"random_starts": 0, "max_iter": 3}


def disagreement(match=""):
    return pytest.raises(RuntimeError, match=f"Two independent checks of .*{match}")


def cascade(G, C, outer, K):
    """An inner loop of G and C, with `y2` its output, inside one of `outer` and K."""
    parts = [(G, "u", "y2"), (C, "e2", "u"), (outer, "y2", "y"), (K, "e", "v")]
    sums = [ct.summing_junction(["r", "-y"], "e"), ct.summing_junction(["v", "-y2"], "e2")]
    named = [cn.ss(X, inputs=u, outputs=y) for X, u, y in parts]
    return cn.interconnect(named + sums, inputs="r", outputs="y")


def plant_in_forms(monkeypatch, change):
    """Let every standard form come out changed."""
    sound = _design.standard_forms

    def faulty(loops):
        unknowns, forms = sound(loops)
        return unknowns, [change(form) for form in forms]

    monkeypatch.setattr(_design, "standard_forms", faulty)


def scaled(**factors):
    def change(form):
        matrices = {key: factor * getattr(form.plant, key) for key, factor in factors.items()}
        return replace(form, plant=replace(form.plant, **matrices))

    return change


def respond_alike_in_norm(first, second, pole, poles):
    """A test of a removed mode that bounds rounding by norms, which a bad scaling inflates."""
    rates = abs(poles - bool(first.period))
    reach = np.quantile(rates[rates > 1e-7 * rates.max()], [0, 0.5])
    whole, part = (solve_response(own, pole + reach * (0.31 + 0.17j)) for own in (first, second))
    noise = 1e-14 * np.linalg.norm(first.B) * np.linalg.norm(first.C) / reach[:, None, None]
    return (abs(whole - part) <= 1e-6 * abs(whole) + noise).all()


def test_poles_that_are_taken_for_hidden_behind_a_shift_register(monkeypatch):
    late = ct.ss(ct.tf(1, [1] + [0] * 8, DT))
    G = ct.sample_system(ct.ss(1 / ((s + 1) * (0.3 * s + 1))), DT) * late
    C = cn.param("kp", 0.5) + cn.param("ki", 0.3) * SUM
    loop = cascade(G, C, ct.sample_system(ct.ss(1 / (5 * s + 1)), DT), 0.1 + 0.002 * SUM)
    load = goals.WeightedGain("u", "y", left=1 / (s + 0.01))
    robust = goals.Sensitivity("u", 1.2, openings="y")
    assert cn.tune(loop, load, robust, random_starts=0).hard[0] == pytest.approx(1, abs=1e-3)

    monkeypatch.setattr(_hidden_modes, "evenly_scaled", balanced)
    monkeypatch.setattr(_hidden_modes, "respond_alike", respond_alike_in_norm)
    with disagreement(r"hard\[0\], Sensitivity.* rad/s, its value is .* but .* as written") as info:
        cn.tune(loop, load, robust, random_starts=0)
    attempt = pickle.loads(pickle.dumps(info.value)).result
    assert not attempt.info.success
    assert attempt.info.message == str(info.value)
    assert set(attempt.parameters) == {"kp", "ki"}
    with disagreement():
        cn.evaluate(loop, robust)


@pytest.mark.parametrize(
    "goal",
    [
        goals.Gain("v", "y2", 2, openings="y"),
        goals.Margins("u", 6, 45, openings="y"),
        goals.Variance("v", "y2", openings="y"),
        goals.Passivity("v", "e2", openings="y"),
        goals.Poles(0.1, openings="y"),
    ],
    ids=repr,
)
def test_an_opening_that_is_left_closed(monkeypatch, goal):
    loop = cascade(LAG, cn.param("k", 1.0), 1 / (s + 1), 1 + 0.3 / s)
    assert np.isfinite(cn.evaluate(loop, goal).values[0])
    sound = _goal_loops._signals
    monkeypatch.setattr(_goal_loops, "_signals", lambda *given: (*sound(*given)[:2], ()))
    with disagreement():
        cn.evaluate(loop, goal)


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize("plant", ["model", "sampled", "delay", "data", "function"])
def test_a_standard_form_that_is_one_percent_off(monkeypatch, plant, factor):
    G = {
        "model": LAG,
        "sampled": ct.sample_system(LAG, DT),
        "delay": LAG * cn.delay(0.3),
        "data": ct.frd(LAG, np.geomspace(1e-2, 1e2, 200)),
        "function": cn.analytic(lambda s: np.exp(-np.sqrt(s + 1))),
    }[plant]
    loop = cn.feedback(G * cn.param("k", 1.0, 0.9, 1.1))
    cn.hinfstruct(loop, **QUICK)
    plant_in_forms(monkeypatch, scaled(C=factor, D=factor))
    with disagreement("the closed loop"):
        cn.hinfstruct(loop, **QUICK)


def test_the_plant_of_a_list_is_named(monkeypatch):
    plant_in_forms(monkeypatch, lambda form: scaled(A=1 + 0.1 * (form.plant.nstates == 3))(form))
    with disagreement("of plant 1 disagree"):
        cn.stabilize([LAG, LAG / (s + 2)], **QUICK)


def test_a_wrong_delay_moves_the_abscissa(monkeypatch):
    plant_in_forms(monkeypatch, lambda form: replace(form, frequency_leaves=(Delay(1.05),)))
    with disagreement("has a pole at s = .* has none there"):
        cn.stabilize(cn.delay(1) / s, decay=0.5, random_starts=0)


def test_a_wrong_table_of_data(monkeypatch):
    sound = Table.in_closed_loop
    monkeypatch.setattr(Table, "in_closed_loop", lambda *given: sound(*given).conj())
    loop = cn.feedback(ct.frd(LAG, np.geomspace(1e-2, 1e2, 200)) * (cn.param("k", 1.0) / (s + 1)))
    with disagreement("its value is"):
        cn.evaluate(loop, goals.Gain(0, 0, 1))


@pytest.mark.parametrize("dt", [0, DT])
def test_an_unstable_mode_that_no_response_shows(monkeypatch, dt):
    def without_last_state(form):
        A, B, C, D = (getattr(form.plant, key) for key in "ABCD")
        return replace(form, plant=Realization(A[:1, :1], B[:1], C[:, :1], D, dt))

    G = ct.ss(np.diag([0.5, 1.001] if dt else [-1, 0.01]), [[1], [0]], [[1, 0]], 0, dt)
    plant_in_forms(monkeypatch, without_last_state)
    with disagreement("the diagram as written has a pole at s = 0.0"):
        cn.stabilize(G, **QUICK)


def test_a_faint_unstable_mode_that_an_opened_loop_drops(monkeypatch):
    def stable_part(system, minimal):
        kept = np.flatnonzero(system.A.diagonal() < 0)
        return Realization(system.A[kept][:, kept], system.B[kept], system.C[:, kept], system.D, 0)

    G = ct.ss(np.diag([-1, 0.5]), [[1], [1e-2]], [[1, 1e-2]], 0)
    loop = cascade(G, cn.param("k", 1.0), LAG, 0.1 * LAG)
    goal = goals.Gain("u", "y2", 1, openings="u")
    assert cn.evaluate(loop, goal).values[0] == np.inf
    monkeypatch.setattr(_visible, "without_hidden_modes", stable_part)
    with disagreement("its channel has a pole at s = 0.5"):
        cn.evaluate(loop, goal)


@pytest.mark.parametrize("factor", [0.9, 1.01])
def test_a_verdict_that_misses_or_overstates_its_peak(monkeypatch, factor):
    sound = PeakGain.verify

    def faulty(measure):
        verdict = sound(measure)
        peaks = verdict.frequencies if factor > 1 else np.zeros(0)
        return replace(verdict, value=factor * verdict.value, frequencies=peaks)

    monkeypatch.setattr(PeakGain, "verify", faulty)
    with disagreement("its value is"):
        cn.evaluate(1 / (s**2 + 0.002 * s + 1), goals.Gain(0, 0, 1))


@pytest.mark.parametrize("call", ["hinfstruct", "tune", "evaluate", "stabilize"])
def test_a_worst_member_at_other_values_than_reported(monkeypatch, call):
    sound = _study.fixed_at
    monkeypatch.setattr(
        _study, "fixed_at", lambda system, own: sound(system, {k: 0.9 * own[k] for k in own})
    )
    loop = cn.feedback(1, cn.uncertain("g", 2, 1, 3) * LAG * cn.param("k", 1.0, 0.9, 1.1))
    asked = [goals.Gain(0, 0, 1)] if call in ("tune", "evaluate") else []
    with disagreement("with g = "):
        getattr(cn, call)(loop, *asked, **({} if call == "evaluate" else QUICK))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(0, 7))
def test_no_false_alarm_at_any_scale_or_loop_gain(rate, gain, loop_gain):
    rate, gain, k = 10**rate, 10**gain, 10**loop_gain
    G = ct.ss(-rate, rate, gain, 0)
    loop = cascade(G, cn.param("k", k / gain) * (1 + rate / s), ct.tf(1, gain), 0.1 * rate / s)
    asked = [
        goals.Gain("v", "y2", 1, openings="y"),  # the inner loop is a lag at k times the rate
        goals.Variance("v", "y2", 1, openings="y"),
        goals.Gain("r", "u", 1, openings="e"),
        goals.Poles(rate, openings="y"),
    ]
    values = cn.evaluate(loop, asked).values
    assert values == pytest.approx([1, np.sqrt(k * rate / 2), 0, 1], rel=1e-3)


def test_no_false_alarm_under_the_scalings_of_several_loops():
    u, y = ["u[0]", "u[1]"], ["y[0]", "y[1]"]
    G = ct.ss(-np.eye(2), [[1, 300], [1e-3, 1]], np.eye(2), 0, inputs=u, outputs=y)
    K = cn.tunable_gain(2, 2, init=-np.eye(2), inputs=["e[0]", "e[1]"], outputs=u)
    error = ct.summing_junction(["r", "y"], "e", dimension=2)
    loop = cn.interconnect([G, K, error], inputs="r", outputs="y")
    asked = [
        goals.Margins("u", 6, 45),
        goals.Sensitivity("u", 2),
        goals.LoopShape("u", 1 / s, band=(0.1, 10)),
    ]
    assert (cn.evaluate(loop, asked).values < 10).all()  # unscaled, each is above 10


def test_no_false_alarm_at_a_multiple_pole():
    assert cn.stabilize(1 / s**2, order=1, decay=np.inf, max_iter=50, random_starts=0).abscissa < 0
    # Rounding scatters an eightfold pole by a percent.
    value = cn.evaluate(1 / (s + 1) ** 8, goals.Poles(0.5)).values[0]
    assert value == pytest.approx(0.5, rel=0.05)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 2**16))
def test_equations_agree_with_python_control(seed):
    rng = np.random.default_rng(seed)
    P = ct.ss(*(rng.standard_normal(shape) for shape in [(4, 4), (4, 3), (4, 4), (4, 3)]))
    K = ct.ss(*(rng.standard_normal(shape) for shape in [(2, 2), (2, 2), (1, 2), (1, 2)]))
    equations = SignalEquations(cn.lft(P, cn.tunable_ss(2, 1, 2, "full", init=K)), 0.0)
    closed, points, signals = P.lft(K, 1, 2), np.array([0.3j, 1 + 2j]), ([1, 0], [1])
    expected = np.moveaxis(closed(points), -1, 0)[:, ::-1, 1:]
    assert equations.response(points, signals) == pytest.approx(expected)
    response, error = equations.bounded_response(points[0], signals)
    assert (abs(response - expected[0]) <= error).all()
    assert (error <= 1e-6 * abs(response)).all()
    assert np.poly(equations.poles) == pytest.approx(np.poly(closed.poles()))
    pole = closed.poles()[0]
    assert equations.distance_to_pole(pole + 1e-6)[0] == pytest.approx(1e-6, rel=1e-3)


def test_distance_to_a_pole_behind_a_delay():
    # The poles of this loop solve s + exp(-s) pi / 2 = 0.
    equations = SignalEquations(cn.feedback(cn.delay(1) * (np.pi / 2 / s)), 0.0)
    assert equations.distance_to_pole(0.5j * np.pi + 1e-4)[0] == pytest.approx(1e-4, rel=1e-3)
