"""Reads every string in the source, as no test could bring about every message."""

import ast
import re

import pytest
from samples import ROOT

from spetestnp import datasets, diagnose

PLACEHOLDER = re.compile(r"\{[A-Za-z_][\w.\[\]()]*(![rsa])?(:[^{}\s]*)?\}")


def unfilled(source):
    """The strings with a placeholder that no f-prefix fills. A docstring is no message."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    texts = (
        node for node in nodes if isinstance(node, ast.Constant) and id(node) not in docstrings
    )
    return [text.value for text in texts if PLACEHOLDER.search(str(text.value))]


def test_a_forgotten_prefix_is_seen_also_beside_a_string_that_has_one():
    assert unfilled('warn(f"{a}. " "Use {remedy!r}.")') == [". Use {remedy!r}."]
    assert unfilled("warn(f\"Use {remedy}, or {{'CRV1': ...}}.\")") == []


def test_no_message_has_an_unfilled_placeholder():
    paths = sorted((ROOT / "spetestnp").rglob("*.py"))
    assert len(paths) > 100
    found = [text for path in paths for text in unfilled(path.read_text("utf-8"))]
    # tqdm fills its own format, and LaTeX has braces of its own.
    assert [text for text in found if "{bar}" not in text and "{tabular}" not in text] == []


def test_a_diagnosis_that_would_take_too_long_names_only_its_own_arguments():
    with pytest.raises(ValueError, match=r"limit is 30 minutes\. Use a smaller nboot[^=]*$"):
        diagnose("earnings ~ age", data=datasets.load_cpssw8()[:500], nboot=10**10)
