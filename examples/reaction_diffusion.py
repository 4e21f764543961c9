"""PI control of a plug flow reactor, straight from its reaction-convection-diffusion equation.

Study 5.2 of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust control of
infinite-dimensional systems". The flow velocity steers the concentration at the outlet:

    C_t = D C_zz - U C_z - k C,    D C_z(0) = U (C(0) - C_in),    C_z(L) = 0

Linearized about its steady state, it has a transfer function in closed form.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

D, U, C_IN, K, L = 1.05, 1.24, 0.5, 0.25, 6.36  # time is in minutes


def modes(s):
    """Return the exponents of D c'' - U c' = (k + s) c, and both modes at inlet and outlet."""
    rates = (U + np.array([1, -1]) * np.sqrt(U**2 + 4 * D * (K + s))) / (2 * D)
    # Each mode is 1 at the end where it is largest, so nothing overflows.
    return rates, np.array([np.exp(-rates[0] * L), 1]), np.array([1, np.exp(rates[1] * L)])


def outlet(s, inflow, slope):
    """Return the weights of the modes for which D c' - U c is `inflow` at 0, and c'(L) `slope`."""
    rates, at_inlet, at_outlet = modes(s)
    return np.linalg.solve([(D * rates - U) * at_inlet, rates * at_outlet], [inflow, slope])


RATES, AT_INLET, AT_OUTLET = modes(0)
STEADY = outlet(0, -U * C_IN, 0)


def reactor(s):
    """Return the transfer function from the velocity to the concentration at the outlet."""
    s = s if abs(s) > 1e-7 else 1e-7j  # the two parts below cancel at 0
    forced = -STEADY * RATES / s  # the solution -C_ss' / s of the forced equation
    inflow = STEADY @ AT_INLET - C_IN - forced @ ((D * RATES - U) * AT_INLET)
    free = outlet(s, inflow, -forced @ (RATES * AT_OUTLET))
    return forced @ AT_OUTLET + free @ modes(s)[2]


def problem(G):
    """Return the loop from (r, n) to (We e, 0.1 u, 0.2 e), where e = r - y - Wn n."""
    We = ct.tf([1e-5, 5], [1, 0.25])
    Wn = ct.tf([0.00125, 0.00035, 0.00005], [0.000025, 0.007, 1])
    C = cn.tunable_pid("pi", name="C")
    errors = cn.lft(cn.augw(G, We, 0.1), C) * [[1, -Wn]]
    # The paper's barrier 0.2 S is a second objective here, since its value includes it.
    return [errors, 0.2 * cn.feedback(1, G * C)]


if __name__ == "__main__":
    G = cn.analytic(reactor)
    result = cn.hinfstruct(problem(G))
    print(result, result.info.certificate, sep="\n")

    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    omega = np.geomspace(1e-2, 1e2, 300)
    left.loglog(omega, abs(G(1j * omega)))
    left.set(xlabel="Frequency [rad/min]", ylabel="Gain", title="The reactor")
    loop = result.closed_loop[0]
    right.loglog(loop.omega, np.linalg.norm(loop.frdata, 2, axis=(0, 1)), ".-")
    right.axhline(result.gamma, color="k", linestyle=":")
    right.set(xlabel="Frequency [rad/min]", xlim=(1e-3, 1e4), title="Closed loop, on its grid")
    plt.show()
