"""Tune both loops of a digital position servo at once: an outer P and an inner PID.

    r --> outer P --> speed demand --> inner PID --> motor --> speed --> 1/s --> angle

The tunable blocks sit inside the diagram, which is connected by signal names. They take the
sampling period from the plant.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

dt = 0.005
s = ct.tf("s")

# Armature current, speed and angle of a DC motor, with a load torque.
motor = ct.ss(
    [[-50, -2.5, 0], [100, -2, 0], [0, 1, 0]],
    [[25, 0], [0, -100], [0, 0]],
    [[0, 1, 0], [0, 0, 1]],
    0,
    inputs=["voltage", "load"],
    outputs=["speed", "angle"],
).sample(dt)

outer = cn.tunable_pid("p", name="outer", inputs="error", outputs="demand")
inner = cn.tunable_pid("pid", name="inner", inputs="speed_error", outputs="voltage")
inner = inner.with_bounds(kp=(0, None), ki=(0, None), kd=(0, None), tf=(dt, 0.1))

servo = cn.interconnect(
    [
        motor,
        outer,
        inner,
        ct.summing_junction(["r", "-angle"], "error"),
        ct.summing_junction(["demand", "-speed"], "speed_error"),
    ],
    inputs=["r", "load"],
    outputs=["error", "voltage", "angle"],
)

# Ask for a bandwidth of 10 rad/s, with a sensitivity below 2 and a limit on the voltage.
tracking = ((0.5 * s + 10) / (s + 0.01)).sample(dt, "tustin")
weighted = cn.append(tracking, 1 / 100) * servo[["error", "voltage"], :] * np.diag([1, 0.2])

result = cn.hinfstruct(weighted)
print(result)

tuned = result.tuned(servo)
ct.step_response(tuned["angle", :], 1.0).plot(title="Angle after steps in reference and load")
plt.show()
