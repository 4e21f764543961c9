"""A third-order controller for the Van de Vusse reactor, a nonlinear PDE, with no model reduction.

Study 5.3 of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust control of
infinite-dimensional systems". In a tube, A -> B -> C and 2 A -> D:

    A_t = D A_zz - U A_z - k1 A - k3 A**2,    D A_z(0) = U (A(0) - A_in),    A_z(1) = 0
    B_t = D B_zz - U B_z + k1 A - k2 B,       D B_z(0) = U B(0),             B_z(1) = 0

The velocity U steers the product B at the outlet. The steady state, and the response at each
frequency, are boundary value problems, solved here by Chebyshev collocation.

This runs the default solver. For the paper's own algorithm, pass method="trust-region".
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate

import control_nonsmooth as cn

K1, K2, K3, D, U, A_IN = 1.39e-2, 2.78e-2, 2.77e-4, 3.33e-4, 6.175e-3, 10.0


def derivative_matrix(count):
    """Return the matrix that differentiates on Chebyshev points from 0 to 1."""
    z = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    weights = (-1.0) ** np.arange(count) * np.r_[2, np.ones(count - 2), 2]
    matrix = weights[:, None] / weights / (z[:, None] - z + np.eye(count))
    return matrix - np.diag(matrix.sum(axis=1))


DZ = derivative_matrix(80)


def solve(rate, source, inflow):
    """Solve D c'' - U c' - rate c = source, with D c' - U c = inflow at 0 and c' = 0 at 1."""
    eye = np.eye(len(DZ))
    matrix = D * DZ @ DZ - U * DZ - rate * eye
    matrix[0], matrix[-1] = D * DZ[0] - U * eye[0], DZ[-1]
    return np.linalg.solve(matrix, np.r_[inflow, source[1:-1], 0])


A = np.zeros(len(DZ))
for _ in range(8):  # Newton's method
    A = solve(K1 + 2 * K3 * A, -K3 * A**2, -U * A_IN)
B = solve(K2, -K1 * A, 0)


def reactor(s):
    """Return the transfer function from the velocity to the product at the outlet."""
    a = solve(K1 + 2 * K3 * A + s, DZ @ A, A[0] - A_IN)
    return solve(K2 + s, DZ @ B - K1 * a, B[0])[-1]


def problem(G):
    """Return the loop from (r, n) to (We e, 0.1 u, 0.2 e), where e = r - y - Wn n."""
    We = ct.tf([1e-5, 1.502], [1, 0.07509])
    Wn = ct.tf([0.00125, 0.00035, 5e-5], [2.5e-5, 0.007, 1])
    C = cn.tunable_ss(3, name="C")
    errors = cn.lft(cn.augw(G, We, 0.1), C) * [[1, -Wn]]
    # The paper's barrier 0.2 S is a second objective here, since its value includes it.
    return [errors, 0.2 * cn.feedback(1, G * C)]


def simulate(controller, reference, final_time, cells=100):
    """Integrate the nonlinear PDE in closed loop, by finite volumes, from its steady state."""

    def transport(c, velocity, feed):
        inner = velocity * (c[1:] + c[:-1]) / 2 - D * cells * np.diff(c)
        return -cells * np.diff(np.r_[velocity * feed, inner, velocity * c[-1]])

    def reactions(a, b, velocity):
        da = transport(a, velocity, A_IN) - K1 * a - K3 * a**2
        return np.r_[da, transport(b, velocity, 0) + K1 * a - K2 * b]

    def run(rates, start, times):
        span = times[0], times[-1]
        return scipy.integrate.solve_ivp(rates, span, start, "BDF", times, rtol=1e-7, atol=1e-10).y

    rest = run(lambda t, c: reactions(*np.split(c, 2), U), np.zeros(2 * cells), [0, 3e3])[:, -1]

    def closed(t, state):
        a, b, x = np.split(state, [cells, 2 * cells])
        error = np.array([reference(t) - (b[-1] - rest[-1])])
        velocity = U + (controller.C @ x + controller.D @ error).item()
        return np.r_[reactions(a, b, velocity), controller.A @ x + controller.B @ error]

    times = np.linspace(0, final_time, 400)
    states = run(closed, np.r_[rest, np.zeros(controller.nstates)], times)
    return times, states[2 * cells - 1] - rest[-1]


def set_point(t):
    return 0.002 * (1 - np.exp(-t / 4)) + 2e-5 * np.sin(5 * t)  # a rise, and a ripple for noise


if __name__ == "__main__":
    G = cn.analytic(reactor)
    result = cn.hinfstruct(problem(G))
    print(result, result.info.certificate, sep="\n")

    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    loop = result.closed_loop[0]
    left.semilogx(loop.omega, np.linalg.norm(loop.frdata, 2, axis=(0, 1)), ".-")
    left.axhline(result.gamma, color="k", linestyle=":")
    left.set(xlabel="Frequency [rad/s]", xlim=(1e-4, 1e4), title="Closed loop, on its grid")
    times, product = simulate(result.blocks["C"], set_point, 30)
    right.plot(times, set_point(times), label="Set point")
    right.plot(times, product, label="Product at the outlet")
    right.set(xlabel="Time [s]", ylabel="Change [mol/l]", title="The nonlinear PDE")
    right.legend()
    plt.show()
