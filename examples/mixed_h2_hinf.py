"""Mixed H2 and H-infinity design: the quietest damper that still tolerates an unknown mode.

Two masses on springs are shaken by white noise, and the position of the second is measured with
noise. The H2 norm is the cost. A bound on the gain from the sensor to the force keeps the loop
stable under any additive error of the plant below the inverse of that bound.
"""

import control as ct
import matplotlib.pyplot as plt

import control_nonsmooth as cn
from control_nonsmooth import goals


def design():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.04, 0.02], [1, -1, 0.02, -0.02]]
    B = [[0, 0, 0], [0, 0, 0], [0, 0, 1], [1, 0, 0]]
    C = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]]
    D = [[0, 0, 0], [0, 0, 0.5], [0, 0.1, 0]]
    P = ct.ss(A, B, C, D, inputs=["shake", "noise", "u"], outputs=["position", "force", "y"])
    # The controller's direct term would pass noise to the force, so tune fixes it at zero.
    loop = cn.lft(P, cn.tunable_ss(2, name="K"))

    cost = goals.Variance(["shake", "noise"], ["position", "force"], upper=3)
    # Noise enters scaled by 0.1 and the force is read scaled by 0.5, so this is |K S| <= 1.
    robustness = goals.Gain("noise", "force", upper=0.05)
    return cn.tune(loop, soft=[cost], hard=[robustness])


if __name__ == "__main__":
    result = design()
    print(result)
    result.plot()
    plt.show()
