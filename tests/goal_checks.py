"""Loops and helpers for the tests of goals."""

import control as ct
import numpy as np
from truth import random_system

import control_nonsmooth as cn
from control_nonsmooth.design._options import Options
from control_nonsmooth.goals._use import uses_of
from control_nonsmooth.synthesis._goal_posing import pose


def unity_loop(G, C):
    """Return r -> (y, e, u), with the signals u, y and e named inside."""
    names = {"inputs": "u", "outputs": "y"}
    size = G.noutputs
    if isinstance(G, ct.LTI) and size > 1:
        names = {key: [f"{name}[{k}]" for k in range(size)] for key, name in names.items()}
    G = ct.frd(G.frdata, G.omega, **names) if isinstance(G, ct.FRD) else cn.ss(G, **names)
    error = ct.summing_junction(["r", "-y"], "e", dimension=size if size > 1 else None)
    parts = [G, cn.ss(C, inputs="e", outputs="u"), error]
    return cn.interconnect(parts, inputs="r", outputs=["y", "e", "u"])


def random_loop(seed, dt=0, size=2, strictly_proper=False):
    """Return a stable loop with a D22, a dynamic block and a parameter that enters nonlinearly."""
    rng = np.random.default_rng(seed)
    P = random_system(rng, 4, size + 2, size + 1, dt, margin=0.4)
    if strictly_proper:
        P.D[:size, :size] = P.D[size:, :size] = 0
    K = cn.tunable_ss(1, 1, 2, "full", init=0.02 * random_system(rng, 1, 1, 2, dt, 0.5), name="K")
    a = cn.param("a", 0.8, lower=0.1)
    return cn.lft(P, (a * a) * K)


def value_of(loop, goal):
    """Return a goal's verified value at the loop's present values."""
    measure, x = measure_of(loop, goal)
    return measure(x).verify().value


def measure_of(loop, goal):
    """Return the map from x to the goal's measure, and the present x."""
    with np.errstate(all="ignore"):
        design = pose([loop], uses_of([goal], [], 1), Options()).design

    def measure(x):
        with np.errstate(all="ignore"):
            item = design.requirements[0]
            return item.measure(design.models[item.model].close(x))

    return measure, design.unknowns.x0
