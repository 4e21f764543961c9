"""Read the error of a response from the scatter of its points.

A fourth divided difference loses whatever is smooth, and leaves the noise. Its local median is
blind to the few points that a resonance or a disturbance bends. An error radius holds the truth
at 95% of the points, which for circular Gaussian noise is 1.73 times the root mean square.
Values have the shape (points, outputs, inputs), at rising frequencies.
"""

from __future__ import annotations

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import perron_bound
from ..._typing import Array
from ._points import interpolate

FEWEST = 12
"""The number of points from which noise can be read."""
_WINDOW = 21
_RADIUS = 2.3  # per median: sqrt(log(20) / log(2)), and a tenth for the median's own scatter
_ROUNDING = 3e-5  # of a table with five digits
_LEAKS = (1, 2, 3), (2, 0.5, 0.25)  # bins, and their radii in second differences
_POOLS, _NARROW = (
    (5, 15, 45),
    0.01,
)  # points; the widest pool's half, and the least noise, as shares
_TINY = 1e-150


def estimated_error(omega: Array, values: Array) -> Array:
    return np.hypot(scatter(omega, values), leakage(omega, values))


def scatter(omega: Array, values: Array) -> Array:
    """Return the radius of the noise."""
    if len(omega) < FEWEST:
        return np.zeros(values.shape)
    sizes = np.maximum(abs(values), _TINY)
    rough = roughness(omega, values)
    near, wide = _typical(rough, sizes), _typical(roughness(omega, values, 2), sizes)
    # A window ties each bin to its neighbours, and hides some of the noise.
    noise = np.where(wide < 3 * near, np.clip(wide, near, 2 * near), near)
    # Noise shows in the gain as well. A phase that turns too fast for the grid does not.
    noise = np.minimum(noise, 5 * _typical(roughness(omega, sizes), sizes))
    return _RADIUS * noise


def roughness(omega: Array, values: Array, stride: int = 1) -> Array:
    """Return the size of the fourth difference, scaled so that white noise keeps its own."""
    if omega[0] == 0:  # it has no logarithm
        rough = roughness(omega[1:], values[1:], stride)
        return np.concatenate([rough[:1], rough])
    sizes, x = np.maximum(abs(values), _TINY), np.log(omega)
    logs = np.log(sizes) + 1j * np.unwrap(np.angle(values), axis=0)
    # Powers of s and delays are smooth in the logarithm, and zeros are not.
    plain, relative = _differences(omega, values, stride)[0], _differences(x, logs, stride)[0]
    edges = (2 * stride,) * 2, (0, 0), (0, 0)
    plain, relative = (np.pad(part, edges, "edge") for part in (plain, relative))
    return np.minimum(abs(plain), abs(relative) * sizes)


def strays(omega: Array, values: Array) -> Array:
    """Return each point's distance from the cubic that fits the five points around it."""
    rough, weights = _differences(omega, values, 1)
    first, last = weights[0, :2, None, None] * rough[0], weights[-1, 3:, None, None] * rough[-1]
    return np.concatenate([first, weights[:, 2, None, None] * rough, last])


def pooled(omega: Array, values: Array, radii: Array) -> tuple[Array, Array]:
    """Average points that are dense and noisy, as widely as their radii show no bias.

    The highest of a thousand noisy points would otherwise set a value. This is Lepski's rule.
    """
    noise = np.minimum(scatter(omega, values), radii)
    best, left, reach = values, noise, _NARROW * omega / np.gradient(omega)
    is_open: Array = np.asarray((noise > _NARROW * abs(values)).any(axis=(1, 2)))
    for count in _POOLS:
        is_open[: count // 2] = is_open[len(omega) - count // 2 :] = False
        if not (is_open := is_open & (2 * reach >= count)).any():
            break
        centres, means = (
            scipy.ndimage.uniform_filter1d(x, count, 0, mode="nearest") for x in (omega, values)
        )
        means = interpolate(centres, means, omega)
        is_biased = (abs(means - best) > 2 * left).any(axis=(1, 2))
        is_open &= ~scipy.ndimage.maximum_filter1d(is_biased, count)
        best = np.where(is_open[:, None, None], means, best)
        left = np.where(is_open[:, None, None], noise * np.sqrt(2 / count), left)
    return best, np.sqrt(radii**2 - noise**2 + left**2)


def is_windowed(omega: Array, values: Array) -> bool:
    """Whether they may be the bins of a spectral estimate: evenly spaced, and not exact."""
    steps = np.diff(omega)
    if len(omega) < 2 * FEWEST or np.mean(abs(steps / np.median(steps) - 1) < 0.05) < 0.9:
        return False
    near, wide = (roughness(omega, values, stride) for stride in (1, 2))
    is_noise = (near > _ROUNDING * abs(values)) & (wide < 8 * near)  # a bend grows sixteenfold
    return bool(is_noise.any(axis=(1, 2)).mean() > 0.5)


def leakage(omega: Array, values: Array) -> Array:
    """Return the radius of a window's bias. Hann's adds a sixth of the second difference.

    The first bins get far more, from the mean that is removed and from the steepest part.
    """
    if not is_windowed(omega, values):
        return np.zeros(values.shape)
    bends = np.pad(abs(np.diff(values, 2, axis=0)), ((1, 1), (0, 0), (0, 0)), "edge")
    return bends * np.interp(omega / np.median(np.diff(omega)), *_LEAKS)[:, None, None]


def relative_radii(values: Array, radii: Array) -> Array:
    """Return each point's radius as a share of the response, in its weakest direction."""
    return np.sqrt(perron_bound(abs(np.linalg.pinv(values, 1e-9)) ** 2 @ radii**2))


def joint_radii(values: Array, radii: Array) -> Array:
    """Shrink the radii of a matrix, for a bound that adds them up. They never all err one way."""
    if values.shape[1:] == (1, 1):
        return radii
    added = perron_bound(abs(np.linalg.pinv(values, 1e-9)) @ radii).clip(_TINY)
    return radii * (relative_radii(values, radii) / added).clip(max=1)[:, None, None]


def local_median(values: Array, width: int = _WINDOW, mode: str = "reflect") -> Array:
    """Return the running median along the first axis."""
    curves = values.reshape(len(values), -1).T
    width = min(width, len(values))
    medians = [scipy.ndimage.median_filter(curve, width, mode=mode) for curve in curves]
    return np.transpose(medians).reshape(values.shape)


def _differences(x: Array, values: Array, stride: int) -> tuple[Array, Array]:
    """Return the fourth divided differences, and their weights, which have the norm 1."""
    nodes = sliding_window_view(x, 4 * stride + 1)[:, ::stride]
    gaps = (nodes[:, :, None] - nodes[:, None, :]) / (nodes[:, -1] - nodes[:, 0])[:, None, None]
    weights = 1 / (gaps + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    windows = sliding_window_view(values, 4 * stride + 1, axis=0)[..., ::stride]
    return np.einsum("kijn,kn->kij", windows, weights), weights


def _typical(rough: Array, sizes: Array) -> Array:
    """Return the local median, whether the noise adds to the response or multiplies it."""
    return np.maximum(local_median(rough / sizes) * sizes, local_median(rough, mode="constant"))
