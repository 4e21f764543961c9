"""Independent answers for the tests. Nothing here uses the package."""

import control as ct
import numpy as np
import scipy.optimize


def standard_plant(A, B1, B2, C1, C2, D11, D12, D21, D22=None, dt=0):
    """Return (P, nmeas, ncon)."""
    nmeas, ncon = len(C2), np.shape(B2)[1]
    D22 = np.zeros((nmeas, ncon)) if D22 is None else D22
    D = np.block([[D11, D12], [D21, D22]])
    return ct.ss(A, np.hstack([B1, B2]), np.vstack([C1, C2]), D, dt), nmeas, ncon


def random_system(rng, states, outputs, inputs, dt=0, margin=0.2):
    """Return a random system whose poles are `margin` inside the boundary; outside if negative."""
    A = rng.standard_normal((states, states))
    if states and dt:
        A *= (1 - margin) / abs(np.linalg.eigvals(A)).max()
    elif states:
        A -= (np.linalg.eigvals(A).real.max() + margin) * np.eye(states)
    B, C = rng.standard_normal((states, inputs)), rng.standard_normal((outputs, states))
    return ct.ss(A, B, C, 0.3 * rng.standard_normal((outputs, inputs)), dt)


def close_loop(P, K):
    """Return the lower LFT, by eliminating u and y from the equations of P and K."""
    P, K = ct.ss(P), ct.ss(K)
    n, k, nu, ny = P.nstates, K.nstates, K.noutputs, K.ninputs
    nw, nz = P.ninputs - nu, P.noutputs - ny
    # Each signal is a matrix that acts on (x, controller state, w).
    y_open = np.hstack([P.C[nz:], np.zeros((ny, k)), P.D[nz:, :nw]])
    u_open = np.hstack([np.zeros((nu, n)), K.C, np.zeros((nu, nw))])
    u = np.linalg.solve(np.eye(nu) - K.D @ P.D[nz:, nw:], u_open + K.D @ y_open)
    y = y_open + P.D[nz:, nw:] @ u
    x_rate = np.hstack([P.A, np.zeros((n, k)), P.B[:, :nw]]) + P.B[:, nw:] @ u
    k_rate = np.hstack([np.zeros((k, n)), K.A, np.zeros((k, nw))]) + K.B @ y
    z = np.hstack([P.C[:nz], np.zeros((nz, k)), P.D[:nz, :nw]]) + P.D[:nz, nw:] @ u
    rates = np.vstack([x_rate, k_rate])
    return ct.ss(rates[:, : n + k], rates[:, n + k :], z[:, : n + k], z[:, n + k :], P.dt)


def s_poles(system):
    poles = np.linalg.eigvals(ct.ss(system).A).astype(complex)
    return np.log(poles + 1e-300) / float(system.dt) if system.dt else poles


def abscissa(system):
    return s_poles(system).real.max(initial=-np.inf)


def gains(system, omega):
    """Return the largest singular value at each frequency."""
    if not isinstance(system, ct.StateSpace):  # a copy would cost more than one frequency
        system = ct.ss(system)
    omega = np.atleast_1d(omega)
    points = np.exp(1j * omega * float(system.dt)) if system.dt else 1j * omega
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    response = system.C @ np.linalg.solve(pencils, system.B[None]) + system.D
    return np.linalg.norm(response, 2, axis=(1, 2))


def swept_norm(system, band=None, points=1500):
    """Return the H-infinity norm by a dense sweep with each peak polished; inf if unstable."""
    system = ct.ss(system)
    if abscissa(system) >= 0:
        return np.inf
    poles = np.append(s_poles(system), -1.0)
    low, high = band or (0, np.inf)
    high = min(high, np.pi / float(system.dt) if system.dt else abs(poles).max() * 1e6)
    grid = np.geomspace(min(abs(poles).min(), high) / 1e3, high, points)
    near = (abs(poles.imag)[:, None] + poles.real[:, None] * np.linspace(-3, 3, 13)).ravel()
    grid = np.unique(np.clip(np.r_[0, grid, near], low, high))
    values = gains(system, grid)
    padded = np.r_[-1, values, -1]
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    best = values.max()
    for index in peaks[np.argsort(-values[peaks])][:8]:
        left, right = grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)]
        found = scipy.optimize.minimize_scalar(
            lambda t, left=left, right=right: -gains(system, left + t * (right - left))[0],
            bounds=(0, 1),
            method="bounded",
        )
        best = max(best, -found.fun)
    return best


def central_differences(function, x, step=1e-6):
    """Return the derivative of a scalar or array function, with the last axis over x."""
    columns = [
        (np.asarray(function(x + move)) - np.asarray(function(x - move))) / (2 * step)
        for move in step * np.eye(len(x))
    ]
    return np.stack(columns, axis=-1)
