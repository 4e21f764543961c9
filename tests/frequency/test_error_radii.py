"""The defects of real files: a bad point neither sets a design nor condemns it."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s = ct.tf("s")
OMEGA = np.geomspace(0.02, 100, 300)
LOOP = (2 * s + 0.5) / (s**2 * (s / 6 + 1))
PEAK = swept_norm(ct.feedback(1, LOOP))


def noisy(G, omega=OMEGA, size=0.003):
    draws = np.random.default_rng(0).standard_normal((len(omega), 2)) @ [1, 1j]
    return G(1j * omega) * (1 + size * draws)


def report(loop, **options):
    return cn.evaluate(cn.feedback(1, loop), goals.Gain(0, 0, 1), **options)


def peak(loop, **options):
    return report(loop, **options).values[0]


@pytest.mark.parametrize(
    "factors",
    [[0.7 - 0.4j], [0.01, -0.02j, 0.01], [1.5 + 0.3j, 1.2 + 0.1j, 1.08]],
    ids=["hum", "dropout", "seam"],
)
def test_bad_points_are_left_out_and_named(factors):
    H = noisy(LOOP)
    H[185 : 185 + len(factors)] *= factors
    found = report(ct.frd(H, OMEGA))
    assert found.values[0] == pytest.approx(PEAK, rel=0.02)
    assert f"{OMEGA[185]:.4g}" in repr(found) and "left out" in repr(found)


def test_a_spike_that_could_be_a_destabilizing_mode_is_warned_of_unless_its_coherence_is_low():
    H, coherence = noisy(LOOP), np.full(300, 0.9999)
    H[200], coherence[200] = -1.5, 0.02
    with pytest.warns(UserWarning, match=f"{OMEGA[200]:.4g} rad/s .* may be unstable"):
        assert peak(ct.frd(H, OMEGA)) == pytest.approx(PEAK, rel=0.02)
    data = cn.frd(H, OMEGA, coherence=coherence, averages=20)
    assert peak(data) == pytest.approx(PEAK, rel=0.02)


def test_stated_radii_are_taken_at_their_word():
    H, radii = LOOP(1j * OMEGA), np.zeros(300)
    H[185] = -0.3
    assert peak(cn.frd(H, OMEGA, error=radii)) > 1 / 0.701 > 1.1 * PEAK
    H[185], radii[185] = np.nan, np.inf
    assert peak(cn.frd(H, OMEGA, error=radii)) == pytest.approx(PEAK, rel=1e-3)


def test_radii_that_reach_the_critical_point_leave_it_undecided():
    radii = np.where((OMEGA > 1.5) & (OMEGA < 3), 2.0, 1e-3)
    with pytest.warns(UserWarning, match=r"cannot decide: between 1\.4\d* and 3\.\d* rad/s"):
        found = cn.evaluate(
            [cn.feedback(1, cn.frd(LOOP, OMEGA, error=size)) for size in (0, radii)],
            goals.Gain(0, 0, 1),
        )
    assert np.isnan(found.values[0]) and "unstable" not in repr(found)


def test_data_that_end_too_early_leave_it_undecided():
    with pytest.warns(UserWarning, match="before the loop has rolled off"):
        assert np.isnan(peak(ct.frd(0.5 / (s + 1), np.geomspace(1e-3, 0.5, 100))))
    with pytest.raises(ValueError, match="before the loop has rolled off"):
        cn.hinfnorm(cn.feedback(ct.frd(0.5 / (s + 1), np.geomspace(1e-3, 0.5, 100))))


def test_drift_at_the_start_is_left_out():
    H = noisy(LOOP)
    H[:3] *= [-4, 3j, 0.3]
    assert peak(ct.frd(H, OMEGA)) == pytest.approx(PEAK, rel=0.02)


def test_dense_noise_does_not_set_the_value():
    omega = np.geomspace(0.1, 30, 8000)
    assert peak(ct.frd(noisy(LOOP, omega, 0.04), omega)) == pytest.approx(PEAK, rel=0.04)


@pytest.mark.parametrize("shift", [0.1, 0.3, 0.5])
@pytest.mark.parametrize("damping", [2e-3, 1e-2, -5e-3])
def test_a_resonance_between_the_points_has_its_height(shift, damping):
    w = OMEGA[200] * (OMEGA[1] / OMEGA[0]) ** shift
    G = 1 / (s + 1) / (s**2 / w**2 + 2 * damping * s / w + 1)
    K = 0.05 * s**2 / (s / 60 + 1) ** 2 if damping < 0 else 0 * s
    closed, loop = ct.feedback(G, K), cn.feedback(ct.frd(G, OMEGA), K)
    found = cn.evaluate(loop, goals.Gain(0, 0, 1), unstable_poles=2 * (damping < 0))
    assert found.values[0] == pytest.approx(swept_norm(closed), rel=0.01)


@pytest.mark.parametrize("zeros", [1, 2])
def test_a_zero_at_dc(zeros):
    G = 3 * (s / (s + 0.5)) ** zeros / (s + 1) / (s / 20 + 1)
    assert peak(ct.frd(noisy(G), OMEGA)) == pytest.approx(swept_norm(1 / (1 + G)), rel=0.01)


def test_a_small_gain_needs_no_phase_below_the_data():
    G, K = 1 / (s**2 + 0.02 * s + 1), 0.1 * s / (s / 20 + 1)
    data = ct.frd(G, np.geomspace(0.6, 50, 600))
    assert peak(cn.series(K, data)) == pytest.approx(swept_norm(1 / (1 + G * K)), rel=0.01)


def test_other_conventions_are_named():
    H = noisy(0.3 / s / (s + 1)) * np.exp(-0.2j * OMEGA)
    with pytest.warns(UserWarning, match="stable with the data negated"):
        assert peak(ct.frd(-H, OMEGA)) == np.inf
    with pytest.warns(UserWarning) as caught:
        peak(ct.frd(H.conj(), OMEGA))
    assert any("conjugate" in str(warning.message) for warning in caught)


UNSTABLE, RUNNING = ct.frd(1 / (s - 1) / (s / 50 + 1), OMEGA), 3 + 1 / s


def test_stabilized_by_stands_for_a_named_system_with_its_fixed_parts():
    C = cn.series(cn.param("k", 4.0) * s + cn.param("z", 1.0), 1 / (s + 1e-3)) * ct.ss(
        1 / (s / 99 + 1)
    )
    parts = [
        cn.ss(UNSTABLE, inputs="u", outputs="y"),
        cn.ss(C, name="C", inputs="e", outputs="u"),
        ct.summing_junction(["r", "-y"], "e"),
    ]
    loop = pickle.loads(pickle.dumps(cn.interconnect(parts, inputs="r", outputs="e")))
    goal = goals.Gain("r", "e", 1)
    counted = cn.evaluate(loop, goal, unstable_poles=1).values[0]
    assert cn.evaluate(loop, goal, stabilized_by={"C": RUNNING}).values[0] == counted < 3
    with pytest.raises(ValueError, match="does not stabilize"):
        cn.evaluate(loop, goal, stabilized_by={"C": -RUNNING})


def test_stabilized_by_stands_for_tunables_side_by_side():
    C = cn.tunable_pid("pi").with_values(kp=3, ki=1) + cn.tunable_gain().with_values(gain=1)
    assert peak(UNSTABLE * C, stabilized_by=RUNNING) == peak(UNSTABLE * C, unstable_poles=1) < 3


def test_one_start_leaves_gains_that_are_far_too_low():
    G = 1 / ((s / 5e3) ** 2 + s / 1e4 + 1)
    S = cn.feedback(1, ct.frd(G, 1e3 * OMEGA) * cn.tunable_pid("pi"))
    soft, hard = goals.Gain(0, 0, (s + 10) / 1e3, (0, 1e3)), goals.Gain(0, 0, 2)
    assert cn.tune(S, soft, hard, random_starts=0).gamma < 2


def test_a_table_of_magnitudes_bounds_an_additive_error():
    K, size = 2 * (s + 0.3) / (s / 20 + 1), ct.frd(0.02 / OMEGA**2, OMEGA)
    G = ct.frd(1 / s**2, OMEGA) + size * cn.uncertain_dynamics("D")
    L = (K / s**2)(1j * OMEGA)
    worst = (1 / (abs(1 + L) - 0.02 * abs(L))).max()
    with pytest.warns(UserWarning, match="searched for"):
        assert cn.worst_case_gain(cn.feedback(1, G * K)).lower == pytest.approx(worst, rel=5e-3)


def test_plots_show_the_error_band():
    data = cn.frd(LOOP, OMEGA, error=0.05 * abs(LOOP(1j * OMEGA)))
    found = report(data)
    chart = found._goals[0].charts[0]
    L = LOOP(1j * chart.points)
    inside = (chart.points > 0.1) & (chart.points < 50)
    highest = 1 / (abs(1 + L) - 0.05 * abs(L))
    assert chart.errors[1, inside, 0] == pytest.approx(highest[inside], rel=0.03)
    S = cn.feedback(1, data * cn.param("k", 1.0))
    for plot in found.plot(), cn.hinfstruct(S, max_iter=0, random_starts=0).plot():
        assert "error of the data" in plot.axes[0, 0].get_legend_handles_labels()[1]
    plt.close("all")


def test_an_undecided_member_of_an_uncertain_set_gives_nan():
    radii = abs(LOOP(1j * OMEGA)) * np.where(OMEGA > 6, 1.5, 0)
    with pytest.warns(UserWarning, match="member is undecided.*measure"):
        assert np.isnan(peak(cn.frd(LOOP, OMEGA, error=radii) * cn.uncertain("k", 1, 1, 4)))


@pytest.mark.parametrize("gain", [0.8, 1.3])
def test_a_running_loop_vouches_for_the_phase_below_the_data(gain):
    L = 3 / s * (s**2 + 0.5 * s + 0.8) / (s**2 + 0.02 * s + 0.4) / (s / 30 + 1)
    data = ct.frd(L, np.geomspace(0.8, 300, 200))
    goal = goals.Gain(0, 0, 1, band=(2, np.inf))
    found = cn.evaluate(cn.feedback(1, data * cn.param("k", gain)), goal, stabilized_by=1)
    true = abs(1 / (1 + gain * L(1j * np.geomspace(2, 1e4, 2000)))).max()
    assert found.values[0] == pytest.approx(true, rel=5e-3)
