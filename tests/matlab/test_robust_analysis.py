"""Margins, mu and covers, against closed forms, sweeps, and the perturbations that they return."""

import control as ct
import numpy as np
import pytest
import slycot
from truth import abscissa, swept_norm

import control_nonsmooth.matlab as m

s = m.tf("s")
L, OMEGA = m.tf(25, [1, 10, 10, 10]), np.geomspace(0.01, 100, 200)
SPINNING, K = m.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0), [[1, -2], [0, 1]]


@pytest.mark.parametrize("skew", [0, 1, -2])
@pytest.mark.parametrize("gain", [L, ct.c2d(ct.ss(L), 0.1)], ids=["continuous", "discrete"])
def test_a_disk_margin_and_its_worst_factor(gain, skew):
    disk = m.diskmargin(gain, skew)[0]
    assert 1 / disk.DiskMargin == pytest.approx(swept_norm(ct.feedback(1, gain) + (skew - 1) / 2))
    for f in (*disk.GainMargin, np.exp(1j * np.radians(disk.PhaseMargin[1]))):
        assert abs(2 * (f - 1) / (1 - skew + (1 + skew) * f)) == pytest.approx(disk.DiskMargin)
    assert abscissa(ct.feedback(ct.ss(gain) * disk.WorstPerturbation)) == pytest.approx(0, abs=1e-7)


def test_disk_margins_of_other_plants():
    sweep = 1 / abs(1 / (1 + 0.5 * np.exp(-1j * OMEGA) / (1j * OMEGA)) - 0.5).max()
    assert m.diskmargin(0.5 * m.exp(-s) / s)[0].DiskMargin == pytest.approx(sweep, rel=1e-3)
    assert m.diskmargin(m.frd(L, OMEGA))[0].DiskMargin == pytest.approx(0.4581, rel=1e-3)
    unstable = m.diskmargin(m.frd(3 / (s - 1), OMEGA), unstable_poles=1)[0]
    assert unstable.DiskMargin == pytest.approx(1, rel=1e-3)  # S is -0.5 at frequency 0
    lost, endless = m.diskmargin(m.stack(1, 10 * L, 1 / s))[0]
    assert (lost.DiskMargin, *lost.GainMargin, endless.GainMargin[1]) == (0, 1, 1, np.inf)


def test_disk_margins_of_several_loops():
    """Each loop of the spinning body is an integrator, but together they have little margin."""
    each, together = m.diskmargin(SPINNING)
    assert [one.DiskMargin for one in each] == pytest.approx([2, 2])
    assert together.LowerBound == pytest.approx(0.09975, rel=1e-3) == together.UpperBound
    both = m.diskmargin(SPINNING, K)
    f = both.WorstPerturbation
    closed = ct.feedback(f.Output * SPINNING * f.Input, ct.ss([], [], [], K))
    assert abscissa(closed) == pytest.approx(0, abs=1e-6)
    assert both.LowerBound <= both.UpperBound < 1.01 * both.LowerBound
    with pytest.raises(ValueError, match="must be square"):
        m.diskmargin(SPINNING[0, :])


def test_allmargin():
    found = m.allmargin(0.5 * m.exp(-s) / s)
    assert found.GainMargin[:3] == pytest.approx(np.pi * np.array([1, 5, 9]))
    assert (found.DelayMargin, found.Stable) == (pytest.approx([np.pi - 1]), 1)
    z = m.tf("z", 0.1)
    assert m.allmargin(1 / (z - 1)).DelayMargin == pytest.approx([1])  # a sample
    conditional = 5 * (s + 1) ** 2 / s**3 / (s / 100 + 1) ** 2
    expected = ct.stability_margins(conditional, returnall=True)[0]
    assert m.allmargin(conditional).GainMargin == pytest.approx(expected) and len(expected) == 2
    data = m.allmargin(abs(L(1j * OMEGA)), np.angle(L(1j * OMEGA), True), OMEGA)
    assert data.GainMargin == pytest.approx([3.6], rel=1e-4) and np.isnan(data.Stable)
    assert [one.PhaseMargin for one in m.allmargin(SPINNING)] == [pytest.approx([90])] * 2
    assert m.allmargin((2 * s + 1) / (s + 3)).DelayMargin[-1] == m.allmargin(4 * L).Stable == 0


def test_loopsens():
    P, C = SPINNING[:, 0], m.ss(-1, [[1, 2]], 1, 0)
    loops, p, c = m.loopsens(P, C), P(1j, squeeze=False), C(1j, squeeze=False)
    Si, So = 1 / (1 + c @ p), np.linalg.inv(np.eye(2) + p @ c)
    expected = {
        "Si": Si,
        "Ti": 1 - Si,
        "So": So,
        "To": np.eye(2) - So,
        "PSi": p @ Si,
        "CSo": c @ So,
    }
    for name, value in expected.items():
        assert loops[name](1j, squeeze=False) == pytest.approx(value), name
    hidden = m.loopsens(1 / (s - 1), (s - 1) / (s + 1))
    assert hidden.Stable == 0 and sorted(hidden.Poles.real) == pytest.approx([-2, 1])
    assert list(m.loopsens(m.tf(1, [1, m.ureal("a", 2)]), 1).To.Uncertainty) == ["a"]


def test_robgain():
    G = m.tf(1, [1, m.ureal("a", 2)])
    margin, values, info = m.robgain(G, 2, np.array([0, 0.3]))
    assert info.Bounds[:, 1] == pytest.approx([1.5, 1.6], rel=1e-3) and values.a <= 0.5
    assert 1.485 < margin.LowerBound <= 1.5 and m.robgain(G, 0.4)[0].UpperBound == 0
    # The gain 1 / (1 - 0.25 size) reaches 4 at 3 times the bound.
    loop = m.feedback(1, m.ultidyn("D", [1, 1], "Bound", 0.25) / (s + 1))
    margin, values, _ = m.robgain(loop, 4)
    assert 2.97 < margin.LowerBound <= 3 <= margin.UpperBound < 3.003
    assert swept_norm(m.usubs(loop, values)) == pytest.approx(4, rel=1e-2)


def test_wcsigma_draws_the_worst_gain_at_each_frequency():
    plot = m.wcsigma(m.tf(1, [1, m.ureal("a", 2)]), np.array([0.1, 1, 10]))
    upper, lower = (line.get_ydata() for line in plot.lines[0, 0][-2:])
    assert lower == pytest.approx(1 / np.hypot([0.1, 1, 10], 1)) and (upper >= lower).all()


@pytest.mark.parametrize("names", [None, "k"])
def test_lftdata_gives_the_model_back(names):
    k, D = m.ureal("k", 2, "Range", [1, 5]), m.ultidyn("D", [1, 2], "Bound", 0.5)
    A = m.tf(k, [1, k**2]) * m.exp(-s) * (np.array([[1, 2]]) + D)
    M, Delta, blocks, _ = m.lftdata(A, names)
    for value, deviation in (1, -1), (2, 0), (5, 1):
        values = {"k": value, "D": [[0.3, -0.1]]}
        whole = m.evalfr(m.usubs(m.lft(Delta, M), values), 1j)
        assert whole == pytest.approx(m.evalfr(m.usubs(A, values), 1j))
        assert m.usubs(Delta, values).D[-1, -1] == pytest.approx(deviation)
    assert [block.Name for block in blocks] == (["k"] if names else ["D", "k"])


@pytest.mark.parametrize("blocks", [[[1, 1], [2, 2]], [[-1, 0], [1, 0], [2, 2]], [[-2, 0], [1, 2]]])
def test_mussv_brackets_mu(blocks):
    sizes = abs(np.array(blocks))
    shape = np.where(sizes[:, 1], sizes[:, 1], sizes[:, 0]).sum(), sizes[:, 0].sum(), 12
    M = 1e4 * np.random.default_rng(0).standard_normal(shape).view(complex)
    (upper, lower), info = m.mussv(M, blocks)
    assert (lower <= upper).all() and (lower > 0.95 * upper).all()
    for k, (matrix, delta) in enumerate(
        zip(*(np.moveaxis(x, -1, 0) for x in (M, info.Delta)), strict=True)
    ):
        assert abs(np.linalg.eigvals(matrix @ delta) - 1).min() < 1e-8
        assert np.linalg.norm(delta, 2) * lower[k] == pytest.approx(1)
        assert not delta[0, 1:].any() and (blocks[0][0] > 0 or not delta[0, 0].imag)
        if shape[0] == shape[1]:
            kinds = np.where(np.array(blocks)[:, 0] < 0, 1, 2)
            assert upper[k] <= 1.001 * slycot.ab13md(matrix, sizes[:, 0], kinds)[0]


def test_mussv_of_a_model_is_the_inverse_of_its_margin():
    plant = m.tf(18, [1, 1.8, m.ureal("k", 10, "Percentage", 40)]) * (1 + 0.5 * m.ultidyn("D"))
    M, _, blocks, _ = m.lftdata(m.feedback(plant * m.pid(2.3, 3, 0.38, 0.001), 1))
    bounds = m.mussv(m.frd(M[:2, :2], np.geomspace(3, 12, 40)), blocks)[0]
    assert bounds.magnitude.max(axis=-1).ravel() == pytest.approx([1 / 1.59926] * 2, rel=1e-3)
    with pytest.raises(ValueError, match="need an M that is 2x2"):
        m.mussv(M, blocks)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_ucover_recovers_a_weight_of_its_order(dt):
    weight, G = (s**2 + 3 * s + 0.5) / (s**2 + 0.8 * s + 4), L
    if dt:
        weight, G = (ct.c2d(system, dt, "tustin") for system in (weight, 1 + G))
    usys, info = m.ucover(m.stack(1, G * (1 + weight), G * (1 - weight / 2)), G, 2)
    ratios = (
        info.W1.frequency_response(OMEGA[:180]).magnitude
        / weight.frequency_response(OMEGA[:180]).magnitude
    )
    assert ratios.min() > 0.999 and ratios.max() < 1.02 and abscissa(info.W1**-1) < 0
    assert m.usubs(usys, info.DeltaName, 1)(0.5) == pytest.approx((G * (1 + info.W1))(0.5))
    assert m.ucover(G, info, 1, [])[1].W1.nstates == 1


@pytest.mark.parametrize("kind", ["InputMult", "OutputMult", "Additive"])
def test_ucover_covers_mimo_data(kind):
    G = ct.feedback(SPINNING, np.eye(2))
    data = [m.frd(other, OMEGA) for other in (G * m.exp(-0.1 * s), G * np.diag([1.2, 0.9]))]
    usys, info = m.ucover(m.stack(1, *data), G, [1, 2], 1, kind)
    g, W1, W2 = (np.moveaxis(one(1j * OMEGA), -1, 0) for one in (G, info.W1, info.W2))
    left, right = (g @ W1 if kind == "InputMult" else W1), (W2 @ g if kind == "OutputMult" else W2)
    gaps = np.array([np.moveaxis(one.frdata, -1, 0) - g for one in data])
    sizes = np.linalg.norm(np.linalg.inv(left) @ gaps @ np.linalg.inv(right), 2, axis=(2, 3))
    assert 0.7 < sizes.max() <= 1
    delta = np.array([[0.1, 0.5], [0, -0.3]])
    member = m.usubs(usys, info.DeltaName, delta)(1j * OMEGA[99])
    assert member == pytest.approx((g + left @ delta @ right)[99])


def test_musyn_without_a_structure():
    """For one loop, mu is the peak of |W S| + |V T|, and lies above the norm of their stack."""
    G, V, W = 1 / (s - 1), (s / 2 + 1) / (s / 8 + 4), (s / 4 + 0.6) / (s + 0.006)
    P = m.augw(G * (1 + V * m.ultidyn("D")), W)
    C, performance, _ = m.musyn(P, 1, 1, m.musynOptions(Display="off"))
    at = 1j * np.geomspace(1e-4, 1e5, 3000)
    S = 1 / (1 + G(at) * C(at))
    assert (abs(W(at) * S) + abs(V(at) * (1 - S))).max() <= performance < 0.69
    assert C.nstates == 3 and performance > m.mixsyn(G, W, [], V)[2]
