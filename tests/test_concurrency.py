"""Every joblib backend gives the same answer, and threads leave the BLAS settings alone."""

import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import control as ct
import joblib
import numpy as np
import pytest
import threadpoolctl

import control_nonsmooth as cn
from control_nonsmooth.search._run import Run
from control_nonsmooth.search._workers import _processes, open_workers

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
    with _processes(1) as executor:  # a short search would be over before the helper is ready
        executor.submit(cn.param, "k", 1).result()
    assert design(n_jobs=2).gamma == design().gamma


def test_the_users_own_joblib_work_goes_on():
    jobs = (joblib.delayed(abs)(-k) for k in range(12))
    own = joblib.Parallel(n_jobs=2, return_as="generator", timeout=120)(jobs)
    first = next(own)
    design(n_jobs=2)
    assert [first, *own] == list(range(12))


def test_overlapping_robust_designs_leave_the_warning_filters_alone():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    P = cn.augw(cn.tf(cn.uncertain("k", 2, 1, 3), [1, 3, 3, 1]), (0.5 * s + 0.3) / (s + 0.003), 0.2)
    before, seen = list(warnings.filters), []

    def robust(arrived, awaited):
        def callback(x):
            seen.append(list(warnings.filters))
            arrived.set()
            awaited.wait(60)

        cn.hinfstruct(P, 1, 1, structure="pi", random_starts=0, callback=callback)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(robust, first_in, second_in)
        first_in.wait(60)
        second = pool.submit(robust, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
    assert seen[0] == before and warnings.filters == before
