"""Load plants of COMPleib 1.1, by Friedemann Leibfritz, from a folder of ``NAME.mat`` files."""

from pathlib import Path

import control as ct
import numpy as np
import scipy.io


def load_plant(folder: str | Path, name: str) -> tuple[ct.StateSpace, int, int]:
    """Return ``(P, nmeas, ncon)``. A file holds A, B1, B, C1, C, D11, D12 and D21."""
    file = scipy.io.loadmat(Path(folder) / f"{name}.mat")
    data = {key: np.array(value, dtype=float) for key, value in file.items() if key[0] != "_"}
    nmeas, ncon = len(data["C"]), data["B"].shape[1]
    B, C = np.hstack([data["B1"], data["B"]]), np.vstack([data["C1"], data["C"]])
    D = np.block([[data["D11"], data["D12"]], [data["D21"], np.zeros((nmeas, ncon))]])
    return ct.ss(data["A"], B, C, D), nmeas, ncon
