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
    max_iter: int = 1000  # steps of one run, unless the user sets it
    screening_tol: float = 1e-3  # of runs while they are compared
    fine_screening_tol: float = 2e-4  # the same with many unknowns, where a step gains less
    same: float = 3e-3  # a run that can gain less than this on the best is not worth continuing
    alike: float = 1e-2  # a run this near the best confirms it
    apart: float = 0.05  # a run this far above the best has found another optimum

    # Sizes of problems
    many_unknowns: int = 30  # with more, each start takes many steps
    small_states: int = 16  # up to here, further starts cost little
    large_states: int = 100  # beyond, fewer runs go side by side, and fewer draws are compared
    few_plants: int = 8  # with more, steps are taken on the worst plants only

    # The budget, after which no start is begun
    budget: float = 280  # evaluations
    budget_per_unknown: float = 4  # more evaluations, for each of up to 100 unknowns
    half_budget_states: float = 130  # large plants cost more, and have no more optima
    abscissa_budgets: float = 2  # the abscissa is cheap, and has many local minima
    rugged_budgets: float = 2.5  # for structures with many local optima, and for the first starts
    patience: float = 6  # budgets, while there is no design to return
    starts_per_patience: int = 6  # starts for each of those budgets, however cheap they are
    same_violations: int = 12  # so many runs at one violation show that the goals conflict

    # How many starts
    width: int = 3  # runs side by side
    widest: int = 64  # the same, if the user sets the number of starts
    most_starts: int = 200
    near_bound: float = 8e-3  # this near the lower bound, no more starts are begun
    near_bound_many: float = 0.02  # the same with many unknowns
    far_from_bound: float = 0.15  # beyond, the structure is taken to have many local optima
    fewest_starts: int = 4  # even if they agree
    fewest_general: int = 9  # for an unstructured block with states, on a small plant
    starts_per_unknown: int = 2  # more, for a structured controller
    fewest_structured: int = 18  # the most that this comes to
    all_kinds: int = 7  # so many starts may exceed the budget, so that each kind has a turn
    agreeing: int = 2  # independent starts that must confirm the best
    agreeing_rugged: int = 3  # the same where there are many local optima

    # When a run is dropped
    batch: tuple[int, int] = 6, 40  # steps between comparisons; more as a run gets longer
    first_batch: int = 8
    best_batches: int = 3  # the best run takes so many at once, so that others can be judged sooner
    reach: float = 20  # steps for which a run is expected to keep its pace, or one per unknown
    counted_batch: int = 100  # the same two, if the user sets the number of starts
    counted_reach: float = 200
    violation_reach: float = 4  # a violation may keep its pace for this many times the run's length
    slow: float = 4e-5  # decrease per step for which the best run may not exceed the budget
    young: int = 20  # steps that the best run may take in any case

    # The kinds of start
    first_turns: tuple[str, ...] = "informed", "random", "high gain"  # after the given values
    later_turns: tuple[str, ...] = (  # then these, in a cycle
        *("informed", "random", "perturbed"),
        *("random", "random", "perturbed"),
    )
    small_gain: tuple[float, float] = 0.3, 1e-2  # a position in the band, and the loop gain there
    random_gains: tuple[float, float] = -2, 1  # decades of loop gain
    draws: int = 6  # a random start is the best of so many
    compared_plants: int = 10  # draws are compared on so many plants of a list
    near_given: float = 0.75  # the share of random starts that keep a `param` near its value
    perturbation: float = 1.5  # relative; halved until the loop is stable
    high_gains: tuple[float, ...] = 1000, 30  # times the best gain; the first that is stable
    shakes: tuple[float, ...] = 3e-2, 3e-3  # relative; the first that harms little is taken
    shake_harm: float = 1.5  # times the value that is shaken
    shake_budgets: float = 3  # after so much work there is no shake
    most_order: int = 4  # up to here, the lower orders are tuned first
    hopeless_order: float = 2.5  # a lower order is left once it is this many times worse
    lower_order_patience: float = 0.5  # budgets; a lower order need not stabilize the plant

    # Starts from a controller of full order. After the first, the next three are random.
    design_position: float = 0.7  # in the band: where costs and noises are sized
    regularization: float = -2  # decades below the plant's gain there
    central_level: float = 1.1  # times the lower bound
    lqg_decay: float = 0.03  # of that frequency, if a mode on the axis is nearly hidden
    informed_states: int = 150  # beyond, two Riccati equations cost more than a whole run
    fit_entries: int = 20_000  # at most, of the controller's response times those of Theta
    fit_frequencies: int = 24
    fit_evaluations: int = 12
    fit_stability: float = 0.5  # the weight of stability beside performance

    # Reaching a stable loop, and the hard goals
    first_attempt: int = 15  # steps towards stability; by then another start is often stable
    full_attempt: int = 200
    stage_steps: int = 30  # on the abscissa, for each width of smoothing
    thorough_steps: int = 90  # the same, where the abscissa is to be minimized
    stages: int = 8  # of smoothing
    narrowing: float = 5  # of the width, from one stage to the next
    least_width: float = 0.02  # of the way still to go, since a stage gains a few widths at most
    nudge: float = 1e-4  # relative; a start with a defective pole has no useful gradient
    gathers_poles: bool = True  # whether minimizing the abscissa ends by gathering the slowest
    far_from_goals: float = 0.25  # a start this far off first treats all its goals as soft
    soft_steps: int = 50  # for so many steps
    soft_tol: float = 2e-3
    direct_every: int = 4  # but one start in so many does not

    # Uncertain plants
    rounds: int = 60  # of tuning and of searching for worse members
    round_steps: int = 100  # in a round that goes on from the last controller
    round_tol: float = 1e-4
    new_scenarios: int = 2  # at most, for each goal in a round
    multistarts: int = 3  # rounds with all the starts
    representative: float = 0.03  # the scenarios must be this near the worst case for one
    nothing_to_gain: float = 0.01  # and the worst case this far above the lower bound
    more_starts: int = 10  # if no two fresh starts confirm the first multistart
    more_steps: int = 40  # for each of them
    unstable_rounds: int = 14  # in a row, after which D-K iteration gives up
    proof_share: float = 0.25  # of max_time
