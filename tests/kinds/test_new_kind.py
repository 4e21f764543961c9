"""A kind of plant that the package does not know goes through every call.

Its plant is a sum of modes, ``sum(residue / (s - pole))``, and it never builds a realization of
them. It writes a leaf, a loop and a model, and is entered in the one list of kinds.
"""

from dataclasses import dataclass
from functools import cached_property

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.design import _choice_of_model
from control_nonsmooth.frequency._leaves import FrequencyLeaf
from control_nonsmooth.kinds._model import PoleModel
from control_nonsmooth.systems._loop import HasPoles, Stability
from control_nonsmooth.systems._realization import close_static
from control_nonsmooth.systems._response import EVERY, Resolvent

s = ct.tf("s")
BASIS = "The poles are the roots of the characteristic polynomial."


class Modes(FrequencyLeaf):
    ninputs = noutputs = 1
    dt = 0

    def __init__(self, poles, residues, trusted_to=np.inf):
        self.poles, self.residues = np.array(poles), np.array(residues)
        self.trusted_to = trusted_to

    def evaluate(self, points):
        finite = np.where(np.isfinite(points), points, 1e150)
        return (self.residues / (finite[:, None] - self.poles)).sum(axis=1)[:, None, None]

    def polynomials(self):
        terms = (r * np.poly(np.delete(self.poles, k)) for k, r in enumerate(self.residues))
        return np.atleast_1d(sum(terms)).real, np.poly(self.poles).real


class ModalLoop(HasPoles):
    """The rational part N, from (w, d, delta) to (z, q, y), closed by ``d = modes * q``."""

    def __init__(self, plant, shape, modes, feedback, extra):
        super().__init__(shape, feedback, 0.0, extra)
        self.modes, self.rational = modes, Resolvent(close_static(plant, feedback.theta))
        self.q, self.d = shape

    def response(self, omega, outputs=EVERY, inputs=EVERY):
        omega = np.where(omega == 0, 1e-7, omega)  # N may have an integrator
        N, q, d = self.rational.response(omega), self.q, self.d
        G = self.modes.evaluate(1j * np.where(np.isfinite(omega), omega, 1e150))
        closed = N + N[:, :, [d]] * G / (1 - N[:, [q]][:, :, [d]] * G) * N[:, [q]]
        return np.delete(np.delete(closed, q, 1), d, 2)[:, outputs][:, :, inputs]

    @cached_property
    def poles(self):
        N = self.rational.system.select([self.q], [self.d])
        below = np.atleast_1d(np.poly(np.linalg.eigvals(N.A)))
        above = np.poly(np.linalg.eigvals(N.A - N.B @ N.C)) + (N.D.item() - 1) * below
        numerator, denominator = self.modes.polynomials()
        return np.roots(np.polysub(np.polymul(below, denominator), np.polymul(above, numerator)))

    def pole_factors(self, which):
        """The residue of the response from delta to y has rank one, and holds both factors."""
        poles = self.poles[which]
        near = 1e-7 * (1 + abs(poles))
        residues = near[:, None, None] * self.response((poles + near) / 1j, self.y, self.delta)
        U, sigma, Vh = np.linalg.svd(residues)
        return Vh[:, 0] * sigma[:, :1], U[:, :, 0]

    @cached_property
    def stable(self):
        return super().stable and abs(self.poles).max() <= self.modes.trusted_to

    @property
    def stability(self):
        if self.stable:
            return Stability("stable", basis=(BASIS,))
        if self.poles.real.max() > 0:
            return Stability("unstable")
        return Stability("undecided", "The loop{which} is faster than the modes are known.")


@dataclass(frozen=True, eq=False)
class ModalModel(PoleModel):
    @classmethod
    def takes(cls, form):
        return [type(leaf) for leaf in form.frequency_leaves] == [Modes]

    @property
    def open_poles(self):
        return self.form.frequency_leaves[0].poles

    @property
    def band(self):
        return abs(self.open_poles).min() / 3, abs(self.open_poles).max() * 3

    def close(self, x):
        form = self.form
        shape = len(form.output_labels), len(form.input_labels)
        feedback = form.controller.feedback(x, self.upper)
        return ModalLoop(self._augmented, shape, form.frequency_leaves[0], feedback, self.extra)


@pytest.fixture(autouse=True)
def entered_in_the_list(monkeypatch):
    monkeypatch.setattr(_choice_of_model, "KINDS", [ModalModel, *_choice_of_model.KINDS])


def plants(poles=(-1, -0.2 + 3j, -0.2 - 3j), residues=(1, 0.1j, -0.1j), **keywords):
    """Return a plant of the new kind, and the same as a transfer function."""
    modes = Modes(poles, residues, **keywords)
    return cn.feedback(modes, 0), ct.tf(*modes.polynomials())


def sensitivity(G):
    return cn.feedback(1, G * (cn.param("kp", 0.5) + cn.param("ki", 0.2) / s))


def test_hinfstruct_finds_what_it_does_on_the_transfer_function():
    weight, (modal, rational) = (s / 2 + 1) / (s + 0.05), plants()
    result = cn.hinfstruct(weight * sensitivity(modal), random_starts=0)
    expected = cn.hinfstruct(weight * sensitivity(rational), random_starts=0)
    assert result.gamma == pytest.approx(expected.gamma, rel=1e-4)
    K = result.parameters["kp"] + result.parameters["ki"] / s
    true = swept_norm(ct.ss(weight * ct.feedback(1, rational * K)))
    assert result.gamma == pytest.approx(true, rel=1e-6)
    assert abs(result.closed_loop.frdata).max() == pytest.approx(true, rel=1e-6)
    # The kind wrote no proof for peaks, and the certificate says so.
    assert result.info.certificate.basis.startswith(BASIS)
    assert "not proved" in result.info.certificate.basis
    drawn = [line for ax in result.plot().figure.axes for line in ax.lines]
    (tuned, *_) = (line for line in drawn if line.get_label() == "tuned")
    assert tuned.get_ydata().max() == pytest.approx(true, rel=1e-6)
    plt.close("all")


def test_tune_and_evaluate_take_goals_on_gains_and_on_poles():
    soft, hard = goals.WeightedGain(0, 0, 1 / (s + 0.05)), [goals.Gain(0, 0, 1.5), goals.Poles(0.1)]
    modal, rational = (sensitivity(G) for G in plants())
    result = cn.tune(modal, soft, hard, random_starts=0)
    assert result.gamma == pytest.approx(cn.tune(rational, soft, hard, random_starts=0).gamma, 1e-3)
    values = [cn.evaluate(loop, [soft, *hard]).values for loop in (modal, rational)]
    assert values[0] == pytest.approx(values[1], rel=1e-6)


def test_a_goal_that_the_kind_cannot_measure_is_refused():
    with pytest.raises(ValueError, match="needs a state-space model"):
        cn.evaluate(sensitivity(plants()[0]), goals.Variance(0, 0))


def test_stabilize_and_hinfnorm():
    modal, rational = plants([1, -3], [2, -1])
    K, _, abscissa, _ = cn.stabilize(modal, order=1, decay=0.5, random_starts=2)
    assert abscissa == pytest.approx(ct.feedback(rational, K).poles().real.max(), rel=1e-6)
    assert abscissa < -0.5
    norm = swept_norm(ct.ss(ct.feedback(rational, K)))
    assert cn.hinfnorm(cn.feedback(modal, K))[0] == pytest.approx(norm, rel=1e-6)
    assert cn.hinfnorm(modal)[0] == np.inf


def test_undecided_is_never_called_unstable():
    loop = cn.feedback(plants([-1], [1], trusted_to=5)[0], 10)
    with pytest.raises(ValueError, match="The loop is faster than the modes are known"):
        cn.hinfnorm(loop)
    with pytest.warns(UserWarning, match="The loop of plant 1 is faster"):
        report = cn.evaluate([ct.tf(1, [1, 1]), loop], goals.Gain(0, 0, 1))
    assert report.values[0] == np.inf
    assert "undecided" in str(report) and "unstable" not in str(report)
