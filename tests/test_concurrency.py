"""Every joblib backend gives the same answer, and threads leave the BLAS settings alone."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import control as ct
import joblib
import numpy as np
import pytest
import threadpoolctl
from joblib.externals.loky import get_reusable_executor

import control_nonsmooth as cn
from control_nonsmooth.search._run import Run
from control_nonsmooth.search._workers import open_workers

s = ct.tf("s")
LAGS = 1 / (s + 1) ** 3


def design(**options):
    lag = cn.tunable_function(lambda x: (-x[0], 1, x[1], 0), [2.0, 1.0])
    bound = cn.goals.Gain(0, 0, lambda omega: 0.5 + omega)
    return cn.tune(cn.feedback(1, LAGS * lag), [bound], random_starts=2, max_iter=4, **options)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_backends_agree_on_a_problem_with_lambdas():
    expected = design().gamma
    for backend in "threading", "multiprocessing", "sequential":  # loky and dask: test_options
        with joblib.parallel_config(backend=backend):
            assert design(n_jobs=2).gamma == expected


def test_overlapping_calls_restore_the_blas_threads():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        design(callback=lambda x: (first_in.set(), second_in.wait(60)))
        first_out.set()

    def second():
        first_in.wait(60)
        design(callback=lambda x: (second_in.set(), first_out.wait(60)))

    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def set_threads(counts):
        # From a thread that ends: one that lives on would keep the others from changing them.
        with ThreadPoolExecutor(1) as pool:
            for library, count in zip(blas.lib_controllers, counts, strict=True):
                pool.submit(library.set_num_threads, count).result()

    def threads():
        return [library["num_threads"] for library in blas.info()]

    before = threads()
    set_threads([2] * len(before))
    chosen = threads()
    try:
        with ThreadPoolExecutor(2) as pool:
            for call in [pool.submit(first), pool.submit(second)]:
                call.result()
        assert first_out.is_set() and threads() == chosen
    finally:
        set_threads(before)


def test_a_helper_process_shares_the_jobs_and_its_errors_are_raised(tmp_path):
    def meet(own, other):
        (tmp_path / own).touch()
        for _ in range(6000):
            if (tmp_path / other).exists():
                return Run(own, np.array([os.getpid()]))
            time.sleep(0.01)
        raise TimeoutError

    def fail(own, other):
        meet(own, other)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError), open_workers(2) as workers:
        first, second = workers([partial(meet, "a", "b"), partial(meet, "b", "a")])
        assert (first.start, second.start) == ("a", "b") and first.x == os.getpid() != second.x
        workers([partial(meet, "c", "d"), partial(fail, "d", "c")])


def test_a_helper_process_gives_the_same_answer():
    with open_workers(2):  # a short search would be over before the helper is ready
        get_reusable_executor(reuse=True).submit(cn.param, "k", 1).result()
    assert design(n_jobs=2).gamma == design().gamma
