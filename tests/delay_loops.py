"""Random loops with delays, each with a twin in which Pade models stand for them."""

import control as ct
import numpy as np
from hypothesis import Phase, settings
from hypothesis import strategies as st

import control_nonsmooth as cn

s = ct.tf("s")
seeds = st.integers(0, 2**31)


def quick(examples):
    return settings(max_examples=examples, phases=[Phase.generate])


def pade(time, order=10, parts=1):
    """Return python-control's Pade model of a delay, or a chain of those of equal parts."""
    unit = ct.ss(ct.tf(*ct.pade(1, order)))
    scale = np.diag(float(order) ** -np.arange(order))
    unit = ct.similarity_transform(unit, np.linalg.inv(scale))
    one = ct.ss(unit.A * parts / time, unit.B * parts / time, unit.C, unit.D)
    return ct.series(*[one] * parts)


def random_parts(seed, gain=1.0, direct=0.0):
    """Return a plant whose last channels take one to three delays, and their times."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 5), rng.integers(1, 4)
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(-0.2, 1)) * np.eye(n)
    B, C = rng.standard_normal((n, 1 + count)), gain * rng.standard_normal((1 + count, n))
    D = direct * rng.standard_normal((1 + count, 1 + count))
    return ct.ss(A, B, C, D), rng.uniform(0.1, 2, count)


def closed(plant, times, model=cn.delay):
    return cn.lft(plant, cn.append(*map(model, times)))
