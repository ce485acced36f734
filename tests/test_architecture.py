"""Imports follow the data, those for annotations and inside functions too."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
READERS = """errors storage cube text bands conventions containers sensors formats from_arrays
    supplied_wavelengths remote opening libraries ortho discovery backend __init__"""
HSISUB = """_version _types _errors _progress kernels engine preprocessing subspace materials
    datasets libraries evaluation model campaign maps output provenance result fitting
    analysis combination band_selection estimators simulation settings batch __init__ cli
    __main__"""
#: Each folder or module may import only itself and those before it.
ORDER = [("hsisub_readers", name) for name in READERS.split()]
ORDER += [("hsisub", name) for name in HSISUB.split()]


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
                assert node.level == 0, f"{name} has a relative import, which this test cannot see"
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {part if part in files else node.module for part in parts}
    return {name: found & files.keys() for name, found in graph.items()}


def place(module):
    return tuple([*module.split("."), "__init__"][:2])


def test_every_folder_and_module_has_a_place_in_the_order():
    assert {place(module) for module in imports()} == set(ORDER)


def test_no_module_imports_a_later_one():
    graph = imports()
    rank = {module: ORDER.index(place(module)) for module in graph}
    assert [(a, b) for a in graph for b in graph[a] if rank[b] > rank[a]] == []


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


def test_the_tests_folders_are_those_of_the_source():
    def source_of(folder):
        first, *rest = folder.parts
        if first == "readers":
            return ROOT.joinpath("readers", "hsisub_readers", *rest)
        return ROOT / "hsisub" / folder

    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.glob("*/**/test_*.py")}
    assert len(folders) > 10
    assert [folder for folder in folders if not source_of(folder).is_dir()] == []
