"""From a nonlinear airframe to C: trim, linearize, tune a schedule, fly it, and export it.

The airframe is Reichert's tail-controlled one. Its fin's effect grows with the square of the Mach
number, and its stiffness changes with the angle of attack. The autopilot is written once. It is
tuned as the processor runs it, sampled and with the delay before its fin moves.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_nonsmooth as cn

s, dt = ct.tf("s"), 0.005


def coefficients(alpha, fin, mach):
    """Of the normal force and of the pitching moment. Angles are in degrees."""
    shape = np.array([alpha**3, alpha * abs(alpha), alpha, fin])
    force = shape @ [1.03e-4, -9.45e-3, -0.1696 * (2 - mach / 3), -0.034]
    return force, shape @ [2.15e-4, -0.0195, 0.051 * (8 * mach / 3 - 7), -0.206]


def motion(t, x, u, params):
    (alpha, q), (fin, mach) = x, u
    force, moment = coefficients(alpha, fin, mach)
    turn = np.degrees(0.0207 * mach * force * np.cos(np.radians(alpha)))
    return [q + turn, np.degrees(1.232 * mach**2 * moment)]


def sensors(t, x, u, params):
    return [0.6661 * u[1] ** 2 * coefficients(x[0], *u)[0], x[1], x[0]]


airframe = ct.nlsys(
    motion, sensors, states=2, inputs=["fin", "mach"], outputs=["az", "q", "alpha"], name="airframe"
)
servo = 150**2 / (s**2 + 210 * s + 150**2)
actuator = cn.series(cn.delay(0.003), cn.rate_limit(200), servo, inputs="u", outputs="fin")


def gain(name, start):
    schedule = cn.schedule(name, start, lambda alpha, mach: [1, mach - 3, (alpha / 15) ** 2])
    return schedule.along("alpha", "mach")


# Integral action on the error. The pitch rate gives damping and, through a lag, stiffness.
law = cn.ss([[gain("ki", 1.5) / s, gain("kq", 0.15) + gain("kw", 2.0) / (s + 3)]])
limited = cn.anti_windup(law, -30, 30, inputs=["e", "q"], outputs="u")
autopilot = cn.sample_system(limited, dt, "bilinear")
error = ct.summing_junction(["r", "-az"], "e")
model = cn.interconnect([airframe, actuator, autopilot, error], inputs=["r", "mach"], outputs="az")

loops = []
for alpha in 0, 15:
    for mach in 2.2, 3, 3.8:
        trim = ct.find_operating_point(
            airframe, [alpha, 0], [0, mach], [0, 0, alpha], input_indices=[1], output_indices=[2]
        )
        loops.append(cn.linearize(model, {"airframe": trim}))

soft = cn.goals.Tracking("r", "az", response_time=0.7, dc_error=0.02, peak_error=1.3)
result = cn.tune(loops, [soft], [cn.goals.Margins("u", 5, 35)], random_starts=0)
print(result)


def demand(t):
    return 15 if t < 1.2 else -5 if t < 2.4 else 5


time = np.linspace(0, 3.6, 721)
slowing = np.linspace(3.8, 2.2, len(time))
flight = cn.simulate(result.tuned(model), time, [demand, slowing], outputs=["az", "alpha", "fin"])
print("Acceleration at the end of each step, in g:", flight.outputs[0, [239, 479, 720]].round(2))
flight.plot(title="The nonlinear airframe, slowing from Mach 3.8 to 2.2")

print(cn.to_c(result.tuned(autopilot), "autopilot", dt))
plt.show()
