"""Redo the tables of two papers with the published methods, beside the published values.

    python benchmarks/published_methods.py FOLDER

FOLDER holds the COMPleib plants as ``NAME.mat``. The papers are Apkarian, Noll and Prot, "A
proximity control algorithm to minimize nonsmooth and nonconvex semi-infinite maximum eigenvalue
functions" (tables 2 and 3), and Bompart, Apkarian and Noll, "Non-smooth techniques for
stabilizing linear systems" (section 6). The output is Markdown.
"""

import argparse
import time

import numpy as np
from compleib import load_plant

import control_nonsmooth as cn

COLUMNS = {
    "linesearch": ("linesearch", {}),
    "proximity": ("proximity", {}),
    "proximity, ideal": ("proximity", {"model": "ideal"}),
    "trust-region": ("trust-region", {}),
    "phase-one-two": ("phase-one-two", {}),
}
# The published norms of the first three columns.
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


def capped(seconds, function, *args, **options):
    """Return the result, or None if there is no stable loop, and a note on the CPU time."""
    begin = time.process_time()

    def stop_in_time(x):
        if time.process_time() - begin > seconds:
            raise StopIteration

    try:
        # The search for a first stable loop makes no steps, so only max_time can end it.
        result = function(
            *args, callback=stop_in_time, max_time=3 * seconds, display="off", **options
        )
    except cn.StabilizationError:
        result = None
    spent = time.process_time() - begin
    return result, "cap" if spent > seconds else f"{spent:.1f} s"


def norm_cell(plant, order, column, seconds):
    method, options = COLUMNS[column]
    result, note = capped(
        seconds,
        cn.hinfstruct,
        *plant,
        order=order,
        structure="full",
        method=method,
        method_options=options,
    )
    return f"{result.gamma:.5g} ({note})" if result else f"unstable ({note})"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(title, *cells):
    print(f"\n{title}\n")
    print_row(*cells)
    print_row(*["---"] * len(cells))


def static_table(folder, seconds):
    print_head("Table 2: static gains", "Plant", "", *COLUMNS)
    for name, published in STATIC.items():
        plant = load_plant(folder, name)
        print_row(name, "paper", *(f"{value:.5g}" for value in published), "", "")
        print_row("", "here", *(norm_cell(plant, 0, column, seconds) for column in COLUMNS))


def dynamic_table(folder, seconds):
    columns = "proximity", "trust-region"
    print_head("Table 3: dynamic controllers", "Plant", "Order", "Paper", *columns)
    for (name, order), published in DYNAMIC.items():
        plant = load_plant(folder, name)
        cells = (norm_cell(plant, order, column, 1.5 * seconds) for column in columns)
        print_row(name, order, f"{published:.5g}", *cells)


def stabilization_table(folder, seconds):
    print_head(
        "Stabilization: one run from the paper's start",
        *("Plant", "Method", "Paper", "Steps", "Here", "Steps", "Criticality"),
    )
    for name, kind, method, options, published, steps in STABILIZATION:
        P, nmeas, ncon = load_plant(folder, name)
        C0 = cn.tunable_gain(ncon, nmeas).with_values(gain=np.zeros((ncon, nmeas)))
        if kind == "PID":
            eye = np.eye(ncon)
            C0 = cn.tunable_pid("pid", ncon).with_values(kp=0 * eye, ki=eye, kd=eye, tf=1e-3)
        result, _ = capped(
            seconds,
            cn.stabilize,
            P[-nmeas:, -ncon:],
            C0,
            sign=1,
            decay=np.inf,
            random_starts=0,
            method=method,
            method_options=options,
        )
        here = ["unstable", "", ""]
        if result:
            here = [f"{result.abscissa:.3g}", result.info.nit, f"{result.info.criticality:.2g}"]
        label = ", ".join([method, *(f"{key}={value}" for key, value in options.items())])
        print_row(f"{name}, {kind}", label, published, steps, *here)


if __name__ == "__main__":
    tables = {"2": static_table, "3": dynamic_table, "stabilization": stabilization_table}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="a folder of COMPleib .mat files")
    parser.add_argument(
        "--seconds",
        type=float,
        default=6.0,
        help="CPU cap of a case, and half as much again in table 3 (default: 6)",
    )
    parser.add_argument("--table", choices=tables, action="append", help="default: all three")
    arguments = parser.parse_args()
    for key in arguments.table or tables:
        tables[key](arguments.folder, arguments.seconds)
