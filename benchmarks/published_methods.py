"""Redo the tables of three papers with the published methods, beside the published values.

    python benchmarks/published_methods.py FOLDER [--row AC2] [--row "HE6 proximity"] ...

FOLDER holds the COMPleib plants as ``NAME.mat``. The papers are Apkarian, Noll and Prot, "A
proximity control algorithm to minimize nonsmooth and nonconvex semi-infinite maximum eigenvalue
functions" (tables 2 and 3); Bompart, Apkarian and Noll, "Non-smooth techniques for stabilizing
linear systems" (section 6); and Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust
control of infinite-dimensional systems" (section 5). The output is that of docs/methods.md.
"""

import argparse
import runpy
import time
from functools import partial

import control as ct
import numpy as np
from compleib import load_plant
from frequency_data import EXAMPLES, STUDIES

import control_nonsmooth as cn

METHODS = {
    "linesearch": ("linesearch", {}),
    "proximity": ("proximity", {}),
    "ideal": ("proximity", {"model": "ideal"}),
    "trust-region": ("trust-region", {}),
    "phase-one-two": ("phase-one-two", {}),
}
# The published norms of the first three methods.
STATIC = {
    "AC2": (0.11149, 0.11149, 0.11149),
    "AC18": (10.71487, 10.70115, 10.71141),
    "HE4": (34.25801, 23.58456, 23.02933),
    "HE6": (462.52976, 192.35793, 192.35718),
    "AC14": (104.93211, 102.64676, 102.55853),
    "BDT2": (0.82903, 0.67307, 0.67301),
}
# By plant and order, for proximity control with the cheap model.
DYNAMIC = {
    ("HE6", 1): 187.42768,
    ("HE6", 2): 16.44215,
    ("HE6", 3): 10.03032,
    ("HE7", 6): 2.87754,
    ("AC10", 2): 7.63791,
    ("JE1", 5): 5.67469,
    ("BDT2", 6): 5.08779,
}
# Plant, controller, method, its options, and the published abscissa and number of steps.
STABILIZATION = [
    ("AC8", "static", "first-order", {"rho": 0}, -0.115, 20),
    ("AC8", "static", "first-order", {"rho": 0.001}, -0.143, 27),
    ("AC8", "static", "first-order", {"rho": 0.02}, -0.445, 9),
    ("HE1", "static", "first-order", {}, -0.239, 216),
    ("HE1", "static", "second-order", {}, -0.247, 26),
    ("AC10", "static", "first-order", {}, -0.0799, 99),
    ("AC10", "static", "second-order", {}, -0.0350, 29),
    ("AC2", "PID", "first-order", {}, -0.603, 42),
]
MAX_ITER = 1000  # the default


class Clock:
    """A callback that caps the CPU time of the first start, and that of the others together.

    The first start of a call is its single run, so one call fills both columns.
    """

    def __init__(self, single, others):
        self.single, self.others = single, others
        self.begin = self.end = time.process_time()
        self.parameters = None

    def __call__(self, intermediate_result):
        now = time.process_time()
        if intermediate_result.start == 0:
            self.end, self.parameters = now, intermediate_result.parameters
        if self.end - self.begin > self.single or now - self.end > self.others:
            raise StopIteration


def attempt(function, clock, *args, **options):
    """Return the result, or the best attempt at one."""
    # The search for a first stable loop makes no steps, so only max_time can end it.
    limit = 5 * (clock.single + clock.others)
    try:
        return function(*args, callback=clock, max_time=limit, display="off", **options)
    except cn.StabilizationError as error:
        return error.result


def ending(message, steps=0):
    if steps >= MAX_ITER:
        return "max_iter"
    return next((word for word in ("converged", "stalled") if word in message.lower()), "cap")


def norm_cells(name, order, label, arguments):
    P, nmeas, ncon = load_plant(arguments.folder, name)
    (method, options), clock = METHODS[label], Clock(arguments.single, arguments.others)
    keywords = {"order": order, "structure": "full", "method": method, "method_options": options}
    result = attempt(cn.hinfstruct, clock, P, nmeas, ncon, **keywords)
    single = np.inf
    if clock.parameters is not None:
        K = cn.tunable_ss(order, ncon, nmeas, "full", name="K").with_values(clock.parameters)
        single = cn.hinfnorm(P.lft(ct.ss(K.value), ncon, nmeas))[0]
    first, starts = result.info.runs[0], sum(run.nit > 0 for run in result.info.runs)
    cells = f"{single:.5g}", first.nit, ending(first.message, first.nit)
    return *cells, f"{clock.end - clock.begin:.1f}", f"{result.gamma:.5g}", starts


def abscissa_cells(name, kind, method, options, arguments):
    P, nmeas, ncon = load_plant(arguments.folder, name)
    C0 = cn.tunable_gain(ncon, nmeas).with_values(gain=np.zeros((ncon, nmeas)))
    if kind == "PID":
        eye = np.eye(ncon)
        C0 = cn.tunable_pid("pid", ncon).with_values(kp=0 * eye, ki=eye, kd=eye, tf=1e-3)
    keywords = {"sign": 1, "decay": np.inf, "method": method, "method_options": options}
    clock = Clock(arguments.single, arguments.others)
    run = partial(attempt, cn.stabilize, clock, P[-nmeas:, -ncon:], C0, **keywords)
    single, result = run(random_starts=0), run()
    info = single.info
    first = f"{single.abscissa:.3g}", info.nit, ending(info.message), f"{info.criticality:.2g}"
    return *first, f"{result.abscissa:.3g}", len(result.info.runs)


def study_cells(name, arguments):
    example = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    problem = example["problem"](cn.analytic(example[STUDIES[name]]))
    run = partial(cn.hinfstruct, problem, method="trust-region", display="off")
    begin, single = time.process_time(), run(random_starts=0)
    spent, result = time.process_time() - begin, run()
    first = f"{single.gamma:.5g}", single.info.nit, ending(single.info.message), f"{spent:.1f}"
    return *first, f"{result.gamma:.5g}", len(result.info.runs)


def static_rows():
    for name, published in STATIC.items():
        for label, value in zip(METHODS, [*(f"{v:.5g}" for v in published), "", ""], strict=True):
            yield (name, label, value), partial(norm_cells, name, 0, label)


def dynamic_rows():
    for (name, order), value in DYNAMIC.items():
        for label, paper in ("proximity", f"{value:.5g}"), ("trust-region", ""):
            yield (f"{name}, {order}", label, paper), partial(norm_cells, name, order, label)


def stabilization_rows():
    for name, kind, method, options, value, steps in STABILIZATION:
        label = ", ".join([method, *(f"{key}={item}" for key, item in options.items())])
        cells = f"{name}, {kind}", label, f"{value} ({steps})"
        yield cells, partial(abscissa_cells, name, kind, method, options)


def study_rows():
    for name in STUDIES:
        yield (name, "trust-region"), partial(study_cells, name)


ONE_RUN = "One run", "Steps", "End"
TABLES = {
    "2": (static_rows, ("Plant", "Method", "Paper", *ONE_RUN, "CPU s")),
    "3": (dynamic_rows, ("Plant, order", "Method", "Paper", *ONE_RUN, "CPU s")),
    "stabilization": (stabilization_rows, ("Plant", "Method", "Paper (steps)", *ONE_RUN, "θ")),
    "studies": (study_rows, ("Example", "Method", *ONE_RUN, "CPU s")),
}


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def is_chosen(cells, rows):
    words = set(" ".join(cells[:2]).replace(",", " ").split())
    return not rows or any(words >= set(row.replace(",", " ").split()) for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="a folder of COMPleib .mat files")
    parser.add_argument("--table", choices=TABLES, action="append", help="default: all")
    parser.add_argument("--row", action="append", help="words of a row's first two cells")
    parser.add_argument("--single", type=float, default=10, help="CPU cap of one run (10 s)")
    parser.add_argument("--others", type=float, default=2, help="that of the other starts (2 s)")
    arguments = parser.parse_args()
    for key in arguments.table or TABLES:
        rows, head = TABLES[key]
        if chosen := [row for row in rows() if is_chosen(row[0], arguments.row)]:
            print(f"\nTable {key}\n")
            print_row(*head, "Multistart", "Starts")
            print_row(*["---"] * (len(head) + 2))
        for cells, measure in chosen:
            print_row(*cells, *measure(arguments))
