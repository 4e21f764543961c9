"""`linearize` against derivatives by hand, and the tuning of what it returns."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn
from control_nonsmooth.simulation._jacobian import jacobian

s = ct.tf("s")
ERROR = ct.summing_junction(["r", "-h"], "e")
TANK = ct.nlsys(
    lambda t, x, u, params: u - np.sqrt(x), None, states=1, inputs="u", outputs="h", name="tank"
)
POINT = {"tank": ([4], [2])}
POINTS = 1j * np.geomspace(0.01, 30, 9)
QUICK = {"random_starts": 0, "max_iter": 15}


def model_of(C, plant=TANK):
    valve = cn.series(cn.rate_limit(1), cn.delay(0.3), inputs="v", outputs="u")
    limited = cn.anti_windup(C, 0, 5, inputs="e", outputs="v")
    return cn.interconnect([plant, limited, valve, ERROR], inputs="r", outputs="h")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(-10, 9), st.integers(-8, 8), st.sampled_from([0, 1e-17, 0.3, -1.7]))
def test_derivatives_at_any_scale(size, gain, place):
    unit, factor = 10.0**size, 10.0**gain

    def function(x):
        z = x[0] / unit
        return factor * np.array([np.exp(z) - 1, np.tanh(z) + 50, z * abs(z) + z, x[1]])

    truth = [np.exp(place), 1 - np.tanh(place) ** 2, 2 * abs(place) + 1, 0]
    with np.errstate(all="ignore"):
        slopes = jacobian(function, np.array([place * unit, 1.0]))[1]
    np.testing.assert_allclose(
        slopes[:, 0] * unit / factor, truth, rtol=1e-4 if size < -8 else 1e-6
    )
    assert slopes[:, 1] == pytest.approx([0, 0, 0, factor], rel=1e-10, abs=0)


def test_the_slope_beyond_a_kink_is_not_taken():
    def function(x):
        return np.array(
            [x[0] - np.clip(x[0], -1e-3, 1e-3), x[0] ** 3, np.interp(x[1], [0, 1, 2], [0, 1, 5])]
        )

    slopes = jacobian(function, np.array([0, 0.9999]))[1]
    assert slopes == pytest.approx(np.array([[0, 0], [0, 0], [0, 1]]), rel=1e-8, abs=1e-20)


def test_the_loop_is_tunable_with_its_delay_and_its_inner_signals():
    pi = cn.tunable_pid("pi", name="C").with_values(kp=1, ki=0.2)
    model = model_of(pi)
    assert repr(model).startswith("Model to linearize or simulate: 1x1, 2 free")
    loop = cn.linearize(model, ct.find_operating_point(TANK, 3, 2))
    L = (1 + 0.2 / POINTS) * np.exp(-0.3 * POINTS) / (POINTS + 0.25)
    np.testing.assert_allclose(loop(POINTS), L / (1 + L), rtol=1e-7)
    result = cn.tune(
        loop, [cn.goals.Tracking("r", "h", 3)], [cn.goals.Margins("u", 6, 45)], **QUICK
    )
    tuned = pickle.loads(pickle.dumps(result.tuned(model)))
    assert tuned.parameters == result.parameters != model.parameters
    linear = cn.linearize(tuned, POINT)
    np.testing.assert_allclose(linear(POINTS), result.tuned(loop, exact=True)(POINTS), rtol=1e-7)


def test_a_small_step_follows_the_linear_loop_of_a_tuned_schedule():
    kp, ki = (cn.schedule(name, 0.3, lambda h: [1, h]) for name in ("kp", "ki"))
    C = cn.ss(kp.along("h") + ki.along("h") / s, inputs="e", outputs="u", name="C")
    model = cn.interconnect([TANK, C, ERROR], inputs="r", outputs="h")
    loops = [cn.linearize(model, {"tank": (h, h**0.5)}, signals={"h": h}) for h in (1, 4)]
    result = cn.tune(loops, [cn.goals.StepTracking("r", "h", 1 / (s + 1))], **QUICK)
    assert result.tuned(ki)(1) > 1.5 * result.tuned(ki)(4)
    t, tuned = np.linspace(0, 5, 11), result.tuned(model)
    found = cn.simulate(tuned, t, 4.001, {"tank": 4, "C": 2}).outputs
    truth = ct.step_response(result.closed_loop[1], t).outputs
    np.testing.assert_allclose((found - 4) / 0.001, truth, atol=1e-3)
    # The level is known from the operating point.
    assert cn.linearize(tuned, POINT)(1j) == pytest.approx(result.closed_loop[1](1j))


def test_a_sampled_controller_is_tuned_on_the_continuous_plant():
    pi = cn.tunable_pid("pi", name="C").with_values(kp=1, ki=0.2)
    model = model_of(cn.sample_system(pi, 0.2, "bilinear"))
    loop = cn.linearize(model, POINT)
    G = cn.sample_system(cn.delay(0.3) / (s + 0.25), 0.2)
    truth = ct.feedback(G * ct.sample_system(1 + 0.2 / s, 0.2, "bilinear"))
    assert loop.dt == 0.2 and loop(np.exp(0.3j)) == pytest.approx(truth(np.exp(0.3j)))
    result = cn.tune(
        loop, [cn.goals.Tracking("r", "h", 3)], [cn.goals.Margins("v", 6, 45)], **QUICK
    )
    assert result.tuned(model).parameters == result.parameters


def test_uncertain_parts_are_kept():
    model = model_of(cn.uncertain("k", 1, 0.5, 2) * (1 + 0.2 / s))
    fixed = cn.linearize(model_of(2 + 0.4 / s), POINT)
    assert cn.linearize(model, POINT).at(k=2)(1j) == pytest.approx(fixed(1j))


def test_python_controls_own_systems():
    C = ct.ss(0, 1, 1, 2, inputs="e", outputs="u")
    model = cn.interconnect([TANK, C, ERROR], inputs="r", outputs="h", name="loop")
    truth = ct.feedback((2 + 1 / s) / (s + 0.25))(1j)
    for points in POINT, {"loop": ([4, 2], 4)}, ([4, 2], 4):
        assert cn.linearize(model, points)(1j) == pytest.approx(truth)
    assert cn.evaluate(cn.linearize(model, POINT), [cn.goals.Gain("u", "e", 1)]).values[0] < 1
    logistic = ct.nlsys(
        lambda t, x, u, p: u * x * (1 - x), None, states=1, inputs=1, outputs=1, dt=1
    )
    linear = cn.linearize(logistic, (0.6, 2.5))
    assert (linear.dt, linear.A.item(), linear.B.item()) == pytest.approx((1, -0.5, 0.24))


def test_doubtful_points_are_reported():
    model = model_of(cn.schedule("k", 1.0, lambda h: [1, h]).along("h"))
    with pytest.warns(UserWarning, match=r"not an equilibrium: it changes x\[0\] by 0.1 per"):
        cn.linearize(model, {"tank": (4, 2.1)})
    with pytest.warns(UserWarning, match="h = 400, but it is 4"):
        cn.linearize(model, POINT, signals={"h": 400})
    for points, message in [
        (None, "'tank' needs an operating point"),
        ({"tnak": (4, 2)}, "no nonlinear system named 'tnak'"),
        ({"tank": ([4, 1], 2)}, "must have 1 entries"),
        ({"tank": (0, 0)}, r"no derivative by x\[0\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            cn.linearize(model, points)
    with pytest.raises(ValueError, match=r"schedules follow \['v'\]"):
        cn.linearize(cn.schedule("k", 1.0, lambda v: [1, v]).along("v"))


GOALS = [cn.goals.Gain(0, 0, 1)]
CALLS = {
    "tune": lambda model: cn.tune(model, GOALS),
    "tune on a list": lambda model: cn.tune([model, model], [cn.goals.Poles(min_decay=1)]),
    "evaluate": lambda model: cn.evaluate(model, GOALS),
    "hinfstruct": cn.hinfstruct,
    "hinfstruct on a plant": lambda model: cn.hinfstruct(cn.append(1, model), 1, 1, order=1),
    "stabilize": cn.stabilize,
    "hinfnorm": cn.hinfnorm,
    "hinfbound": lambda model: cn.hinfbound(cn.append(1, model), 1, 1),
    "poles": cn.poles,
    "step_response": cn.step_response,
    "worst_case_gain": cn.worst_case_gain,
    "robust_stability": lambda model: cn.robust_stability(cn.uncertain("k", 1, 0, 2) * model),
    "value": lambda model: cn.series(model).value,
}


@pytest.mark.parametrize("call", CALLS)
def test_linear_tools_say_what_to_call(call):
    scheduled = cn.feedback(cn.schedule("k", 1.0, lambda v: [1, v]).along("v") / (s + 1))
    plant = ct.tf(1, [1, 1], inputs="u", outputs="h")
    digital = cn.tunable_pid("pi", dt=0.1, inputs="e", outputs="u")
    hybrid = cn.interconnect([plant, digital, ERROR], inputs="r", outputs="h")
    for model in TANK, model_of(cn.tunable_pid("pi")), scheduled, hybrid:
        with pytest.raises((TypeError, ValueError), match="cn.linearize"):
            CALLS[call](model)
