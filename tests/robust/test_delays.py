"""Uncertain delays, and uncertain plants that are known by their frequency response."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.diagram.uncertainty._forms import linear_fraction
from control_nonsmooth.robust._layout import Layout
from control_nonsmooth.robust.proof._arcs import Arcs

s = ct.tf("s")
LATE = cn.delay(cn.uncertain("tau", 2, 1.6, 2.4))


def mode(omega, damping=0.004):
    """A resonance whose gain peaks at 1."""
    peak = 2 * damping * np.sqrt(1 - damping**2)
    return ct.tf(peak * omega**2, [1, 2 * damping * omega, omega**2])


def assert_brackets(worst, truth):
    assert worst.lower == pytest.approx(truth, rel=2e-3)
    assert truth <= worst.upper <= 1.01 * worst.lower


def test_an_integrator_bears_a_delay_of_a_quarter_turn():
    T = cn.feedback(cn.delay(cn.uncertain("tau", 0.5, 0, 1)) / s)
    worst, margin = cn.worst_case_gain(T), cn.robust_stability(T)
    omega = 1j * np.linspace(0.5, 2, 5000)
    assert_brackets(worst, abs(1 / (1 + omega * np.exp(omega))).max())
    assert worst.values == {"tau": 1} and T.at(tau=0).poles() == -1
    assert margin.values["tau"] == pytest.approx(np.pi / 2, rel=1e-5)
    assert margin.upper / 1.01 <= margin.lower <= np.pi - 1
    assert cn.hinfnorm(pickle.loads(pickle.dumps(T)).at(tau=1))[0] == pytest.approx(worst.lower)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_range_that_turns_the_phase_at_a_mode_fully_reaches_the_critical_point(unit):
    late = cn.delay(cn.uncertain("tau", 2 * unit, percent=20))
    assert_brackets(cn.worst_case_gain(cn.feedback(1, late * (0.9 * mode(40 / unit)))), 10)


def test_two_delays_add_up():
    other = cn.delay(1 / cn.uncertain("speed", 1, 0.8, 1.3))
    assert_brackets(cn.worst_case_gain(cn.feedback(1, (0.3 * LATE + 0.5 * other) * mode(30))), 5)


def test_a_delay_adds_up_with_parameters_and_dynamics():
    gain = cn.uncertain("k", 0.3, 0.2, 0.4) * (1 + cn.uncertain_dynamics("D", bound=0.25))
    assert_brackets(cn.worst_case_gain(cn.feedback(1, gain * LATE * mode(30))), 2)


def test_one_delay_in_two_channels_has_one_length():
    """The two paths cancel at any length. As two delays they would add up to a gain of 1.2."""
    G = ct.ss([], [], [], [[1, -1]]) * (LATE * np.eye(2)) * np.array([[0.7], [0.5]])
    assert_brackets(cn.worst_case_gain(cn.feedback(1, G * mode(30))), 1 / 0.8)


def test_an_unstable_band_of_lengths_between_stable_ones_is_found():
    L = 1.02 * mode(40)
    late = cn.delay(cn.uncertain("tau", 2.005, 1.99, 2.12))
    S = cn.feedback(1, late * L)
    assert all(cn.hinfnorm(S.at(tau=tau))[0] < np.inf for tau in (1.99, 2.005, 2.12))
    assert cn.worst_case_gain(S).lower == np.inf
    # The loop's gain is 1 at two frequencies, and at each some lengths bring it to -1.
    omega = np.linspace(39.9, 40.1, 200_001)
    omega = omega[:-1][np.diff(abs(L(1j * omega)) > 1)]
    lengths = (np.angle(-L(1j * omega)) + 2 * np.pi * np.arange(30)[:, None]) / omega
    truth = np.maximum((lengths - 2.005) / 0.115, (2.005 - lengths) / 0.015).min()
    margin = cn.robust_stability(S)
    assert margin.upper / 1.01 <= margin.lower <= truth
    assert margin.upper == pytest.approx(truth, rel=2e-3)


def test_a_known_delay_is_no_bar_to_a_proof():
    k, omega = cn.uncertain("k", 1, 0.8, 1.2), 1j * np.linspace(0.1, 2, 5000)
    truth = abs(1 / (1 + 0.6 * np.exp(-omega) / omega)).max()
    assert_brackets(cn.worst_case_gain(cn.feedback(1, cn.delay(1) * k * 0.5 / s)), truth)


def test_a_delay_that_may_not_be_monotone_is_searched_and_says_so():
    x = cn.uncertain("x", 0.1, -0.5, 0.5)
    with pytest.warns(UserWarning, match="not proved.*higher degree in x"):
        worst = cn.worst_case_gain(cn.feedback(cn.delay(1 - x**2) / s))
    assert worst.values["x"] == pytest.approx(0, abs=0.01)


def test_tuning_keeps_a_mode_of_any_phase_away_from_the_critical_point():
    S = cn.feedback(1, LATE * mode(25, 0.005) * cn.param("k", 0.3, 0, 3))
    result = cn.tune(S, goals.Gain(0, 0, 1, band=(0, 0.1)), goals.Gain(0, 0, 2), random_starts=0)
    assert 0.49 <= result.parameters["k"] <= 0.5005
    assert "proved stable" in result.info.message
    assert cn.evaluate(S.with_values(k=0.75), goals.Gain(0, 0, 2)).values[0] == pytest.approx(
        2, 1e-3
    )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(0, 40), st.floats(0, 2), st.floats(-1, 1), st.floats(0, 1), st.floats(0.01, 1))
def test_every_value_of_a_delay_lies_on_its_arc(low, width, deviation, share, radius):
    system, parts = linear_fraction(LATE)
    arcs = Arcs(Layout(parts), ["tau"], np.zeros(1), np.array([radius]))
    band, omega = np.array([[low], [low + width]]), low + share * width
    numerator, denominator = ct.pade(2, 4)
    pade = np.polyval(numerator, 1j * omega) / np.polyval(denominator, 1j * omega)
    rest = np.exp(-1j * omega * (2 + 0.4 * radius * deviation)) / pade
    phases, halves = arcs.over(*band)
    z, w = arcs.coordinates(phases, halves)[0] @ [1, rest - 1]
    assert abs(w) <= abs(z) * (1 + 1e-9) + 1e-12
    assert halves.item() == np.inf or abs((w * z.conj()).imag) < 1e-9


def lag(z):
    return np.exp(-0.2 * z) / ((z + 1) * (0.3 * z + 1))


def test_the_worst_dynamics_lie_between_the_nodes_of_an_analytic_plant():
    G = (1 + cn.uncertain_dynamics("D", bound=0.15)) * cn.analytic(lag)
    parts = [cn.ss(G, inputs="u", outputs="y"), cn.ss(-1.25 - 1 / s, inputs="y", outputs="u")]
    loop = cn.interconnect(parts, inputs="u", outputs="y")
    omega = 1j * np.linspace(1, 3, 2000)
    L = (1.25 + 1 / omega) * lag(omega)
    # The disc of 1 + L has a disc for its inverse, which is the sensitivity.
    radius, scale = 0.15 * abs(L), abs(1 + L) ** 2 - (0.15 * abs(L)) ** 2
    truth = (abs((1 + L).conj() / scale - 0.5) + radius / scale).max() * 2 * np.tan(np.pi / 8)
    assert cn.evaluate(loop, goals.Margins("u", 6, 45)).values[0] == pytest.approx(truth, 1e-5)


def test_an_uncertain_delay_beside_an_analytic_plant_is_searched_and_says_so():
    G = cn.analytic(lambda z: 0.5 * z / (z**2 + z + 100))
    with pytest.warns(UserWarning, match="not proved.*analytic plant"):
        assert cn.worst_case_gain(cn.feedback(1, LATE * G)).lower == pytest.approx(2, rel=2e-3)
