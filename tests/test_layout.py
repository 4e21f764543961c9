"""Guard the architecture: the order of the layers, no circles, and no prying between packages."""

import ast
import graphlib
from pathlib import Path

import control_nonsmooth as cn

PACKAGE = Path(cn.__file__).parent
LAYERS = [
    "_typing",
    "_arrays",
    "_version",
    "_warn",
    "_extras",
    "_time_limit",
    "_storage",
    "optimize",
    "systems",
    "delays",
    "frequency",
    "files",
    "identification",
    "sparse",
    "diagram",
    "_patches",
    "blocks",
    "simulation",
    "channels",
    "measures",
    "kinds",
    "goals",
    "crosscheck",
    "design",
    "search",
    "robust",
    "report",
    "optimality",
    "synthesis",
    "export",
    "matlab",
    "__init__",
]
HOMES = {"slycot": "systems", "quadprog": "optimize"}
MOST_FILES = 16
NAMES_A_KIND = {
    ("goals", "_poles"): {"rational"},  # it closes a tunable block as a loop of its own
    # A published method that is defined on frequency responses, and chooses its own grid.
    ("search", "_published", "_discretized"): {"frequency"},
    ("search", "_published", "_grid"): {"frequency"},
}

MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(module, kind):
    return [node for node in ast.walk(MODULES[module]) if isinstance(node, kind)]


def own_imports(module):
    """Yield the package's modules that one imports, be it inside a function or for typing."""
    for node in nodes(module, ast.ImportFrom):
        if node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for name in node.names:
                options = (
                    (*base, name.name),
                    (*base, name.name, "__init__"),
                    base,
                    (*base, "__init__"),
                )
                yield next(option for option in options if option in MODULES)


def outside_imports(module):
    names = [name.name for node in nodes(module, ast.Import) for name in node.names]
    names += [node.module for node in nodes(module, ast.ImportFrom) if not node.level]
    return {name.partition(".")[0] for name in names}


def test_imports_point_down_and_form_no_circle():
    graph = {module: set(own_imports(module)) for module in MODULES}
    for module, targets in graph.items():
        for target in targets:
            assert LAYERS.index(target[0]) <= LAYERS.index(module[0]), (module, target)
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the circle


def test_only_the_list_of_kinds_names_a_kind_of_plant():
    """All else asks a loop what it can do. Other kinds may build on the rational one."""
    for module in MODULES:
        named = {t[1] for t in own_imports(module) if t[0] == "kinds" and len(t) > 2}
        if module[0] == "kinds":
            assert named <= {module[1], "rational"}, module
        elif module != ("design", "_choice_of_model"):
            assert named <= NAMES_A_KIND.get(module, set()), module
        is_above = LAYERS.index(module[0]) > LAYERS.index("frequency") and module[0] != "kinds"
        if is_above and ("frequency", "_tabulated_loop") in own_imports(module):
            assert "frequency" in NAMES_A_KIND.get(module, ()), module


def test_outside_routines_have_one_home():
    for module in MODULES:
        outside = outside_imports(module)
        assert all(HOMES.get(name, module[0]) == module[0] for name in outside), module
        assert cn.__name__ not in outside, module
        assert not (module[0] == "optimize" and "control" in outside), module


def test_no_folder_is_crowded():
    for folder in {module[:-1] for module in MODULES}:
        assert sum(module[:-1] == folder for module in MODULES) <= MOST_FILES, folder


def test_underscore_members_stay_within_their_package():
    """Subclasses may use what they inherit; all else goes through a named interface."""
    defined = {layer: {"_repr_html_"} for layer in LAYERS}
    for module in MODULES:
        for kind in nodes(module, ast.ClassDef):
            for node in ast.walk(kind):
                if isinstance(node, ast.FunctionDef):
                    defined[module[0]].add(node.name)
                elif isinstance(getattr(node, "ctx", None), ast.Store):
                    defined[module[0]].add(getattr(node, "attr", getattr(node, "id", None)))
    for module in MODULES:
        for node in nodes(module, ast.Attribute):
            is_private = node.attr.startswith("_") and not node.attr.startswith("__")
            if is_private and ast.unparse(node.value) not in ("self", "cls", "super()"):
                assert node.attr in defined[module[0]], (module, ast.unparse(node))
