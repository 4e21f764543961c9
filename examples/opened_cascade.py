"""A cascade whose inner loop must work on its own, around an unstable plant.

    r --> outer PID --> demand --> inner PI --> actuator --> force --> plant --> position

The inner loop is commissioned first, with the outer one open, so it gets goals of its own with
`openings`. The plant is unstable and the outer integrator runs free in that state, but the inner
loop sees neither, so neither counts. The outer loop is judged with everything closed.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
actuator = ct.tf(2 / ((0.1 * s + 1) * (0.01 * s + 1)), inputs="u", outputs="force")
plant = ct.tf(1 / (s**2 - 1), inputs="force", outputs="position")
outer = cn.tunable_pid("pid", name="outer", inputs="error", outputs="demand")
inner = cn.tunable_pid("pi", name="inner", inputs="force_error", outputs="u")
cascade = cn.interconnect(
    [
        actuator,
        plant,
        outer.with_fixed(tf=0.02),
        inner,
        ct.summing_junction(["r", "-position"], "error"),
        ct.summing_junction(["demand", "-force"], "force_error"),
    ],
    inputs="r",
    outputs="position",
)

soft = [
    goals.StepTracking("demand", "force", 0.025, gap=0.3, openings="position", name="inner step"),
    goals.LoopShape("position", (2, 8), name="outer crossover"),
]
hard = [
    goals.Margins("u", 6, 60, openings="position", name="inner margins"),
    goals.Margins("position", 6, 40, name="outer margins"),
]
result = cn.tune(cascade, soft, hard)
print(result)
result.plot()
plt.show()
