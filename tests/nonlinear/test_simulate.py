"""`simulate` against closed forms, and against fixed fine steps written out by hand."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn

s = ct.tf("s")
ERROR = ct.summing_junction(["r", "-y"], "e")


def close(found, truth, share=1e-5):
    assert abs(found - truth).max() <= share * abs(truth).max()


def tank(**keywords):
    return ct.nlsys(
        lambda t, x, u, params: u - params["drain"] * np.sqrt(x),
        None,
        **{"states": 1, "inputs": "u", "outputs": "y", "name": "tank"} | keywords,
        params={"drain": 1.0},
    )


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
@pytest.mark.parametrize("speed", [1e-4, 1e4])
def test_linear_system_at_any_scale(scale, speed):
    G = ct.ss(np.array([[0, 1], [-1, -0.2]]) * speed, [[0], [speed * scale]], [[scale, 0]], 0)
    t = np.linspace(0, 20 / speed, 41)
    u = np.random.default_rng(0).standard_normal(41) * scale
    truth = ct.forced_response(G, t, u, [scale**2, 0])
    for model in G, cn.series(cn.saturation(None, None), G):
        found = cn.simulate(model, t, u, [scale**2, 0])
        close(found.outputs, truth.outputs)
        close(found.states, truth.states)


def test_a_small_state_beside_a_large_one():
    def update(t, x, u, params):
        return [1e7 - x[0], 30 * x[2], 30 * (1e-13 * u[0] - x[1])]

    model, t = ct.nlsys(update, None, states=3, inputs=1, outputs=3), np.linspace(0, 5, 51)
    close(cn.simulate(model, t, 1e6, [1e7, 0, 0]).outputs[1], 1e-7 * (1 - np.cos(30 * t)), 1e-4)


def test_states_that_hold_only_rounding_do_not_stall_the_run():
    def update(t, x, u, params):
        calls.append(t)
        return [np.cos(t), (x[0] + 0.3) ** 2 - x[0] ** 2 - 0.6 * x[0] - 0.09 - x[1], x[1] - x[2]]

    calls, t = [], np.linspace(0, 10, 11)
    found = cn.simulate(ct.nlsys(update, None, states=3, inputs=1, outputs=3), t).outputs
    close(found, np.outer([1, 0, 0], np.sin(t)))
    assert len(calls) < 20_000


def test_a_jump_that_the_model_makes_by_itself():
    def update(t, x, u, params):
        return [x[1], float(t > 503.3)]

    found = cn.simulate(ct.nlsys(update, None, states=2, inputs=1, outputs=2), [0, 600]).outputs
    assert found[:, -1] == pytest.approx([96.7**2 / 2, 96.7])


def test_times_may_begin_late():
    G, K = (
        cn.ss(1 / (s + 1), inputs="u", outputs="y"),
        ct.tf(1, [1, -1], 1e-3, inputs="e", outputs="u"),
    )
    model, t = cn.interconnect([G, K, ERROR], inputs="r", outputs="y"), np.linspace(0, 0.1, 11)
    close(cn.simulate(model, t + 1e8, 1).outputs, cn.simulate(model, t, 1).outputs)


def test_a_list_of_linear_systems_of_any_speed():
    t = np.linspace(0, 50, 11)
    fast, free = cn.simulate([1e12 / (s**2 + 1e12), ct.ss([], [], [], 2)], t, 1)
    close(fast.outputs, 1 - np.cos(1e6 * t))
    assert free.outputs.tolist() == [2] * 11


@pytest.mark.parametrize(
    "loop",
    [
        cn.delay(0.73) * (0.3 + 0.4 / s) / (s + 1),
        cn.delay(0.73) * (0.6 + 0.2 / s),  # neutral
        0.4 * cn.delay(1) + 0.3 * cn.delay(0.618) + cn.delay(0.2) / (s + 1),
        cn.delay(1e-3) * 30 / (s * (s + 1)),  # shorter than a step
        cn.delay(1e-7) * (0.5 + 1 / s),
        cn.delay(0.3) / (s + 1) / (1e-6 * s + 1),  # stiff
        (1 - cn.delay(0.5)) / s,
    ],
)
def test_delays_are_exact(loop):
    t = np.linspace(0.0, 6, 48)
    found = cn.simulate(cn.feedback(loop), t, 1)
    close(found.outputs, cn.step_response(cn.feedback(loop), t).outputs, 2e-5)


def test_a_narrow_pulse_passes_a_delay():
    t, u = np.linspace(0, 100, 201), np.zeros(201)
    u[77] = 1
    assert cn.simulate(cn.series(cn.delay(3.21), 1 / s), t, u).outputs[-1] == pytest.approx(0.5)


def test_inputs_in_every_form():
    G, t = ct.ss(-1, [[1, 2]], 1, 0, inputs=["a", "b"]), np.linspace(0, 3, 31)
    truth = ct.forced_response(G, t, [t, np.ones(31)]).outputs[0]
    forms = (
        [t, 1],
        np.array([t, t**0]),
        [lambda t: t, 1],
        lambda t: [t, 1],
        {"b": 1, "a": t},
    )
    for inputs in forms:
        close(cn.simulate(G, t, inputs).outputs[0], truth)
    late = cn.simulate(1 / (s + 1), t + 100, lambda t: t >= 101.234).outputs
    close(late, np.maximum(1 - np.exp(1.234 - t), 0))
    with pytest.raises(ValueError, match=r"gives 3 signals, but the model has 2: \['a', 'b'\]"):
        cn.simulate(G, t, [1, 2, 3])
    with pytest.raises(ValueError, match="a row for each input"):
        cn.simulate(G, t, np.ones((31, 2)))
    with pytest.raises(ValueError, match="rising times"):
        cn.simulate(G, 10)


def test_sampled_controller_on_a_delayed_plant():
    G = cn.ss(cn.delay(0.23) * (s + 2) / (s**2 + s + 1), inputs="u", outputs="y")
    K = cn.sample_system(0.2 + 0.1 / s, 0.1, "bilinear", inputs="e", outputs="u")
    model = cn.interconnect([G, K, ERROR], inputs="r", outputs="y")
    t = np.arange(121) * 0.05
    found = cn.simulate(model, t, 1, outputs=["y", "u"])
    truth = ct.step_response(ct.feedback(cn.sample_system(G, 0.1) * K), t[::2]).outputs
    close(found.outputs[0, ::2], truth)
    assert (found.outputs[1, 1::2] == found.outputs[1, :-1:2]).all()  # it is held
    close(ct.step_response(cn.linearize(model), t[::2]).outputs, truth, 1e-9)


def test_two_rates_and_a_discrete_nonlinear_system():
    count = ct.nlsys(lambda t, x, u, p: x + u, None, states=1, inputs="r", outputs="n", dt=0.1)
    slow = ct.ss([], [], [], 1, 0.3, inputs="n", outputs="m")
    model = cn.interconnect([count, slow], inputs="r", outputs=["n", "m"])
    found = cn.simulate(model, np.arange(8) * 0.1, 1).outputs
    assert found.tolist() == [list(range(8)), [0, 0, 0, 3, 3, 3, 6, 6]]


@pytest.mark.parametrize("dt", [0.5, True])
def test_discrete_system(dt):
    G, t = ct.tf([1, 0.3], [1, -0.5], dt), np.arange(9) * 0.5
    close(cn.simulate(G, t, np.sin(t)).outputs, ct.forced_response(G, t, np.sin(t)).outputs, 1e-12)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(0.3, 3), st.floats(0.5, 4), st.integers(2, 40))
def test_rate_limit_against_fine_steps(rate, omega, count):
    fine = np.linspace(0, 6, 2000 * count + 1)
    wanted, truth = np.sin(omega * fine) + (fine < 2.5), [0.0]
    for value in wanted[1:].tolist():
        truth.append(min(max(value, truth[-1] - 2 * rate * fine[1]), truth[-1] + rate * fine[1]))
    limit = cn.rate_limit(rate, falling=2 * rate)
    found = cn.simulate(limit, fine[::2000], lambda t: np.sin(omega * t) + (t < 2.5))
    assert abs(found.outputs - truth[::2000]).max() < 1e-4 + 3 * rate * fine[1]


@pytest.mark.parametrize("period", [0, 0.25])
def test_nonlinear_loop_against_fine_steps(period):
    """A scheduled PI with anti-windup, a rate limit and a delay, around a tank."""
    kp = cn.schedule("kp", 1.5, lambda y: [1 + 0.2 * y])
    ki = cn.schedule("ki", 0.6, lambda y: [1 + 0.5 * y])
    C = cn.anti_windup(kp.along("y") + ki.along("y") / s, 0, 2, inputs="e", outputs="v")
    valve = cn.series(cn.rate_limit(1.5), cn.delay(0.3), inputs="v", outputs="u")
    parts = [tank(), cn.sample_system(C, period) if period else C, valve, ERROR]
    model = cn.interconnect(parts, inputs="r", outputs=["y", "v"])
    found = cn.simulate(model, np.arange(41) / 4, lambda t: 3 if t < 6 else 1.5, {"tank": 1})

    step, y, integral, opened, rows = 1 / 8000, 1.0, 0.0, [0.0] * 2400, []
    for k in range(80_001):
        if not period or k % 2000 == 0:
            e, p, i = (3 if k < 48_000 else 1.5) - y, 1.5 + 0.3 * y, 0.6 + 0.3 * y
            v = min(max(p * e + integral, 0), 2)
            integral += (period or step) * (i * e + i / p * (v - p * e - integral))
        rows.append((y, v))
        opened.append(min(max(v, opened[-1] - 1.5 * step), opened[-1] + 1.5 * step))
        inflow = (opened[k - 1] + opened[k]) / 2 if k else 0
        y += step * (inflow - (y + step / 2 * (inflow - y**0.5)) ** 0.5)
    close(found.outputs, np.array(rows[::2000]).T, 2e-4)


def test_python_controls_own_interconnection():
    C = ct.ss(0, 1, 1, 2, inputs="e", outputs="u", name="C")
    model = cn.interconnect([tank(), C, ERROR], inputs="r", outputs="y", params={"drain": 2})
    t = np.linspace(0, 3, 13)
    assert isinstance(model, ct.InterconnectedSystem)
    truth = ct.input_output_response(model, t, 2, [1, 0.5], solve_ivp_kwargs={"rtol": 1e-9})
    close(cn.simulate(model, t, 2, [1, 0.5]).outputs, truth.outputs)
    found = cn.simulate(model, t, 2, {"tank": [1], "C": 0.5}, outputs=["u", "y"])
    close(found.outputs["y"], truth.outputs)
    assert found.outputs["u"][0] == pytest.approx(2.5)
    assert found.plot().axes.size == 3
    plt.close("all")


@pytest.mark.parametrize("period", [0, 0.1])
def test_a_loop_started_at_its_equilibrium_stays_there(period):
    pi = cn.tunable_pid("pi", dt=period or None).with_values(kp=1, ki=1)
    C = cn.anti_windup(pi, 0, 5, inputs="e", outputs="v", name="C")
    held = 2 / pi.value.C.item()
    parts = [
        tank(),
        C,
        cn.rate_limit(1, inputs="v", outputs="w", name="valve"),
        ct.ss(-3, 3, 1, 0, inputs="w", outputs="u", name="lag"),
        ERROR,
    ]
    model = cn.interconnect(parts, inputs="r", outputs="y")
    initial = {"tank": ct.OperatingPoint([4], [2]), "C": held, "valve": 2, "lag": 2}
    assert cn.simulate(model, [0, 1, 2], 4, initial).outputs == pytest.approx(4)
    with pytest.raises(ValueError, match="no system named 'tnak'; it has .*'tank'"):
        cn.simulate(model, [0, 1], 4, {"tnak": 1})
    with pytest.raises(ValueError, match="must have 1 entries, not 2"):
        cn.simulate(model, [0, 1], 4, {"tank": [1, 2]})
    with pytest.raises(TypeError, match="by the names"):
        cn.simulate(model, [0, 1], 4, [1, 2, 3, 4])


@pytest.mark.parametrize("gain", [0.5, 1e4])
def test_algebraic_loop_is_solved(gain):
    r = np.linspace(-4, 4, 17)
    found = cn.simulate(cn.feedback(cn.saturation(-1, 1) * gain), np.arange(17), r)
    close(found.outputs, np.clip(gain * r / (1 + gain), -1, 1), 1e-7)
    cube = ct.nlsys(None, lambda t, x, u, params: gain * u**3, inputs=1, outputs=1)
    y = cn.simulate(cn.feedback(cube), np.arange(17), r).outputs
    close(gain * (r - y) ** 3, y, 1e-6)


def test_algebraic_loop_without_a_solution_is_named():
    relay = ct.nlsys(
        None, lambda t, x, u, params: 1 if u > 0 else -1, inputs="e", outputs="y", name="relay"
    )
    with pytest.raises(RuntimeError, match="algebraic loop through y, e, the nonlinear system 'r"):
        cn.simulate(cn.interconnect([relay, ERROR], inputs="r", outputs="y"), [0, 1], 0.5)


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda t, x, u, params: x**2, "diverges: by t = (0.9999|1 )"),
        (lambda t, x, u, params: 300 * x, "diverges: by t = 0.2[23]"),
        (lambda t, x, u, params: -1 - np.sqrt(x), "t = 0.61.*NaN"),
        (lambda t, x, u, params: 0.5 - np.sign(x), "stuck at t = 2.*chatters"),
    ],
)
def test_a_run_that_cannot_end_says_why(update, message):
    with pytest.raises(RuntimeError, match=message):
        cn.simulate(ct.nlsys(update, None, states=1, inputs=1, outputs=1), [0, 5], 0, 1)


def test_growth_is_reported():
    with pytest.warns(UserWarning, match="grows exponentially"):
        cn.simulate(1 / (s - 1), np.linspace(0, 20, 21), 1)
    for dt in 0, 1:
        with pytest.raises(RuntimeError, match="diverges"):
            cn.simulate(ct.tf(1, [1, -2], dt), np.arange(500), 1)


def test_plants_without_a_model_in_time_are_refused():
    limit = cn.saturation(-1, 1)
    for G in ct.frd(1 / (s + 1), np.geomspace(0.01, 100)), cn.analytic(lambda z: 1 / (z + 1)):
        with pytest.raises(TypeError, match="cn.fit_frd"):
            cn.simulate(cn.series(limit, G), [0, 1], 1)
    uncertain = cn.series(limit, cn.uncertain("k", 2, 1, 3))
    with pytest.raises(TypeError, match=r"\.nominal"):
        cn.simulate(uncertain, [0, 1], 1)
    assert cn.simulate(uncertain.at(k=3), [0, 1], 5).outputs.tolist() == [3, 3]
    with pytest.raises(ValueError, match="samples of the model"):
        cn.simulate(ct.tf(1, [1, 0], 1e-9), [0, 1])
