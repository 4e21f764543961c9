"""How often the radii of `estimate_frd` hold the truth, on random plants.

python benchmarks/identification.py [PLANTS] [SEED]
"""

import sys
import warnings

import control as ct
import numpy as np
from scipy import signal

import control_nonsmooth as cn

SAMPLES, PERIOD = 8000, 1000


def draw_plant(rng, integrators):
    """Return a sampled plant with two modes, of damping 0.001 to 0.05, and a PD or PI for it."""
    s = ct.tf("s")
    rates, dampings = 10 ** rng.uniform(-1.3, 0.3, 2), 10 ** rng.uniform(-3, -1.3, 2)
    G = (0.02 / s) ** integrators if integrators else 0.05 / (s + 0.05)
    for rate, damping in zip(rates, dampings, strict=True):
        G += 0.1 * rate**2 / (s**2 + 2 * damping * rate * s + rate**2)
    G = ct.c2d(ct.ss(G), 1)
    for gain in 0.5 ** np.arange(20):
        K = gain * ct.ss(ct.tf([21, -20], [1, 0], 1))
        if abs(ct.feedback(G, K).poles()).max() < 1:
            return G, K
    return draw_plant(rng, integrators)


def respond(system, u):
    numerator, denominator = signal.ss2tf(system.A, system.B, system.C, system.D)
    return signal.lfilter(numerator[0], denominator, u)


def experiment(rng, integrators, is_closed, is_periodic):
    """Return whether each point holds the truth, its radius over its miss, and the warnings."""
    G, K = draw_plant(rng, integrators)
    d = rng.standard_normal(SAMPLES + PERIOD)
    if is_periodic:
        lines = np.r_[0, np.exp(2j * np.pi * rng.random(PERIOD // 3))]
        d = np.resize(np.fft.irfft(lines, PERIOD) * PERIOD**0.5, len(d))
    noise = signal.lfilter([1], [1, -rng.uniform(0, 0.9)], rng.standard_normal(len(d)))
    noise *= 10 ** rng.uniform(-4, -1.5)
    u, y = d, respond(G, d) + noise
    if is_closed:
        u = respond(ct.feedback(1, G * K), d - respond(K, noise))
        y = respond(ct.feedback(G, K), d) + respond(ct.feedback(1, G * K), noise)
    y = y + 3 + np.linspace(0, 1, len(y))  # the sensor's offset and drift
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        excitation = d[PERIOD:] if is_closed else None
        data = cn.estimate_frd(u[PERIOD:], y[PERIOD:], 1, excitation=excitation)
    truth = G(np.exp(1j * data.omega))
    miss, radius = abs(data.frdata[0, 0] - truth), data.error[0, 0]
    poles = np.log(G.poles()[G.poles().imag > 1e-3]).imag
    is_near = (abs(data.omega[:, None] / poles - 1) < 0.05).any(axis=1)
    return miss <= radius, is_near, radius / miss, len(caught)


def main(plants=10, seed=0):
    rng = np.random.default_rng(seed)
    print("record    loop    integrators  held  at modes  first 3  worst  radius/miss  warnings")
    for is_periodic, is_closed, integrators in np.ndindex(2, 2, 3):
        runs = [experiment(rng, integrators, is_closed, is_periodic) for _ in range(plants)]
        held, is_near, ratios = (np.concatenate([run[k] for run in runs]) for k in range(3))
        print(
            f"{'periodic' if is_periodic else 'noise':10}{'closed' if is_closed else 'open':8}"
            f"{integrators:11}{held.mean():6.0%}{held[is_near].mean():10.0%}"
            f"{np.mean([run[0][:3] for run in runs]):9.0%}{min(run[0].mean() for run in runs):7.0%}"
            f"{np.median(ratios):13.1f}{sum(run[3] for run in runs):10}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
