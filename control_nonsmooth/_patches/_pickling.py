"""Let python-control's `StateSpace` pickle. It holds two lambdas, which pickle refuses."""

from __future__ import annotations

import copyreg
import functools
from typing import Any

import control as ct

blank_state_space = functools.partial(
    ct.StateSpace, 0, 0, 0, 0, remove_useless_states=False, name="blank"
)


def attributes_of(system: ct.LTI) -> dict[str, Any]:
    """Leave out the two lambdas that read a state-space model's matrices; a blank one has them."""
    return {key: value for key, value in vars(system).items() if key not in ("updfcn", "outfcn")}


# Such a pickle names only python-control, and opens without this package.
copyreg.pickle(ct.StateSpace, lambda system: (blank_state_space, (), attributes_of(system)))
