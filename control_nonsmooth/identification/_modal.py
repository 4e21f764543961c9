"""A model as a sum of modes, and its least-squares fit to a frequency response."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

from .._typing import Array

_STEPS = 25
_SETTLED = 2e-3  # the relative decrease that ends the steps
_MARGIN = 1e-5  # of the first frequency: the slowest decay of a stable pole
_CLUSTER = 0.1  # of the distance to the data: poles this near each other nearly cancel


@dataclass(frozen=True)
class Samples:
    """Values and weights as [point, output, input]. A point is s, or ``(z - 1) / dt``."""

    points: Array
    values: Array
    weights: Array
    dt: float

    def __getitem__(self, rows: Array) -> Samples:
        return Samples(self.points[rows], self.values[rows], self.weights[rows], self.dt)

    def is_stable(self, poles: Array) -> Array:
        return poles.real + self.dt / 2 * abs(poles) ** 2 < -_MARGIN / 10 * abs(self.points[0])

    def mirrored(self, poles: Array) -> Array:
        """Return stable poles. Integrators move just off the boundary, and apart."""
        least = _MARGIN * abs(self.points[0]) * np.linspace(1, 2, len(poles))
        poles = poles.real + 1j * np.sign(poles.imag) * np.maximum(abs(poles.imag), least)
        if not self.dt:
            return -np.maximum(abs(poles.real), least) + 1j * poles.imag
        z = 1 + self.dt * poles
        sizes = abs(z).clip(1e-100)
        inside = np.minimum(np.minimum(sizes, 1 / sizes), 1 - least * self.dt)
        return (z * inside / sizes - 1) / self.dt


@dataclass(frozen=True)
class Modes:
    """``D + sum(C[:, k] B[k] / (s - poles[k]))``, and the conjugate of each complex term."""

    poles: Array
    B: Array
    C: Array
    D: Array
    is_pair: Array

    @property
    def order(self) -> int:
        return len(self.poles) + int(self.is_pair.sum())

    def _fractions(self, points: Array) -> tuple[Array, Array]:
        s = points[:, None]
        return 1 / (s - self.poles), self.is_pair / (s - self.poles.conj())

    def __call__(self, points: Array) -> Array:
        own, conjugate = self._fractions(points)
        residues = self.C.T[:, :, None] * self.B[:, None]
        return self.D + np.tensordot(own, residues, 1) + np.tensordot(conjugate, residues.conj(), 1)

    def misses(self, samples: Samples) -> Array:
        return (self(samples.points) - samples.values) * samples.weights

    def refined(self, samples: Samples, stable: bool, has_direct: bool) -> Modes:
        """Return the nearest least-squares fit, by Levenberg and Marquardt's steps."""
        best = self if has_direct else replace(self, D=0 * self.D)
        misses, damping = best.misses(samples).ravel(), 1e-6
        for _ in range(_STEPS):
            slopes = best._slopes(samples, has_direct)
            slopes = np.hstack([slopes.real, slopes.imag])
            normal, gradient = slopes @ slopes.T, slopes @ np.r_[misses.real, misses.imag]
            scale = np.sqrt(normal.diagonal()) + 1e-150
            normal, before = normal / scale / scale[:, None], np.linalg.norm(misses)
            while damping < 1e3:
                step = np.linalg.solve(normal + damping * np.eye(len(scale)), -gradient / scale)
                trial = best._moved(step / scale)
                if stable:
                    trial = replace(trial, poles=samples.mirrored(trial.poles))
                if np.linalg.norm(tried := trial.misses(samples).ravel()) < before:
                    best, misses, damping = trial, tried, max(damping / 30, 1e-13)
                    break
                damping *= 10
            if np.linalg.norm(misses) > (1 - _SETTLED) * before:
                break
        return best

    def _slopes(self, samples: Samples, has_direct: bool) -> Array:
        """Return a row for the real, then the imaginary part of each of poles, B and C; and D."""
        (outputs, inputs), count = self.D.shape, len(self.poles)
        units = np.eye(outputs * inputs).reshape(-1, outputs, inputs)
        shapes = np.concatenate(
            [
                np.einsum("ok,ki->koi", self.C, self.B),
                np.einsum("ok,ji->kjoi", self.C, np.eye(inputs)).reshape(-1, outputs, inputs),
                np.einsum("jo,ki->kjoi", np.eye(outputs), self.B).reshape(-1, outputs, inputs),
            ]
        )
        own, conjugate = (
            np.vstack([f.T**2, f.T.repeat(inputs, 0), f.T.repeat(outputs, 0)])[:, :, None, None]
            * shape[:, None]
            for f, shape in zip(
                self._fractions(samples.points), (shapes, shapes.conj()), strict=True
            )
        )
        is_pair = np.r_[self.is_pair, self.is_pair.repeat(inputs), self.is_pair.repeat(outputs)]
        direct = np.broadcast_to(units[:, None] * has_direct, (len(units), *samples.values.shape))
        rows = np.concatenate([own + conjugate, 1j * (own - conjugate)[is_pair], direct])
        return (rows * samples.weights).reshape(
            count * (1 + inputs + outputs) + is_pair.sum() + len(units), -1
        )

    def _moved(self, step: Array) -> Modes:
        (outputs, inputs), count = self.D.shape, len(self.poles)
        is_pair = np.r_[self.is_pair, self.is_pair.repeat(inputs), self.is_pair.repeat(outputs)]
        change = step[: len(is_pair)].astype(complex)
        change[is_pair] += 1j * step[len(is_pair) : -self.D.size]
        poles, B, C = np.split(change, [count, count * (1 + inputs)])
        return Modes(
            self.poles + poles,
            self.B + B.reshape(count, inputs),
            self.C + C.reshape(count, outputs).T,
            self.D + step[-self.D.size :].reshape(self.D.shape),
            self.is_pair,
        )

    def matrices(self, points: Array) -> tuple[Array, Array, Array]:
        """Return a real, block-diagonal A, with B and C.

        The modes of a repeated pole, such as a mass's, are huge and cancel. A rotation makes them
        a chain, whose states are then scaled to weigh alike in the input and in the output.
        """
        upper = self.poles.real + 1j * abs(self.poles.imag)
        distances = abs(upper[:, None] - points).min(axis=1)
        is_near = abs(upper[:, None] - upper) < _CLUSTER * distances
        count, labels = csgraph.connected_components(is_near, directed=False)
        As: list[Array] = [np.zeros((0, 0))]
        Bs, Cs = [np.zeros((0, self.D.shape[1]))], [np.zeros((len(self.D), 0))]
        for label in sorted(range(count), key=lambda k: abs(upper[labels == k][0])):
            members = np.flatnonzero(labels == label)
            blocks, rows, columns = zip(*map(self._real_mode, members.tolist()), strict=True)
            A, B, C = scipy.linalg.block_diag(*blocks), np.vstack(rows), np.hstack(columns)
            shifted = (A - np.trace(A) / len(A) * np.eye(len(A))) / distances[members[0]]
            krylov = [np.linalg.matrix_power(shifted, k) @ B for k in range(min(len(A), 8))]
            Q = np.linalg.qr(np.hstack(krylov), mode="complete")[0]
            A, B, C = Q.T @ A @ Q, Q.T @ B, C @ Q
            nearest = points[abs(upper[members[0]] - points).argmin()]
            resolvent = np.linalg.inv(nearest * np.eye(len(A)) - A)
            reach, sight = (
                np.linalg.norm(resolvent @ B, axis=1),
                np.linalg.norm(C @ resolvent, axis=0),
            )
            scales = np.sqrt((reach + 1e-150) / (sight + 1e-150))
            As.append(A * scales / scales[:, None])
            Bs.append(B / scales[:, None])
            Cs.append(C * scales)
        return scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs)

    def _real_mode(self, k: int) -> tuple[Array, Array, Array]:
        pole, b, c = self.poles[k], self.B[k], self.C[:, k]
        if not self.is_pair[k]:
            return np.array([[pole.real]]), b.real[None], c.real[:, None]
        A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
        return A, 2 * np.array([b.real, -b.imag]), np.array([c.real, c.imag]).T
