"""The operations on batches of matrices that several packages share."""

import numpy as np
import pytest
import scipy.linalg

from control_nonsmooth._arrays import balancing_scales, block_diagonal, inverse, perron_bound


@pytest.mark.parametrize("size", [1, 2, 3, 6])
@pytest.mark.parametrize("density", [0.3, 1])
def test_the_perron_bound_is_above_the_radius_and_close_to_it(size, density):
    rng = np.random.default_rng(size)
    matrices = rng.random((300, size, size)) * (rng.random((300, size, size)) < density)
    radii = abs(np.linalg.eigvals(matrices)).max(axis=1)
    units = 10 ** rng.uniform(-2, 2, (300, size, 1))
    bounds = perron_bound(units * matrices / units.mT)
    assert (bounds >= radii * (1 - 1e-9)).all()
    assert bounds == pytest.approx(radii, rel=1e-6 if density == 1 and size > 2 else 0.15, abs=1e-9)


def test_the_perron_bound_is_exact_for_two_delays_that_feed_each_other():
    assert perron_bound(np.array([[[0, 1e6], [0.25e-6, 0]]])) == pytest.approx([0.5])


@pytest.mark.parametrize("size", [1, 2, 3, 8])
def test_balancing_undoes_the_scaling_of_a_symmetric_matrix(size):
    rng = np.random.default_rng(size)
    half, units = rng.random((20, size, size)), 10 ** rng.uniform(-2, 2, (20, size, 1))
    scaled = units * (half + half.mT) / units.mT
    scales = balancing_scales(scaled)[:, :, None]
    assert scales * scaled / scales.mT == pytest.approx(half + half.mT, rel=1e-2)


def test_a_singular_matrix_spoils_only_its_own_inverse():
    found = inverse(np.array([np.diag([1e-20, 2]), np.ones((2, 2))]))
    assert found[0] == pytest.approx(np.diag([1e20, 0.5]))
    assert np.isnan(found[1]).all()


def test_a_block_diagonal_keeps_complex_blocks_after_real_ones():
    first, second = np.ones((4, 1, 2)), np.full((4, 2, 1), 1j)
    expected = scipy.linalg.block_diag(first[0], second[0])
    assert (block_diagonal([first, second]) == expected).all()
