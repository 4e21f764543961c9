"""Read the error of a response from the scatter of its points.

A fourth divided difference loses whatever is smooth, and leaves the noise. Its local median is
blind to the few points that a resonance or a disturbance bends. An error radius holds the truth
at 95% of the points, which for circular Gaussian noise is 1.73 times the root mean square.
"""

from __future__ import annotations

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array

_WINDOW = 21
_RADIUS = 2.3  # per median: sqrt(log(20) / log(2)), and a tenth for the median's own scatter
_TINY = 1e-150


def scatter(omega: Array, values: Array) -> Array:
    """Return the radii of `values`, of shape (points, outputs, inputs), at rising `omega`."""
    if len(omega) < 10:
        return np.zeros(values.shape)
    x = np.log(np.maximum(omega, omega[1] / 2))
    sizes = np.maximum(abs(values), _TINY)
    logs = np.log(sizes) + 1j * np.unwrap(np.angle(values), axis=0)
    radii = []
    for stride in 1, 2:
        # Powers of s and delays are smooth in the logarithm, and noise floors are not.
        plain, relative = _roughness(omega, values, stride), _roughness(x, logs, stride)
        radii.append(np.minimum(_typical(plain, sizes), _typical(relative * sizes, sizes)))
    # The window of a spectral estimate ties each bin to its neighbours, and hides some noise.
    # A bend, unlike noise, grows sixteenfold with the stride.
    near, wide = radii
    return _RADIUS * np.where(wide < 3 * near, np.clip(wide, near, 2 * near), near)


def _roughness(x: Array, values: Array, stride: int) -> Array:
    """Return fourth differences, scaled so that white noise keeps its size."""
    nodes = sliding_window_view(x, 4 * stride + 1)[:, ::stride]
    gaps = (nodes[:, :, None] - nodes[:, None, :]) / (nodes[:, -1] - nodes[:, 0])[:, None, None]
    weights = 1 / (gaps + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    windows = sliding_window_view(values, 4 * stride + 1, axis=0)[..., ::stride]
    rough = abs(np.einsum("kijn,kn->kij", windows, weights))
    return np.pad(rough, ((2 * stride,) * 2, (0, 0), (0, 0)), "reflect")


def _typical(rough: Array, sizes: Array) -> Array:
    """Return the local median, whether the noise adds to the response or multiplies it."""
    return np.maximum(local_median(rough / sizes) * sizes, local_median(rough, mode="constant"))


def local_median(values: Array, width: int = _WINDOW, mode: str = "reflect") -> Array:
    """Return the running median along the first axis."""
    curves = values.reshape(len(values), -1).T
    width = min(width, len(values))
    medians = [scipy.ndimage.median_filter(curve, width, mode=mode) for curve in curves]
    return np.transpose(medians).reshape(values.shape)
