"""From an analyser's file to a PID with a notch, as stiff as a modulus margin of 0.5 allows."""

from pathlib import Path

import matplotlib.pyplot as plt

import control_nonsmooth as cn

G = cn.read_frd(Path(__file__).with_name("stage_sweep.csv"))
C = cn.tunable_pid(form="standard").with_bounds(tf=(3e-4, None)) * cn.tunable_notch()
stiff = cn.goals.WeightedGain(0, 0, cn.tf(200**3, [1, 0, 0, 0]), band=(15, 300))
result = cn.tune(cn.feedback(1, G * C), soft=stiff, hard=cn.goals.Gain(0, 0, 2), Hz=True)
print(result)
result.plot()
plt.show()
