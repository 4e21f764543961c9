"""Analytic operations on batches of packed systems ``[[D, C], [B, A]]`` and of polynomials."""

from __future__ import annotations

import numpy as np

from ..._arrays import inverse
from ..._typing import Array


def pack(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return a batch of ``[[D, C], [B, A]]``."""
    return np.concatenate([np.concatenate([D, C], 2), np.concatenate([B, A], 2)], 1)


def unpack(theta: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """Return the batches of A, B, C and D, as views."""
    p, m = theta.shape[1] - order, theta.shape[2] - order
    return theta[:, p:, m:], theta[:, p:, :m], theta[:, :p, m:], theta[:, :p, :m]


def companion_form(numerator: Array, denominator: Array) -> Array:
    """Return packed realizations of proper fractions, from coefficients in falling powers."""
    size, length = denominator.shape
    monic = denominator / denominator[:, :1]
    theta = np.zeros((size, length, length), np.result_type(numerator, denominator))
    theta[:, 0, length - numerator.shape[1] :] = numerator / denominator[:, :1]
    if length > 1:
        theta[:, 0, 1:] -= theta[:, 0, :1] * monic[:, 1:]
        theta[:, 1:, :-1] = np.eye(length - 1)
        theta[:, 1, 1:] = -monic[:, 1:]
    return theta


def inverse_systems(size: int, theta: Array) -> Array:
    """Exchange the roles of the first `size` inputs and outputs."""
    D, C = theta[:, :size, :size], theta[:, :size, size:]
    B, A = theta[:, size:, :size], theta[:, size:, size:]
    gain = inverse(D)
    return pack(A - B @ gain @ C, B @ gain, -gain @ C, gain)


def discretized(theta: Array, order: int, weight: float, step: Array | float) -> Array:
    """Substitute ``s = (z - 1) / (step (weight z + 1 - weight))``; weight 1/2 is Tustin's rule."""
    A, B, C, D = unpack(theta, order)
    lag = inverse(np.eye(order) - weight * step * A)
    A, B = lag @ (np.eye(order) + (1 - weight) * step * A), step * lag @ B
    return pack(A, B, C @ lag, D + weight * C @ B)


def polynomial_sum(first: Array, second: Array) -> Array:
    longer, shorter = sorted((first, second), key=lambda batch: -batch.shape[1])
    total = longer.astype(np.result_type(first, second))
    total[:, -shorter.shape[1] :] += shorter
    return total


def polynomial_product(first: Array, second: Array) -> Array:
    length = first.shape[1] + second.shape[1] - 1
    product = np.zeros((len(first), length), np.result_type(first, second))
    for shift in range(second.shape[1]):
        product[:, shift : shift + first.shape[1]] += first * second[:, shift, None]
    return product


def transfer_coefficients(theta: Array) -> Array:
    """Return numerators and monic denominators of packed SISO systems, shape (size, 2, n + 1).

    Berkowitz's recursion has no division and no branch, and keeps an integrator exactly at 0.
    """
    order = theta.shape[1] - 1
    A = unpack(theta, order)[0]
    denominator = np.ones((len(theta), 1), theta.dtype)
    for k in range(order - 1, -1, -1):
        series = np.insert(-markov_parameters(A[:, k:, k:]), 0, 1, axis=1)
        denominator = polynomial_product(series, denominator)[:, : order - k + 1]
    numerator = polynomial_product(markov_parameters(theta), denominator)[:, : order + 1]
    return np.stack([numerator, denominator], axis=1)


def markov_parameters(theta: Array) -> Array:
    """Return D, CB, CAB, ... of packed SISO systems: one more than they have states."""
    A, B, C, D = unpack(theta, theta.shape[1] - 1)
    terms = [D]
    for _ in range(A.shape[1]):
        terms.append(C @ B)
        B = A @ B
    return np.concatenate(terms, axis=2)[:, 0]


def relative_degree(theta: Array) -> int | None:
    """Count the leading Markov parameters of one packed system that vanish, to rounding.

    They are the powers that its numerator lacks. None stands for a system that is zero.
    """
    present = abs(markov_parameters(theta[None])) > 1e-12 * markov_parameters(abs(theta[None]))
    return int(present.argmax()) if present.any() else None
