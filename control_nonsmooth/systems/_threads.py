"""The numerical settings under which every search runs."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import numpy as np
import threadpoolctl


@contextlib.contextmanager
def quiet_single_thread() -> Iterator[None]:
    """Silence overflow at wild trial points, and keep BLAS to one thread.

    Threads slow small matrices down, and their number changes the rounding, which would make
    the answer depend on `n_jobs`.
    """
    with np.errstate(all="ignore"), _thread_pools().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()
