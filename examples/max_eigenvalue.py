"""Two maximum-eigenvalue problems with no control system in them.

The first is finite: the weights on the edges of a graph that make a random walk mix fastest.
The second is semi-infinite: the filter nearest to a fractional delay at every frequency of a band.
"""

import matplotlib.pyplot as plt
import numpy as np

from control_nonsmooth.optimize import minimize_max_eigenvalue

# A walk on two triangles that are joined by a bridge.
edges = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (3, 5), (4, 5)]
nodes = np.eye(6)
laplacians = np.array([np.outer(nodes[i] - nodes[j], nodes[i] - nodes[j]) for i, j in edges])


def disagreement(weights):
    """Return a matrix whose largest eigenvalue is the factor by which a step shrinks errors."""
    step = nodes - np.tensordot(weights, laplacians, 1) - 1 / len(nodes)
    return np.kron(np.diag([1, -1]), step)


_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
start, bounds = np.linspace(0.05, 0.2, len(edges)), [(0, None)] * len(edges)
best = minimize_max_eigenvalue(disagreement, start, bounds=bounds)
print(f"Edge weights {best.x.round(3)} give the factor {best.fun:.6f}")
print(f"The largest eigenvalues meet: {best.eigenvalues[:3].round(6)}")

for method in "proximity", "trust-region", "phase-one-two", "linesearch":
    result = minimize_max_eigenvalue(disagreement, start, bounds=bounds, method=method)
    print(f"{method:>14}: {result.fun:.6f} in {result.nit} steps")
    gaps = [max(step.fun - best.fun, 1e-10) for step in result.history if step.serious]
    left.semilogy(gaps, ".-", label=method)
left.set(xlabel="Serious step", ylabel="Distance from the optimum", title="Fastest mixing")
left.legend()

taps, delay, band = np.arange(6), 2.3, (0, 0.7 * np.pi)


def error(h, omega):
    """Return a matrix whose eigenvalues are plus and minus the modulus of the error."""
    e = np.exp(-1j * omega * taps) @ h - np.exp(-1j * omega * delay)
    return np.array([[0, e], [e.conjugate(), 0]])


fir = minimize_max_eigenvalue(error, np.zeros(len(taps)), interval=band)
print(f"\nTaps {fir.x.round(4)} are off by at most {fir.fun:.5f}, at omega = {fir.omega.round(3)}")

omega = np.linspace(*band, 300)
right.plot(omega, [abs(error(fir.x, w)[0, 1]) for w in omega])
right.plot(fir.omega, np.full(len(fir.omega), fir.fun), "o")
right.set(xlabel="Frequency [rad/sample]", ylabel="Error", title="A delay of 2.3 samples")
plt.show()
