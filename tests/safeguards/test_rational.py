"""The Hamiltonian check of a norm, and the lower bound where its computation goes wrong."""

import control as ct
import numpy as np
import pytest
from goal_checks import measure_of, value_of
from scipy.linalg import lapack
from truth import gains, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.systems._convert import as_realization
from control_nonsmooth.systems._norm import level_crossings
from control_nonsmooth.systems.full_order._riccati import Riccati

s = ct.tf("s")
EFFORT = cn.augw(1 / (s - 3), None, 1)  # the least effort that stabilizes 1 / (s - p) is 2 p


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_a_level_is_crossed_where_the_hamiltonian_says(seed, dt):
    G = random_system(np.random.default_rng(seed), 4, 2, 3, dt) + ct.ss(
        [], [], [], np.ones((2, 3)), dt
    )
    omega = np.linspace(0, np.pi / 0.2, 2000)
    values = gains(G, omega)
    level = (values.min() + values.max()) / 2
    found = level_crossings(as_realization(G, "G"), level)
    for before in np.flatnonzero(np.diff(values > level)):
        inside = found[(found >= omega[before]) & (found <= omega[before + 1])]
        assert abs(gains(G, inside) / level - 1).min(initial=1) < 1e-8


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_weighted_peak_that_no_grid_shows_is_found(blind_grid, dt):
    G, W = ct.ss(1 / (s + 1) + 0.02 * s / (s**2 + 0.002 * s + 137)), ct.ss((s + 3) / (s + 2))
    G, W = (G.sample(dt), W.sample(dt)) if dt else (G, W)
    value = value_of(G * cn.param("k", 1.0), cn.goals.WeightedGain(0, 0, W))
    assert value == pytest.approx(swept_norm(W * G), rel=1e-6)


def test_a_pole_of_a_weight_that_is_no_longer_cancelled_makes_the_gain_infinite():
    T = s / (s + 1) + cn.param("k", 0.0, 0, 1e-20)  # as posed, it has a zero at the origin
    measure, x = measure_of(T, cn.goals.WeightedGain(0, 0, 1 / s))
    assert measure(x).verify().value == pytest.approx(1)
    assert measure(x + 0.1).verify().value == np.inf


def test_a_riccati_solver_that_breaks_down_proves_nothing(monkeypatch):
    solve = Riccati.solve

    def failing(self, level):
        return solve(self, level) if level == np.inf else np.zeros(0)

    monkeypatch.setattr(Riccati, "solve", failing)
    assert 0 < cn.hinfbound(EFFORT, 1, 1) <= 6


def test_errors_in_the_schur_vectors_lower_the_bound(monkeypatch):
    P = random_system(np.random.default_rng(0), 4, 3, 3, margin=-0.3)
    exact, dgees, rng = cn.hinfbound(P, 1, 1), lapack.dgees, np.random.default_rng(0)

    def inexact(*args, **options):
        *first, vectors, work, failed = dgees(*args, **options)
        return *first, vectors + 1e-5 * rng.standard_normal(vectors.shape), work, failed

    monkeypatch.setattr(lapack, "dgees", inexact)
    for _ in range(8):
        assert 0.5 * exact < cn.hinfbound(P, 1, 1) < exact


def test_a_relaxed_riccati_equation_lowers_the_bound(monkeypatch):
    create = Riccati.__init__

    def relaxed(self, half):
        create(self, half)
        while self.relax():
            pass

    monkeypatch.setattr(Riccati, "__init__", relaxed)
    assert 5.99 < cn.hinfbound(EFFORT, 1, 1) <= 6
