"""A controller as a C function that takes one step."""

from __future__ import annotations

import re
from typing import Any

from .._version import __version__
from ..diagram._conversion import as_tunable
from ..systems._convert import as_choice
from ._c_step import Step
from ._c_text import PRECISIONS, identifier, quoted
from ._realization import realized
from ._sampling import network_at

_TEMPLATE = """\
/* {name}: a controller, written by control_nonsmooth {version}. Plain C99.
 *
{about}
 */
{head}
typedef struct {{
    {fields}
}} {name}_state;

{signature};
{helpers}
{signature}
{{
{body}
}}
"""
_ADD = """
/* Add a change to a state, and keep what rounding drops for the next step (Kahan's sum). A slow
 * integrator would otherwise stall on small inputs. Do not compile this with -ffast-math. */
static void {name}_add({name}_state *state, int k, float change)
{{
    const float step = change + state->rest[k];
    const float sum = state->x[k] + step;
    state->rest[k] = step - (sum - state->x[k]);
    state->x[k] = sum;
}}
"""


def to_c(K: Any, name: str, dt: float | None = None, precision: str = "double") -> str:
    """Return a controller as C99, with no allocation and no global state.

    The code defines a type ``name_state``, which is at rest when zeroed, and
    ``void name_step(name_state *state, const double *in, double *out)``, to call once a sample.

    Parameters
    ----------
    K : system
        It may be MIMO, and hold delays of whole samples, `saturation`, `rate_limit`, `anti_windup`
        and schedules. The signals that these follow come after the inputs in ``in``; the code's
        first comment lists them. A tunable counts at its present values, so pass
        ``result.tuned(K)``.
    name : str
        A C identifier.
    dt : float, optional
        The sampling period in seconds. A continuous `K` needs it, and is sampled by the bilinear
        rule.
    precision : {"double", "single"}
        With "single" the code uses ``float``.

    Returns
    -------
    str

    Warns
    -----
    UserWarning
        If rounding may move the response by over 1%, or a pole out of the unit circle.

    Examples
    --------
    >>> code = cn.to_c(ct.tf([2, 10], [1, 0]), "axis", 0.1)
    >>> print(*code.splitlines()[-5:-1], sep="\\n")
        out[0] = 2.5 * x0 + 2.5 * in0;
    <BLANKLINE>
        /* The states of the next sample. A slow one adds its change. */
        state->x[0] += 0.4 * in0;
    """
    name = identifier(name)
    number = PRECISIONS[as_choice(precision, PRECISIONS, "precision")]
    given = as_tunable(K, "K")
    network, period = network_at(given, dt)
    rounded = realized(network.linear, period, number.dtype)
    step, kind, n = Step(name, network, rounded, number), number.type, rounded.held.nstates

    when = f"every {period:.12g} s" if period else "for each sample"
    about = [f"Call {name}_step once {when}. A zeroed {name}_state is at rest."]
    if n and not given.dt:
        about.append("A continuous controller was sampled by the bilinear rule.")
    about += ["", *(f"  in[{k}]   {quoted(label)}" for k, label in enumerate(network.inputs))]
    about += [f"  out[{k}]  {quoted(label)}" for k, label in enumerate(network.outputs)]
    fields = [f"{kind} x[{n}];"] if n else []
    if step.keeps_rest:
        fields.append(f"float rest[{n}]; /* what x is too coarse to hold */")
    if step.limiters:
        fields.append(f"{kind} last[{step.limiters}]; /* the outputs of the rate limits */")
    body = "\n\n".join("\n".join(lines) for lines in step.paragraphs)
    calls = set(re.findall(r"(\w+)\(", re.sub(r"/\*.*", "", body))) - {f"{name}_add"}
    return _TEMPLATE.format(
        name=name,
        version=__version__,
        about="\n".join(f" * {line}".rstrip() for line in about),
        head="\n#include <math.h>\n" if calls else "",
        fields="\n    ".join(fields) or "char unused; /* C has no empty struct */",
        signature=f"void {name}_step({name}_state *state, const {kind} *in, {kind} *out)",
        helpers=_ADD.format(name=name) if step.keeps_rest else "",
        body=body,
    )
