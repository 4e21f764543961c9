"""Pin the public surface. A name or argument that is released stays for good.

After a deliberate addition, extend the list: python tests/test_public_names.py
"""

import ast
import dataclasses
import inspect
from pathlib import Path

import control as ct

import control_nonsmooth as cn
import control_nonsmooth.matlab
from control_nonsmooth.design._options import _CHECKS

PINNED = Path(__file__).with_name("public_names.txt")


def signature(function):
    try:
        found = inspect.signature(function)
    except ValueError:
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in found.parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def members(label, kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    inherited = dir(RuntimeError) if issubclass(kind, Exception) else []
    for name in sorted({*dir(kind), *fields} - {*inherited}):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            yield f"{label}.{name}{signature(member) if callable(member) else ''}"


def surface():
    for module in cn, cn.goals, cn.optimize, cn.matlab:
        for name in sorted(module.__all__):
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label + (signature(item) if callable(item) else "")
            if inspect.isclass(item):
                yield from members(label, item)

    G, gain = ct.tf(1, [1, 1]), cn.tunable_gain()
    loop, first = cn.feedback(G, gain), {"random_starts": 0, "max_iter": 1}
    delayed = cn.hinfstruct(cn.feedback(cn.delay(0.1) * G, gain), **first)
    tuned = cn.tune(loop, [cn.goals.Gain(0, 0, 1)], **first)
    returned = {
        "block": gain,
        "diagram": loop,
        "analytic": cn.analytic(lambda s: 1 / (s + 1)),
        "hinfstruct result": delayed,
        "stabilize result": cn.stabilize(G),
        "tune result": tuned,
        "margins": cn.margins(loop),
        "info": delayed.info,
        "tune info": tuned.info,
        "certificate": delayed.info.certificate,
        "run": delayed.info.runs[0],
        "step": delayed.info.history[0],
    }
    for label, item in returned.items():
        yield from members(f"<{label}>", type(item))
    # The list only grows, so it keeps "pulse", which no call ever accepted.
    yield from (f"<keyword> {name}" for name in [*_CHECKS, "pulse"])


def test_public_names_and_signatures_are_as_pinned():
    present, pinned = list(surface()), PINNED.read_text().splitlines()
    assert [line for line in present if line not in pinned] == []
    signatures = dict(line.partition("(")[::2] for line in present)
    for line in pinned:
        name, _, old = line.partition("(")
        assert name in signatures and (not old or serves(signatures[name], old)), line


def serves(new, old):
    """Tell whether every call that fits the old signature means the same with the new one."""
    (new_order, new_named), (old_order, old_named) = arguments(new), arguments(old)
    added = [*new_order[len(old_order) :], *(new_named - old_named)]
    return (
        new_order[: len(old_order)] == old_order
        and old_named <= new_named
        and all("=" in argument or argument.startswith("*") for argument in added)
    )


def arguments(signature):
    """Return the positional arguments in order, and the set of the others."""
    parts = ast.unparse(ast.parse(f"def f({signature}: ...").body[0].args).split(", ")
    end = next((k for k, part in enumerate(parts) if part.startswith("*")), len(parts))
    return list(filter(None, parts[:end])), set(parts[end:]) - {"*"}


def test_subpackages_export_only_what_they_list():
    for module in cn.goals, cn.optimize, cn.matlab:
        names = {name for name in vars(module) if not name.startswith("_")}
        assert names - {"set"} == set(module.__all__)  # MATLAB's, which would cover Python's


if __name__ == "__main__":
    lines = dict.fromkeys([*PINNED.read_text().splitlines(), *surface()])
    PINNED.write_text("".join(f"{line}\n" for line in lines))
