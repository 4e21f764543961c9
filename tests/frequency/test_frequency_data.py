"""Designs on delays, analytic plants and frequency data, judged by Pade models and sweeps."""

import pickle
import threading

import control as ct
import numpy as np
import pytest
from truth import abscissa, close_loop, swept_norm

import control_nonsmooth as cn

s = ct.tf("s")
W = (0.5 * s + 0.3) / (s + 0.003)
OMEGA = np.geomspace(1e-3, 1e2, 400)
PI = cn.tunable_pid("pi", name="C")


def pade(time):
    return ct.ss(ct.tf(*ct.pade(time, 8)))


def lag(point):
    return np.exp(-point) / (point + 1)


def design(G, controller=PI, **options):
    return cn.hinfstruct(cn.augw(G, W, 0.2), controller, **{"random_starts": 0, **options})


def true_norm(G, K):
    return swept_norm(close_loop(cn.augw(G, W, 0.2), K))


@pytest.mark.parametrize(("time", "pole", "gamma"), [(1, -1, 0.8235), (0.2, 1, 1.0916)])
@pytest.mark.parametrize("kind", ["delay", "analytic", "data"])
def test_dead_time_optima(time, pole, gamma, kind):
    def response(point):
        return np.exp(-time * point) / (point - pole)

    unstable = int(pole > 0)
    if kind == "delay":
        result = design(cn.delay(time) / (s - pole))
    elif kind == "analytic":
        result = design(cn.analytic(response, unstable))
    else:
        result = design(ct.frd(response(1j * OMEGA), OMEGA), unstable_poles=unstable)
    K, CL, found, info = result
    norm = true_norm(pade(time) * ct.tf(1, [1, -pole]), K)
    assert found == pytest.approx(gamma, abs=1e-4)
    assert info.certificate.lower - 1e-8 <= norm <= info.certificate.upper < found * 1.002
    assert np.linalg.norm(CL.frdata, axis=(0, 1)).max() == pytest.approx(found, rel=1e-9)
    assert CL.output_labels == ["z1", "z2"]
    word = {"delay": "exact", "analytic": "estimated", "data": "measured points"}[kind]
    assert word in info.certificate.basis


def test_each_frequency_is_evaluated_once_and_a_second_call_agrees():
    points = []
    G = cn.analytic(lambda point: points.append(point) or lag(point))
    first = design(G)
    count = len(points)
    assert len(set(points)) == count < 600 and not np.real(points).any()
    assert design(G).gamma == first.gamma and len(points) == count


@pytest.mark.parametrize("unit", [1e-7, 1e4])
def test_the_unit_of_time_does_not_matter(unit):
    G = cn.analytic(lambda point: lag(unit * point))
    plant = cn.augw(G, (0.5 * unit * s + 0.3) / (unit * s + 0.003), 0.2)
    assert cn.hinfstruct(plant, PI, random_starts=2).gamma == pytest.approx(0.8235, abs=1e-4)


def test_a_given_derivative_bound_is_used_and_checked():
    G = cn.analytic(lag, derivative_bound=lambda low, high: 2 / np.hypot(1, low))
    K, _, gamma, info = design(G)
    assert "given by the user" in info.certificate.basis
    assert gamma <= true_norm(pade(1) / (s + 1), K) + 1e-8 <= info.certificate.upper < 1.01 * gamma
    with pytest.raises(ValueError, match="derivative_bound is 0.1"):
        design(cn.analytic(lag, derivative_bound=0.1))


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
def test_a_mode_between_grid_points_is_found(damping):
    mode = ct.tf(8 * damping * 3.7**2, [1, 2 * damping * 3.7, 3.7**2])
    K, _, gamma, _ = design(cn.analytic(lambda p: np.exp(-p / 2) * (1 / (p + 1) + mode(p))))
    assert gamma == pytest.approx(true_norm(pade(0.5) * (1 / (s + 1) + mode), K), rel=1e-4)


RATIONAL = {
    "integrator": 1 / (s * (s + 1) ** 2),
    "double integrator": (s + 0.5) / (s**2 * (0.1 * s + 1)),
    "biproper": (2 - s) / (4 * s + 2),
    "negative and slow": -3 / (30 * s + 1) ** 3,
    "discrete": ct.sample_system(1 / (s + 1) ** 3, 0.2),
    "discrete and unstable": ct.sample_system(1 / ((s - 0.3) * (0.2 * s + 1)), 0.1),
    "two by two": ct.ss(
        np.diag([0, -1, -2]), [[1, 0], [0.3, 1], [1, 1]], [[1, 0, 1], [0, 1, 1]], 0
    ),
}


@pytest.mark.parametrize("name", RATIONAL)
@pytest.mark.parametrize("as_data", [False, True])
def test_rational_plants_give_the_state_space_optimum(name, as_data):
    G = RATIONAL[name]
    weight = ct.sample_system(W, G.dt, "tustin") if G.dt else W
    unstable = int(abscissa(G) > 1e-5)
    controller = cn.tunable_pid("pi", size=G.ninputs)
    reference = cn.hinfstruct(cn.augw(G, weight, 0.2), controller, random_starts=1)
    if as_data:
        omega = np.geomspace(1e-4, np.pi / G.dt if G.dt else 1e3, 600)
        plant, options = ct.frd(G, omega), {"unstable_poles": unstable}
    else:
        plant, options = cn.analytic(G, unstable, dt=G.dt), {}
    K, CL, gamma, _ = cn.hinfstruct(
        cn.augw(plant, weight, 0.2), controller, random_starts=1, **options
    )
    assert gamma == pytest.approx(reference.gamma, rel=3e-3)
    assert gamma == pytest.approx(swept_norm(close_loop(cn.augw(G, weight, 0.2), K)), rel=2e-3)
    assert K.dt == CL.dt == G.dt


def test_a_whole_standard_plant_as_data_or_as_a_function():
    P = cn.augw(1 / (s + 1) ** 3, W, 0.2)
    best = cn.hinfstruct(P, PI, random_starts=0).gamma
    for plant in ct.frd(P, np.geomspace(0.01, 100, 300)), cn.analytic(P):
        K, _, gamma, _ = cn.hinfstruct(plant, 1, 1, structure="pi", random_starts=2)
        assert gamma == pytest.approx(best, rel=3e-3)
        assert swept_norm(close_loop(P, K)) == pytest.approx(best, rel=3e-3)


def test_a_list_mixes_all_kinds_on_different_grids():
    coarse = np.linspace(0.02, 40, 700)
    plants = [
        1.3 / (s + 1) ** 2,
        cn.analytic(lag),
        ct.frd(1.2 * lag(1j * OMEGA), OMEGA),
        ct.frd(0.8 * lag(1j * coarse), coarse),
    ]
    K, CL, gamma, info = cn.hinfstruct([cn.augw(G, W, 0.2) for G in plants], PI, random_starts=0)
    models = [plants[0], *(gain * pade(1) / (s + 1) for gain in (1, 1.2, 0.8))]
    assert gamma == pytest.approx(max(true_norm(G, K) for G in models), rel=1e-3)
    assert isinstance(CL[0], ct.StateSpace) and np.array_equal(CL[3].omega, coarse)
    assert info.certificate.lower <= gamma <= info.certificate.upper


def test_a_named_diagram_with_two_delays():
    def diagram(first, second):
        parts = [
            cn.ss(first * ct.tf(1, [1, 1]), inputs="u", outputs="y"),
            cn.ss(second * ct.tf(1, [0.1, 1]), inputs="y", outputs="m"),
            cn.tunable_pid("pi", name="C", inputs="e", outputs="u"),
            ct.summing_junction(["r", "-m"], "e"),
        ]
        return cn.interconnect(parts, inputs="r", outputs=["e", "u"])

    weights = cn.append(W, 0.2)
    loop = diagram(cn.delay(0.6), cn.delay(0.3))
    result = cn.hinfstruct(weights * loop, random_starts=0)
    rational = cn.hinfstruct(weights * diagram(pade(0.6), pade(0.3)), random_starts=0)
    assert result.gamma == pytest.approx(rational.gamma, rel=1e-4)
    tuned = result.tuned(loop)
    points = 1j * tuned.omega[5:]
    L = result.blocks["C"](points) * np.exp(-0.9 * points) / ((points + 1) * (0.1 * points + 1))
    assert tuned.frdata[0, 0, 5:] == pytest.approx(1 / (1 + L))


def test_a_loop_that_does_not_roll_off():
    K, _, gamma, info = design(cn.delay(1))
    points = 1j * np.r_[np.geomspace(1e-4, 60, 20000), 1e5 + np.linspace(0, 7, 2000)]
    gains = np.hypot(abs(W(points)), 0.2 * abs(K(points))) / abs(1 + K(points) * np.exp(-points))
    assert gamma == pytest.approx(gains.max(), rel=1e-4) and gains.max() <= info.certificate.upper


def test_an_undamped_controller_pole_and_an_unstable_one():
    resonant = PI + cn.param("r", 0.05) * s / (s**2 + 0.25)
    result = cn.hinfstruct(
        cn.lft(cn.augw(cn.delay(0.5) / (s + 1), W, 0.2), resonant), random_starts=0
    )
    norm = true_norm(pade(0.5) / (s + 1), result.tuned(resonant))
    assert result.gamma == pytest.approx(norm, rel=1e-4)
    # No stable controller stabilizes this plant: a pole lies between its unstable zeros.
    G = (s - 1) / ((s - 4) * (s + 1))
    K = cn.stabilize(cn.analytic(G, 1), order=1).controller
    assert abscissa(K) > 0 > abscissa(ct.feedback(G, K))


UNSTABLE = {
    "narrow": (0.8, 1 / (s - 1), 1, {"order": 0}),
    "two poles": (0.1, 1 / ((s - 1) * (s - 0.5)), 2, {"structure": "pid"}),
    "oscillator": (0.3, 1 / (s**2 - 0.4 * s + 4), 2, {"order": 2}),
    "two by two": (
        0.1,
        ct.ss(
            np.diag([1, 0.5, -2]), [[1, 2], [-1, 1], [1, 0]], np.eye(2, 3, 0) + np.eye(2, 3, 1), 0
        ),
        2,
        {"structure": "pi"},
    ),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_unstable_plants_are_stabilized_from_noisy_data(name):
    time, G, poles, structure = UNSTABLE[name]
    clean = G(1j * OMEGA, squeeze=False) * np.exp(-1j * time * OMEGA)
    data = ct.frd(clean * (1 + 2e-3 * np.random.default_rng(0).standard_normal(clean.shape)), OMEGA)
    K, _, value, info = cn.stabilize(data, unstable_poles=poles, random_starts=3, **structure)
    delayed = ct.ss(G) * ct.append(*[pade(time)] * G.ninputs)
    assert np.isnan(value) and info.success and abscissa(ct.feedback(delayed, K)) < 0


def test_stabilize_takes_a_mixed_list_and_the_other_sign():
    K = cn.stabilize([cn.delay(0.1) / (s - 1), 1 / (s - 2)], sign=1).controller
    assert -15 < K.D.item() < -2


def test_a_hopeless_plant_is_refused_with_its_count():
    with pytest.raises(cn.StabilizationError, match=r"counts \d unstable") as caught:
        cn.stabilize(cn.delay(1.2) / (s - 1), random_starts=2)
    assert not caught.value.result.info.success
    with pytest.raises(cn.StabilizationError, match="pole at s = 0.*weight"):
        cn.hinfstruct(cn.augw(cn.analytic(lag), 1 / s), PI)


@pytest.mark.parametrize("zeros", [1, 2])
@pytest.mark.parametrize("as_data", [False, True])
def test_an_integrator_that_meets_a_zero_is_never_stable(zeros, as_data):
    G = s**zeros / (s + 1) ** 3
    plant = ct.frd(G, OMEGA) if as_data else cn.analytic(G)
    with pytest.raises(cn.StabilizationError, match="frequency 0"):
        cn.stabilize(plant, structure="pi", random_starts=1)
    assert design(plant, cn.tunable_gain()).info.success


def test_the_published_trust_region_method_and_hard_goals():
    G = cn.delay(1) / (s + 1)
    assert design(G, method="trust-region").gamma == pytest.approx(0.8235, abs=2e-3)
    loop = cn.lft(cn.augw(G, W, None, 1), PI)
    soft, hard = cn.goals.Gain("w", "z1", 1), cn.goals.Gain("w", "z3", 1.01)
    result = cn.tune(loop, soft=[soft], hard=[hard], random_starts=0)
    T = ct.feedback(pade(1) / (s + 1) * result.blocks["C"])
    assert swept_norm(T) <= 1.01 * (1 + 1e-5)
    certificate = result.info.certificate
    assert certificate.lower - 1e-8 <= swept_norm(W * (1 - T)) <= certificate.upper


def test_results_pickle_and_workers_agree():
    G = cn.analytic(lambda point: np.exp(-point) / (point + 1))
    result = design(G, random_starts=1)
    # On the oldest dependencies the last bit can differ between processes.
    assert design(G, random_starts=1, n_jobs=2).gamma == pytest.approx(result.gamma, rel=1e-12)
    assert (
        pickle.loads(pickle.dumps(result)).info.certificate.upper == result.info.certificate.upper
    )
    lock = threading.Lock()
    copy = pickle.loads(pickle.dumps(cn.analytic(lambda point: lock and lag(point))))
    with pytest.raises(TypeError, match="cannot be pickled"):
        copy(2j)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: design(G, min_decay=0.1), "min_decay limits the closed-loop poles"),
        (lambda G: cn.stabilize(G, decay=1), "decay limits the closed-loop poles"),
        (lambda G: design(G, unstable_poles=1), "cn.analytic takes its own count"),
        (lambda G: design(cn.analytic(lambda p: np.exp(-p) / (p - 1))), "pass unstable_poles=1"),
        (lambda G: design(cn.analytic(lambda p: 1 / p, integrators=0)), "pass integrators=1"),
        (lambda G: design(cn.analytic(lambda p: p**-0.5)), "whole order"),
        (lambda G: design(cn.analytic(lambda p: 1 / (p + 1 + 1j))), "not real"),
        (lambda G: design(cn.analytic(lambda p: p + 1)), "improper"),
        (lambda G: design(cn.analytic(lambda p: 1 / (p**2 + 4))), "undamped pole at 2 rad/s"),
        (lambda G: design(cn.analytic(lambda p: lag(p) if abs(p) < 5 else np.nan)), "NaN"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(cn.analytic(lag))


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, ZeroDivisionError])
@pytest.mark.parametrize("calls", [20, 215])
def test_an_exception_in_the_function_keeps_its_traceback(error, calls):
    left = iter(range(calls))

    def failing_solver(point):
        if next(left, None) is None:
            raise error("the mesh is too coarse")
        return lag(point)

    with pytest.raises(error, match="the mesh is too coarse") as caught:
        design(cn.analytic(failing_solver))
    assert caught.traceback[-1].name == "failing_solver"
