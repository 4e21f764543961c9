"""Two PI loops on a sparse model of 2,500 states, which is never made dense.

Heat spreads over a square plate with cold edges. Two heaters and two sensors sit on it. The search
runs on a small projection, and the certificate says what was checked on the full model.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import control_nonsmooth as cn

N = 50
line = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)) * (N + 1) ** 2
A = 0.01 * scipy.sparse.kronsum(line, line, "csc")


def patches(*centres):
    """Return a row for each centre, which averages over a small square around it."""
    x, y = np.meshgrid(*[np.arange(1, N + 1) / (N + 1)] * 2)
    masks = np.array([(np.maximum(abs(x - a), abs(y - b)) < 0.06).ravel() for a, b in centres])
    return masks / masks.sum(axis=1, keepdims=True)


B = 200 * patches((0.25, 0.3), (0.75, 0.7)).T
C = patches((0.35, 0.5), (0.65, 0.5))

G = cn.ss(A, B, C, 0)
loops = cn.decentralized(*(cn.tunable_pid("pi", name=name) for name in ("left", "right")))
P = cn.augw(G, ct.tf([0.5, 0.2], [1, 0.002]), 0.05)
result = cn.hinfstruct(P, loops, random_starts=1)
print(result, result.info.certificate.basis, cn.poles(result.closed_loop, 3), sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
result.plot(left)
at_rest = scipy.sparse.linalg.spsolve(-A, B)
temperatures = at_rest @ np.linalg.solve(C @ at_rest, [1, 0.8])
image = right.imshow(temperatures.reshape(N, N), extent=(0, 1, 0, 1), origin="lower")
plt.colorbar(image, label="Temperature")
right.set(title="Steady state for the set points 1 and 0.8")
plt.show()
