"""One PID for a process at three dead times, with the delays exact and no Pade model."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

s = ct.tf("s")
lag = 2 / ((5 * s + 1) * (s + 1))
dead_times = 2, 3, 4

on_error = (0.5 * s + 0.08) / (s + 1e-4)  # sensitivity below 2, bandwidth about 0.1 rad/s
on_control = 0.15  # keeps the derivative from amplifying noise
problems = [cn.augw(cn.delay(time) * lag, on_error, on_control) for time in dead_times]

result = cn.hinfstruct(problems, cn.tunable_pid("pid", name="PID"))
print(result, result.info.certificate, sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
omega = np.geomspace(0.05, 30, 2000)
for time in dead_times:
    loop = cn.delay(time) * lag * result.controller
    curve = loop(1j * omega)
    left.plot(curve.real, curve.imag, label=f"Dead time {time} s")
    right.plot(*cn.step_response(cn.feedback(loop), 50))
left.plot(-1, 0, "k+")
left.set(xlim=(-1.5, 1), ylim=(-1.5, 1), aspect="equal", title="Nyquist curves")
left.legend()
right.set(xlabel="Time [s]", ylabel="Output", title="Step responses")
plt.show()
