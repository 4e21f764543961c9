"""A PID for a mass on an uncertain spring, with a badly known actuator."""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn

s = ct.tf("s")
mass, spring = 2, cn.uncertain("spring", 3, 2, 5)
# The actuator is known to 10% at low frequencies, and not at all beyond 20 rad/s.
actuator = 1 + (s + 2) / (0.5 * s + 20) * cn.uncertain_dynamics("actuator")
G = cn.ss(1 / (mass * s**2 + 1.5 * s + spring) * actuator, inputs="u", outputs="y")

C0 = cn.tunable_pid("pid", name="C", inputs="e", outputs="u").with_fixed(tf=0.05)
C0 = C0.with_values(kp=2, ki=2, kd=2)
CL0 = cn.interconnect([G, C0, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")

fast = cn.goals.Tracking("r", "y", response_time=3, peak_error=1.5)
result = cn.tune(CL0, soft=fast, hard=cn.goals.Margins("u", 6, 45), random_starts=0)
print(result)
print(cn.robust_stability(result.tuned(CL0)))
result.plot()
plt.show()
