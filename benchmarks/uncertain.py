"""Tuning for the worst case: its cost beside the nominal design, mu on the column, ten parameters.

Times are CPU seconds, and include the proof. Name the parts to run; by default all run.

    OMP_NUM_THREADS=1 python benchmarks/uncertain.py [designs] [column] [ten]
"""

import itertools
import resource
import sys
import time

import control as ct
import numpy as np
import slycot

import control_nonsmooth as cn

s = ct.tf("s")


def timed(call, *args):
    start = time.process_time()
    result = call(*args)
    return time.process_time() - start, result


def damped_mass(m, c, k):
    return cn.augw(1 / (m * s**2 + c * s + k), (s / 1.6 + 1) / (s + 0.001), 0.01)


def two_carts(k):
    return cn.augw(k / (s**2 * (s**2 + 2 * k)), (s / 3 + 0.02) / (s + 0.02), 0.3)


def antiresonance(w, g):
    G = g * (s**2 + 0.04 * w * s + w**2) / ((s + 0.3) * (s**2 + 0.06 * w * s + 2.25 * w**2))
    bump = (s**2 + 2 * s + 16) / (s**2 + s + 16)
    return cn.augw(G, (s / 2 + 0.7) / (s + 0.007) * bump, 0.05)


# Each parameter has its nominal, lowest and highest value.
DESIGNS = [
    (
        damped_mass,
        cn.tunable_pid("pid"),
        {"m": (3, 1.8, 4.2), "c": (1, 0.8, 1.2), "k": (2, 1.4, 2.6)},
    ),
    (two_carts, cn.tunable_ss(3), {"k": (1, 0.5, 2)}),
    (antiresonance, cn.tunable_ss(2), {"w": (4, 2, 6), "g": (1, 0.7, 1.4)}),
]


def designs():
    print(f"{'design':<15}{'on a grid':>10}{'gamma':>10}{'proved':>10}  nominal  robust  ratio")
    for plant, C0, spans in DESIGNS:
        P = plant(**{name: cn.uncertain(name, *span) for name, span in spans.items()})
        # In turns, so that a busy machine slows both alike.
        rounds = [[timed(cn.hinfstruct, own, C0) for own in (P.nominal, P)] for _ in range(2)]
        nominal, robust = np.min([[seconds for seconds, _ in pair] for pair in rounds], axis=0)
        result = rounds[0][1][1]
        count = round(125 ** (1 / len(spans)))
        grid = itertools.product(*(np.linspace(*span[1:], count) for span in spans.values()))
        sampled = max(ct.linfnorm(plant(*point).lft(result.controller))[0] for point in grid)
        values = "".join(
            f"{v:>10.5f}" for v in (sampled, result.gamma, result.info.certificate.upper)
        )
        print(f"{plant.__name__:<15}{values}{nominal:>9.2f}{robust:>8.2f}{robust / nominal:>7.1f}")


def column():
    """Skogestad and Postlethwaite's distillation column, with an uncertain gain at each input."""
    G = ct.ss(-np.eye(2) / 75, np.eye(2) / 75, [[87.8, -86.4], [108.2, -109.6]], 0)
    on_input, on_error = (s + 0.2) / (0.5 * s + 1), (s / 2 + 0.05) / (s + 1e-6)
    errors = cn.append(*(1 + on_input * cn.uncertain_dynamics(name) for name in ("D1", "D2")))
    seconds, result = timed(cn.hinfstruct, cn.augw(G * errors, on_error), cn.tunable_ss(4, 2, 2))
    mu = 0.0
    for point in 1j * np.geomspace(1e-5, 1e4, 451):
        plant, K = G(point), result.controller(point)
        S = np.linalg.inv(np.eye(2) + plant @ K)
        M = np.vstack([-on_input(point) * K @ S, on_error(point) * S]) @ np.hstack(
            [plant, np.eye(2)]
        )
        mu = max(mu, slycot.ab13md(M, np.array([1, 1, 2]), np.full(3, 2))[0])
    bound = result.info.certificate.upper
    print(f"column: mu {mu:.4f}, gamma {result.gamma:.4f}, proved {bound:.4f}, {seconds:.1f} s")


def ten():
    """Fifteen masses in a row, of which five, and five of the springs, are uncertain by 20%."""
    count = 15
    masses = [cn.uncertain(f"m{i}", 1, percent=20) if i % 3 == 0 else 1 for i in range(count)]
    springs = [cn.uncertain(f"k{i}", 10, percent=20) if i % 3 == 1 else 10 for i in range(count)]
    stretch = np.eye(count) - np.eye(count, k=-1)  # the first spring is fixed to a wall
    inverse = cn.append(*(1 / mass for mass in masses))
    forces = stretch.T * cn.append(*springs) * stretch
    zero, eye = np.zeros((count, count)), np.eye(count)
    A = [[zero, eye], [-inverse * forces, -inverse * (0.3 * stretch.T @ stretch + 0.02 * eye)]]
    # A force on the tip disturbs its position; the control acts, and measures, on the fifth mass.
    B = [[zero[:, :2]], [inverse * eye[:, [-1, 4]]]]
    C = np.block([[eye[-1], zero[0]], [zero[0], zero[0]], [eye[4], zero[0]]])
    P = cn.ss(A, B, C, [[0, 0], [0, 0.3], [0.01, 0]])
    seconds, result = timed(cn.hinfstruct, P, cn.tunable_ss(2))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    bound = result.info.certificate.upper
    sampled = max(ct.linfnorm(own.lft(result.controller))[0] for own in P.sample(50, rng=0))
    print(
        f"ten parameters, {P.nominal.nstates} states: samples {sampled:.4f}, gamma "
        f"{result.gamma:.4f}, proved {bound:.4f}, {seconds:.1f} s, {memory:.0f} MiB"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designs, column, ten)}
    for name in sys.argv[1:] or parts:
        parts[name]()
