"""Imports point only down the layers and make no cycle, and fits and models keep their privacy."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import bayesmc

LAYERS = [
    "inference",
    "results",
    "target",
    "transform",
    "analysis",
    "language",
    "distributions",
    "native",
    "graph",
    "mc",
]
ROOT = Path(bayesmc.__file__).parent


def depth(module):
    """Top-level helper modules lie under every layer."""
    name = module.split(".")[1]
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and "import_module" in map(
            vars(node.func).get, ("id", "attr")
        ):
            names = [arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant)]
            yield from (resolve_name(name, package) for name in names)


def file_of(name):
    """The file that an imported name comes from, or None if it is not the package's."""
    if not name.startswith("bayesmc."):
        return None
    path = ROOT.parent.joinpath(*name.split("."))
    found = [path.with_suffix(".py"), path / "__init__.py"]
    return next((file for file in found if file.exists()), None) or file_of(name.rpartition(".")[0])


def cycles(graph):
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            cycle = error.args[1]
            yield [path.relative_to(ROOT).as_posix() for path in cycle]
            graph[cycle[1]].remove(cycle[0])


def test_no_files_import_each_other():
    graph = {path: set(map(file_of, imports(path))) - {None} for path in sorted(ROOT.rglob("*.py"))}
    graph[ROOT / "graph" / "node.py"] = set()  # a Node's operators call what is built on Node
    assert list(cycles(graph)) == []


def test_no_file_reaches_into_a_fit_or_a_model():
    private = re.compile(r"(?:fit|model|result)\._[a-z]\w*|vars\([\w.]*(?:fit|model)\)")
    found = {path: private.findall(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}
    assert {path: uses for path, uses in found.items() if uses} == {}


def test_no_module_imports_a_layer_above_it():
    upward = [
        (str(path.relative_to(ROOT)), imported)
        for path in ROOT.rglob("*.py")
        for imported in imports(path)
        if imported.startswith("bayesmc.")
        and depth(imported) < depth(".".join(path.relative_to(ROOT.parent).parts))
    ]
    assert upward == []
