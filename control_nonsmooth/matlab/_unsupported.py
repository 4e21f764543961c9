"""Names of MATLAB's that have no counterpart here, and say what to do instead."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn


def _unsupported(name: str, instead: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError(f"{name} is not supported. {instead}")

    refuse.__name__ = refuse.__qualname__ = name
    refuse.__doc__ = f"Not supported. {instead}"
    return refuse


_LINEARIZE = (
    "In place of Simulink, write the plant with ct.nlsys, and connect it to tunable blocks with "
    "cn.interconnect. Then cn.linearize(model, point) is the loop to pass to systune: unlike "
    "ct.linearize, it keeps the blocks, delays and inner signals. examples/airframe.py goes all "
    "the way, to a simulation of the nonlinear loop."
)

slTuner = _unsupported("slTuner", _LINEARIZE)
slLinearizer = _unsupported("slLinearizer", _LINEARIZE)
loopview = _unsupported(
    "loopview",
    "Connect G and C, and pass that loop to viewGoal, with the Specs of looptune's info.",
)
looptuneSetup = _unsupported(
    "looptuneSetup",
    "Connect G0 and C0, and pass that loop to systune, with TuningGoal.LoopShape for the "
    "crossover and TuningGoal.Margins.",
)
_AS_KEYWORDS = (
    "Pass python-control's keywords to the plot, as in bodeplot(G, Hz=True, dB=False), and change "
    "the axes of the plot that it returns with Matplotlib."
)
bodeoptions = _unsupported("bodeoptions", _AS_KEYWORDS)
setoptions = _unsupported("setoptions", _AS_KEYWORDS)
