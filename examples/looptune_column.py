"""`looptune` on a distillation column: a decoupler and two PIs, for a crossover and margins.

The plant is that of quickstart.py, with time in minutes. The controller is connected to it by
signal names. A further goal asks that each composition follow its own set point alone.
"""

import matplotlib.pyplot as plt
import numpy as np

from control_nonsmooth.matlab import (
    TuningGoal,
    connect,
    looptune,
    showTunable,
    ss,
    step,
    sumblk,
    tunableGain,
    tunablePID,
    viewGoal,
)

G = ss(-np.eye(2) / 75, np.array([[87.8, -86.4], [108.2, -109.6]]) / 75, np.eye(2), 0)
G.InputName, G.OutputName = ["reflux", "boilup"], "y"

D = tunableGain("Decoupler", np.eye(2))
D.InputName, D.OutputName = "e", ["e_top", "e_bottom"]
top, bottom = tunablePID("Top", "pi"), tunablePID("Bottom", "pi")
top.InputName, top.OutputName = "e_top", "reflux"
bottom.InputName, bottom.OutputName = "e_bottom", "boilup"
C0 = connect(top, bottom, D, sumblk("e = r - y", 2), ["r", "y"], ["reflux", "boilup"])

follow = TuningGoal.StepTracking("r", "y", 3)
G, C, gam, info = looptune(G, C0, [0.1, 1], follow)
showTunable(C)

T = connect(G, C, "r", "y")
viewGoal(info.Specs, T)
times = np.linspace(0, 20, 200)
response = step(T, times, input=0)[0]
plt.figure()
plt.plot(times, response.reshape(len(times), 2), label=["top", "bottom"])
plt.gca().set(title="A step in the top set point", xlabel="Time [min]", ylabel="Composition")
plt.legend()
plt.show()
