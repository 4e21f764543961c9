"""The loop that these tests share."""

import control as ct
import numpy as np

import control_nonsmooth as cn

s = ct.tf("s")


def loop(G, K=1.0):
    size, dt = getattr(G, "ninputs", 1), G.dt
    K = ct.ss([], [], [], K * np.eye(size)) if np.isscalar(K) else K
    u, y, e = ([f"{name}[{k}]" for k in range(size)] if size > 1 else name for name in "uye")
    parts = [
        cn.ss(G, inputs=u, outputs=y),
        cn.ss(K, inputs=e, outputs=u),
        ct.summing_junction(["r", "-y"], "e", dimension=size if size > 1 else None, dt=dt),
    ]
    return cn.interconnect(parts, inputs="r", outputs="y")
