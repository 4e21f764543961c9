"""Simulated tests of a plant, and the responses that SciPy's defaults estimate from them."""

import control as ct
import numpy as np
import scipy.linalg
import scipy.signal


def simulate(system, inputs):
    """Return the outputs of a discrete system, one state of its Schur form at a time."""
    A, scale = scipy.linalg.matrix_balance(system.A, permute=False)
    T, U = scipy.linalg.schur(A, "complex")
    drives = (U.conj().T @ (system.B / np.diag(scale)[:, None])) @ inputs
    states = np.zeros_like(drives)
    for k in reversed(range(len(T))):
        drive = drives[k] + T[k, k + 1 :] @ states[k + 1 :]
        states[k] = scipy.signal.lfilter([0, 1], [1, -T[k, k]], drive)
    return (system.C @ scale @ U @ states).real + system.D @ inputs


def estimate(G, K=None, noise=0.0, nperseg=1024, segments=60, direct=False, rng=0):
    """Return (response, omega) of a discrete plant under ``u = d - K y``, with white d.

    `noise` is added to y. The estimate is `direct` from u to y, or else through d.
    """
    rng, G = np.random.default_rng(rng), ct.ss(G)
    p, m = G.noutputs, G.ninputs
    d, n = np.split(rng.standard_normal((m + p, nperseg * segments)), [m])
    if K is None:
        u, y = d, simulate(G, d) + noise * n
    else:
        K = ct.ss(K)
        # From (d, n) to (y, u); the plant has no direct term.
        A = np.block([[G.A - G.B @ K.D @ G.C, -G.B @ K.C], [K.B @ G.C, K.A]])
        B = np.block([[G.B, -G.B @ K.D], [np.zeros((K.nstates, m)), K.B]])
        C = np.block([[G.C, np.zeros((p, K.nstates))], [-K.D @ G.C, -K.C]])
        D = np.block([[np.zeros((p, m)), np.eye(p)], [np.eye(m), -K.D]])
        y, u = np.split(simulate(ct.ss(A, B, C, D, G.dt), np.vstack([d, noise * n])), [p])
    source = (u if direct else d)[:, None]
    hz, spectra = scipy.signal.csd(source, np.vstack([y, u])[None], 1 / G.dt, nperseg=nperseg)
    to_y, to_u = np.split(np.moveaxis(spectra, -1, 0), [p], axis=2)
    return np.linalg.solve(to_u, to_y).transpose(2, 1, 0), 2 * np.pi * hz
