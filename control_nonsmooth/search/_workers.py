"""Share a round of jobs among the workers that `n_jobs` asks for.

A new process takes seconds to import the package, and on a busy machine that time is taken from
the search. So under joblib's default backend the calling process is one of the workers. It begins
at once, and the others join in when they are ready. Any other backend gets all the jobs.
"""

from __future__ import annotations

import contextlib
import pickle
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from ..optimize._outcome import Status
from ._run import Run

Job = Callable[[], Run]
Workers = Callable[[Sequence[Job]], Sequence[Run]]

_NEAR_THE_END = 2  # jobs left for each worker
_IDLE_SECONDS = 300  # as joblib keeps its own processes
_idle: dict[int, Any] = {}
"""The executors that no call is using, by their number of processes."""


@contextlib.contextmanager
def open_workers(n_jobs: int) -> Iterator[Workers | None]:
    """Yield what runs some jobs and returns their results in order; None for a single worker."""
    if n_jobs == 1:
        yield None
        return
    import joblib  # here, to keep importing the package quick
    from joblib.parallel import LokyBackend, get_active_backend

    if type(get_active_backend()[0]) is not LokyBackend:
        with joblib.Parallel(n_jobs=n_jobs, batch_size=1, max_nbytes=None) as parallel:
            yield lambda jobs: parallel((_portable(job), (), {}) for job in jobs)
    elif (count := joblib.effective_n_jobs(n_jobs) - 1) > 0:
        with _processes(count) as executor:
            yield _Team(executor, count)
    else:
        yield None


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Any]:
    """Yield an executor for this call alone, and keep it for the next.

    joblib's own is global: asking for it with another count would end the user's work on it.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    executor = _idle.pop(count, None) or ProcessPoolExecutor(count, timeout=_IDLE_SECONDS)
    try:
        executor.submit(_get_ready)
    except RuntimeError:  # a process was killed while it idled
        executor = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS)
    try:
        yield executor
    except BaseException:
        executor.shutdown(wait=False, kill_workers=True)
        raise
    if _idle.setdefault(count, executor) is not executor:
        executor.shutdown(wait=False)


class _Team:
    """This process and `count` helpers, each of which takes the next job when it is free."""

    def __init__(self, executor: Any, count: int) -> None:
        self._executor, self._lock = executor, threading.RLock()
        self._ready, self._under_way, self._packed = 0, 0, b""
        self._todo: list[int] = []
        self._sent: queue.SimpleQueue[tuple[int, Future[Run]]] = queue.SimpleQueue()
        for _ in range(count):
            executor.submit(_get_ready).add_done_callback(self._on_ready)

    def __call__(self, jobs: Sequence[Job]) -> list[Run]:
        # Before any job runs here: it would change the caches that are being pickled.
        packed = pickle.dumps(_portable(jobs))
        done: dict[int, Run] = {}
        with self._lock:
            self._packed, self._todo = packed, list(reversed(range(len(jobs))))
        try:
            while (position := self._take()) is not None:
                done[position] = jobs[position]()
                if done[position].status is Status.INTERRUPTED:
                    raise KeyboardInterrupt
        finally:
            with self._lock:
                self._todo = []
        while len(done) < len(jobs):
            position, future = self._sent.get_nowait()
            done[position] = future.result()
        return [done[position] for position in range(len(jobs))]

    def _take(self) -> int | None:
        with self._lock:
            position = self._todo.pop() if self._todo else None
            self._send()
        return position

    def _on_ready(self, future: Future[None]) -> None:
        with self._lock:
            self._ready += not future.cancelled() and future.exception() is None
            self._send()

    def _on_done(self, future: Future[Run]) -> None:
        with self._lock:
            self._under_way -= 1
            self._send()

    def _send(self) -> None:
        # A busy process is slow to hand out work, so until the end is near a helper has a spare.
        spares = len(self._todo) > _NEAR_THE_END * (self._ready + 1)
        while self._todo and self._under_way < self._ready * (1 + spares):
            try:
                future = self._executor.submit(_work, self._packed, self._todo[-1])
            except RuntimeError:  # a process has died, so go on alone
                self._ready = 0
                return
            self._under_way += 1
            self._sent.put((self._todo.pop(), future))
            future.add_done_callback(self._on_done)


def _portable(item: Any) -> Any:
    """Let something with lambdas inside pass through plain pickle."""
    import joblib

    return joblib.wrap_non_picklable_objects(item, keep_wrapper=False)


def _get_ready() -> None:
    """Do nothing, for which a helper has to import the package."""


def _work(packed: bytes, position: int) -> Run:
    return pickle.loads(packed)[position]()
