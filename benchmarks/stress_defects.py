"""What real files have wrong, beside noise. Each defect is added to one measurement in six."""

import numpy as np

import control_nonsmooth as cn

CHANCE = 1 / 6


def decades(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def spoiled(
    rng: np.random.Generator,
    omega: np.ndarray,
    values: np.ndarray,
    rate: float,
    dt: float,
    is_sweep: bool,
) -> tuple[object, float, list[str]]:
    """Return the data, the frequency below which drift spoils them, and the defects' names.

    `values` has the shape (points, outputs, inputs), and the loop crosses over near `rate`.
    """
    sizes, count = abs(values), len(omega)
    errors, lowest = np.zeros(values.shape), 0.0  # the root mean square of what is added
    names = ["hum", "seam", "drift", "dropout", "noise floor", *["repeats"][:is_sweep]]
    names = [name for name in names if rng.random() < CHANCE]

    def somewhere() -> int:
        return int(np.searchsorted(omega, rate * decades(rng, 0.3, 6)).clip(4, count - 8))

    if "hum" in names:  # the mains and two harmonics; a window spreads each over three bins
        mains = omega[somewhere()]
        for k in np.searchsorted(omega, mains * np.array([1, 3, 5])):
            if k < count - 1:
                spread = slice(k, k + 1) if is_sweep else slice(k - 1, k + 2)
                errors[spread] += decades(rng, 0.1, 0.7) * sizes[spread]
    if "seam" in names:  # the second sweep has another calibration, and has not settled
        k, steps = somewhere(), np.arange(count)[:, None, None]
        settling = decades(rng, 0.1, 0.7) * 0.4 ** abs(steps - k) * noise(rng, ())
        values = values * (1 + (steps >= k) * (0.015 * noise(rng, ()) + settling))
    if "drift" in names:
        lowest = omega[1] * decades(rng, 1, 6)
        shares = 0.1 * (lowest / np.maximum(omega, omega[1] / 2)) ** 2
        errors += shares[:, None, None] * sizes
    if "dropout" in names:
        k = somewhere()
        lost = slice(k, k + rng.integers(1, 5))
        values = values.copy()
        values[lost] = 0.05 * sizes[lost] * noise(rng, sizes[lost].shape)
    if "noise floor" in names:
        errors += decades(rng, 0.002, 0.03) * sizes[np.searchsorted(omega, rate)].max()
    values = values + errors * noise(rng, values.shape)
    if "repeats" in names:
        again = np.flatnonzero(rng.random(count) < decades(rng, 0.05, 1))
        other = values[again] * (1 + decades(rng, 0.005, 0.04) * noise(rng, values[again].shape))
        omega, values = np.r_[omega, omega[again]], np.r_[values, other]
    return cn.frd(np.moveaxis(values, 0, -1), omega, dt), lowest, names
