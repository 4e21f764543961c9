"""Every subgradient and Hessian of the norm and of the poles, against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import central_differences, random_system

import control_nonsmooth as cn
from control_nonsmooth.channels._channel import Channel
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.measures._abscissa import Abscissa, SmoothedAbscissa
from control_nonsmooth.measures._peak_gain import PeakGain
from control_nonsmooth.measures._pole_region import FasterThan, RightOf, WorstPole
from control_nonsmooth.synthesis._arguments import standard_plants
from control_nonsmooth.systems import _feedback

NONE = np.zeros(0)
STRUCTURES = ["gain", "tridiagonal", "full", "companion", "balanced", "pd", "decentralized"]
problems = given(st.integers(0, 10**6), st.sampled_from(STRUCTURES), st.sampled_from([0, 0.5]))


def pose(seed, structure, dt, shape=(5, 4), states=5):
    """Return a function from x to a loop, and a point where that loop is stable."""
    rng = np.random.default_rng(seed)
    P = random_system(rng, states, *shape, dt, margin=0.3)
    order = 0 if structure in ("gain", "pd") else 2
    design = Design.of(standard_plants(P, 2, 2, None, order, structure).loops, Options())
    x0 = design.unknowns.x0
    for size in 0.03 * 0.5 ** np.arange(20):
        x = x0 * rng.uniform(0.8, 1.2, len(x0)) + size * rng.random(len(x0)) * (x0 >= 0)
        if design.stable_loops(x):
            return design.models[0].close, x
    pytest.skip("the default values do not stabilize this plant")


def norm(loop):
    return PeakGain(Channel(loop, loop.z, loop.w))


def assert_close(actual, expected, share):
    np.testing.assert_allclose(actual, expected, atol=share * abs(expected).max() + 1e-7)


def top_piece(term):
    pieces = term.pieces()
    return pieces[[pieces.values.argmax()]]


@settings(max_examples=30)
@problems
def test_gradient_of_the_norm(seed, structure, dt):
    close, x = pose(seed, structure, dt)
    term = norm(close(x))
    assert top_piece(term).values[0] == pytest.approx(term.value, rel=1e-9)
    expected = central_differences(lambda x: norm(close(x)).verify().value, x)
    assert_close(top_piece(term).gradients[0], expected, 2e-3)


@settings(max_examples=20)
@problems
def test_every_piece_is_the_gain_in_its_own_direction(seed, structure, dt):
    close, x = pose(seed, structure, dt)
    term = norm(close(x))
    pieces = term.pieces()
    if (cuts := term.cuts(np.random.default_rng(0).standard_normal(len(x)))) is not None:
        pieces += cuts

    def values(x):
        loop = close(x)
        response = loop.response(pieces.tags[:, 0].real, loop.z, loop.w)
        return np.linalg.norm(response @ pieces.tags[:, 2:, None], axis=(1, 2))

    assert_close(pieces.values, values(x), 1e-9)
    assert_close(pieces.gradients, central_differences(values, x), 1e-5)


@pytest.mark.parametrize("shape", [(5, 4), (3, 6)])
@pytest.mark.parametrize("structure", ["tridiagonal", "pd"])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_hessian_of_a_singular_value(shape, structure, dt):
    close, x = pose(1, structure, dt, shape)
    tags = top_piece(norm(close(x))).tags.copy()
    tags[0, :2] = 0.7, 0  # at a fixed frequency
    tags[0, 2:] = close(x).triplets(np.array([0.7]), close(x).z, close(x).w)[2][0, :, 0]
    expected = central_differences(lambda x: norm(close(x)).follow(tags).gradients[0], x)
    assert_close(norm(close(x)).curvature(tags, np.ones(1)), expected, 1e-3)


def test_hessian_of_a_moving_peak():
    s = cn.tf("s")
    k, c = cn.param("k", 2.0), cn.param("c", 0.3)
    design = Design.of(standard_plants(1 / (s**2 + c * s + k), *[None] * 5).loops, Options())
    x = design.unknowns.x0
    named = list(design.unknowns.parameters(x))

    def exact(x):
        c, k = x[named.index("c")], x[named.index("k")]
        return 1 / (c * np.sqrt(k - c**2 / 4))

    term = norm(design.models[0].close(x))
    expected = central_differences(lambda x: central_differences(exact, x, 1e-4), x, 1e-4)
    assert_close(term.curvature(top_piece(term).tags, np.ones(1)), expected, 1e-2)


def test_gradient_on_a_wide_channel():
    close, x = pose(0, "gain", 0, shape=(50, 46), states=8)
    loop = close(x)
    response = loop.response(norm(loop).sweep.peaks, loop.z, loop.w)
    assert norm(loop).value == pytest.approx(np.linalg.norm(response, 2, axis=(1, 2)).max())
    expected = central_differences(lambda x: norm(close(x)).value, x, 1e-4)
    assert_close(top_piece(norm(loop)).gradients[0], expected, 2e-3)


def test_sensitivity_is_the_same_by_either_formula(monkeypatch):
    close, x = pose(0, "tridiagonal", 0)
    expected = norm(close(x)).sensitivity()
    monkeypatch.setattr(_feedback, "_KRONECKER_ENTRIES", 0)
    assert np.linalg.eigvalsh(expected).min() > -1e-12 * expected.max()
    assert_close(norm(close(x)).sensitivity(), expected, 1e-10)


@settings(max_examples=30)
@problems
def test_gradients_of_the_poles(seed, structure, dt):
    close, x = pose(seed, structure, dt)
    for measure in (
        lambda loop: WorstPole(loop, RightOf(), NONE),
        lambda loop: WorstPole(loop, FasterThan(2.0), NONE),
        lambda loop: SmoothedAbscissa(loop, 0.03, NONE),
    ):
        expected = central_differences(lambda x, f=measure: f(close(x)).value, x, 1e-7)
        assert_close(top_piece(measure(close(x))).gradients[0], expected, 1e-3)


@pytest.mark.parametrize("structure", ["tridiagonal", "pd"])
@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("width", [0, 0.05])
def test_hessian_of_the_abscissa(structure, dt, width):
    close, x = pose(2, structure, dt)

    def abscissa(x):
        return SmoothedAbscissa(close(x), width, NONE) if width else Abscissa(close(x), NONE)

    tags = top_piece(abscissa(x)).tags
    expected = central_differences(lambda x: abscissa(x).follow(tags).gradients[0], x)
    assert_close(abscissa(x).curvature(tags, np.ones(1)), expected, 1e-3)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_smoothed_abscissa_closes_in_on_the_abscissa(dt):
    close, x = pose(0, "tridiagonal", dt)
    abscissa = close(x).s_poles.real.max()
    for width in 1e-2, 1e-4:
        assert 0.9 * width < SmoothedAbscissa(close(x), width, NONE).value - abscissa < 8 * width
