"""Algorithm 1 of the trust-region paper: its grid, its tolerance and its barrier."""

import pathlib
import runpy

import control as ct
import numpy as np
import pytest
from truth import close_loop, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.measures._squared_gain import SquaredGain
from control_nonsmooth.search._published._discretized import Sensitivity
from control_nonsmooth.search._published._grid import first_order_bounds, optimization_grid
from control_nonsmooth.systems._peaks import sweep

s = ct.tf("s")
WEIGHT = (0.5 * s + 0.3) / (s + 0.003)
ONE_RUN = {"method": "trust-region", "random_starts": 0}


def plant(p):
    return np.exp(-p / 2) / (p**2 + 0.4 * p + 4)


def slope(p):
    return -plant(p) * (0.5 + (2 * p + 0.4) / (p**2 + 0.4 * p + 4))


def sensitivity(omega):
    return abs(1 / (1 + 0.5 * plant(1j * omega)))


def curve(loop, omega):
    return loop.gains(omega, loop.z, loop.w)


def examined(derivative):
    G = cn.analytic(plant, derivative=derivative)
    design = Design.of([cn.feedback(1, G * cn.param("k", 0.5))], Options())
    return design.stable_loops(design.unknowns.x0, examined=True)[0]


@pytest.mark.parametrize("derivative", [None, slope])
def test_the_grid_holds_the_curve_within_the_tolerance(derivative):
    loop, sizes = examined(derivative), []
    for tolerance in 1e-1, 1e-3:
        nodes = optimization_grid(loop, curve, loop.grid, tolerance)
        assert nodes[0] == 0 and nodes[-1] == np.inf
        between = sensitivity(np.linspace(nodes[:-2], nodes[1:-1], 200))
        assert (between.max(axis=0) < between[[0, -1]].max(axis=0) + tolerance).all()
        sizes.append(len(nodes))
    assert sizes[0] < 30 and 3 * sizes[0] < sizes[1] < 300


def test_a_derivative_gives_the_exact_slopes():
    loop, omega = examined(slope), np.array([1.0, 1.9, 2.2, 3.0])
    exact = abs(sensitivity(omega + 1e-6) - sensitivity(omega - 1e-6)) / 2e-6
    chords = abs(np.diff(sensitivity(omega))) / np.diff(omega)
    bounds = first_order_bounds(loop, curve, omega, sensitivity(omega))
    assert bounds == pytest.approx(np.max([exact[:-1], exact[1:], chords], axis=0), rel=1e-4)


@pytest.mark.parametrize("tolerance", [0.2, 1e-4])
def test_the_norm_is_within_the_tolerance_of_the_value_on_the_grid(tolerance):
    calls = []
    G = cn.analytic(
        lambda p: 1 / (p + 1) ** 3, derivative=lambda p: calls.append(p) or -3 / (p + 1) ** 4
    )
    C0 = cn.tunable_pid("pi").with_values(kp=0.3, ki=0.1)
    options = {"tolerance": tolerance}
    K, _, gamma, info = cn.hinfstruct(
        cn.augw(G, WEIGHT, 0.2), C0, method_options=options, **ONE_RUN
    )
    assert gamma == pytest.approx(swept_norm(close_loop(cn.augw(1 / (s + 1) ** 3, WEIGHT, 0.2), K)))
    gap = gamma - info.history[-1].fun
    assert (1e-3 if tolerance > 0.1 else -1e-9) < gap <= tolerance
    assert gamma <= 0.93104 + tolerance and len(calls) == len(set(calls))


@pytest.mark.parametrize("G", [1 / (s + 1) ** 3, cn.analytic(lambda p: 1 / (p + 1) ** 3)])
def test_the_barrier_enters_the_objective_and_not_gamma(G):
    # More gain lowers |S(0)| = 1 / (1 + k), until the barrier's peak meets it.
    k, omega = cn.param("k", 0.5), np.linspace(0, 5, 5001)
    loop = 1 / (1e3 * s + 1) * cn.feedback(1, G * k)
    result = cn.hinfstruct(loop, method_options={"barrier": 0.2, "tolerance": 1e-5}, **ONE_RUN)
    gain = result.parameters["k"]
    peak = abs(1 / (1 + gain / (1j * omega + 1) ** 3)).max()
    assert result.gamma == pytest.approx(1 / (1 + gain), rel=1e-6)
    assert result.gamma == pytest.approx(0.2 * peak, rel=1e-3)


def test_the_barrier_of_a_dynamic_mimo_controller_and_its_gradient():
    rng = np.random.default_rng(0)
    G = ct.ss(-np.diag([1, 2, 3]), rng.normal(size=(3, 2)), rng.normal(size=(3, 3)), 0)
    C = cn.tunable_ss(1, 2, 3)
    design, omega = Design.of([cn.feedback(G, C)], Options()), np.array([0.7])

    def barrier(x):
        loop = design.models[0].close(x)
        return Sensitivity(loop, loop.y, loop.delta, count=3, weight=0.2)

    x, step = design.unknowns.x0 + 0.1, 1e-6 * rng.normal(size=C.nfree)
    K = design.unknowns.tuned(C, x).value
    S = np.linalg.inv(np.eye(3) + G(0.7j) @ K(0.7j))
    assert barrier(x).gains(omega) == pytest.approx([0.2 * np.linalg.norm(S, 2)])
    term = SquaredGain(barrier(x), sweep(barrier(x).gains, omega, None))
    assert term.pieces().at(step)[0] - term.value == pytest.approx(
        barrier(x + step).gains(omega)[0] ** 2 - term.value, rel=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tolerance": 0}, "0 < tolerance"), ({"barrier": -1}, "0 <= barrier")],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        cn.hinfstruct(cn.augw(1 / (s + 1), WEIGHT), 1, 1, method_options=options, **ONE_RUN)


def test_van_de_vusse():
    example = runpy.run_path(str(pathlib.Path(__file__).parents[3] / "examples/van_de_vusse.py"))
    loops = example["problem"](cn.analytic(example["reactor"]))
    assert cn.hinfstruct(loops, method="trust-region", target=0.824).gamma <= 0.824
