"""Schedule a PI on a nonlinear plant: linearize, tune at all the points at once, and simulate.

The plant is a conical tank that a pump fills through a lagging valve. Its cross-section grows with
the square of the level, so the pump moves a high level some 40 times more slowly than a low one.
This is the way round MATLAB's slTuner, which needs Simulink.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

s = ct.tf("s")


def tank_update(t, x, u, params):
    flow, level = x
    return [(u[0] - flow) / 2, (flow - 0.3 * np.sqrt(level)) / (2 + 30 * level**2)]


tank = ct.nlsys(
    tank_update, lambda t, x, u, params: x[1], states=2, inputs="u", outputs="h", name="tank"
)

kp = cn.schedule("kp", 1.0, basis=lambda h: [1, h, h**2])
ki = cn.schedule("ki", 0.1, basis=lambda h: [1, h, h**2])

loops = []
for level in np.linspace(0.2, 2, 5):
    point = ct.find_operating_point(tank, [0.3, level], [0.3], [level], output_indices=[0])
    G = ct.ss(ct.linearize(tank, point), inputs="u", outputs="h")
    C = cn.ss(kp.at(level) + ki.at(level) / s, inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-h"], "e")
    loops.append(cn.interconnect([G, C, error], inputs="r", outputs="h"))

# The same response at every level, within the margins.
soft = cn.goals.Tracking("r", "h", response_time=10, peak_error=1.3)
hard = cn.goals.Margins("u", 6, 60)
result = cn.tune(loops, [soft], [hard], random_starts=2)
print(result)

kp_at, ki_at = result.tuned(kp), result.tuned(ki)
# The gain stands before the integrator, so that a change of level does not jolt the pump.
controller = ct.nlsys(
    lambda t, x, u, params: ki_at(u[1]) * (u[0] - u[1]),
    lambda t, x, u, params: max(kp_at(u[1]) * (u[0] - u[1]) + x[0], 0),
    states=1,
    inputs=["r", "h"],
    outputs="u",
    name="controller",
)
closed = ct.interconnect([tank, controller], inputs="r", outputs=["h", "u"])

time = np.linspace(0, 480, 961)
demand = 0.2 + 0.2 * np.ceil(time / 60)
rest = 0.3 * np.sqrt(demand[0])
response = ct.input_output_response(
    closed, time, demand, [rest, demand[0], rest], solve_ivp_kwargs={"max_step": 1}
)
settled = time % 60 == 59
print(
    f"Largest error a minute after a step: {abs(response.outputs[0] - demand)[settled].max():.1e}"
)

response.plot(plot_inputs=False, title="The nonlinear loop, from a low level to a high one")
plt.show()
