"""A bound on the H2 norm."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..measures._chart import Level
from ..measures._h2_norm import H2Norm
from ..systems._convert import as_limit
from ._goal import Gauge, Goal, Site


class Variance(Goal):
    """Keep the H2 norm below a bound.

    That norm is the root of the summed variances of the outputs, under white noise of unit
    intensity at the inputs. The value is the norm over `upper`. The loop needs a state-space
    model. In continuous time a direct term would make the norm infinite, so `tune` fixes at zero
    the parameters that cause one, and says so in its message.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        Signals of the closed loop; see `Goal`.
    upper : float
        The bound on the norm, not on its square.
    models, name
        See `Goal`.

    Examples
    --------
    >>> P = ct.ss(0, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    >>> result = cn.tune(cn.lft(P, cn.param("k", -3.0)), cn.goals.Variance(0, [0, 1]))
    >>> round(result.parameters["k"], 2), round(result.gamma, 3)
    (-1.0, 1.0)
    """

    _is_signed = False

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        upper: float = 1,
        *,
        models: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, name=name)
        self._upper = as_limit(upper, "upper")

    def _gauge(self, site: Site) -> Gauge:
        site.require_states()
        return partial(H2Norm, site.outputs, site.inputs, self._upper)

    def _chart(self, measure: H2Norm) -> Level:
        return Level("H2 norm", measure.norm, measure.upper)
