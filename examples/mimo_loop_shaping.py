"""Shape both singular values of a 2 x 2 loop with a full PI controller.

Every direction of the reference must be followed up to 1 rad/s, which is a floor on the smallest
singular value. The largest must roll off. Within those limits the sensitivity is made small.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn
from control_nonsmooth import goals


def design():
    s = ct.tf("s")
    coupled = ct.combine_tf([[2 / (s + 1), 1.5 / (s + 2)], [-1 / (s + 3), 1 / (s + 0.5)]])
    G = ct.ss(coupled) * ct.append(ct.ss(10 / (s + 10)), ct.ss(8 / (s + 8)))
    G = ct.ss(G, inputs=["u[0]", "u[1]"], outputs=["y[0]", "y[1]"])
    C = cn.tunable_pid("pi", size=2, name="C", inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e", dimension=2)
    loop = cn.interconnect([G, C, error], inputs="r", outputs=["y", "e"])

    sensitivity = goals.Gain("r", "e", upper=1.5 * s / (s + 3))
    floor = goals.MinGain("r", "y", lower=0.97, band=(0, 1))
    roll_off = goals.Gain("r", "y", upper=1.1 / (s / 4 + 1))
    return cn.tune(loop, soft=[sensitivity], hard=[floor, roll_off])


if __name__ == "__main__":
    result = design()
    print(result)
    result.plot()
    plt.show()
