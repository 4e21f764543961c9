"""Sparse plants whose dense twins are small enough to be the truth."""

import control as ct
import numpy as np
import scipy.linalg
import scipy.sparse as sp


def rod(n=240, growth=0.0, flow=0.0, mass=False):
    """Heat in a rod with cold ends, a heater and a sensor. Its first pole is near growth - 9.87."""
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    slope = sp.diags_array([1.0, -1.0], offsets=[-1, 1], shape=(n, n))
    E = sp.eye_array(n) + line / 6 if mass else sp.eye_array(n)
    A = line * (n + 1) ** 2 + flow * (n + 1) / 2 * slope + growth * E
    B, C = np.zeros((n, 1)), np.zeros((1, n))
    B[n // 4], C[0, n // 3] = 10.0 * n, 1.0
    return A, B, C, E


def beam(elements=60, alpha=0.0, beta=1e-4, is_free=False, length=1):
    """Euler and Bernoulli's beam with the damping alpha M + beta K, in the states (q, q').

    It has forces at the tip and at a third. The tip's position is measured, and the other's speed.
    """
    h = length / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    nodes = 2 * np.arange(elements)[:, None] + np.arange(4)
    places = np.repeat(nodes, 4, axis=1).ravel(), np.tile(nodes, 4).ravel()
    kept = slice(0 if is_free else 2, None)
    K, M = (
        sp.csc_array((np.tile((one * units).ravel(), elements), places))[kept, kept]
        for one in (k, m * h / 420)
    )
    n = K.shape[0]
    B, C, inner = np.zeros((2 * n, 2)), np.zeros((2, 2 * n)), n + 2 * (elements // 3) - kept.start
    B[-2, 0] = B[inner, 1] = C[0, n - 2] = C[1, inner] = 1
    A = sp.block_array([[None, sp.eye_array(n)], [-K, -alpha * M - beta * K]])
    return A, B, C, sp.block_diag([sp.eye_array(n), M])


def chain(masses=110):
    """Masses and springs whose two ends are joined by a rigid bar: a model of index 3.

    Also return the same in state space, with the last mass merged into the first.
    """
    K = sp.diags_array([-2.0, 5.0, -2.0], offsets=[-1, 0, 1], shape=(masses, masses))
    eye, bar = sp.eye_array(masses), np.zeros((1, masses))
    bar[0, [0, -1]] = 1, -1
    A = sp.block_array([[None, eye, None], [-K, -0.3 * K, sp.csc_array(bar.T)], [bar, None, None]])
    E = sp.block_diag([eye, 3 * eye, [[0.0]]])
    B, C = np.eye(2 * masses + 1, 1, -masses), np.eye(1, 2 * masses + 1, 1)
    free = scipy.linalg.null_space(bar)
    T = scipy.linalg.block_diag(free, free, np.zeros((1, 0)))
    return (A, B, C, E), dense(T.T @ A @ T, T.T @ B, C @ T, T.T @ E @ T)


def dense(A, B, C, E, dt=0):
    A, B, C, E = (m.toarray() if sp.issparse(m) else m for m in (A, B, C, E))
    return ct.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, 0, dt)


def four_block(A, B, C, E, weight=0.1):
    """Return A, B, C and D from (load, noise, u) to (y, effort, y + noise), and E."""
    (n, m), p = B.shape, len(C)
    D = np.zeros((2 * p + m, 2 * m + p))
    D[p : p + m, -m:], D[-p:, m : m + p] = weight * np.eye(m), weight * np.eye(p)
    return A, np.hstack([B, np.zeros((n, p)), B]), np.vstack([C, np.zeros((m, n)), C]), D, E
