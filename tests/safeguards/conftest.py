import sys

import numpy as np
import pytest


@pytest.fixture
def replace_everywhere(monkeypatch):
    """Return a function that replaces a name in each module of the package that holds it."""

    def replace(name, value):
        own = [m for key, m in sys.modules.items() if key.startswith("control_nonsmooth.")]
        holders = [module for module in own if name in vars(module)]
        assert holders, f"the package has no {name}"
        for module in holders:
            monkeypatch.setattr(module, name, value)

    return replace


@pytest.fixture
def blind_grid(replace_everywhere):
    """No grid knows of any pole, so a narrow peak can be found only by verification."""

    def grid(s_poles, period, **_):
        return np.array([0, 0.1, np.pi / period if period else np.inf])

    replace_everywhere("frequency_grid", grid)
