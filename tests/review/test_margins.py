"""`cn.margins` against closed forms, python-control and dense sweeps."""

import pickle
from functools import partial

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from review_loops import loop, s

import control_nonsmooth as cn
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.diagram.opening._breaks import at_breaks
from control_nonsmooth.report.review._loop_margins import Shortage, crossings_at

FIELDS = "crossover", "gain", "phase", "delay", "disk", "peak"


def swept(L, omega):
    """The six figures of a stable loop, from its loop gain on a dense grid."""

    def zeros(f):
        k = np.flatnonzero(f[:-1] * f[1:] < 0)
        share = f[k] / (f[k] - f[k + 1])
        return omega[k] + share * np.diff(omega)[k], L[k] + share * np.diff(L)[k]

    wc, on_circle = zeros(abs(L) - 1)
    on_axis = zeros(L.imag)[1].real
    gains = np.append(-1 / on_axis[on_axis < 0], np.inf)
    lags, S = np.angle(-on_circle), 1 / (1 + L)
    best = abs(lags).argmin()
    return (
        *(wc[best], gains[abs(np.log(gains)).argmin()], np.degrees(abs(lags[best]))),
        *((lags % (2 * np.pi) / wc).min(), 1 / abs(S - 0.5).max(), abs(S).max()),
    )


def figures(found, model=0, signal=0):
    return [getattr(found, name)[model, signal] for name in FIELDS]


@pytest.mark.parametrize("rate", [1e-4, 1, 1e4])
def test_a_delayed_integrator_has_its_closed_form(rate):
    found = cn.margins(loop(cn.delay(1 / rate) * (rate / s), 0.5), "u")
    exact = [0.5 * rate, np.pi, 90 - np.degrees(0.5), (np.pi - 1) / rate]
    assert figures(found)[:4] == pytest.approx(exact, rel=1e-8)
    assert all(getattr(found, name).shape == (1, 1) for name in FIELDS)


RESONANT = 0.3 / s * 25 / (s**2 + 0.1 * s + 25) * (s**2 + 0.1 * s + 16) / 16 / (0.05 * s + 1) ** 2
CONDITIONAL = 3 * (s + 1) ** 2 / s**3 / (0.03 * s + 1) ** 2


@pytest.mark.parametrize(
    "G", [RESONANT, CONDITIONAL, 4 / (s + 1) ** 3], ids=["modes", "cond", "lag"]
)
@pytest.mark.parametrize("kind", ["model", "delay", "analytic", "data"])
@pytest.mark.filterwarnings("ignore:.*data")
def test_each_kind_of_plant_agrees_with_a_sweep(G, kind):
    omega, late = np.geomspace(1e-2, 1e3, 200_000), 0.02 * (kind != "model")

    def response(z):
        return G(z) * np.exp(-late * z)

    plant = {
        "model": lambda: G,
        "delay": lambda: cn.delay(late) * G,
        "analytic": lambda: cn.analytic(lambda z: np.exp(-late * z) / (z + 1)) * (G * (s + 1)),
        "data": lambda: ct.frd(response(1j * omega[::40]), omega[::40]),
    }[kind]()
    expected = swept(response(1j * omega), omega)
    assert figures(cn.margins(loop(plant), "u")) == pytest.approx(expected, rel=2e-3)


@settings(max_examples=5)
@given(st.floats(0.02, 0.3), st.floats(1.5, 8), st.floats(0.003, 0.3), st.floats(0.01, 0.5))
@pytest.mark.filterwarnings("ignore:.*unstable")
def test_the_loop_loses_stability_at_its_margins(k, mode, damping, late):
    G = cn.delay(late) * (k / s * mode**2 / (s**2 + 2 * damping * mode * s + mode**2))

    def is_stable(L):
        return cn.poles(cn.feedback(L), 1).real[0] < 0

    found = cn.margins(loop(G), "u")
    assert (found.disk.item() > 0) == is_stable(G)
    if found.disk.item() > 0:
        gain, delay = found.gain.item(), found.delay.item()
        assert is_stable(gain**0.99 * G) and not is_stable(gain**1.01 * G)
        assert is_stable(cn.delay(0.99 * delay) * G) and not is_stable(cn.delay(1.01 * delay) * G)


def test_a_resonance_that_grazes_the_unit_circle_is_a_crossover():
    G = 1 / (s**2 + 0.2 * s + 1)
    top = 1 / (0.2 * np.sqrt(0.99))
    assert cn.margins(loop(G, 1.00001 / top), "u").crossover == pytest.approx(0.99, rel=1e-3)
    none = cn.margins(loop(G, 0.99999 / top), "u")
    assert np.isnan(none.crossover) and none.phase == none.delay == none.gain == np.inf


def test_gain_margins_at_the_ends_of_the_axis():
    assert cn.margins(loop(1 / (s - 1), 4), "u").gain == pytest.approx(0.25)
    assert cn.margins(loop(ct.tf(1, [1, -1], 0.1), 0.5), "u").gain == pytest.approx(4)
    assert cn.margins(loop((1 - s) / (1 + s), 0.2), "u").gain == pytest.approx(5)
    assert cn.margins(loop((s + 1) / s**2), "u").gain == np.inf
    assert cn.margins(loop((2 * s + 1) / s), "u").delay == 0
    neutral = cn.margins(loop(cn.delay(1) * ((s + 0.5) / (s + 1)), 0.5), "u")
    assert neutral.gain == pytest.approx(2, rel=1e-4)


def test_the_table_shows_both_gain_margins_and_follows_the_unit():
    up, down = (20 * np.log10(f(ct.stability_margins(CONDITIONAL, True)[0])) for f in (max, min))
    found = cn.margins(loop(CONDITIONAL), "u")
    assert f"{down:.3g} to +{up:.3g}" in str(found) and "[rad/s]" in str(found)
    in_hertz = str(cn.margins(loop(CONDITIONAL), "u", Hz=True))
    assert "[Hz]" in in_hertz and f"{found.crossover.item() / 2 / np.pi:.3g}" in in_hertz
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_one_loop_at_a_time_on_a_list():
    omega = np.geomspace(1e-3, 1e3, 50_000)
    plants = [
        ct.append(*[ct.ss(k / (s + 1) ** 3)] * 2) * np.array([[1, 0.5], [-0.3, 2]])
        for k in (1, 1.4)
    ]
    found = cn.margins([loop(G) for G in plants], "u")
    assert found.gain.shape == (2, 2)
    for model, G in enumerate(plants):
        H = G(1j * omega)
        L = H[1, 1] - H[1, 0] * H[0, 1] / (1 + H[0, 0])
        assert figures(found, model, 1) == pytest.approx(swept(L, omega), rel=1e-4)
    assert found.plot().axes.shape == (2, 3)


@pytest.mark.parametrize("plant", [9 / (s + 1) ** 3, 0.5 / (s - 1), cn.delay(2) / s])
@pytest.mark.filterwarnings("ignore:In the loop")
def test_an_unstable_loop_has_no_margins(plant):
    with pytest.warns(UserWarning, match="plant 0 is unstable"):
        found = cn.margins([loop(plant), loop(1 / s)], "u")
    assert figures(found)[1:] == [1, 0, 0, 0, np.inf] and found.phase[1] == pytest.approx(90)
    assert "unstable" in str(found).splitlines()[1]
    assert "unstable" in found.plot().axes[0, 2].get_title()


@pytest.mark.filterwarnings("ignore:.*data")
def test_data_that_end_early_show_no_more_gain_margin_than_they_hold():
    G = 2 / (s + 1) ** 3
    found = cn.margins(loop(ct.frd(G, np.geomspace(0.01, 1.4, 300))), "u")
    assert not found.gain > 1.001 / abs(G(1.4j))  # the model's is 4


def test_a_controller_of_zero_leaves_every_margin():
    found = cn.margins(loop(1 / (s + 1), cn.param("k", 0.0)), "u")
    assert figures(found)[1:] == [np.inf, np.inf, np.inf, 2, 1] and found.plot()


def test_an_undecided_loop_has_no_figures():
    data = ct.frd(100 / (s + 1) ** 2, np.geomspace(0.01, 3, 200))
    with pytest.warns(UserWarning):
        found = cn.margins(loop(data), "u")
    assert np.isnan(figures(found)).all() and "undecided" in str(found)


def test_errors_of_the_data_that_reach_the_critical_point_leave_no_figures():
    omega = np.geomspace(0.01, 100, 300)
    response = 7.5 / (1j * omega + 1) ** 3
    with pytest.warns(UserWarning):
        found = cn.margins(loop(cn.frd(response, omega, error=0.3 * abs(response))), "u")
    assert np.isnan(figures(found)).all()


def test_an_uncertain_loop_gives_the_worst_of_each_margin():
    k, late = cn.uncertain("k", 0.5, 0.3, 0.7), cn.uncertain("late", 1, 0.5, 1.2)
    found = cn.margins(loop(k * cn.delay(late) / s), "u")
    exact = [0.7, np.pi / 2 / 0.84, 90 - np.degrees(0.84), np.pi / 2 / 0.7 - 1.2]
    assert figures(found)[:4] == pytest.approx(exact, rel=1e-5)
    assert "k = 0.7, late = 1.2" in str(found) and "no proof" in str(found)
    assert "worst cases" in found.plot().axes[0, 0].get_legend_handles_labels()[1]
    with pytest.warns(UserWarning, match="with k = 9 is unstable"):
        assert cn.margins(loop(cn.uncertain("k", 2, 1, 9) / (s + 1) ** 3), "u").phase == 0


def test_a_worst_member_inside_the_range_is_found():
    a = cn.uncertain("a", 0.3, 0.05, 20)
    CL = loop(cn.tf([a], [1, a]) * (2 / (s + 1) ** 2))
    # The gain margin of three lags is least where they are equal.
    assert cn.margins(CL, "u").gain == pytest.approx(4, rel=1e-5)


def test_uncertain_dynamics_turn_the_phase():
    found = cn.margins(loop((1 + 0.3 * cn.uncertain_dynamics("D")) / s), "u")
    assert found.phase == pytest.approx(90 - np.degrees(np.arcsin(0.3)), rel=5e-3)


def test_without_signals_each_loop_gain_counts_once():
    G = 4 / (s + 1) ** 3
    named = cn.margins(loop(G))
    assert named.gain == pytest.approx(2) and "y, u, e" in str(named)
    bare = cn.margins(cn.feedback(G * cn.tunable_gain(name="K").with_values(gain=0.5)))
    assert bare.gain == pytest.approx(4) and "K" in str(bare)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cn.margins(ct.feedback(1 / s), "u"), "no named signal"),
        (lambda: cn.margins(ct.feedback(1 / s)), "no feedback loop"),
        (lambda: cn.margins(loop(1 / s), "v"), "valid names"),
        (lambda: cn.margins(loop(1 / s), 0), "name of a signal"),
        (lambda: cn.margins(loop(1 / s), "u", tuned={"k": 1}), "must be a result"),
        (lambda: cn.margins(loop(1 / s), "u", Hz="yes"), "True or False"),
        (lambda: cn.margins(loop(1 / s), "u", rng=1), "does not search"),
        (
            lambda: cn.margins([loop(1 / s), loop(ct.append(*[ct.ss(1 / s)] * 2))], "u"),
            "other sizes",
        ),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("figure", ["phase", "delay", "rise", "fall"])
def test_the_search_for_the_worst_member_has_the_margins_gradients(figure):
    C = cn.param("k", 1.0) * cn.tf([1, cn.param("zero", 1.0)], [1, 1.2])
    design = Design.of([at_breaks(loop(CONDITIONAL, C), "u")], Options())
    shortage, x = Shortage(figure, 0, partial(crossings_at, lag=0)), design.unknowns.x0

    def at(x):
        return shortage(design.models[0].close(x))

    slopes = [(at(x + h).value - at(x - h).value) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert at(x).pieces().gradients[0] == pytest.approx(slopes, rel=1e-3)
