"""The statements of one step of a network: its signals, in order, and its next states."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from .._typing import Array
from ..blocks._schedule import basis_of, coefficients_of
from ..diagram.nonlinear._anti_windup import Excess, Tracking
from ..diagram.nonlinear._elements import RateLimit, Saturation, ScheduledGain
from ..diagram.nonlinear._network import Network, Part
from ._c_formula import formulas
from ._c_text import Precision, quoted, statement
from ._realization import Rounded


class Step:
    """The body of ``name_step``, in `paragraphs`. Only signals that are used get a variable.

    Attributes
    ----------
    keeps_rest : bool
        Whether the states call ``name_add``.
    limiters : int
        How many entries ``state->last`` needs, for rate limits.
    """

    def __init__(self, name: str, network: Network, rounded: Rounded, number: Precision) -> None:
        self._network, self._held, self._number = network, rounded.held, number
        self._variables: dict[tuple[str, ...], str] = {}
        self._reads: dict[str, str] = {}
        self._signals: list[tuple[str, str, str]] = []  # each variable, its note and its statement
        self._driven: dict[int, str | None] = {}
        self._kept: list[str] = []
        self.keeps_rest = number.type == "float" and bool(rounded.accumulate.any())

        n, updates = self._held.nstates, []
        rows = range(len(network.outputs))
        outputs = [statement(f"out[{k}] = ", self._row(n + k)) for k in rows]
        for k, accumulates in enumerate(rounded.accumulate):
            if accumulates and self.keeps_rest:
                updates.append(statement(f"{name}_add(state, {k}, ", self._row(k), ");"))
            else:
                sign = "+=" if accumulates else "="
                updates.append(statement(f"state->x[{k}] {sign} ", self._row(k)))
        updates += [f"    state->last[{k}] = {own};" for k, own in enumerate(self._kept)]
        self.limiters = len(self._kept)

        signals: list[str] = []
        used = set(re.findall(r"\w+", " ".join(outputs + updates)))
        for variable, note, text in reversed(self._signals):
            if variable in used:
                used |= set(re.findall(r"\w+", text))
                signals[:0] = [f"    /* {note} */", text] if note else [text]
        places = [place for place, variable in self._reads.items() if variable in used]
        places.sort(key=lambda place: (place.partition("[")[0], len(place), place))
        reads = [f"    const {number.type} {self._reads[own]} = {own};" for own in places]
        if not any(place.startswith("in") for place in places):
            reads.append("    (void)in;")
        if updates:
            updates.insert(
                0, "    /* The states of the next sample. A slow one adds its change. */"
            )
        else:
            reads.append("    (void)state;")
        self.paragraphs = [own for own in (reads, signals, outputs, updates) if own]

    def _row(self, row: int) -> list[str]:
        """Return the terms of a row of the linear part's ``[[A, B], [C, D]]``."""
        coefficients = self._held.system_matrix[row]
        used = np.flatnonzero(coefficients).tolist()
        return self._number.terms(coefficients[used], [self._column(k) for k in used])

    def _column(self, column: int) -> str:
        """Return the variable of a state, an input or the output of a part."""
        if (k := column - self._held.nstates) < 0:
            return self._reads.setdefault(f"state->x[{column}]", f"x{column}")
        if k < len(self._network.inputs):
            return self._reads.setdefault(f"in[{k}]", f"in{k}")
        if k not in self._driven:
            self._driven[k] = None
            part = next(part for part in self._network.parts if k in part.drives)
            self._driven[k] = self._output_of(part, part.drives.index(k))
        if (variable := self._driven[k]) is None:
            raise ValueError(
                "K has an algebraic loop through a limit or a schedule, which the code would have "
                "to solve at each step. The bilinear rule makes one of any such feedback. Use "
                'cn.anti_windup, or sample K first, with cn.sample_system(K, dt, "euler").'
            )
        return variable

    def _variable(self, word: str, terms: Sequence[str] | str, note: str = "") -> str:
        """Return a variable that holds a sum, and define it unless there is one."""
        terms = (terms,) if isinstance(terms, str) else tuple(terms)
        if len(terms) == 1 and terms[0].isidentifier():
            return terms[0]
        if terms not in self._variables:
            taken = self._variables.values()
            name = self._variables[terms] = next(
                f"{word}{k}" for k in count() if f"{word}{k}" not in taken
            )
            text = statement(f"const {self._number.type} {name} = ", list(terms))
            self._signals.append((name, note, text))
        return self._variables[terms]

    def _inputs_of(self, part: Part, which: slice) -> list[str]:
        return [self._variable("v", self._row(self._held.nstates + k)) for k in part.reads[which]]

    def _output_of(self, part: Part, k: int) -> str:
        element = part.element
        if isinstance(element, ScheduledGain):
            inputs = self._inputs_of(part, slice(None))
            gains = self._gains(element, inputs[element.width :], k)
            products = [f"{gain} * {own}" for gain, own in zip(gains, inputs, strict=False)]
            return self._variable("scheduled", self._number.terms([1] * len(gains), products))
        if isinstance(element, Tracking):
            return self._correction(element, self._inputs_of(part, slice(None)), k)
        if not isinstance(element, Saturation | Excess | RateLimit):
            raise TypeError(
                f"K holds the nonlinear system {element.name!r}, whose Python functions cannot be "
                "written in C. Export the controller alone. It may hold cn.saturation, "
                "cn.rate_limit, cn.anti_windup and schedules."
            )
        (v,), limits = self._inputs_of(part, slice(k, k + 1)), (element.lower[k], element.upper[k])
        word, note, before, after, inside = "limited", "Saturation", "", "", v
        if isinstance(element, Excess):
            word, note = "excess", "Anti-windup: what the limits cut off is fed back"
            after, inside = f" - {v}", self._number.number(0)
        if isinstance(element, RateLimit):
            place = len(self._kept)
            last = self._reads.setdefault(f"state->last[{place}]", f"last{place}")
            word, note, before = "slewed", "Rate limit", f"{last} + "
            limits = limits[0] * self._held.period, limits[1] * self._held.period
        terms = []
        for relation, limit in zip("<>", limits, strict=True):
            if np.isfinite(limit):
                edge = (before + self._number.number(limit)).replace("+ -", "- ")
                terms.append(f"{v} {relation} {edge} ? {edge}{after} :")
        variable = self._variable(word, [*terms, inside], note)
        if isinstance(element, RateLimit):
            self._kept.append(variable)
        return variable

    def _gains(self, gain: ScheduledGain, point: Sequence[str], row: int) -> list[str]:
        """Return the variables of one row of a schedule's matrix."""
        basis = formulas(basis_of(gain.schedule), point, self._number, gain.name)
        coefficients = np.atleast_2d(coefficients_of(gain.schedule, len(basis)))[row]
        note = f"The schedule {quoted(gain.name)}, along {', '.join(map(quoted, gain.signals))}"
        return [
            self._variable("gain", self._number.terms(own, basis), note)
            for own in coefficients.reshape(len(basis), -1).T
        ]

    def _correction(self, law: Tracking, inputs: Sequence[str], k: int) -> str:
        """Return the variable of an integrator's correction, as `Tracking` defines it."""
        number, size = self._number, len(law.terms[0][1])
        entries: list[Any] = []
        start = size
        for gain in law.gains:
            point, start = inputs[start : start + len(gain.signals)], start + len(gain.signals)
            entries += [(gain, point, *place) for place in np.ndindex(gain.noutputs, gain.width)]

        def weight(indices: Sequence[int]) -> str:
            factors = (self._gains(*entries[i][:3])[entries[i][3]] for i in indices)
            return " * ".join(factors) or number.number(1)

        def sums(which: int, row: int) -> Iterator[tuple[int, str]]:
            table: Array = np.array([term[which][row] for term in law.terms])
            for column in np.flatnonzero(table.any(axis=0)).tolist():
                used = np.flatnonzero(table[:, column])
                names = [weight(law.terms[i][0]) for i in used]
                yield column, self._variable("k", number.terms(table[used, column], names))

        def norm(names: Sequence[str]) -> str:
            if len(names) == 1:
                return self._variable("size", "{0} < 0 ? -{0} : {0}".format(*names))
            squares = " + ".join(f"{own} * {own}" for own in names)
            return self._variable("size", f"sqrt{number.suffix}({squares})" if names else "0")

        terms, fastest = [], number.number(law.fastest)
        for row in range(size):
            if any(term[1][row, k] for term in law.terms):
                effects = dict(sums(1, row))
                ki, kp = (norm([own for _, own in sums(which, row)]) for which in (2, 3))
                rate = f"{ki} < {fastest} * {kp} ? {ki} / {kp} : {fastest}"
                rate = self._variable("rate", rate, "Anti-windup: the integrators track at ki / kp")
                total = self._variable("square", " + ".join(f"{m} * {m}" for m in effects.values()))
                terms.append(f"({total} > 0 ? {effects[k]} / {total} * {rate} * {inputs[row]} : 0)")
        return self._variable("correction", number.terms([1] * len(terms), terms))
