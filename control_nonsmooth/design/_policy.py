"""The constants of the default search, in one place.

A `Design` carries its policy, so it reaches the workers. Users do not set it. `benchmarks/rules.py`
switches each rule off in turn, and a rule that moves neither quality nor time there should go.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    """Distances between values are relative. Work is counted in evaluations, never in seconds."""

    # Accuracy
    tol: float = 1e-5  # of the winner, unless the user sets it
    screening_tol: float = 1e-3  # of runs that are only compared, or only prepare another
    same: float = 3e-3  # a run that can gain less than this on the best is not worth continuing
    alike: float = 1e-2  # a run this near the best, or the lower bound, confirms it
    apart: float = 0.04  # values that differ by more belong to different optima

    # Lengths of runs, in steps
    max_iter: int = 1000  # unless the user sets it
    short_run: int = 20  # a run is trusted to keep its pace for so long, or for one per unknown
    long_run: int = 100  # the same if the user counts the starts; the limit of auxiliary runs

    # Sizes of problems
    many_unknowns: int = 30  # with more, each start takes many steps
    large_states: int = 150  # here the budget is halved; beyond, starts are chosen with less care
    few_plants: int = 8  # with more, only some plants are evaluated at each point

    # The budget, after which no start is begun
    budget: float = 280  # evaluations
    budget_per_unknown: float = 4  # more evaluations, for each of up to 100 unknowns
    overtime: float = 2.5  # budgets, while the best value is in doubt
    patience: float = 6  # budgets, while there is no design to return

    # How many starts
    width: int = 3  # runs side by side
    widest: int = 64  # the same, if the user sets the number of starts
    fewest_starts: int = 4  # even if they agree
    most_starts: int = 36  # however cheap they are
    far_from_bound: float = 0.15  # beyond, the structure is taken to have many local optima
    starts_per_unknown: int = 3  # for such a structure
    agreeing: int = 2  # independent starts that must confirm the best
    same_violations: int = 12  # so many runs at one violation show that the goals conflict

    # When a run is dropped
    batch: tuple[int, int] = 7, 40  # steps between comparisons; more as a run gets longer
    violation_reach: float = 4  # a violation may keep its pace for this many times the run's length
    slow: float = 4e-5  # decrease per step for which the best run may not exceed the budget

    # The kinds of start
    turns: tuple[str, ...] = (  # in a cycle, after the given values
        *("informed", "random", "high gain"),
        *("informed", "random", "perturbed"),
        *("random", "random", "perturbed"),
    )
    small_gain: tuple[float, float] = 0.3, 1e-2  # a position in the band, and the loop gain there
    random_gains: tuple[float, float] = -2, 1  # decades of loop gain
    draws: int = 6  # a random start is the best of so many
    near_given: float = 0.75  # the share of random starts that keep a `param` near its value
    perturbation: float = 1.5  # relative; halved until the loop is stable
    shake_harm: float = 1.5  # a last start is perturbed until it is at most so many times worse
    high_gains: tuple[float, ...] = 1000, 30  # times the best gain; the first that is stable
    most_order: int = 4  # up to here, the lower orders are tuned first
    hopeless_order: float = 2.5  # a lower order is left once it is this many times worse

    # Starts from a controller of full order. After the first, the next three are random.
    design_position: float = 0.7  # in the band: where costs and noises are sized
    regularization: float = -2  # decades below the plant's gain there
    central_level: float = 1.1  # times the lower bound
    lqg_decay: float = 0.03  # of that frequency, if a mode on the axis is nearly hidden
    fit_entries: int = 20_000  # at most, of the controller's response times those of Theta
    fit_frequencies: int = 24
    fit_evaluations: int = 12
    fit_stability: float = 0.5  # the weight of stability beside performance

    # Reaching a stable loop, and the hard goals
    stage_steps: int = 30  # for each width of smoothing; a long run if the abscissa is minimized
    stages: int = 8  # of smoothing the abscissa
    narrowing: float = 5  # of the width, from one stage to the next
    nudge: float = 1e-4  # relative; a start with a defective pole has no useful gradient
    gathers_poles: bool = True  # whether minimizing the abscissa ends by gathering the slowest
    far_from_goals: float = 0.25  # a start this far off first treats all its goals as soft

    # The second stage, and conflicts of hard goals
    slack: float = 9e-4  # a level may rise by this for the lower ones; the promise is 0.1%
    exchange: float = 20  # and they must fall by so many times its rise
    conflict_starts: int = 5  # random ones, before some goals are taken to conflict
    conflict_trials: int = 60  # of sets of goals, for one smallest conflict

    # The proof that no controller of the structure does better. Its work is counted in boxes.
    gap: float = 0.01  # unless the user sets it
    few_coefficients: int = 4  # as a PID has; with more, only a gap or a failure asks for a proof
    proof_budget: float = 40_000  # a quarter of it with more coefficients
    longest_proof: float = 1.5e6  # for a gap that the user sets, if no max_time ends it

    # Uncertain plants
    rounds: int = 60  # of tuning and of searching for worse members
    round_tol: float = 1e-4  # in a round, or a level, that goes on from the last controller
    multistarts: int = 3  # rounds with all the starts
    unstable_rounds: int = 14  # in a row, after which D-K iteration gives up
    proof_share: float = 0.25  # of max_time
