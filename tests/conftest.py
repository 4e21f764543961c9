import importlib
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, settings
from truth import standard_plant

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def compleib():
    """Return a function that loads a COMPleib plant as (P, nmeas, ncon)."""
    folder = os.environ.get("COMPLEIB_DIR")
    if not folder:
        pytest.skip("set COMPLEIB_DIR to a folder of COMPleib .mat files")

    def load(name):
        data = scipy.io.loadmat(os.path.join(folder, f"{name}.mat"))
        keys = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")
        return standard_plant(*(np.array(data[key], dtype=float) for key in keys))

    return load


@pytest.fixture
def stress_problem(monkeypatch):
    """Return a function that poses a problem of the stress test, and judges it on its model."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("stress_loops").judge


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
