"""One bounded PI with a notch filter for a drive whose shaft resonance is uncertain.

The notch is written as on paper, in parameters. The closed loops of all the plants share the
same unknowns, and the worst of them is minimized.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn

s = ct.tf("s")
plants = [1 / (s + 0.5) * w**2 / (s**2 + 0.04 * w * s + w**2) for w in (18, 20, 22)]

pi = cn.tunable_pid("pi", name="PI").with_bounds(kp=(0, 5), ki=(0, 5))
w = cn.param("w", 20, lower=10, upper=40)
z1 = cn.param("z1", 0.1, lower=0, upper=1)
z2 = cn.param("z2", 0.5, lower=0.05, upper=1)
notch = (s**2 + 2 * z1 * w * s + w**2) / (s**2 + 2 * z2 * w * s + w**2)

on_error = (0.6 * s + 2) / (s + 0.002)  # bandwidth 2 rad/s, sensitivity below 1.7
on_output = 0.7  # complementary sensitivity below 1.4
problems = [cn.augw(G, on_error, None, on_output) for G in plants]

alone = cn.hinfstruct(problems, pi)
print(f"PI alone: gamma = {alone.gamma:.3f}\n")

result = cn.hinfstruct([cn.lft(P, notch * pi) for P in problems])
print("PI with a notch:", result)

_, ax = plt.subplots()
for K, color, label in (
    (alone.controller, "C0", "PI alone"),
    (result.tuned(notch * pi), "C1", "PI with a notch"),
):
    for G in plants:
        response = ct.step_response(ct.feedback(G * K), 8)
        (line,) = ax.plot(response.time, response.outputs, color)
    line.set_label(label)
ax.set(xlabel="Time [s]", ylabel="Speed", title="Step responses of the three plants")
ax.legend()
plt.show()
