"""Check `cn.simulate` on the two nonlinear examples against fixed fine steps, and time it.

    python benchmarks/simulation.py

Each example is run as it stands. Its loop is then written out again by hand, with the tuned gains
as plain numbers, and integrated by the midpoint rule at two step lengths.
"""

import contextlib
import io
import runpy
import time
from pathlib import Path

import matplotlib
import numpy as np

import control_nonsmooth as cn

matplotlib.use("Agg")


def example(name):
    with contextlib.redirect_stdout(io.StringIO()):
        return runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))


def fly(script, per_sample):
    """The airframe under its autopilot, which the bilinear rule has sampled."""
    dt, gains = script["dt"], script["result"].parameters
    h, late = dt / per_sample, round(0.003 / dt * per_sample)

    def slope(t, x, command):
        alpha, q, fin, rate = x
        turning = script["motion"](t, (alpha, q), (fin, 3.8 - t / 2.25), None)
        return np.array([*turning, rate, 150**2 * (command - fin) - 210 * rate])

    x, integral, lag, limited, commands, rows = np.zeros(4), 0.0, 0.0, 0.0, [0.0] * late, []
    for k in range(721):
        mach = 3.8 - k * dt / 2.25
        az, q, alpha = script["sensors"](0, x[:2], (x[2], mach), None)
        rows.append((az, alpha, x[2]))
        ki, kq, kw = (gains[name] @ [1, mach - 3, (alpha / 15) ** 2] for name in ("ki", "kq", "kw"))
        into_integral = dt / 2 * ki * (script["demand"](k * dt + 1e-9) - az)
        lagged = (lag + dt / 2 * kw * q) / (1 + 3 * dt / 2)
        u = integral + into_integral + lagged + kq * q
        assert abs(u) < 30  # so anti-windup has no part in it
        integral, lag = integral + 2 * into_integral, 2 * lagged - lag
        commands += [u] * per_sample
        for j in range(k * per_sample, (k + 1) * per_sample):
            half, whole = (np.clip(commands[j] - limited, -r * h, r * h) for r in (100, 200))
            middle = x + h / 2 * slope(j * h, x, limited)
            x, limited = x + h * slope((j + 0.5) * h, middle, limited + half), limited + whole
    return np.transpose(rows)


def distil(script, per_minute):
    """The column under three PIs with back-calculation."""
    values, h = script["result"].parameters, 1 / per_minute
    kp, ki = (np.array([values[f"{n}.{k}"] for n in script["starts"]]) for k in ("kp", "ki"))
    # One PI has an unstable zero, so the tracking rates are those of the Kalman filter.
    corners = np.outer(abs(ki / kp), [0.5, 1.1, 2])
    noise = 0.5 * abs(kp + ki / (1j * corners[..., None])).max(axis=1).min(axis=0)
    tracking = abs(ki) / np.hypot(kp, noise)
    gain = np.array([[0.66, -0.61, -0.294], [0.555, -1.18, -0.3], [-0.6936, 0.924, 1.044]])
    lag = np.array([[6.7, 8.64, 9.06], [3.25, 5, 7.09], [8.15, 10.9, 18.8]])
    dead = np.array([[2.6, 3.5, 1], [6.5, 3, 1.2], [9.2, 9.4, 1]])
    late = np.round(2 * dead * per_minute).astype(int)
    past = np.zeros((500 * per_minute + late.max() + 2, 3))  # the valves, at each half step

    def slope(half_steps, x):
        paths, lead, integral = x[:9].reshape(3, 3), x[9], x[10:]
        y = paths.sum(axis=1)
        y[2] += (11.61 / 3.89 - 1) * (paths[2, 2] - lead)
        e = np.array([0.6 if half_steps < 200 * per_minute else 0.1, 0, 0]) - y
        v = kp * e + integral
        past[half_steps] = u = np.clip(v, -1, 1)
        filling = (gain * past[half_steps - late, [0, 1, 2]] - paths) / lag
        rates = np.r_[filling.ravel(), (paths[2, 2] - lead) / 3.89, ki * e + tracking * (u - v)]
        return rates, (y[0], u[0])

    x, rows = np.zeros(13), []
    for k in range(250 * per_minute + 1):
        rates, shown = slope(2 * k, x)
        rows.append(shown)
        x = x + h * slope(2 * k + 1, x + h / 2 * rates)[0]
    return np.transpose(rows[::per_minute])


def report(name, script, inputs, outputs, by_hand, counts):
    start = time.process_time()
    model = script["result"].tuned(script["model"])
    found = np.asarray(cn.simulate(model, script["time"], inputs, outputs=outputs).outputs)
    print(f"{name}: {time.process_time() - start:.1f} CPU seconds")
    for count in counts:
        truth = by_hand(script, count)
        error = (abs(found - truth).max(axis=1) / abs(truth).max(axis=1)).max()
        print(f"  {count} steps for each time: they differ by {error:.1e} of a signal at most")


if __name__ == "__main__":
    script = example("airframe.py")
    inputs = [script["demand"], script["slowing"]]
    report("airframe", script, inputs, ["az", "alpha", "fin"], fly, (20, 80))
    script = example("column_with_limits.py")
    report("column", script, script["demand"], ["y[0]", "u[0]"], distil, (20, 80))
