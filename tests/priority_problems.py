"""Problems with several goals, whose answers are known."""

import warnings

import control as ct
import numpy as np

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
LAG, DC = 1 / (s + 1), (0, 1e-4)


def free(*values):
    """Return a loop that is stable whatever its parameters x0, x1, ... are."""
    return cn.append(*(LAG * cn.param(f"x{k}", value) for k, value in enumerate(values)))


def on(function):
    """Return a goal on the vector of those parameters."""
    return goals.Custom(lambda p: function(np.array([p[f"x{k}"] for k in range(len(p))])))


def parts(G, C, k=""):
    signals = [f"r{k}", f"-y{k}"]
    return [
        cn.ss(G, inputs=f"u{k}", outputs=f"y{k}"),
        cn.ss(C, inputs=f"e{k}", outputs=f"u{k}"),
        ct.summing_junction(signals, f"e{k}"),
    ]


def unity(G, C):
    return cn.interconnect(parts(G, C), inputs="r", outputs="y")


def two_loops(G=LAG):
    """Return loops, soft and hard goals. With G(0) = 1, the offsets are at best 1/2 and 1/10."""
    gains = cn.param("a", 0.5, 0, 1), cn.param("b", 2.0, 0)
    loop = cn.interconnect(
        [*parts(LAG, gains[0], 0), *parts(G, gains[1], 1)], inputs=["r0", "r1"], outputs="y0"
    )
    soft = [goals.Gain(f"r{k}", f"e{k}", 1, band=(1e-3, 2e-3)) for k in (0, 1)]
    return loop, soft, [goals.Custom(lambda p: p["b"] / 9)]


def warned(call, *args, **options):
    """Return a result, and the text of its one warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **options)
    (text,) = (str(own.message) for own in caught if own.category is UserWarning)
    return result, text
