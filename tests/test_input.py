"""Input as it comes, the stated limits, users' exceptions, and calls that leave no trace."""

import io
import pickle
import traceback

import control as ct
import matplotlib
import numpy as np
import pytest
import scipy.io
import scipy.signal
import threadpoolctl

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.report._plain_systems import storable

s = ct.tf("s")
G = ct.tf(1, [1, 3, 3, 1], inputs="u", outputs="y")
W = (0.5 * s + 0.3) / (s + 0.003)
PI = cn.tunable_pid("pi", name="C", inputs="e", outputs="u")
LOOP = cn.interconnect([G, PI, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
LOAD = goals.WeightedGain("u", "y", left=1 / s)
OMEGA = np.geomspace(1e-2, 1e2, 200)


def loaded(value):
    """Return a value as it comes back from a .mat file, with whole numbers as unsigned bytes."""
    file = io.BytesIO()
    scipy.io.savemat(file, {"x": value if isinstance(value, str | float) else np.uint8(value)})
    return scipy.io.loadmat(file)["x"]


def plain(value):
    return value


def tuned(*hard):
    return cn.tune(LOOP, LOAD, hard, random_starts=0).gamma


CALLS = {
    "hinfstruct": lambda x: (
        cn.hinfstruct(cn.augw(G, W, x(1)), x(1), x(1), structure=x("PI"), random_starts=x(0)).gamma
    ),
    "stabilize": lambda x: (
        cn.stabilize(ct.ss(x(2), x(200), x(200), x(0)), order=x(1), decay=x(1)).abscissa
    ),
    "delay": lambda x: cn.hinfnorm(cn.feedback(cn.delay(x(1)) * G), x([0, 200]))[0],
    "sizes": lambda x: cn.tunable_ss(x(20), x(20), x(20), x("Full"), name=x("K")).nfree,
    "timebase": lambda x: cn.tunable_pid(x("Pi"), dt=x(0.1)).with_values(ki=x(2)).value(0.5),
    "arithmetic": lambda x: (x(1) - cn.param("a", x(200), x(0), x(255)) ** x(2)).value.D,
    "tf": lambda x: cn.tf(x([1, 2]), [1, cn.param("a", 2)]).value(1j),
    "goals": lambda x: tuned(
        goals.Gain(x(0), "e", x(2), x([0, 200]), models=x(0)),
        goals.Margins(x("u"), x(6), x(45)),
        goals.Tracking("r", "y", x(20), peak_error=x(2)),
        goals.Poles(max_frequency=x(200)),
        goals.StepEnvelope(x(0), x(0), None, x(2), x(30)),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_values_from_a_mat_file_give_the_clean_result(name):
    np.testing.assert_allclose(CALLS[name](loaded), CALLS[name](plain), rtol=1e-12)


@pytest.mark.parametrize(
    "plant",
    [
        scipy.signal.lti([1], [1, 3, 3, 1]),
        scipy.signal.ZerosPolesGain([], [-1, -1, -1], 1),
        cn.ss(scipy.signal.lti([1], [1, 3, 3, 1]).to_ss()),
        ct.tf(np.float32([1]), np.float32([1, 3, 3, 1])),
        ct.tf(1, [1, 3, 3, 1], None),
        ct.frd(G(1j * OMEGA).astype(np.complex64), OMEGA.astype(np.float32)),
    ],
)
def test_every_spelling_of_a_plant_gives_the_same_design(plant):
    result = cn.hinfstruct(cn.augw(plant, W, np.float32(0.2)), PI, random_starts=np.int64(0))
    assert result.gamma == pytest.approx(0.93103, rel=1e-3)


def test_an_unspecified_sampling_time_is_kept():
    K, CL, abscissa, _ = cn.stabilize(scipy.signal.dlti([1], [1, -2]))
    assert K.dt is True and CL.dt is True
    assert abscissa == pytest.approx(np.log(abs(2 - K.D.item())))


@pytest.mark.parametrize("parts", [([1, 2], [1, -1]), (np.eye(2),) * 4, ([], [1], 2)])
def test_a_tuple_of_arrays_is_not_taken_for_static_plants(parts):
    with pytest.raises(TypeError, match="ct.ss"):
        cn.stabilize(parts)


def lags(count):
    return ct.ss(-np.eye(count), np.ones((count, 1)), np.ones((1, count)), 0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cn.stabilize(lags(2001)), "2001 states.*sparse"),
        (lambda: cn.hinfstruct(cn.feedback(lags(1001) * PI, lags(1000))), "2001 states"),
        (lambda: cn.stabilize(G, order=10**6), "limit is 2000.*Lower the order"),
        (lambda: cn.tunable_gain(10**5, 10**5), "limit is 2000"),
        (lambda: cn.stabilize(ct.frd(np.ones(200_001), np.arange(200_001))), "limit.*Average"),
    ],
)
def test_limits_refuse_and_point_to_the_way_round(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("kind", [ValueError, KeyError, np.linalg.LinAlgError])
@pytest.mark.parametrize(
    "call",
    [
        lambda fun: cn.stabilize(1 / (s - 1), callback=fun),
        lambda fun: cn.stabilize(cn.analytic(fun)),
        lambda fun: cn.tunable_function(fun, [1.0]),
        lambda fun: tuned(goals.Custom(fun)),
        lambda fun: tuned(goals.Gain("r", "e", fun)),
        lambda fun: tuned(goals.StepEnvelope("r", "y", None, fun, 10)),
        lambda fun: tuned(type("Own", (goals.Goal,), {"values": fun})("r", "e")),
        lambda fun: cn.optimize.minimize_max_eigenvalue(fun, [1.0]),
    ],
)
def test_a_users_exception_keeps_its_type_and_traceback(call, kind):
    def faulty(*arguments):
        raise kind("mine")

    with pytest.raises(kind) as caught:
        call(faulty)
    assert caught.value.args == ("mine",)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "faulty"


def test_no_call_changes_its_arguments_or_global_state():
    model, backwards = ct.ss(G), OMEGA[::-1].copy()
    data = ct.frd(G(1j * backwards), backwards)
    x0, band, gain, options = np.array([3.0]), np.array([0.0, 5.0]), np.ones((1, 1)), {"q": 1e9}
    plants, hard = [cn.augw(model, W, 0.2)], [goals.Gain("r", "e", 1.5, band)]

    def state():
        arguments = [model, *plants, data.frdata, data.omega, x0, band, gain, options]
        return (
            pickle.dumps(storable(arguments)),
            repr([PI, LOOP, hard, G, W]),
            pickle.dumps(np.random.get_state()),  # noqa: NPY002
            np.geterr(),
            np.get_printoptions(),
            threadpoolctl.threadpool_info(),
            dict(ct.config.defaults),
            dict(matplotlib.rcParams),
        )

    with threadpoolctl.threadpool_limits(2):
        before = state()
        cn.hinfstruct(
            plants, gain, max_iter=3, method="trust-region", method_options=options
        ).plot()
        cn.hinfstruct(cn.augw(data, W, 0.2), PI, random_starts=1).plot(convergence=True)
        cn.stabilize(model, PI, decay=0.1).plot()
        cn.tune(LOOP, LOAD, hard, random_starts=1).plot()
        cn.hinfnorm(model, band)
        cn.optimize.minimize_max_eigenvalue(lambda x: [[x[0], 1], [1, -x[0]]], x0)
        with pytest.raises(ZeroDivisionError):
            cn.hinfstruct(plants, PI, callback=lambda x: 1 / 0)
        assert state() == before
