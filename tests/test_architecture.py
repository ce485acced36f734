"""Imports follow the data."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
STAGES = ["hsisub_readers", "preprocessing", "subspace", "evaluation", "output"]


def names_the_result_for_annotations(node):
    """The result's methods are functions of the later stages, which annotate it by name."""
    return [
        each
        for each in (node.body if isinstance(node, ast.If) else ())
        if ast.unparse(node.test) == "TYPE_CHECKING"
        and ast.unparse(each) == "from hsisub.result import Analysis"
    ]


def imports():
    """Map each module to those of ours that it imports, anywhere in its text."""
    files = {
        ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
        for base, package in ((ROOT, "hsisub"), (ROOT / "readers", "hsisub_readers"))
        for path in (base / package).rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        nodes = set(ast.walk(ast.parse(path.read_text("utf-8"))))
        if stage(name) >= STAGES.index("evaluation"):
            nodes -= {each for node in nodes for each in names_the_result_for_annotations(node)}
        for node in nodes:
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {part if part in files else node.module for part in parts}
    return {name: found & files.keys() for name, found in graph.items()}


def stage(module):
    if module.startswith(("hsisub._", "hsisub.kernels")) and not module.endswith("__main__"):
        return 0.5  # types and the like, which all of hsisub may use
    return next((n for n, name in enumerate(STAGES) if name in module.split(".")[:2]), len(STAGES))


def test_no_module_imports_a_later_stage():
    graph = imports()
    assert [(a, b) for a in graph for b in graph[a] if stage(b) > stage(a)] == []


def test_there_is_no_cycle():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def sources():
    for package in (ROOT / "hsisub", ROOT / "readers"):
        for path in package.rglob("*.py"):
            yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_each_class_has_a_name_of_its_own():
    names = Counter(node.name for _, node in sources() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
