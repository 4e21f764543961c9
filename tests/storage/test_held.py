"""All that a user can hold pickles and copies, and the goals of every release open."""

import copy
import gzip
import pickle
import re
import threading
from pathlib import Path

import control as ct
import numpy as np
import pytest
import stored_goals
from numpy.testing import assert_allclose
from stored_examples import LAGS, POINTS, QUICK, WEIGHT, named_loop
from stored_goals import GOALS, MODELS, OPTIONS, controller

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HERE = Path(__file__).parent
LOOP = named_loop(LAGS, controller())


def twins(item):
    return pickle.loads(pickle.dumps(item)), copy.deepcopy(item), copy.copy(item)


def value(name, item):
    if name in GOALS:
        return ml.evalGoal(item, LOOP)[1]
    return stored_goals.value(name, item)


@pytest.mark.parametrize("release", ["version1", "version2"])
def test_released_goals_open_with_their_values(release):
    stored = pickle.loads(gzip.decompress((HERE / f"{release}.goals.gz").read_bytes()))
    assert len(stored) > 25
    for name, (content, expected) in stored.items():
        item = pickle.loads(content)
        fresh = (GOALS | OPTIONS | MODELS)[name]()
        assert type(item) is type(fresh), name
        assert name not in OPTIONS or vars(item) == vars(fresh)
        assert not name.startswith("TG") or vars(item).keys() == vars(fresh).keys()
        assert_allclose(value(name, twins(item)[0]), expected, 1e-5, err_msg=name)


def test_every_goal_has_an_example():
    assert {f"TG.{name}" for name in ml.TuningGoal.__all__} <= set(GOALS)
    assert set(cn.goals.__all__) - {"Goal"} <= set(GOALS)


def test_goals_options_and_models_pickle_and_copy():
    for name, make in (GOALS | OPTIONS | MODELS).items():
        item = make()
        expected, (opened, *copies) = value(name, item), twins(item)
        assert_allclose(value(name, opened), expected, 1e-9, err_msg=name)
        assert all(type(twin) is type(item) for twin in (opened, *copies)), name


def test_lambdas_go_along():
    slope = 3.0
    schedule = cn.schedule("k", 1.0, lambda v: [slope * v, 1])
    assert [twin(2) for twin in twins(schedule)] == [6, 6, 6]
    surface = ml.tunableSurface("K", 1, {"v": [0, 1]}, lambda v: [slope * v])
    surface.Coefficients.Value = [1, 2]
    assert [ml.evalSurf(twin, 1) for twin in twins(surface)] == [7, 7, 7]
    block = cn.tunable_function(lambda x: (-x[0], 1, slope, 0), [2.0])
    assert_allclose([twin.value.dcgain() for twin in twins(block)], 1.5)
    for goal in (
        cn.goals.Custom(lambda p: slope * p["C.kp"]),
        cn.goals.Gain("r", "y", lambda w: slope + 0 * w),
        cn.goals.StepEnvelope("r", "y", None, lambda t: slope, 10),
        ml.TuningGoal.Gain("r", "y", lambda w: slope + 0 * w),
    ):
        values = ml.evalGoal([goal, *twins(goal)], LOOP)[1]
        assert_allclose(values, values[0])


def test_a_function_that_cannot_go_along_is_named_and_still_copies():
    lock = threading.Lock()
    schedule = cn.schedule("k", 1.0, lambda v: [1, lock.locked()])
    with pytest.raises(pickle.PicklingError, match=r"<lambda>.*lock.*top level of a module"):
        pickle.dumps(schedule)
    assert copy.deepcopy(schedule)(1) == 1


def test_a_pid_keeps_its_gains_and_stays_its_own():
    C = ml.getBlockValue(ml.tunablePID("C", ml.pid(1, 2)), "C")
    C.u = "e"
    for twin in twins(C):
        assert (twin.Kp, twin.Ki, twin.InputName, twin.name) == (1, 2, ["e"], "C")
        twin.Kp = 5
        assert_allclose([twin(1j), C(1j)], [5 - 2j, 1 - 2j])


def test_a_state_space_model_reads_its_own_matrices_once_opened():
    G = ml.makeweight(100, 1, 0.5)
    twin = twins(G)[0]
    twin.C = 2 * twin.C
    assert_allclose(twin.output(0, [1], [0]), 2 * G.C[0])


def test_results_and_what_they_hold_pickle():
    C, quiet = ml.tunablePID("C", "pi"), {"Display": "off", "RandomStart": 0, "MaxIter": 2}
    P = cn.augw(LAGS, WEIGHT, 0.2)
    uncertain = ml.feedback(LAGS * ml.ureal("k", 2) * (1 + ml.ultidyn("D", "Bound", 0.1)), 1)
    gain = cn.schedule("k", 1.0, lambda v: [1, v])
    scheduled = cn.hinfstruct([gain.at(v) - v for v in (1, 2)], **QUICK)
    loop, goal = named_loop(LAGS, controller()), cn.goals.Gain("r", "e", lambda w: 2 + 0 * w)
    tuned = cn.tune(loop, goal, **QUICK)
    held = [
        *(scheduled, scheduled.tuned(gain), tuned, tuned.info, tuned.blocks, tuned.closed_loop),
        *(cn.evaluate(loop, goal), cn.hinfbound(P, 1, 1), cn.hinfnorm(LAGS), cn.poles(LAGS)),
        *(cn.worst_case_gain(uncertain), cn.robust_stability(uncertain)),
        *(ml.wcgain(uncertain), ml.robstab(ml.usubs(uncertain, "D", 0)), ml.usample(uncertain, 2)),
        ml.looptune(-LAGS, C, 0.3, ml.looptuneOptions(**quiet)),
        ml.hinfstruct(P, C, ml.hinfstructOptions(**quiet)),
        ml.evalGoal(ml.TuningGoal.Tracking("r", "y", 5), loop),
        *(ml.getBlockValue(loop), uncertain.Blocks, C.Kp, C.InputName, ml.ureal("k", 2).Range),
        *(ml.sumblk("e = r - y"), ml.frd(LAGS, [1, 2]), ml.exp(-ml.tf("s")) * ct.ss(LAGS)),
        cn.optimize.minimize_max_eigenvalue(lambda x: np.diag([x[0], -x[0]]), [1.0]),
    ]
    for item in held:
        for twin in twins(item):
            assert without_names(twin) == without_names(item)
    response = cn.step_response(cn.delay(1) * LAGS, 5)
    assert_allclose(twins(response)[0].outputs, response.outputs)
    assert_allclose(twins(tuned)[0].closed_loop(POINTS), tuned.closed_loop(POINTS))


def without_names(item):
    """A system that has no name of its own is numbered anew."""
    return re.sub(r"sys\[\d*\]", "", repr(item))
