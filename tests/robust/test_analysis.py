"""`worst_case_gain` and `robust_stability`, against closed forms and against samples."""

import pickle
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn
from control_nonsmooth.diagram.uncertainty._forms import Part, linear_fraction, real_spans
from control_nonsmooth.robust import _worst_case_search
from control_nonsmooth.robust.proof import _cover

s = ct.tf("s")
D = cn.uncertain_dynamics("D")
CUBE = ct.tf(1, [1, 3, 3, 1])


def assert_brackets(result, truth):
    assert result.lower <= truth * (1 + 1e-5) and truth * (1 - 1e-5) <= result.upper
    assert result.upper <= 1.01 * result.lower


def growth(system):
    return (abs(system.poles()) - 1 if system.dt else system.poles().real).max()


@pytest.fixture
def blind(monkeypatch):
    """The search sees only its start, so whatever else is found is the proof's doing."""
    monkeypatch.setattr(_worst_case_search, "_spread", lambda count, *_: np.zeros((0, count)))


def test_the_figures_that_matlab_prints():
    G = 18 / (s**2 + 1.8 * s + cn.uncertain("k", 10, percent=40)) * (1 + 0.5 * D)
    T = cn.feedback(G * (2.3 + 3 / s + 0.38 * s / (0.001 * s + 1)))
    margin = cn.robust_stability(T)
    assert_brackets(margin, 1.59926)
    assert 0 <= growth(T.at(margin.values)) < 1e-4
    assert cn.hinfnorm(margin.values["D"])[0] == pytest.approx(margin.upper, rel=1e-4)

    S = cn.feedback(1, (1 / s + 0.4 * D) * (2 - 0.04 * s / (0.02 * s + 1)))
    worst = cn.worst_case_gain(S)
    assert_brackets(worst, 5.10423)
    assert cn.hinfnorm(S.at(worst.values)) == pytest.approx((worst.lower, worst.frequency), 1e-4)
    stored = pickle.loads(pickle.dumps(worst))
    assert cn.hinfnorm(S.at(stored.values))[0] == pytest.approx(stored.lower)


def test_a_narrow_peak_inside_the_range_is_found_by_the_proof(blind):
    """It is there only while one mode meets the other, within 0.2% of the range."""
    w = cn.uncertain("w", 2.2, 2, 6)
    G = 10 * w / (s + 1) + w**2 / (s**2 + 0.002 * w * s + w**2) * s / (s**2 + 0.01 * s + 25)
    worst = cn.worst_case_gain(G)
    assert worst.values["w"] == pytest.approx(5, rel=1e-3)
    assert_brackets(worst, cn.hinfnorm(G.at(w=5))[0])


def test_an_island_of_instability_at_a_single_frequency_is_found(blind):
    p = cn.uncertain("p", 0, -1, 1)
    island = ((p - 0.7) ** 2 - 1e-6) / ((p - 0.7) ** 2 + 1e-4)  # negative within 0.001 of 0.7
    G = 1 / (s**2 + island * s + 4) + p / (s + 0.01)
    margin = cn.robust_stability(G)
    assert_brackets(margin, 0.699)
    assert margin.frequency == pytest.approx(2, rel=1e-3)
    worst = cn.worst_case_gain(G)
    assert worst.lower == worst.upper == np.inf and growth(G.at(worst.values)) >= 0


@pytest.mark.parametrize(
    "system, truth, frequency",
    [
        (cn.feedback(cn.uncertain("k", 4, percent=50) * CUBE), 2, np.sqrt(3)),
        (cn.feedback(cn.uncertain("k", 4, 0, 5) * CUBE), 1.25, 0),
        (1 / (cn.uncertain("m", 3, percent=40) * s**2 + s + 2), 2.5, np.inf),
        (cn.tf(1, [1, cn.uncertain("a", 0.5, 0.3, 0.7)], 0.1), 2.5, 10 * np.pi),
        (cn.feedback(ct.tf(1, [1, 0.2, 1]), 0.1 * D), 10 * 0.2 * np.sqrt(0.99), np.sqrt(0.98)),
        # Used twice it is one system, and cancels: two independent ones would give 2.5.
        (cn.feedback(1 / (s + 1), 0.3 * D - 0.1 * D), 5, 0),
    ],
)
def test_margins_in_closed_form(system, truth, frequency):
    margin = cn.robust_stability(system)
    assert_brackets(margin, truth)
    assert margin.frequency == pytest.approx(frequency, rel=1e-2, abs=1e-2)
    assert growth(system.at(margin.values)) >= -1e-12


def test_margins_at_the_extremes():
    k = cn.uncertain("k", 9, 8.5, 10)
    assert cn.robust_stability(cn.feedback(k * CUBE)).upper == 0
    never = cn.robust_stability(k * CUBE)
    assert never.lower > 900 and never.upper == np.inf


def test_a_band_and_a_full_block():
    full = cn.uncertain_dynamics("full", 2, 3, bound=0.5)
    G = ct.ss([[-1]], [[1, 0, 0]], [[1], [0]], 0) + full
    assert_brackets(cn.worst_case_gain(G), 1.5)
    worst = cn.worst_case_gain(G, band=(1, 10))
    assert_brackets(worst, 0.5 + np.sqrt(0.5))
    assert cn.hinfnorm(worst.values["full"])[0] == pytest.approx(0.5)


def random_system(seed):
    """Real parameters, some repeated, and perhaps dynamics, around a lightly damped system."""
    rng = np.random.default_rng(seed)
    dt, size = rng.choice([0, 0.2]), rng.integers(2, 5)
    pool = [cn.uncertain(name, rng.uniform(-0.5, 0.5), -1, 1) for name in "abc"] + [D]
    picks = [pool[k] for k in rng.integers(4, size=size)]
    A = rng.standard_normal((4, 4))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.05, 1)) * np.eye(4)
    B, C = rng.standard_normal((2, 4, size + 2))
    M = ct.ss(A, B, C.T, 0.1 * rng.standard_normal((size + 2, size + 2)))
    M = M.sample(dt) if dt else M
    gain = rng.uniform(0.4, 1.8) / cn.hinfnorm(M[2:, 2:])[0]
    return cn.lft(M, min(gain, 0.9 / np.linalg.norm(M.D, 2)) * cn.append(*picks))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_no_sample_passes_a_proved_bound_and_the_values_reach_the_other(seed):
    G = random_system(seed)
    worst, margin = cn.worst_case_gain(G), cn.robust_stability(G)
    samples = G.sample(20, rng=seed)
    assert max(cn.hinfnorm(sample)[0] for sample in samples) <= worst.upper
    assert cn.hinfnorm(G.at(worst.values))[0] == pytest.approx(worst.lower, rel=1e-6)
    assert worst.upper <= 1.01 * worst.lower and margin.upper <= 1.01 * margin.lower
    assert (worst.upper < np.inf) == (margin.upper > 1)
    assert growth(G.at(margin.values)) >= -1e-9


@pytest.mark.parametrize("seed", [3, 11, 13])
def test_a_claim_that_is_false_by_a_little_is_never_proved(seed, monkeypatch):
    """The search is kept out of it, and the claim lies just inside what a member reaches."""
    G = random_system(seed)
    worst, margin = cn.worst_case_gain(G), cn.robust_stability(G)
    monkeypatch.setattr(_cover, "_WORK", 150.0)
    system, parts = linear_fraction(G)
    ends = np.ones(sum(part.is_real for part in parts))
    nominal = np.array([real_spans(G)[p.name][0] for p in parts if p.is_real])
    size = 1.002 * margin.upper
    stretched = nominal + size * (-ends - nominal), nominal + size * (ends - nominal)
    for channel, own, claim in [
        ([Part("", False, 2, 2)], system, _cover.ProofTarget(-ends, ends, 1, 0.998 * worst.lower)),
        ([], system.select(slice(2, None), slice(2, None)), _cover.ProofTarget(*stretched, size)),
    ]:
        incumbent = SimpleNamespace(claim=lambda _, claim=claim: claim, show=id)
        incumbent.challenge = lambda point: False
        assert _cover.Prover(own, channel, parts, np.inf).prove(incumbent) is None


def test_the_work_limit_is_announced_and_the_bound_still_holds(monkeypatch):
    w, z = cn.uncertain("w", 4, 2, 6), cn.uncertain("z", 0.02, 0.01, 0.03)
    G = (s**2 + 0.1 * w * s + w**2) / (s**2 + 2 * z * w * s + w**2)
    monkeypatch.setattr(_cover, "_WORK", 0.0)
    with pytest.warns(UserWarning, match="more than 1% apart: the limit on work"):
        assert cn.worst_case_gain(G).upper > 5.05
    monkeypatch.undo()
    with pytest.warns(UserWarning, match="limit on work or time"):
        assert cn.worst_case_gain(G, max_time=0).upper > 5.05


def test_what_has_no_proof_is_searched_and_says_so():
    k = cn.uncertain("k", 2, 1, 4)
    with pytest.warns(UserWarning, match=r"not proved.*the power 0\.5 of k"):
        worst = cn.worst_case_gain(1 / (s + k**0.5))
    assert (worst.lower, worst.upper) == (pytest.approx(1), np.inf)


@pytest.mark.parametrize("call", [cn.worst_case_gain, cn.robust_stability])
@pytest.mark.parametrize("low, power", [(-1, 1), (0, 1), (-1, 2), (-3, 1)])
def test_a_mass_through_zero_is_named(call, low, power):
    mass = cn.uncertain("mass", 1, low, 3)
    with pytest.raises(ValueError, match=r"ill-posed.*mass"):
        call(1 / (mass**power * s**2 + s + cn.uncertain("k", 2, 1, 3)))


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(_cover, "_WORTH_THREADS", 0)
    T = cn.feedback(cn.uncertain("k", 2, 1, 3) * CUBE)
    assert cn.worst_case_gain(T, n_jobs=2).upper == cn.worst_case_gain(T).upper


def test_plots_show_the_nominal_samples_and_the_worst_case():
    T = cn.feedback(cn.uncertain("k", 2, 1, 3) * CUBE * (1 + 0.1 * D))
    for result in cn.worst_case_gain(T), cn.robust_stability(T):
        plot = result.plot()
        labels = [line.get_label() for line in plot.lines[0, 0]]
        assert {"nominal", "samples", "worst case"} <= set(labels) and len(labels) > 10
