"""Imports follow the data."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
STAGES = ["hsisub_readers", "preprocessing", "subspace", "evaluation", "output"]


def imports():
    """Map each module to those of ours that it imports, anywhere in its text."""
    files = {
        ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
        for base, package in ((ROOT, "hsisub"), (ROOT / "readers", "hsisub_readers"))
        for path in (base / package).rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {part if part in files else node.module for part in parts}
    return {name: found & files.keys() for name, found in graph.items()}


def stage(module):
    if module.startswith("hsisub._") and not module.endswith("__main__"):
        return 0.5  # types and the like, which all of hsisub may use
    return next((n for n, name in enumerate(STAGES) if name in module.split(".")[:2]), len(STAGES))


def test_no_module_imports_a_later_stage():
    graph = imports()
    assert [(a, b) for a in graph for b in graph[a] if stage(b) > stage(a)] == []


def test_there_is_no_cycle():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
