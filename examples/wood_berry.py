"""Two PI loops on the distillation column of Wood and Berry, with limits on the exact overshoot.

Reflux and steam set the top and the bottom composition, and each of the four paths has its own
dead time. Times are in minutes.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn

s = ct.tf("s")
column = cn.ss(
    [
        [cn.delay(1) * 12.8 / (16.7 * s + 1), cn.delay(3) * -18.9 / (21 * s + 1)],
        [cn.delay(7) * 6.6 / (10.9 * s + 1), cn.delay(3) * -19.4 / (14.4 * s + 1)],
    ],
    inputs="u",
    outputs="y",
)
top = cn.tunable_pid("pi", name="top").with_values(kp=0.2, ki=0.02)
bottom = cn.tunable_pid("pi", name="bottom").with_values(kp=-0.05, ki=-0.005)
controller = cn.ss(cn.append(top, bottom), inputs="e", outputs="u")
error = ct.summing_junction(["r", "-y"], "e", dimension=2)
loop = cn.interconnect([column, controller, error], inputs="r", outputs="y")

# Least squared error from a fast, decoupled reference, with at most 2% overshoot in each loop.
tracking = cn.goals.StepTracking("r", "y", reference=3, gap=1.5)
overshoots = [cn.goals.StepEnvelope(f"r[{k}]", f"y[{k}]", None, 1.02, 80) for k in range(2)]
result = cn.tune(loop, tracking, overshoots, random_starts=0)
print(result)

tuned = result.tuned(loop, exact=True)
response = cn.step_response(tuned, 80)
print("Overshoots:", [f"{response.outputs[k, k].max() - 1:.2%}" for k in range(2)])
print("Rightmost poles:", cn.poles(tuned, 4).round(4))
response.plot(title="Steps of the two set points")
plt.show()
