"""What a script states is honoured or refused, and nothing else changes silently."""

import copy

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s, TG = ct.tf("s"), ml.TuningGoal
GAINS = np.array([[2.0, 3.0], [5.0, 7.0]])


def delayed(G):
    G.InputDelay = [0, 1]
    return G


PLANTS = {
    "ss": lambda: ml.ss(-np.eye(2), np.eye(2), GAINS, 0),
    "tf": lambda: 1 / (s + 1) * GAINS,
    "discrete": lambda: ct.ss(0.5 * np.eye(2), np.eye(2), GAINS / 2, 0, 0.1),
    "delayed": lambda: delayed(1 / (s + 1) * GAINS),
    "tunable": lambda: ml.realp("k", 1) * ct.ss(1 / (s + 1) * GAINS),
}
each_plant = pytest.mark.parametrize("make", PLANTS.values(), ids=PLANTS)


@each_plant
@pytest.mark.parametrize("spelling", [("InputName", "OutputName"), ("u", "y")])
def test_indexing_keeps_names(make, spelling):
    G = make()
    for name, labels in zip(spelling, (["w", "f"], ["spare", "p"]), strict=True):
        setattr(G, name, labels)
    assert (G[1:, :].InputName, G[1:, :].OutputName) == (["w", "f"], ["p"])
    assert_allclose(ml.dcgain(G["p", "w"]), 5)
    drive = ml.ss(1, "InputName", "u", "OutputName", "f")
    P = ml.connect(G[1:, :], drive, ml.sumblk("m = p + n"), ["n", "u"], ["m"])
    assert_allclose(ml.dcgain(P), [[1, 7]])


def test_indexing_keeps_the_names_of_data_and_ignores_other_notes():
    G = ml.frd(PLANTS["ss"](), [1, 2])
    G.u, G.TimeUnit = ["w", "f"], "hours"
    assert (G[0, 1].InputName, G[0, 1].TimeUnit) == (["f"], "hours")
    G = PLANTS["ss"]()
    G.u = np.zeros(100)
    assert G[0, 1].input_labels == ["u[1]"] and not hasattr(G, "y")


def parts():
    G, C = ct.tf(1, [1, 1], inputs="v", outputs="m"), cn.tunable_pid("pi", inputs="e", outputs="v")
    return [G, C, ml.sumblk("e = r - m")]


CONNECTS = {
    "connect": lambda systems: ml.connect(*systems, "r", "m"),
    "interconnect": lambda systems: cn.interconnect(
        systems, inputs="r", outputs="m", check_unused=False
    ),
}


@pytest.mark.parametrize("connect", CONNECTS.values(), ids=CONNECTS)
def test_a_system_that_is_left_out_is_named(connect):
    def lag(reads, writes):
        return ct.tf(1, [1, 2], inputs=reads, outputs=writes)

    connect([*parts(), lag("m", "spare"), lag("d", "m2"), lag("m2", "v")])
    with pytest.warns(UserWarning, match=r"system 4 of 4, from \['a'\] to \['b'\].*nothing"):
        connect([*parts(), lag("a", "b")])
    with pytest.warns(UserWarning, match="system [45] of 5") as caught:
        connect([*parts(), lag("a", "b"), lag("b", "a")])
    assert [each.category for each in caught].count(UserWarning) == 2


def test_an_unnamed_plant_that_matches_by_accident_is_named():
    C = cn.tunable_pid("pi", inputs="e", outputs="u")
    with pytest.warns(UserWarning, match="system 1 of 3.*no names for its inputs"):
        ml.connect(1 / (s + 1), C, ml.sumblk("e = r - y[0]"), "r", "y")


def test_unused_signals_are_reported_by_their_own_names():
    systems = [*parts(), ct.tf(1, [1, 2], inputs="m", outputs="x'")]
    with pytest.warns(UserWarning, match=r"Unused output.*\.x'"):
        cn.interconnect(systems, inputs="r", outputs="m")
    cn.interconnect(systems, inputs="r", outputs="m", ignore_outputs=["x'"])
    assert cn.interconnect(systems, inputs="r", outputs="m", add_unused=True).noutputs == 2


@each_plant
def test_entries_of_names_are_set_in_place_and_of_delays_refused(make):
    G = make()
    G.InputName[0], G.OutputName[1] = "wind", "pitch"
    G.u[1] = "flap"
    assert (G.InputName, G[1, 1].OutputName) == (["wind", "flap"], ["pitch"])
    G.u = ["a", "b"]
    assert G.InputName == ["a", "b"]
    with pytest.raises(ValueError, match="read-only"):
        G.InputDelay[0] = 1


def test_names_that_were_read_stay_usable_as_a_list():
    G, H = PLANTS["tunable"](), PLANTS["ss"]()
    names = G.InputName
    names += ["d"]
    H.InputName = G.InputName
    H.InputName[0] = copy.copy(G.InputName)[0] = "other"
    with pytest.warns(UserWarning, match="append changes only this copy"):
        G.InputName.append("d")
    with pytest.raises(ValueError, match="repeats a name"):
        G.InputName[0] = "u[1]"
    assert (G.InputName, len(names)) == (["u[0]", "u[1]"], 3)


def test_entries_of_other_properties_are_set_in_place():
    point, k, goal = ml.AnalysisPoint("u", 2), ml.ureal("k", 2), TG.Gain("r", "y", 1)
    point.Location[1], k.Range[0], goal.Focus[1] = "flap", 0.5, 10
    k.Percentage[1] = 100
    assert (ml.getPoints(point), k.Range, goal.Focus) == (["u[0]", "flap"], (0.5, 4), (0, 10))
    G = ml.tf(k, [1, 1])
    G.Uncertainty.k.PlusMinus[1] = 3
    assert ml.wcgain(G)[0].LowerBound == pytest.approx(5)
    array = ml.stack(1, 1 / (s + 1), 1 / (s + 2))
    array.SamplingGrid.speed = [10, 20]
    (2 * array).SamplingGrid.speed[0] = 0
    assert list(array.SamplingGrid.speed) == [10, 20]
    surface = ml.tunableSurface("K", 1, {"v": [0, 1]}, lambda v: [v])
    with pytest.raises(AttributeError, match="is fixed"):
        surface.SamplingGrid.v = [2, 3]
    for swap in G.Blocks.__setitem__, lambda name, block: G.Blocks.update({name: block}):
        with pytest.raises(TypeError, match="replaceBlock"):
            swap("k", ml.ureal("k", 3))
    with pytest.warns(UserWarning, match="only this copy"):
        del G.Blocks["k"]
    with pytest.raises(AttributeError, match="before the delay"):
        PLANTS["delayed"]().num = [1]


def test_a_ureal_keeps_its_mode():
    b = ml.ureal("b", 2, "Percentage", 20)
    b.Range = [1.9, 2.3]
    inside = ml.stack(1, ml.uss(ml.feedback(ml.tf(b, [1, 1]), 1))).Uncertainty.b
    b.NominalValue = inside.NominalValue = 2.2
    assert_allclose([b.Range, inside.Range], [[2.09, 2.53]] * 2)
    for pairs in ("mode", "range", "perc", [-40, 60]), ("perc", [-40, 60], "mode", "range"):
        d = ml.ureal("d", -1, *pairs)
        assert (d.Mode, d.Range) == ("Range", pytest.approx((-1.4, -0.4)))
    assert ml.ureal("a", 1).Mode == "PlusMinus"


@pytest.mark.parametrize("Ts", [0, 0.01, 0.5])
def test_variances_share_one_scale(Ts):
    G = ml.c2d(1 / (s + 1), Ts) if Ts else 1 / (s + 1)
    T = G * ml.realp("k", 1)
    T.u, T.y = "w", "z"
    pole = np.exp(-Ts)
    norm = np.sqrt((1 - pole) / (1 + pole) / Ts) if Ts else np.sqrt(0.5)
    asked = (
        TG.Variance("w", "z", 1 / 6),
        TG.WeightedVariance("w", "z", 2, 3),
        TG.LQG("w", "z", 4, 9),
    )
    assert_allclose(ml.evalGoal(asked, T)[1], 6 * norm)


def test_functions_keep_blocks_or_say_so():
    C, k = ml.tunablePID("C", ml.pid(1, 2)), ml.ureal("k", 2)
    hidden = ct.ss(np.diag([-1, -5]), [[1], [0]], [[1, 1]], 0)
    T = ml.feedback(hidden * k * C, 1)
    T.u = "r"
    for model in T, ml.stack(1, T, T):
        assert (set(ml.minreal(model).Blocks), ml.minreal(model).u) == ({"C", "k"}, ["r"])
    small = ml.setBlockValue(ml.minreal(T), "C", ml.pid(3, 1)).NominalValue
    assert_allclose(np.sort(ml.pole(small)), np.sort(np.roots([1, 7, 2])))
    assert (ml.minreal(C).Ki.Value, ml.minreal(k).Range) == (2, (1, 3))
    assert list(ml.minreal(s * ml.realp("a", 1)).Blocks) == ["a"]
    assert ml.getPoints(ml.minreal(ml.AnalysisPoint("x") * hidden)) == ["x"]
    for model in ml.uss(T, "InputName", "v"), ml.uss(T, InputName="v"):
        assert (set(model.Blocks), model.u) == ({"C", "k"}, ["v"])
    assert [list(ml.pid(gain).Blocks) for gain in (k, 2 * ml.realp("a", 1))] == [["k"], ["a"]]
    assert ml.pid(ml.realp("a", 3) / s).Ki == pytest.approx(3)
    assert set(ml.usubs(T, "k", ml.realp("g", 2)).Blocks) == {"C", "g"}
    assert set(ml.usubs(T, "k", 2 * ml.ureal("q", 1)).Uncertainty) == {"q"}
    with pytest.warns(UserWarning, match="c2d took C at the present values"):
        assert ml.c2d(C, 0.1).Ki == pytest.approx(2)
    assert ml.c2d(ml.getValue(C), 0.1).Ki == pytest.approx(2)
    with pytest.warns(UserWarning, match="does not use tol"):
        ml.minreal(T, 1e-3)


@pytest.mark.parametrize(
    ("base", "arguments"), [(ct.TransferFunction, (1, [1, 1])), (ct.StateSpace, (-1, 1, 1, 0))]
)
def test_a_subclass_keeps_its_class_and_its_delay(base, arguments):
    class Plant(base):
        pass

    G = Plant(*arguments)
    G.InputDelay, G.u = 0, "v"
    with pytest.warns(UserWarning, match="ignore the InputDelay of this Plant"):
        G.InputDelay = 2
    assert type(G) is Plant and G.InputDelay == 2
    k, exact = ml.realp("k", 1), np.exp(-2j) / (1 + 1j)
    for model in cn.ss(G), ml.ss(G), ml.tf(G), G * k, k * G, ml.series(G, 1), cn.series(G, 1):
        assert_allclose(model(1j), exact)
    assert_allclose([ml.feedback(G, 1)(1j), cn.feedback(G, 1)(1j)], exact / (1 + exact))
    assert type(G) is Plant


def test_setting_the_sampling_time_of_a_plain_system_warns():
    G = ct.tf(1, [1, 1])
    G.Ts = 0
    with pytest.warns(UserWarning, match="dt from 0 to 0.1") as caught:
        G.Ts = 0.1
    G.Ts = 0.1
    assert (G.dt, caught[0].filename) == (0.1, __file__)
