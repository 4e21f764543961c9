"""A Smith predictor whose dead time is only roughly right, tuned for the worst one."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

s = ct.tf("s")
lag = 1 / (4 * s + 1)
C0 = cn.tunable_pid("pi", name="C").with_values(kp=0.5, ki=0.1)
# The predictor feeds back what the model says is still on its way.
predictor = cn.feedback(C0, lag * (1 - cn.delay(5)))
on_error = (s / 1.8 + 0.08) / (s + 1e-4)

G = cn.delay(cn.uncertain("dead_time", 5, 3.5, 6.5)) * lag
CL0 = cn.lft(cn.augw(G, on_error, 0.1), predictor)

designs = {
    "Tuned for 5 s": cn.hinfstruct(CL0.nominal, random_starts=0),
    "Tuned for 3.5 to 6.5 s": cn.hinfstruct(CL0, random_starts=0),
}

_, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for panel, (title, result) in zip(panels, designs.items(), strict=True):
    worst = cn.worst_case_gain(result.tuned(CL0))
    print(f"{title}: gamma is {result.gamma:.3f}", worst, sep="\n")
    T = result.tuned(cn.feedback(G * predictor))
    for dead_time in 3.5, 5, 6.5:
        response = cn.step_response(T.at(dead_time=dead_time), np.linspace(0, 60, 300))
        panel.plot(response.time, response.outputs, label=f"Dead time {dead_time} s")
    panel.set(title=title, xlabel="Time [s]", ylim=(-0.2, 2))
panels[1].legend()
plt.show()
