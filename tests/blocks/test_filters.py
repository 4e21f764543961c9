"""Notch, lead, low-pass and resonant filters, and the standard form of a PID."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import swept_norm
from tunable_checks import assert_exact_jacobian, assert_same_response

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.blocks import _registry

s = ct.tf("s")
AT_THE_START = {"random_starts": 0, "max_iter": 0}


def textbook(w):
    """Each block with the transfer function that its docstring gives."""
    phase = np.radians(20)
    return [
        (
            cn.tunable_notch(w).with_values(depth=0.2, width=0.3),
            (s**2 + 0.12 * w * s + w**2) / (s**2 + 0.6 * w * s + w**2),
        ),
        (cn.tunable_lead(w).with_values(gain=2, ratio=4), 2 * (1 + 2 * s / w) / (1 + s / w / 2)),
        (cn.tunable_lowpass(w), w**2 / (s**2 + 1.4 * w * s + w**2)),
        (cn.tunable_lowpass(w, 1), w / (s + w)),
        (cn.tunable_lowpass(w, 5), ct.tf(*scipy.signal.butter(5, w, analog=True))),
        (
            cn.tunable_resonant(w).with_values(gain=3, phase=20),
            3 * (s * np.cos(phase) - w * np.sin(phase)) / (s**2 + 0.02 * w * s + w**2),
        ),
    ]


@settings(max_examples=5)
@given(st.floats(-4, 5))
def test_filters_are_their_formulas_at_any_frequency(decade):
    w = 10**decade
    for block, expected in textbook(w):
        points = 1j * w * np.array([0.1, 1, 1.3, 20])
        assert block.value(points) == pytest.approx(expected(points), rel=1e-9)


def test_a_discrete_filter_is_prewarped_at_its_own_frequency():
    for block, continuous in textbook(20.0):
        sampled = cn.ss(block * ct.tf(1, 1, 0.1)).value
        assert_same_response(sampled, ct.c2d(continuous, 0.1, "bilinear", prewarp_frequency=20))
        assert sampled(np.exp(2j)) == pytest.approx(continuous(20j))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_derivatives_and_pickles(dt):
    for block in [*(own for own, _ in textbook(3.0)), cn.tunable_pid(form="standard")]:
        assert_exact_jacobian(block * ct.tf(1, 1, dt))
        assert_same_response(pickle.loads(pickle.dumps(block)).value, block.value)


def motion_plant(scale=1.0):
    """A mass with a strong mode at 60 and a weaker one at 210, times `scale`."""
    p = s / scale
    return ct.ss(1 / p**2) - ct.ss(0.6 / (p**2 + 1.2 * p + 60**2)) + 0.8 / (p**2 + 4 * p + 210**2)


PLANTS = {
    "model": motion_plant,
    "sampled": lambda: ct.c2d(motion_plant(), 2e-3),
    "delay": lambda: cn.delay(1e-3) * motion_plant(),
    "data": lambda: ct.frd(motion_plant(), np.geomspace(0.3, 1500, 900)),
    "function": lambda: cn.analytic(motion_plant()),
    "uncertain": lambda: cn.uncertain("k", 1, percent=5) * motion_plant(),
}


@pytest.mark.parametrize("kind", PLANTS)
def test_a_notch_without_a_frequency_starts_on_the_resonance(kind):
    lead = cn.tunable_lead(3.0).with_values(gain=3)
    loop = cn.feedback(1, PLANTS[kind]() * lead * cn.tunable_notch())
    result = cn.tune(loop, goals.Gain(0, 0, 2), **AT_THE_START)
    assert result.parameters["notch.omega"] == pytest.approx(60, rel=0.02)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_two_notches_take_a_resonance_each(scale):
    first, second = cn.tunable_notch(name="a"), cn.tunable_notch(name="b")
    lead = cn.tunable_lead().with_values(gain=0.3)
    result = cn.hinfstruct(
        cn.feedback(1, motion_plant(scale) * lead * first * second), **AT_THE_START
    )
    found = [result.parameters[f"{name}.omega"] / scale for name in ("a", "b", "lead")]
    assert found == pytest.approx([60, 210, 1], rel=0.1)


def test_a_frequency_that_was_set_is_kept_and_bounds_are_heeded():
    rest = 0.01 * 60**2 / (s**2 + 1.2 * s + 60**2)
    for notch, expected in [
        (cn.tunable_notch().with_values(omega=1), 1),
        (cn.tunable_notch().with_bounds(omega=(100, 150)), 100),
    ]:
        result = cn.hinfstruct(cn.feedback(1, rest * notch), **AT_THE_START)
        assert result.parameters["notch.omega"] == expected


def test_a_tuned_notch_stays_a_notch_and_pays():
    G, pid = motion_plant(), cn.tunable_pid(form="standard", name="C").with_fixed(tf=0.01)
    soft, hard = goals.WeightedGain(0, 0, (4 / s) ** 3, band=(0.5, 20)), goals.Gain(0, 0, 2)
    plain = cn.tune(cn.feedback(1, G * pid), soft, hard, random_starts=2)
    C = pid * cn.tunable_notch()
    result = cn.tune(cn.feedback(1, G * C), soft, hard, random_starts=2)
    assert result.gamma < 0.5 * plain.gamma
    assert swept_norm(ct.feedback(1, G * result.tuned(C))) < 2.0001
    assert swept_norm(result.blocks["notch"]) <= 1 + 1e-9
    assert result.parameters["C.ti"] > 0 and result.parameters["C.td"] >= 0


def test_a_resonant_term_rejects_its_sine_exactly():
    G = ct.c2d(1 / (0.01 * s + 1), 1e-3)
    C = cn.param("kp", 1.0) + cn.tunable_resonant(314).with_fixed(damping=0)
    result = cn.tune(cn.feedback(1, G * C), goals.Poles(50), goals.Gain(0, 0, 1.5), random_starts=0)
    assert result.parameters["resonant.omega"] == 314
    assert abs(result.closed_loop(np.exp(0.314j))) < 1e-9


def test_a_frequency_stays_below_the_nyquist_frequency():
    with pytest.raises(ValueError, match="Nyquist frequency of 31.42"):
        cn.tunable_notch(40, dt=0.1)
    G = ct.c2d(1 / (s + 1), 0.1)
    with pytest.raises(ValueError, match="Nyquist frequency of 31.42"):
        cn.hinfstruct(cn.feedback(1, G * cn.tunable_lowpass(40)))
    result = cn.hinfstruct(cn.feedback(1, 5 * G * cn.tunable_lowpass(20)), random_starts=0)
    assert 25 < result.parameters["lowpass.omega"] < 10 * np.pi


@pytest.mark.parametrize("structure", ["notch", "lead", "lowpass", "resonant"])
def test_by_name_a_filter_is_a_whole_controller(structure):
    P = cn.augw(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.2), 0.2)
    result = cn.hinfstruct(P, 1, 1, structure=structure, random_starts=1)
    assert result.gamma == pytest.approx(swept_norm(P.lft(result.controller)), rel=1e-6)
    assert result.gamma < 1.45 and "K.gain" in result.parameters  # 1.5 without control


def test_a_user_may_still_register_a_lead(monkeypatch):
    monkeypatch.setattr(_registry, "_factories", dict(_registry._factories))
    cn.register_structure("lead", lambda *_: cn.param("k", 2.0))
    assert cn.stabilize(1 / (s - 1), structure="lead").parameters == {"k": 2.0}


@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_standard_form_is_the_parallel_one_in_other_parameters(dt):
    standard = cn.tunable_pid(form="standard", dt=dt).with_values(kc=-2, ti=4, td=0.5, tf=0.2)
    parallel = cn.tunable_pid(dt=dt).with_values(kp=-2, ki=-0.5, kd=-1, tf=0.2)
    assert_same_response(standard.value, parallel.value)
    fitted = cn.tunable_pid(form="standard", init=parallel.value)
    assert fitted.parameters == pytest.approx(standard.parameters)
    assert standard.with_fixed(td=0).value.nstates == 1
    with pytest.raises(ValueError, match="standard form"):
        cn.tunable_pid("pi", form="standard", init=1 - 1 / s)


def test_both_forms_of_a_pi_reach_one_optimum():
    P = cn.augw(-1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
    standard, parallel = (
        cn.hinfstruct(P, cn.tunable_pid("pi", form=form)) for form in ("standard", "parallel")
    )
    assert standard.gamma == pytest.approx(parallel.gamma, rel=1e-3)
    assert standard.parameters["pi.kc"] < 0 < standard.parameters["pi.ti"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cn.tunable_notch(-1), "omega, in rad/s"),
        (lambda: cn.tunable_lowpass(1, 9), "at most 8"),
        (lambda: cn.tunable_resonant(None), "frequency of the sine"),
        (lambda: cn.tunable_notch(1).with_values(depth=2), "outside its bounds"),
        (lambda: cn.tunable_pid("pi", 2, form="standard"), "SISO"),
        (lambda: cn.tunable_pid(form="series"), "form"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
