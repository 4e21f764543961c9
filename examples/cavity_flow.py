"""Quiet the tones of a flow over a cavity with a second-order controller.

The plant has the form of study 5.4 in Apkarian, Noll and Ravanbod, "Non-smooth optimization for
robust control of infinite-dimensional systems":

    G(s) = exp(-t1 s) / (p(s) + q(s) exp(-t2 s) + c exp(-t3 s)),    p and q quadratic

The paper prints no coefficients, so THOSE BELOW ARE OUR OWN, and the norm is not comparable with
its 1.937. The weights are the paper's. A shear layer resonates, and echoes feed it back.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

T1, T2, T3 = 0.001, 0.07, 0.045


def cavity(s):
    p = (s / 200) ** 2 + 0.7 * s / 200 + 1
    # |q| + |c| < |p| on the whole axis, so that the open loop is stable (Rouche's theorem).
    q, c = 0.25 * (s / 200) ** 2 + 0.5 * s / 200 + 0.3, 0.13
    return np.exp(-T1 * s) / (p + q * np.exp(-T2 * s) + c * np.exp(-T3 * s))


def problem(G):
    """Return the loop from the disturbance to (W1 S, W2 T)."""
    W1, W2 = ct.tf([0.01, 177.4], [1, 50.68]), ct.tf([100, 500], [1, 50000])
    # No weight holds the control signal back, so a bound limits the gain at high frequency.
    C = cn.tunable_ss(2, name="C").with_bounds(D=(-30, 30))
    return cn.lft(cn.augw(G, W1, None, W2), C)


if __name__ == "__main__":
    G = cn.analytic(cavity)
    result = cn.hinfstruct(problem(G))
    print(result, result.info.certificate, sep="\n")

    omega = np.geomspace(1, 5000, 3000)
    _, ax = plt.subplots()
    ax.loglog(omega, abs(G(1j * omega)), label="Open loop, G")
    ax.loglog(omega, abs(cn.feedback(G, result.blocks["C"])(1j * omega)), label="Closed loop, G S")
    ax.set(xlabel="Frequency [rad/s]", ylabel="Gain", title="A cavity with our own coefficients")
    ax.legend()
    plt.show()
