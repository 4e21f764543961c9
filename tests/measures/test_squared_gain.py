"""The convex model of the squared gain, against differences of an independent closed loop."""

import control as ct
import numpy as np
import pytest
from truth import close_loop, random_system

from control_nonsmooth.channels._channel import Channel
from control_nonsmooth.kinds.rational._loop import StateLoop
from control_nonsmooth.measures._peak_gain import PeakGain
from control_nonsmooth.measures._squared_gain import highest_frequency, squared, with_change
from control_nonsmooth.systems._feedback import Feedback
from control_nonsmooth.systems._realization import Realization


class Gain:
    affine = True

    def matrix(self, x):
        return x.reshape(2, 3)

    def jacobian(self, x):
        return np.eye(6)


@pytest.fixture(params=[(3, 2, 0), (2, 3, 0), (2, 2, 0.1), (1, 2, 0.1)], ids=str)
def case(request):
    """Return a squared gain, its loop, a step, and the true convex model at that step."""
    nz, nw, dt = request.param
    rng = np.random.default_rng(nz + 7 * nw)
    P = random_system(rng, 6, nz + 3, nw + 2, dt, margin=0.1)
    x, step = 1e-3 * rng.normal(size=6), rng.normal(size=6)
    plant = Realization(P.A, P.B, P.C, P.D, dt)
    loop = StateLoop(plant, Feedback(Gain(), x, np.full(6, np.inf)), np.zeros(0))

    def gram(x, omega):
        closed = close_loop(P, ct.ss([], [], [], x.reshape(2, 3), dt))
        T = closed(np.exp(1j * dt * omega) if dt else 1j * omega, squeeze=False).transpose(2, 0, 1)
        T = T.swapaxes(1, 2) if nz < nw else T
        return T.conj().swapaxes(1, 2) @ T

    def truth(omega):
        slope = (gram(x + 1e-7 * step, omega) - gram(x - 1e-7 * step, omega)) / 2e-7
        return np.linalg.eigvalsh(gram(x, omega) + slope)[:, -1]

    return squared(PeakGain(Channel(loop, loop.z, loop.w))), loop, step, truth


def test_cuts_touch_the_convex_model(case):
    term, _, step, truth = case
    omega = np.array([0.0, 0.3, 1.1, 7.0])
    assert term.at(omega).model(step) == pytest.approx(truth(omega), rel=1e-5)
    cuts = term.at(omega).cuts(step)
    assert cuts.at(step) == pytest.approx(truth(omega), rel=1e-5)
    assert term.recycled(cuts.tags).gradients == pytest.approx(cuts.gradients)
    assert term.pieces().values.max() == pytest.approx(term.value)


def test_hamiltonian_test_finds_the_peak_of_the_model(case):
    term, loop, step, truth = case
    dense = np.linspace(0, np.pi / 0.1, 3000) if loop.period else np.geomspace(1e-2, 1e2, 3000)
    highest = truth(dense).max()

    def curve(omega):
        return term.at(omega).model(step)

    # From the ends of the axis alone, only the level crossings can lead to the peak.
    transposed = loop.z.stop < loop.w.stop
    stacked = with_change(loop, loop.z, loop.w, step.reshape(2, 3), transposed)
    blind = highest_frequency(stacked, curve, loop.grid[[0, -1]], term.value)
    for omega in blind, term.model_peak(step):
        assert curve(np.array([omega]))[0] >= highest - 1e-6 * abs(highest)
