"""No module needs itself, through any chain of imports, at the top of a file or within it."""

import ast
import graphlib
import re

from samples import ROOT


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in (alias.name for alias in node.names):
                files = [base / f"{name}.py", base / name / "__init__.py", base.with_suffix(".py")]
                yield next((file for file in files if file.exists()), base / "__init__.py")


def test_there_is_no_import_cycle():
    graph = {path: set(imported_by(path)) for path in (ROOT / "spetestnp").rglob("*.py")}
    assert sum(map(len, graph.values())) > 500
    graphlib.TopologicalSorter(graph).prepare()


# From the lowest. A part of the package imports only from those before it.
LAYERS = [
    *("_types", "_checks", "datasets", "_engine", "_inputs", "_models", "_options", "_dependence"),
    *("_inference", "_statistics", "_results", "_estimators", "_curves", "_diagnosis", "_api"),
    *("_released", "__init__"),
]


def test_nothing_imports_upwards():
    def layer(path):
        return LAYERS.index(path.relative_to(ROOT / "spetestnp").parts[0].removesuffix(".py"))

    paths = list((ROOT / "spetestnp").rglob("*.py"))
    edges = [(path, target) for path in paths for target in imported_by(path)]
    assert [edge for edge in edges if layer(edge[1]) > layer(edge[0])] == []


def test_only_the_adapters_test_a_library_or_a_kind_of_fit():
    comparison = re.compile(r"\b(model|null|start)\.(library|kind)( ==| !=| in | not in |\.starts)")
    paths = (path for path in (ROOT / "spetestnp").rglob("*.py") if "adapters" not in path.parts)
    assert [path.name for path in paths if comparison.search(path.read_text("utf-8"))] == []
