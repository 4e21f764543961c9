"""A PID that rejects load disturbances as well as a step envelope and disk margins allow.

The envelope holds at every instant and the margins at every frequency. Neither needs a weight:
they are hard goals, and the start need not meet them.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn
from control_nonsmooth import goals


def lower(t):
    return 0.98 if t >= 8 else 0.9 if t >= 4 else -0.05


def upper(t):
    return 1.02 if t >= 8 else 1.1


def design():
    s = ct.tf("s")
    G = ct.tf(1 / (s + 1) ** 3, inputs="u", outputs="y")
    C = cn.tunable_pid("pid", name="C", inputs="e", outputs="u").with_bounds(tf=(0.05, 1))
    error = ct.summing_junction(["r", "-y"], "e")
    loop = cn.interconnect([G, C, error], inputs="r", outputs="y")

    # An input at the internal signal u is a load disturbance. Its gain to y tends to s / ki.
    load = goals.WeightedGain("u", "y", left=1 / s, name="load rejection")
    envelope = goals.StepEnvelope("r", "y", lower, upper, final_time=20)
    margins = goals.Margins("u", gain_db=6, phase_deg=45)
    return cn.tune(loop, soft=[load], hard=[envelope, margins])


if __name__ == "__main__":
    result = design()
    print(result)
    result.plot()
    plt.show()
