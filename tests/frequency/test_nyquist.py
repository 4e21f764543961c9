"""The Nyquist test and the certificate, against eigenvalues and dense sweeps."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings
from hypothesis import strategies as st
from truth import abscissa, central_differences, close_loop, s_poles, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.design._design import Design, Requirement
from control_nonsmooth.design._options import Options
from control_nonsmooth.diagram._form import standard_forms
from control_nonsmooth.kinds.frequency._barrier import PeakSensitivity, RollOff, SensitivityBarrier
from control_nonsmooth.kinds.frequency._model import FrequencyModel
from control_nonsmooth.synthesis._hinfstruct import whole_norm

s = ct.tf("s")


def modal_system(rng, modes, outputs, inputs, dt, unstable, integrator):
    """Return a system with poles over four decades, some of them very lightly damped."""
    blocks = [np.zeros((1, 1))] * integrator
    for _ in range(modes):
        rate, sign = 10 ** rng.uniform(-2, 2 - bool(dt)), 1 if rng.random() < unstable else -1
        real = sign * 10 ** rng.uniform(-4, 0)
        blocks.append(rate * np.array([[sign]] if rng.random() < 0.5 else [[real, 1], [-1, real]]))
    A = scipy.linalg.block_diag(np.zeros((0, 0)), *blocks)
    B = rng.standard_normal((len(A), inputs)) * np.maximum(abs(A).max(1, initial=0), 0.01)[:, None]
    B *= 10 ** rng.uniform(-2, 0, (len(A), 1))
    D = rng.standard_normal((outputs, inputs)) * (not len(A) or rng.random() < 0.3)
    system = ct.ss(A, B, rng.standard_normal((outputs, len(A))), D)
    return ct.ss(scipy.linalg.expm(A * dt), B * dt, system.C, D, dt) if dt else system


def tabulated(loop):
    """Return the model that a loop's delays get when there are data beside them, and its values."""
    unknowns, (form,) = standard_forms([loop])
    return FrequencyModel.of(form, unknowns.upper), unknowns.x0


def design_of(loop, **options):
    with np.errstate(all="ignore"):
        return Design.of((loop,), Options(**options)).requiring([Requirement(0, whole_norm)])


def judge(seed, as_data):
    """Check one random loop, and return whether the test decided."""
    rng = np.random.default_rng(seed)
    dt, (p, m) = 0.1 * (rng.random() < 0.25), rng.choice([1, 1, 2, 3], 2)
    G = modal_system(rng, rng.integers(1, 4), p, m, dt, 0.2, rng.random() < 0.2)
    K = modal_system(rng, rng.integers(0, 3), m, p, dt, 0.1, rng.random() < 0.3)
    unstable = int((s_poles(G).real > 1e-9).sum())
    # The best of a few gains, so that many of the loops are stable.
    gains = rng.choice([-1, 1], 6) * 10 ** rng.uniform(-2, 2, 6)
    K = K * min(gains, key=lambda gain: abscissa(ct.feedback(G, K * gain)) > 0)
    if as_data:
        omega = np.geomspace(1e-4, np.pi / dt if dt else 1e4, rng.choice([60, 300, 1500]))
        plant, options = ct.frd(G, omega), {"unstable_poles": unstable}
    else:
        plant, options = cn.analytic(lambda point: G(point, squeeze=False), unstable, dt=dt), {}
    block = cn.tunable_ss(K.nstates, m, p, "full", init=K, dt=dt)
    try:
        design = design_of(cn.lft(cn.augw(plant, 1, 0.3), block), **options)
    except ValueError as error:
        assert as_data and "the data begin" in str(error)
        return False
    exact = close_loop(cn.augw(G, 1, 0.3), K)
    poles = s_poles(exact)
    with np.errstate(all="ignore"):
        count = design.models[0].examined(design.unknowns.x0).contour.unstable
        if count is None:
            return False
        assert count == (poles.real > 0).sum()
        if count == 0 and not as_data:
            found = design.verify(design.unknowns.x0).certificate
            norm = swept_norm(exact)
            assert found.lower * (1 - 1e-5) <= norm <= found.upper * (1 + 1e-6)
            assert found.lower == pytest.approx(norm, rel=1e-4)
    return True


@settings(max_examples=60)
@example(2028)  # a peak at 0, behind a pole nine decades below the plant's
@example(1008)  # a very slow pole beside z = 1, where closing the loop cancels most digits
@given(st.integers(0, 2**31))
def test_verdict_and_certificate_on_rational_plants_given_as_functions(seed):
    judge(seed, as_data=False)


@pytest.mark.parametrize("as_data", [False, True])
def test_most_random_loops_are_decided(as_data):
    assert sum(judge(seed, as_data) for seed in range(30)) >= (15 if as_data else 27)


@pytest.mark.parametrize(
    ("plant", "gain", "poles"),
    [
        # k exp(-s) / s gains a pair of unstable poles at each k = pi / 2 + 2 pi n.
        *((1 / s, k, n) for k, n in [(1.57, 0), (1.572, 2), (7.8, 2), (7.9, 4), (-1e-4, 1)]),
        # exp(-s) / (s - 1/2) needs 1/2 < k < 1.2683.
        *((1 / (s - 0.5), k, n) for k, n in [(0.499, 1), (0.501, 0), (1.267, 0), (1.269, 2)]),
        # Delayed positive feedback damps an oscillator.
        (1 / (s**2 + 1), -0.1, 0),
        (1 / (s**2 + 1), 0.1, 2),
        (ct.tf(1, 1), 0.9, 0),
        (ct.tf(1, 1), 1.1, None),
    ],
)
def test_known_boundaries_of_delay_loops(plant, gain, poles):
    model, x = tabulated(cn.feedback(cn.delay(1) * plant, cn.param("k", gain)))
    with np.errstate(all="ignore"):
        assert model.examined(x).contour.unstable == poles


def test_barrier_gradients_match_finite_differences():
    G = cn.append(cn.delay(1), cn.delay(0.4)) * ct.ss(
        -np.eye(2), [[1, 0.3], [0.2, 1]], np.eye(2), 0.2 * np.eye(2)
    )
    K = cn.tunable_gain(2, 2).with_values(gain=[[1.2, 0.1], [-0.2, 0.9]])
    model, x = tabulated(cn.feedback(G, K))
    for measure, tolerance in (PeakSensitivity, 1e-6), (RollOff, 1e-2):
        pieces = measure(model.close(x)).pieces()
        slopes = central_differences(lambda x, m=measure: m(model.close(x)).value, x)
        assert pieces.gradients[pieces.values.argmax()] == pytest.approx(slopes, abs=tolerance)
    pieces = SensitivityBarrier(model.close(x)).pieces()
    response = G(1j * np.exp(pieces.tags[-1, 0]))
    slopes = central_differences(
        lambda x: -np.log(abs(np.linalg.det(np.eye(2) + response @ x.reshape(2, 2)))), x
    )
    assert pieces.gradients[-1] == pytest.approx(slopes, abs=1e-2 * abs(slopes).max())
