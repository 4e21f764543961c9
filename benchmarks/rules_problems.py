"""A seeded family of design problems, on which `rules.py` judges the search."""

from functools import partial

import control as ct
import numpy as np

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def siso(rng, unstable=0.25):
    """Return a plant that acts near 1 rad/s, with a few of the usual difficulties."""
    pole = between(rng, 0.1, 1)
    G = between(rng, 0.2, 20) / (s + (-pole if rng.random() < unstable else rng.choice([0, pole])))
    for kind in rng.choice(5, rng.integers(1, 4)):
        w, damping = between(rng, 0.7, 10), between(rng, 0.02, 0.5)
        mode = w**2 / (s**2 + 2 * damping * w * s + w**2)
        notch = (s / w / between(rng, 0.6, 1.6)) ** 2 + damping * s / w + 1
        lag, all_pass, lead = w / (s + w), (3 * w - s) / (3 * w + s), (s + w) / (s + 3)
        G = G * [lag, mode, mode * notch, all_pass, lead][kind]
    return G


def mimo(rng, states, outputs, inputs, growth):
    """Return a random plant whose abscissa is `growth`."""
    A = rng.standard_normal((states, states)) / np.sqrt(states)
    A -= (np.linalg.eigvals(A).real.max() - growth) * np.eye(states)
    B, C = rng.standard_normal((states, inputs)), rng.standard_normal((outputs, states))
    return ct.ss(A, B, C, 0)


def weights(rng):
    """Return weights on S, KS and T; some ask for far too much, as people's do."""
    w = between(rng, 0.05, 5)
    on_T = (s + w * between(rng, 1, 10)) / (0.01 * s + 20 * w) if rng.random() < 0.4 else None
    on_KS = between(rng, 0.01, 1) * ((s + w) / (0.01 * s + w) if rng.random() < 0.3 else 1)
    return (s / between(rng, 1.2, 3) + w) / (s + w * between(rng, 1e-3, 3e-2)), on_KS, on_T


def structure(rng):
    return cn.tunable_pid(str(rng.choice(["pi", "pid", "pid"])))


def pid(rng):
    P = cn.augw(siso(rng), *weights(rng))
    return partial(cn.hinfstruct, P, 1, 1, structure=str(rng.choice(["pi", "pid", "pid"])))


def low_order(rng):
    P = ct.ss(cn.augw(siso(rng), *weights(rng)))
    P = P.sample(0.05) if rng.random() < 0.15 else P
    return partial(cn.hinfstruct, P, 1, 1, order=int(rng.integers(1, 4)))


def two_by_two(rng):
    P = cn.augw(mimo(rng, rng.integers(2, 6), 2, 2, rng.uniform(-0.5, 0.1)), *weights(rng)[:2])
    if rng.random() < 0.5:
        return partial(cn.hinfstruct, P, 2, 2, order=int(rng.integers(1, 3)))
    return partial(cn.hinfstruct, P, cn.decentralized(cn.tunable_pid("pi"), cn.tunable_pid("pi")))


def general_plant(rng, states, nmeas, ncon):
    P = mimo(rng, states, 3 + nmeas, 3 + ncon, rng.uniform(-0.2, 0.3))
    D = np.zeros(P.D.shape)
    if rng.random() < 0.6:  # the others are singular, and may want infinite gain
        D[:3, 3:], D[3:, :3] = rng.standard_normal((3, ncon)), rng.standard_normal((nmeas, 3)) / 3
    return ct.ss(P.A, P.B, P.C, D)


def static_gain(rng):
    nmeas, ncon = rng.integers(2, 5), rng.integers(1, 4)
    return partial(cn.hinfstruct, general_plant(rng, rng.integers(4, 11), nmeas, ncon), nmeas, ncon)


def many_unknowns(rng):
    nmeas, ncon, order = [(6, 6, 0), (3, 3, 3), (2, 2, 5), (4, 4, 2)][rng.integers(4)]
    P = general_plant(rng, rng.integers(7, 13), nmeas, ncon)
    return partial(cn.hinfstruct, P, nmeas, ncon, order=order)


def channels(rng):
    G, (on_S, on_KS, _) = siso(rng), weights(rng)
    plants = [cn.augw(G, on_S), cn.augw(G, None, on_KS, between(rng, 0.3, 1))]
    C0 = structure(rng) if rng.random() < 0.5 else cn.tunable_ss(int(rng.integers(1, 3)))
    return partial(cn.hinfstruct, plants, C0)


def hard_goals(rng):
    G = ct.ss(siso(rng, unstable=0.1), inputs="u", outputs="y")
    if rng.random() < 0.6:
        C = cn.tunable_pid("pid", name="C", inputs="e", outputs="u")
    else:
        k, zero, pole = (cn.param(name, 1.0) for name in ("k", "zero", "pole"))
        C = cn.tf([k, zero], [1, pole], inputs="e", outputs="u")
    loop = cn.interconnect([G, C, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
    hard = [goals.Margins("u", rng.uniform(3, 8), rng.uniform(25, 50))]
    if rng.random() < 0.5:
        hard.append(goals.Gain("r", "u", between(rng, 2, 50)))
    return partial(cn.tune, loop, [goals.Tracking("r", "y", between(rng, 1, 20), 0.02)], hard)


def pole_limits(rng):
    P = cn.augw(siso(rng), between(rng, 0.3, 1), between(rng, 0.03, 1))
    order, decay = int(rng.integers(1, 3)), between(rng, 0.03, 0.5)
    return partial(cn.hinfstruct, P, 1, 1, order=order, min_decay=decay, max_frequency=100)


def stabilization(rng):
    if rng.random() < 0.5:
        G, order = siso(rng, unstable=0.8), rng.integers(1, 3)
    else:
        G, order = mimo(rng, rng.integers(4, 9), 2, rng.integers(1, 3), 0.4), rng.integers(2)
    decay = [None, between(rng, 0.1, 0.5), np.inf][rng.integers(3)]
    limit = {"max_frequency": 100} if decay == np.inf else {}
    return partial(cn.stabilize, G, order=int(order), decay=decay, **limit)


def many_plants(rng):
    G, on = siso(rng, unstable=0.1), weights(rng)
    lags = [between(rng, 0.7, 1.4) / (between(rng, 0.02, 0.3) * s + 1) for _ in range(24)]
    return partial(cn.hinfstruct, [cn.augw(G * lag, *on) for lag in lags], structure(rng))


def uncertain_parameters(rng):
    w, gain = (cn.uncertain(name, 1, percent=rng.uniform(10, 40)) for name in ("w", "gain"))
    G = gain / (s**2 + between(rng, 0.05, 1) * s + w) / (between(rng, 0.05, 2) * s + 1)
    C0 = structure(rng) if rng.random() < 0.5 else cn.tunable_ss(int(rng.integers(2, 5)))
    return partial(cn.hinfstruct, cn.augw(G, *weights(rng)[:2]), C0)


def uncertain_dynamics(rng):
    w = between(rng, 2, 20)
    G = siso(rng, unstable=0.1) * (1 + (s + 0.2 * w) / (0.5 * s + w) * cn.uncertain_dynamics("D"))
    return partial(cn.hinfstruct, cn.augw(G, *weights(rng)[:2]), structure(rng))


COMMON = [pid, low_order, static_gain, hard_goals, stabilization, pid, low_order, channels]
KINDS = [
    *(*COMMON, two_by_two, many_unknowns, uncertain_parameters, pole_limits),
    *(*COMMON, two_by_two, many_plants, uncertain_dynamics, stabilization),
]


def problem(seed, number):
    """Return the kind of a problem, and the call that solves it."""
    kind = KINDS[number % len(KINDS)]
    return kind.__name__, kind(np.random.default_rng([seed, number]))
