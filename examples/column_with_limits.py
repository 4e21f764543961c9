"""Three PI loops with anti-windup on a column with nine dead times: tuned, simulated and exported.

The column is Ogunnaike and Ray's, scaled so that each valve's range is from -1 to 1. For a while
the set points ask for more than the valves can give. Times are in minutes.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

s = ct.tf("s")


def path(gain, lag, dead_time):
    return cn.delay(dead_time) * gain / (lag * s + 1)


lead = (11.61 * s + 1) / (3.89 * s + 1)
column = cn.ss(
    [
        [path(0.66, 6.7, 2.6), path(-0.61, 8.64, 3.5), path(-0.294, 9.06, 1)],
        [path(0.555, 3.25, 6.5), path(-1.18, 5, 3), path(-0.3, 7.09, 1.2)],
        [path(-0.6936, 8.15, 9.2), path(0.924, 10.9, 9.4), path(1.044, 18.8, 1) * lead],
    ],
    inputs="u",
    outputs="y",
)
starts = {"top": 1.0, "side": -0.3, "bottom": 2.0}
pis = cn.append(
    *(cn.tunable_pid("pi", name=name).with_values(kp=k, ki=k / 10) for name, k in starts.items())
)
controller = cn.anti_windup(pis, -1, 1, inputs="e", outputs="u")
error = ct.summing_junction(["r", "-y"], "e", dimension=3)
model = cn.interconnect([column, controller, error], inputs="r", outputs="y")

load = cn.goals.WeightedGain("u", "y", left=1 / s, name="load")
peak = cn.goals.Gain("r", "e", 2, name="peak")
result = cn.tune(cn.linearize(model), [load], [peak], random_starts=0)
print(result)

# The same gains once more, with nothing but the valves' limits.
clipped = cn.series(pis, cn.saturation(-1, 1), inputs="e", outputs="u")
winding_up = cn.interconnect([column, clipped, error], inputs="r", outputs="y")

time = np.linspace(0, 250, 251)
demand = {"r[0]": lambda t: 0.6 if t < 100 else 0.1}
for label, loop in ("with anti-windup", model), ("without", winding_up):
    response = cn.simulate(result.tuned(loop), time, demand, outputs=["y[0]", "u[0]"])
    late = abs(response.outputs[0] - 0.1)[time >= 100].sum()
    print(f"Integral of the error once the set point is in reach, {label}: {late:.2f}")
    response.plot(label=label, plot_inputs=False, title="A set point beyond the valves' reach")

print(cn.to_c(result.tuned(controller), "column", 0.1))
plt.show()
