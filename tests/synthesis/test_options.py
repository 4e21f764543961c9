"""The keywords, the result object and bad input."""

import pickle

import control as ct
import joblib
import numpy as np
import pytest
import threadpoolctl
from truth import close_loop, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.design._design import Design
from control_nonsmooth.report import _progress

s = ct.tf("s")
P = random_system(np.random.default_rng(5), 4, 4, 3)
P.update_names(inputs=["w1", "w2", "force"], outputs=["z1", "z2", "angle", "rate"])


def design(**options):
    return cn.hinfstruct(P, 2, 1, order=1, **options)


def assert_verified(result):
    assert result.gamma == pytest.approx(swept_norm(close_loop(P, result.controller)), rel=1e-6)


@pytest.fixture(scope="module")
def plain():
    return design()


def test_result_unpacks_and_names_its_signals(plain):
    K, CL, gamma, info = plain
    assert (K, CL, gamma, info) == (plain.controller, plain.closed_loop, plain.gamma, plain.info)
    assert (K.input_labels, K.output_labels) == (["angle", "rate"], ["force"])
    assert (CL.input_labels, CL.output_labels) == (["w1", "w2"], ["z1", "z2"])
    np.testing.assert_array_equal(plain.blocks["K"].A, plain.parameters["K.A"])
    assert f"{gamma:.6g}" in repr(plain)


def test_info_describes_the_search(plain):
    info = plain.info
    assert info.nit == sum(step.serious for step in info.history) - 1
    assert info.nfev == sum(run.nfev for run in info.runs)
    assert info.criticality < 1e-2 * plain.gamma
    for omega in info.peak_frequencies:
        gain = np.linalg.norm(plain.closed_loop(1j * min(omega, 1e12)), 2)
        assert gain == pytest.approx(plain.gamma, rel=2e-3)
    assert len(info.peak_frequencies)


def test_result_pickles(plain):
    copy = pickle.loads(pickle.dumps(plain))
    assert (copy.gamma, copy.info.message) == (plain.gamma, plain.info.message)


def test_same_call_gives_the_same_answer_on_any_number_of_workers(plain):
    for result in design(), design(n_jobs=2), design(rng=np.random.default_rng(0)):
        np.testing.assert_array_equal(result.controller.A, plain.controller.A)
        assert (result.gamma, result.info.nfev) == (plain.gamma, plain.info.nfev)
    assert [run.fun for run in design(rng=1).info.runs] != [run.fun for run in plain.info.runs]


@pytest.mark.filterwarnings("ignore")
def test_starts_run_on_a_local_dask_cluster(plain):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        result = design(n_jobs=2)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert result.gamma == plain.gamma
    assert sum(executed.values()) >= len(result.info.runs)


def test_random_starts_and_max_iter_count_exactly():
    result = design(random_starts=2, max_iter=3)
    assert [run.nit for run in result.info.runs] == [3, 3, 3]
    assert "max_iter" in result.info.message
    assert_verified(result)


def test_target_stops_the_search(plain):
    result = design(target=1.2 * plain.gamma)
    assert plain.gamma < result.gamma <= 1.2 * plain.gamma
    assert "target" in result.info.message


def test_max_time_returns_the_best_so_far():
    result = design(max_time=0)
    assert result.info.nit == 0
    assert "max_time" in result.info.message
    assert_verified(result)


@pytest.mark.parametrize(
    ("error", "words"), [(KeyboardInterrupt, "Interrupted"), (StopIteration, "callback")]
)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_interruption_returns_the_best_so_far(error, words, n_jobs):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 3:
            raise error

    result = design(callback=callback, n_jobs=n_jobs)
    assert words in result.info.message
    assert result.gamma == pytest.approx(seen[-1], rel=1e-5)
    assert_verified(result)


def test_interruption_during_verification_still_verifies(monkeypatch):
    verify = Design.verify

    def interrupted_once(*arguments):
        monkeypatch.setattr(Design, "verify", verify)
        raise KeyboardInterrupt

    monkeypatch.setattr(Design, "verify", interrupted_once)
    result = design()
    assert "Interrupted" in result.info.message
    assert result.controller.nstates == 1
    assert_verified(result)


def test_callback_gets_each_step_and_its_errors_surface():
    vectors = []
    result = design(callback=vectors.append, random_starts=0)
    assert len(vectors) == result.info.nit
    with pytest.raises(ZeroDivisionError):
        design(callback=lambda x: 1 / 0)


def test_display(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_BAR_DELAY", -1)
    design(random_starts=0)
    assert tuple(capsys.readouterr()) == ("", "")
    result = design(random_starts=0, display="final")
    assert capsys.readouterr().out.startswith(f"gamma = {result.gamma:.7g}")
    design(random_starts=0, display="ITER")
    assert len(capsys.readouterr().out.splitlines()) == result.info.nit + 3
    monkeypatch.setattr(_progress, "_is_interactive", lambda: True)
    design(random_starts=1)
    assert "%|" in capsys.readouterr().err


def test_call_leaves_no_trace():
    def state():
        seed = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return P.A.tobytes(), seed, np.geterr(), threadpoolctl.threadpool_info()

    before = state()
    design(random_starts=2)
    assert state() == before


ILL_POSED = ct.ss([], [], [], [[1, 1], [1, 1]])


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ((P, 4, 1), {}, ValueError, "nmeas=4"),
        ((P, 2), {}, TypeError, "ncon"),
        ((P,), {}, TypeError, "no tunable"),
        ((P, 1.5, 1), {}, TypeError, "nmeas"),
        ((P, cn.tunable_gain(3, 1)), {}, ValueError, "ncon=3"),
        ((P, cn.tunable_gain(1, 2)), {"order": 1}, TypeError, "order"),
        (([], 1, 1), {}, ValueError, "empty"),
        ((ct.ss(np.nan, [[1, 1]], [[1], [1]], 0), 1, 1), {}, ValueError, "NaN"),
        ((ct.combine_tf([[s, 1], [1, 1]]), 1, 1), {}, ValueError, "improper"),
        (([P, P.sample(0.1)], 2, 1), {}, ValueError, "timebase"),
        ((P, cn.tunable_gain(1, 2, dt=0.1)), {}, ValueError, "timebase"),
        ((ILL_POSED, cn.tunable_gain().with_values(gain=1)), {}, ValueError, "ill-posed"),
        ((P, 2, 1), {"structure": "lqg"}, ValueError, "tridiagonal"),
        ((P, 2, 1), {"order": -1}, ValueError, "order"),
        ((P, 2, 1), {"maxiter": 3}, TypeError, "Did you mean 'max_iter'"),
        ((P, 2, 1), {"tol": 0}, ValueError, "tol"),
        ((P, 2, 1), {"n_jobs": 0}, ValueError, "n_jobs"),
        ((P, 2, 1), {"rng": "seed"}, TypeError, "rng"),
        ((P, 2, 1), {"display": "loud"}, ValueError, "display"),
        ((P, 2, 1), {"callback": 3}, TypeError, "callback"),
        ((P, 2, 1), {"min_decay": 2, "max_frequency": 1}, ValueError, "min_decay"),
    ],
)
def test_bad_input_is_named(arguments, options, error, words):
    with pytest.raises(error, match=words):
        cn.hinfstruct(*arguments, **options)
