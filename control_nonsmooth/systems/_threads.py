"""The numerical settings under which every search runs."""

from __future__ import annotations

import contextlib
import functools
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import threadpoolctl


@contextlib.contextmanager
def quiet_single_thread() -> Iterator[None]:
    """Silence overflow at wild trial points, and keep BLAS to one thread.

    Threads slow small matrices down, and their number changes the rounding, which would make
    the answer depend on `n_jobs`.
    """
    with _overlap.lock:
        if not _overlap.calls:
            _overlap.threads = _thread_counts()
        limit = _thread_pools().limit(limits=1)
        _overlap.calls += 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _leave(limit)


@contextlib.contextmanager
def caught_warnings(action: Literal["ignore", "always"]) -> Iterator[list[Any]]:
    """Collect warnings. Two `warnings.catch_warnings` that overlap leave one's filter for good."""
    with _warning_filters, warnings.catch_warnings(record=True, action=action) as caught:
        yield caught


@dataclass
class _Overlap:
    """The calls under way in all threads, and the user's setting from before the first."""

    calls: int = 0
    threads: list[int] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)


_overlap = _Overlap()
_warning_filters = threading.RLock()


def _leave(limit: Any) -> None:
    """End a limit. One that began within another thread's would restore that thread's 1."""
    with _overlap.lock:
        limit.restore_original_limits()
        _overlap.calls -= 1
        if not _overlap.calls and _thread_counts() != _overlap.threads:
            # threadpoolctl lets no other thread change a setting while its setter is alive.
            setter = threading.Thread(target=_set_thread_counts, args=[_overlap.threads])
            setter.start()
            setter.join()


def _thread_counts() -> list[int]:
    return [library.get_num_threads() for library in _thread_pools().lib_controllers]


def _set_thread_counts(counts: list[int]) -> None:
    for library, count in zip(_thread_pools().lib_controllers, counts, strict=True):
        library.set_num_threads(count)


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")
