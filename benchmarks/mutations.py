"""Break the code that verifies and proves, one line at a time, and see whether a test notices.

    python benchmarks/mutations.py              every break
    python benchmarks/mutations.py nyquist h2   those whose names hold one of these words

Each break is made in a temporary copy of the repository, and runs only the tests named beside it.
These must pass without it. The exit status is 1 if a break survives, runs out of time or no longer
applies, unless the table says why it is harmless. This needs a Unix.
"""

import compileall
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
CPU_SECONDS = 60  # for the tests of one break


class Break(NamedTuple):
    """In a `file` of the package, the only occurrence of `old` becomes `new`."""

    name: str
    file: str
    old: str
    new: str
    tests: str
    """Files or single tests under tests/, with spaces between them."""
    harmless: str = ""
    """Why no result can change, if none can."""


BREAKS = [
    Break(
        "norm: no Hamiltonian check",
        "systems/_norm.py",
        "_MAX_LEVELS = 10",
        "_MAX_LEVELS = 0",
        "safeguards/test_verification.py::test_each_route_to_the_norm_finds_the_peak_alone",
    ),
    Break(
        "norm: Hamiltonian without the direct term",
        "systems/_norm.py",
        "M[:n, n:] @ gain - np.hstack([M[:n, :n], A.T])",
        "-np.hstack([M[:n, :n], A.T])",
        "safeguards/test_rational.py::test_a_level_is_crossed_where_the_hamiltonian_says",
    ),
    Break(
        "norm: crossings stay warped",
        "systems/_norm.py",
        "if system.period else omega",
        "if False else omega",
        "safeguards/test_verification.py::test_each_route_to_the_norm_finds_the_peak_alone",
    ),
    Break(
        "norm: no second opinion from SLICOT",
        "systems/_norm.py",
        "merge_frequencies(grid, _slicot_peak(system))",
        "merge_frequencies(grid)",
        "safeguards/test_verification.py::test_each_route_to_the_norm_finds_the_peak_alone",
    ),
    Break(
        "norm: crossings outside the band count",
        "systems/_norm.py",
        "(crossings > found.grid[0]) & (crossings < found.grid[-1])",
        "crossings > found.grid[0]",
        "systems/test_norm.py::test_norm_on_a_band_matches_a_dense_sweep",
    ),
    Break(
        "poles: rounding counts for stability",
        "systems/_poles.py",
        "< -rounding_margin(system)",
        "< rounding_margin(system)",
        "safeguards/test_verification.py::test_poles_on_or_beyond_the_boundary_are_unstable",
    ),
    Break(
        "poles: discrete growth by the real part",
        "systems/_poles.py",
        "abs(poles) - 1 if period",
        "poles.real - 1 if period",
        "safeguards/test_verification.py::test_poles_on_or_beyond_the_boundary_are_unstable",
    ),
    Break(
        "hidden: a mode goes unchecked",
        "systems/_hidden_modes.py",
        "if respond_alike(system, reduced, pole, poles):",
        "if True:",
        "diagram/test_copies.py::test_a_product_has_the_norm_of_its_response",
    ),
    Break(
        "hidden: only unobservable modes go",
        "systems/_hidden_modes.py",
        "system = dual(_without_unseen(evenly_scaled(system), stable_too))",
        "system = _without_unseen(evenly_scaled(system), stable_too)",
        "diagram/test_copies.py::test_real_cancellations_stay_unstable",
    ),
    Break(
        "hidden: integrators count as stable",
        "systems/_hidden_modes.py",
        ">= -_NEAR_BOUNDARY *",
        "> _NEAR_BOUNDARY *",
        "diagram/test_copies.py::test_a_product_has_the_norm_of_its_response",
    ),
    Break(
        "bound: rounded up",
        "systems/full_order/_bound.py",
        "best * (1 - _BACK_OFF)",
        "best * (1 + _BACK_OFF)",
        "systems/test_bound.py::test_weighted_sensitivity_meets_interpolation_theory",
    ),
    Break(
        "bound: no coupling condition",
        "systems/full_order/_bound.py",
        "if len(solutions) == 2:",
        "if False:",
        "systems/test_bound.py::test_weighted_sensitivity_meets_interpolation_theory",
    ),
    Break(
        "bound: a breakdown is a proof",
        "systems/full_order/_bound.py",
        "side.is_undecided |= self.proved * (1 + _GAP) < level",
        "self._prove(level)",
        "safeguards/test_rational.py::test_a_riccati_solver_that_breaks_down_proves_nothing",
    ),
    Break(
        "bound: Riccati error ignored",
        "systems/full_order/_riccati.py",
        "+ 1 - error) % np.pi",
        "+ 1) % np.pi",
        "safeguards/test_rational.py::test_errors_in_the_schur_vectors_lower_the_bound",
    ),
    Break(
        "bound: relaxed the wrong way",
        "systems/full_order/_riccati.py",
        "A=A - self._shifts.pop()",
        "A=A + self._shifts.pop()",
        "safeguards/test_rational.py::test_a_relaxed_riccati_equation_lowers_the_bound",
    ),
    Break(
        "weighted: no Hamiltonian check",
        "kinds/rational/_loop.py",
        "found = confirm_peak(curve.gains, found, partial(self._crossings, curve))",
        "pass",
        "safeguards/test_rational.py::test_a_weighted_peak_that_no_grid_shows_is_found",
    ),
    Break(
        "weighted: a weight's pole need not cancel",
        "channels/_weighted.py",
        "if (omega := self.unbounded_at()) is not None:",
        "if (omega := None) is not None:",
        "safeguards/test_rational.py::"
        "test_a_pole_of_a_weight_that_is_no_longer_cancelled_makes_the_gain_infinite",
    ),
    Break(
        "count: no phase enclosure",
        "delays/_count.py",
        ".turn < 1.5",
        ".turn < np.inf",
        "safeguards/test_delays.py::test_the_count_follows_a_phase_that_many_poles_turn_quickly",
    ),
    Break(
        "count: no strong stability",
        "delays/_count.py",
        "return Count(None, np.inf)",
        "pass",
        "safeguards/test_delays.py::test_a_direct_gain_above_one_leaves_the_count_open_at_infinity",
    ),
    Break(
        "count: small gain up to 2",
        "delays/_count.py",
        "scales[:, None, :]) < 1\n",
        "scales[:, None, :]) < 2\n",
        "delays/test_poles.py::test_poles_agree_with_the_nyquist_count",
    ),
    Break(
        "count: gain bound without the rest",
        "delays/_count.py",
        "np.maximum(*ends) + largest_gains(found.rest * weights)",
        "np.maximum(*ends)",
        "delays/test_measures.py::"
        "test_unrelated_delays_reach_their_worst_phases_and_related_ones_warn",
    ),
    Break(
        "enclosure: delays do not bend",
        "delays/_enclosure.py",
        "turns**2 / 2]",
        "0 * turns]",
        "delays/test_measures.py::test_no_sample_leaves_its_enclosure",
    ),
    Break(
        "enclosure: series cut after one term",
        "delays/_enclosure.py",
        "@ ratios @ series)",
        "@ ratios)",
        "delays/test_measures.py::test_the_variance_of_a_delayed_integrator",
    ),
    Break(
        "enclosure: sign of the delays' slope",
        "delays/_enclosure.py",
        "turns * factors]",
        "-turns * factors]",
        "delays/test_measures.py::test_no_sample_leaves_its_enclosure",
    ),
    Break(
        "enclosure: the tail always converges",
        "delays/_enclosure.py",
        "0 if converges.all() else np.inf",
        "0",
        "safeguards/test_delays.py::test_the_enclosure_of_a_tail_holds_a_resonance_in_it",
    ),
    Break(
        "delay proof: a higher gain is dropped",
        "delays/_proof.py",
        "if best is not None:",
        "if False:",
        "safeguards/test_delays.py::test_a_peak_that_only_the_proof_meets_is_reported",
    ),
    Break(
        "delay proof: blind bound without the delays",
        "delays/_proof.py",
        "rest=own.rest + added",
        "rest=own.rest",
        "delays/test_neutral_norms.py::test_the_crests_rise_to_the_direct_gain",
    ),
    Break(
        "delay proof: circle not conjugated",
        "delays/_proof.py",
        "n.conj() * scale",
        "n * scale",
        "safeguards/test_delays.py::test_no_sample_passes_the_bounds_on_an_interval",
    ),
    Break(
        "delay proof: least gain without the rest",
        "delays/_proof.py",
        ", 0)) - largest_gains(found.rest)",
        ", 0))",
        "safeguards/test_delays.py::test_no_sample_passes_the_bounds_on_an_interval",
    ),
    Break(
        "delay proof: no far crests",
        "delays/_proof.py",
        "if found.highest >= enough:",
        "if True:",
        "delays/test_neutral_norms.py::test_the_crests_rise_to_the_direct_gain",
    ),
    Break(
        "rightmost: any count will do",
        "delays/_rightmost.py",
        "if counts[line] == (reals > line).sum() - (outer.real > line).sum():",
        "if counts[line] is not None:",
        "safeguards/test_delays.py::test_the_count_reveals_a_pole_that_the_search_has_missed",
    ),
    Break(
        "rightmost: giving up is a proof",
        "delays/_rightmost.py",
        "            break\n    return False",
        "            break\n    return True",
        "safeguards/test_delays.py::test_poles_that_cannot_be_counted_are_warned_of",
    ),
    Break(
        "rightmost: only the first trace",
        "delays/_rightmost.py",
        "for _ in system.times:",
        "for _ in system.times[:1]:",
        "safeguards/test_delays.py::test_two_delays_that_feed_only_each_other_make_a_chain",
    ),
    Break(
        "chains: phases stay on the lattice",
        "delays/_chains.py",
        "if not abs(shares.imag).max() > 1e-8 or share < 1e-3:",
        "if True:",
        "safeguards/test_delays.py::"
        "test_the_worst_phases_line_up_the_paths_of_a_matrix_of_rank_one",
    ),
    Break(
        "chains: one Newton step",
        "delays/_chains.py",
        "    for _ in range(_MAX_STEPS):\n        decays",
        "    for _ in range(1):\n        decays",
        "delays/test_poles.py::test_a_stable_loop_that_is_not_strongly_stable_is_named",
    ),
    Break(
        "nyquist: unstable open-loop poles ignored",
        "frequency/_nyquist.py",
        "count = loop.unstable_poles + degree",
        "count = degree",
        "frequency/test_nyquist.py::"
        "test_verdict_and_certificate_on_rational_plants_given_as_functions",
    ),
    Break(
        "nyquist: the table's error is ignored",
        "frequency/_nyquist.py",
        "~small & ~(resolved & trusted)",
        "~small & ~resolved",
        "frequency/test_nyquist.py::test_most_random_loops_are_decided",
    ),
    Break(
        "nyquist: any change is resolved",
        "frequency/_nyquist.py",
        "(variation < _CHANGE) & (abs(own) < 1)",
        "abs(own) < 1",
        "safeguards/test_frequency.py::"
        "test_the_turns_of_several_loops_do_not_cancel_in_the_determinant",
    ),
    Break(
        "nyquist: gain at the lower end",
        "frequency/_nyquist.py",
        "np.maximum(abs(matrices[1:]), abs(matrices[:-1]))",
        "np.minimum(abs(matrices[1:]), abs(matrices[:-1]))",
        "frequency/test_nyquist.py::test_known_boundaries_of_delay_loops",
    ),
    Break(
        "nyquist: a fractional count is rounded",
        "frequency/_nyquist.py",
        "np.round(self.count)) < 0.3",
        "np.round(self.count)) < 0.6",
        "safeguards/test_verification.py::"
        "test_a_nyquist_count_far_from_a_whole_number_decides_nothing",
    ),
    Break(
        "bracket: no splitting",
        "frequency/_bracket.py",
        "_MAX_PROVEN = 30,",
        "_MAX_PROVEN = 0,",
        "safeguards/test_verification.py::"
        "test_a_derivative_bound_leaves_no_peak_between_the_samples",
    ),
    Break(
        "bracket: peaks between data are dropped",
        "frequency/_bracket.py",
        "found = replace(found, peaks=whole.peaks, peak_gains=whole.peak_gains)",
        "pass",
        "frequency/test_doubts.py::test_a_hard_goal_is_judged_below_the_data",
    ),
    Break(
        "bracket: upper bound is the peak",
        "frequency/_bracket.py",
        "upper = max(found.highest, _highest(tops))",
        "upper = found.highest",
        "safeguards/test_frequency.py::"
        "test_the_upper_bound_covers_every_plant_that_the_samples_and_the_slope_allow",
    ),
    Break(
        "bracket: stability not decided again",
        "frequency/_bracket.py",
        "len(found.peaks) and loop.decided(10, _MAX_ADDED).stable",
        "len(found.peaks)",
        "safeguards/test_frequency.py::"
        "test_an_encirclement_that_shows_only_while_a_peak_is_bracketed_is_no_stable_loop",
    ),
    Break(
        "cover: half of a box is dropped",
        "robust/proof/_cover.py",
        "        replace(half, low=np.fmax(half.low, middle)),\n",
        "",
        "robust/test_analysis.py::test_a_claim_that_is_false_by_a_little_is_never_proved",
    ),
    Break(
        "cover: an unfinished proof counts",
        "robust/proof/_cover.py",
        "return None if queue else claim",
        "return claim",
        "robust/test_analysis.py::test_a_claim_that_is_false_by_a_little_is_never_proved",
    ),
    Break(
        "cover: samples in place of the pencil",
        "robust/proof/_cover.py",
        "likely[np.concatenate(passed)]",
        "likely",
        "robust/test_analysis.py::test_a_claim_that_is_false_by_a_little_is_never_proved",
    ),
    Break(
        "cover: discrete decay line, wrong sign",
        "robust/proof/_cover.py",
        "np.exp(-claim.line * system.period)",
        "np.exp(claim.line * system.period)",
        "safeguards/test_uncertain.py::test_a_decay_is_proved_up_to_that_of_the_slowest_member",
    ),
    Break(
        "cover: sampled weight only at the ends",
        "robust/proof/_cover.py",
        "return factors * (1 + 1e-4)",
        "return np.ones_like(factors)",
        "safeguards/test_uncertain.py::test_a_narrow_spike_of_a_sampled_weight_counts",
    ),
    Break(
        "intervals: roots inside are ignored",
        "robust/proof/_intervals.py",
        " & ~is_inside.any(axis=1)",
        "",
        "robust/test_analysis.py::test_a_claim_that_is_false_by_a_little_is_never_proved",
    ),
    Break(
        "arcs: the Pade error has no width",
        "robust/proof/_arcs.py",
        "half = (last - first) / 2 + high",
        "half = high",
        "robust/test_delays.py::test_every_value_of_a_delay_lies_on_its_arc",
    ),
    Break(
        "arcs: phase conjugated",
        "robust/proof/_arcs.py",
        "np.exp(1j * phase[:, None])",
        "np.exp(-1j * phase[:, None])",
        "robust/test_delays.py::test_every_value_of_a_delay_lies_on_its_arc",
    ),
    Break(
        "multipliers: complex parts get G",
        "robust/proof/_multipliers.py",
        "families[: 1 + part.is_real]",
        "families",
        "robust/test_analysis.py::test_a_band_and_a_full_block",
    ),
    Break(
        "bounds: sign of the reference",
        "robust/_bounds.py",
        "Realization.static(-shift)",
        "Realization.static(shift)",
        "robust/test_tuning.py::test_every_goal_holds_for_every_member_of_a_list",
    ),
    Break(
        "bounds: unproved stability is proved",
        "robust/_bounds.py",
        "if prover.prove(incumbent) is None:",
        "if prover.prove(incumbent) is None and False:",
        "safeguards/test_uncertain.py::test_a_gain_has_no_bound_while_stability_is_not_proved",
    ),
    Break(
        "assessment: a band proves stability",
        "robust/_assessment.py",
        " and worst_case.band_of(number) is None",
        "",
        "safeguards/test_uncertain.py::"
        "test_a_bound_on_a_band_does_not_hide_an_instability_outside_it",
    ),
    Break(
        "assessment: bounds outlive unproved stability",
        "robust/_assessment.py",
        "replace(b, value=np.inf, doubt=b.doubt or bound.doubt)",
        "replace(b, doubt=b.doubt or bound.doubt)",
        "safeguards/test_uncertain.py::test_a_gain_has_no_bound_while_stability_is_not_proved",
    ),
    Break(
        "h2: no discrete direct term",
        "kinds/rational/_h2_norm.py",
        "(self._system.D**2).sum() if self._loop.period else 0.0",
        "0.0",
        "goals/test_filtered_norms.py::test_weighted_variance",
    ),
    Break(
        "h2: Gramians that differ are believed",
        "kinds/rational/_h2_norm.py",
        "if self._loop.stable and _AGREEMENT",
        "if False and _AGREEMENT",
        "test_crossed.py",
    ),
    Break(
        "delayed h2: no finer rule",
        "kinds/delays/_h2_norm.py",
        "self._rule(3)",
        "self._rule(1)",
        "safeguards/test_reported_values.py::"
        "test_a_variance_with_delays_is_integrated_again_by_a_finer_rule",
    ),
    Break(
        "step: no finer sweep",
        "measures/_step.py",
        "found = sweep(self._worst, subdivided(self.grid(thorough=True)), 1e-12)",
        "pass",
        "safeguards/test_verification.py::test_a_step_is_verified_more_finely_than_it_is_searched",
    ),
    Break(
        "poles goal: the search's limit is reported",
        "measures/_pole_excess.py",
        "if self._stated:",
        "if False:",
        "goals/test_slow_poles.py::test_the_value_is_the_ratio_of_the_decays_however_slow",
    ),
    Break(
        "design: verified on the search's loop",
        "design/_design.py",
        "self.stable_loops(x, examined=True)",
        "self.stable_loops(x)",
        "frequency/test_nyquist.py::"
        "test_verdict_and_certificate_on_rational_plants_given_as_functions",
    ),
    Break(
        "design: the best soft goal is reported",
        "design/_design.py",
        "value = max((verdict.value",
        "value = min((verdict.value",
        "safeguards/test_reported_values.py::"
        "test_a_peak_that_is_overlooked_in_one_of_the_soft_goals_is_tuned_for",
    ),
    Break(
        "design: a model's constraints are dropped",
        "design/_design.py",
        "limits.append(verdict.value)",
        "pass",
        "safeguards/test_verification.py::"
        "test_a_limit_on_the_poles_that_cannot_be_met_is_no_success",
    ),
    Break(
        "strictly met: no rounds",
        "design/_strictly_met.py",
        "_MAX_ROUNDS = 10",
        "_MAX_ROUNDS = 0",
        "synthesis/test_tune.py::test_constrained_pi_matches_brute_force",
    ),
    Break(
        "strictly met: old values for a new point",
        "design/_strictly_met.py",
        "x, found = cast(Array, moved), there",
        "x = cast(Array, moved)",
        "synthesis/test_tune.py::test_constrained_pi_matches_brute_force",
    ),
    Break(
        "verification: missed peaks are not added",
        "search/_verification.py",
        "_MAX_SEARCHES = 12, 4",
        "_MAX_SEARCHES = 1, 4",
        "safeguards/test_verification.py::"
        "test_a_peak_that_the_search_overlooks_is_verified_and_then_tuned",
    ),
    Break(
        "verification: values of the last round",
        "search/_verification.py",
        "return self.best.verification",
        "return self.rounds[-1].verification",
        "safeguards/test_reported_values.py::"
        "test_a_later_round_that_is_worse_gives_neither_the_design_nor_its_values",
    ),
    Break(
        "verification: the solver's value is kept",
        "search/_verification.py",
        "x=x, fun=found.value, violation=found.violation",
        "x=x",
        "safeguards/test_verification.py::"
        "test_a_peak_that_the_search_overlooks_is_verified_and_then_tuned",
    ),
    Break(
        "refinement: the worst round wins",
        "search/_refinement.py",
        "return min(reversed(self.rounds)",
        "return max(reversed(self.rounds)",
        "safeguards/test_reported_values.py::"
        "test_a_later_round_that_is_worse_gives_neither_the_design_nor_its_values",
    ),
    Break(
        "conclusion: a failure is returned",
        "synthesis/_conclusion.py",
        "if found.is_failure:",
        "if False:",
        "safeguards/test_verification.py::"
        "test_a_limit_on_the_poles_that_cannot_be_met_is_no_success",
    ),
    Break(
        "conclusion: no warning of unmet goals",
        "synthesis/_conclusion.py",
        "if not result.info.success:",
        "if False:",
        "synthesis/test_tune.py::test_infeasible_goals_give_the_least_violation",
    ),
    Break(
        "delay loop: an open count is stable",
        "kinds/delays/_loop.py",
        "and self.count.poles == 0",
        "and not self.count.poles",
        "safeguards/test_verification.py",
    ),
    Break(
        "nyquist: an open count is stable",
        "frequency/_tabulated_loop.py",
        "return self.contour.unstable == 0",
        "return not self.contour.unstable",
        "kinds/test_verdicts.py",
    ),
    Break(
        "certificate: both ends are the lower one",
        "design/_certificate.py",
        "for end in (0, 1)",
        "for end in (0, 0)",
        "safeguards/test_verification.py",
    ),
    Break(
        "crosscheck: not run",
        "synthesis/_conclusion.py",
        "if not found.is_failure:",
        "if False:",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: not run on worst members",
        "synthesis/_conclusion.py",
        "if worst is not None:",
        "if False:",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: the value is not compared",
        "crosscheck/_checks.py",
        "        if is_value:\n",
        "        if False:\n",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: only too low a gain counts",
        "crosscheck/_checks.py",
        "if abs(sizes[0] - expected[k]) >",
        "if sizes[0] - expected[k] >",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: lost poles are ignored",
        "crosscheck/_checks.py",
        "if lost := self._poles_beyond(edge):",
        "if lost := []:",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: any point is a pole",
        "crosscheck/_checks.py",
        "if step > allowed + blur:",
        "if False:",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: responses are not compared",
        "crosscheck/_checks.py",
        "            elif is_channel:\n",
        "            elif False:\n",
        "synthesis/test_crosscheck.py",
    ),
    Break(
        "crosscheck: no resonances",
        "crosscheck/_checks.py",
        "[peaks, coarse, resonances]",
        "[peaks, coarse]",
        "safeguards/test_verification.py",
    ),
    Break(
        "crosscheck: openings stay closed",
        "crosscheck/_equations.py",
        "for column in cut]] = 0",
        "for column in cut]] *= 1",
        "synthesis/test_crosscheck.py",
    ),
]


class FirstFailure:
    """A pytest plugin that keeps the name of the first test to fail."""

    name = ""

    def pytest_runtest_logreport(self, report):
        if report.failed and not self.name:
            self.name = report.nodeid.removeprefix("tests/")


def run_pytest(copy, tests, seconds):
    import pytest

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    os.chdir(copy)
    for stream in sys.stdout, sys.stderr:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.path.insert(0, str(copy))
    os.environ["PYTHONPATH"] = str(copy)  # for the package's own workers
    # A cached module is known by its size and second, which two breaks may share.
    sys.dont_write_bytecode, os.environ["PYTHONDONTWRITEBYTECODE"] = True, "1"
    failure = FirstFailure()
    paths = [f"tests/{test}" for test in tests]
    status = pytest.main(["-x", "--assert=plain", "--tb=no", *paths], plugins=[failure])
    for worker in multiprocessing.active_children():  # idle ones would hold up the exit
        worker.terminate()
    if failure.name:
        return "killed", failure.name
    return ("survived", "") if status == 0 else ("error", f"pytest ended with status {status}")


def outcome(copy, tests, seconds=CPU_SECONDS):
    """Run tests in a process of their own. Return how that ended, and the test that failed."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["control", "matplotlib.pyplot", "pytest", "slycot"])
    with ProcessPoolExecutor(1, context) as pool:
        try:
            return pool.submit(run_pytest, copy, tests, seconds).result()
        except BrokenProcessPool:
            return "timed out", ""


def try_break(copy, one):
    path = copy / "control_nonsmooth" / one.file
    source = path.read_text() if path.exists() else ""
    if (count := source.count(one.old)) != 1:
        return "stale", f"its text occurs {count} times in {one.file}"
    path.write_text(source.replace(one.old, one.new))
    try:
        result, detail = outcome(copy, one.tests.split())
    finally:
        path.write_text(source)
    return ("harmless", one.harmless) if result == "survived" and one.harmless else (result, detail)


@contextmanager
def temporary_copy():
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in "control_nonsmooth", "tests", "benchmarks":
            shutil.copytree(ROOT / part, copy / part)
        shutil.copy(ROOT / "pyproject.toml", copy)
        compileall.compile_dir(copy / "control_nonsmooth", quiet=1)
        yield copy


def main(words):
    chosen = [one for one in BREAKS if not words or any(word in one.name for word in words)]
    if not chosen:
        sys.exit(f"no break has any of {words} in its name")
    os.environ.update(OMP_NUM_THREADS="1", MPLBACKEND="Agg")
    counts = Counter()
    with temporary_copy() as copy:
        tests = sorted({test for one in chosen for test in one.tests.split()})
        result, detail = outcome(copy, tests, CPU_SECONDS * len(chosen))
        if result != "survived":
            sys.exit(f"the tests do not pass without a break: {detail or result}")
        for one in chosen:
            result, detail = try_break(copy, one)
            counts[result] += 1
            print(f"{result:10}{one.name:50}{detail}", flush=True)
    print(f"{len(chosen)} breaks:", ", ".join(f"{n} {result}" for result, n in counts.items()))
    return int(bool(counts.keys() - {"killed", "harmless"}))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
