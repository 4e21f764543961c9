"""Two PI loops for a distillation column.

The plant is the high-purity column of Skogestad and Postlethwaite, "Multivariable Feedback
Control": reflux and boilup set the compositions at the top and the bottom, with time in minutes.
It is ill-conditioned, so loops that are tuned one at a time fight each other. Here both are tuned
at once, for a small tracking error (the weight on S) and for robustness (the weight on T).
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

s = ct.tf("s")
gains = np.array([[87.8, -86.4], [108.2, -109.6]])
G = ct.ss(-np.eye(2) / 75, gains / 75, np.eye(2), 0)
P = cn.augw(G, w1=(s / 2 + 0.02) / (s + 1e-4), w3=(s + 0.2) / (0.5 * s + 1))

C0 = cn.decentralized(cn.tunable_pid("pi", name="top"), cn.tunable_pid("pi", name="bottom"))
result = cn.hinfstruct(P, C0)
print(result)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
result.plot(ax=left)
left.set_xlabel("Frequency [rad/min]")
step = ct.step_response(ct.feedback(G * result.controller, np.eye(2)), 300, input=0)
right.plot(step.time, step.outputs[:, 0].T, label=["top", "bottom"])
right.set(title="A step in the top set point", xlabel="Time [min]", ylabel="Composition")
right.legend()
plt.show()
