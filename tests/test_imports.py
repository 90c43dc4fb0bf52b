"""No module needs itself, through any chain of imports, at the top of a file or within it."""

import ast
import graphlib
import re

import pytest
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


def files_that_use(names):
    """The package's files, outside `_models`, whose code has one of these names or attributes."""
    found = set()
    for path in (ROOT / "spetestnp").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        used = {getattr(node, field, None) for node in nodes for field in ("id", "attr", "name")}
        if "_models" not in path.parts and used & names:
            found.add(path.name)
    return found


def kind_tests(code):
    """The lines that compare or match a fit's library or kind."""
    of_a_fit = re.compile(r"\b(model|null|start|fit)\.(library|kind)\b|\.library\b")
    for node in ast.walk(ast.parse(code)):
        is_method = isinstance(node, ast.Attribute) and node.attr in ("startswith", "endswith")
        is_test = is_method or isinstance(node, ast.Compare | ast.Subscript)
        subject = node.subject if isinstance(node, ast.Match) else node if is_test else None
        if subject is not None and of_a_fit.search(ast.unparse(subject)):
            yield node.lineno


def test_only_the_adapters_test_a_library_or_a_kind_of_fit():
    paths = (path for path in (ROOT / "spetestnp").rglob("*.py") if "adapters" not in path.parts)
    assert [path.name for path in paths if any(kind_tests(path.read_text("utf-8")))] == []


@pytest.mark.parametrize(
    "code",
    [
        "'OLS' == model.kind",
        "'Poisson' in problem.model.kind",
        "self.model.library.startswith('stats')",
        "ADVICE[null.library]",
        "match model.kind:\n    case 'OLS': pass",
    ],
)
def test_that_check_sees_each_way_to_test_a_kind(code):
    assert any(kind_tests(code))


def test_only_its_own_numerics_know_a_cox_model():
    # They score in risk sets, cross-validate the partial likelihood, and draw hazards over time.
    own_numerics = {
        "scanned_fit.py",
        "scoring.py",
        "scanner.py",
        "evaluate.py",
        "plotted_places.py",
    }
    assert files_that_use({"cox", "CoxFit", "is_cox"}) == own_numerics
