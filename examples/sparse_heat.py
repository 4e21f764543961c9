"""Two PI loops on a sparse model of 2,500 states, which is never reduced or made dense.

Heat spreads over a square plate with cold edges. Two heaters and two sensors sit on it. Each
value of the transfer function costs one sparse factorization, and is computed only once.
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
identity = scipy.sparse.eye_array(N * N, format="csc")


def patches(*centres):
    """Return a row for each centre, which averages over a small square around it."""
    x, y = np.meshgrid(*[np.arange(1, N + 1) / (N + 1)] * 2)
    masks = np.array([(np.maximum(abs(x - a), abs(y - b)) < 0.06).ravel() for a, b in centres])
    return masks / masks.sum(axis=1, keepdims=True)


B = 200 * patches((0.25, 0.3), (0.75, 0.7)).T
C = patches((0.35, 0.5), (0.65, 0.5))


def states(s):
    return scipy.sparse.linalg.splu(s * identity - A).solve(B.astype(complex))


G = cn.analytic(lambda s: C @ states(complex(s)))
loops = cn.decentralized(*(cn.tunable_pid("pi", name=name) for name in ("left", "right")))
result = cn.hinfstruct(cn.augw(G, ct.tf([0.5, 0.2], [1, 0.002]), 0.05), loops)
print(result, result.info.certificate, sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
loop = result.closed_loop
left.semilogx(loop.omega, np.linalg.svd(np.moveaxis(loop.frdata, 2, 0), compute_uv=False), ".-")
left.axhline(result.gamma, color="k", linestyle=":")
left.set(xlabel="Frequency [rad/s]", xlim=(1e-4, 1e3), title="Closed-loop singular values")
at_rest = states(0j).real
temperatures = at_rest @ np.linalg.solve(C @ at_rest, [1, 0.8])
image = right.imshow(temperatures.reshape(N, N), extent=(0, 1, 0, 1), origin="lower")
plt.colorbar(image, label="Temperature")
right.set(title="Steady state for the set points 1 and 0.8")
plt.show()
