"""What it costs to pose a problem as a block diagram, beside posing it as (P, C0).

Each time is the best of several calls, and includes building the problem.

    python benchmarks/diagram_cost.py
"""

import time

import control as ct
import numpy as np

import control_nonsmooth as cn
from control_nonsmooth import matlab

REPEATS = 5

s = ct.tf("s")
G = ct.ss(1 / (s + 1) ** 3, inputs="u", outputs="y")
W = (0.5 * s + 0.3) / (s + 0.003)


def standard_plant():
    return cn.hinfstruct(cn.augw(G, W, 0.2), cn.tunable_pid("pi")).gamma


def operators():
    error_and_control = cn.feedback([[1], [cn.tunable_pid("pi")]], G * np.array([[0, 1]]))
    return cn.hinfstruct(cn.append(W, 0.2) * error_and_control).gamma


def interconnect():
    C = cn.tunable_pid("pi", inputs="e", outputs="u")
    junction = ct.summing_junction(["r", "-y"], "e")
    loop = cn.interconnect([G, C, junction], inputs="r", outputs=["e", "u"])
    return cn.hinfstruct(cn.append(W, 0.2) * loop).gamma


def matlab_module():
    C = matlab.tunablePID("C", "pi")
    C.u, C.y = "e", "u"
    loop = matlab.connect(G, C, matlab.sumblk("e = r - y"), "r", ["e", "u"])
    options = matlab.hinfstructOptions(Display="off")
    return matlab.hinfstruct(matlab.blkdiag(W, 0.2) * loop, options)[1]


def main():
    ways = [standard_plant, operators, interconnect, matlab_module]
    seconds, gammas = dict.fromkeys(ways, np.inf), {}
    for _ in range(REPEATS):  # in turns, so that a busy machine slows every way alike
        for way in ways:
            start = time.process_time()
            gammas[way] = way()
            seconds[way] = min(seconds[way], time.process_time() - start)
    print(f"{'posed by':<16}{'gamma':>10}{'seconds':>10}{'ratio':>8}")
    for way in ways:
        ratio = seconds[way] / seconds[standard_plant]
        print(f"{way.__name__:<16}{gammas[way]:>10.6f}{seconds[way]:>10.3f}{ratio:>8.2f}")


if __name__ == "__main__":
    main()
