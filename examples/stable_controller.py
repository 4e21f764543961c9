"""A stable controller for an unstable plant.

Left alone, the best second-order controller for this plant is itself unstable, which makes it
hard to test and to switch on. A hard goal on the poles of the block rules that out, at a price.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn
from control_nonsmooth import goals


def design(stable=True):
    s = ct.tf("s")
    G = (s**2 - s + 4) / ((s - 0.5) * (s + 1) * (s + 2))
    loop = cn.lft(cn.augw(G, 1 / (s + 1), 0.1), cn.tunable_ss(2, name="K"))

    gain = goals.Gain(0, [0, 1], upper=1, name="mixed sensitivity")
    hard = [goals.Poles(min_decay=0.2)]
    if stable:
        hard.append(goals.Poles(min_decay=0.5, block="K"))
    return cn.tune(loop, soft=[gain], hard=hard)


if __name__ == "__main__":
    free, result = design(stable=False), design()
    for label, found in ("Any controller", free), ("A stable one", result):
        print(f"{label}: gain {found.gamma:.3f}, poles {found.blocks['K'].poles().round(2)}")
    print(result)
    result.plot()
    plt.show()
