"""The examples run, the vignettes print what their pages show, and links lead somewhere."""

import re
import subprocess
import sys
import types
from pathlib import Path
from typing import get_args

import pytest
from samples import ROOT

import spetestnp
from benchmarks.__main__ import parts_of
from spetestnp._statistics.registry import TESTS
from spetestnp._types import TestName as Names

PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("vignettes/*.md")),
    ROOT / "benchmarks/README.md",
]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.stem == "gallery" else [])
    for page in PAGES
    if blocks(page, "python")
]


@pytest.mark.filterwarnings("error::spetestnp.SpeTestWarning")
@pytest.mark.parametrize("page", EXAMPLES)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out
    assert printed == "".join(blocks(page, "text"))


VIGNETTES = [
    pytest.param(
        path, id=path.name, marks=[pytest.mark.slow] * (path.stem in ("simulation", "cps_mixed"))
    )
    for path in sorted(ROOT.glob("vignettes/*.py"))
]


@pytest.mark.parametrize("script", VIGNETTES)
def test_vignettes(script, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "SpeTestWarning" not in done.stderr
    (shown,) = blocks(script.with_suffix(".md"), "text")
    assert NUMBER.sub("#", done.stdout).split() == NUMBER.sub("#", shown).split()
    found, expected = (list(map(float, NUMBER.findall(text))) for text in (done.stdout, shown))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((\S+?)\)", page.read_text("utf-8"))
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_each_benchmark_that_a_page_names_exists_and_is_in_the_index():
    text = " ".join(" ".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md")).split())
    commands = set(re.findall(r"`python -m benchmarks ([^`]*)`", text))
    index = (ROOT / "benchmarks/README.md").read_text("utf-8")
    assert len(commands) > 30
    for command in commands:
        benchmark, *parts = command.split()
        assert parts_of(benchmark)
        assert set(parts) <= set(parts_of(benchmark))
        assert f"`{command}`" in index


def test_only_the_intended_names_are_public():
    assert {name for name in vars(spetestnp) if name[0] != "_"} == set(spetestnp.__all__)
    assert [name for name in vars(spetestnp.datasets) if name[0] != "_"] == ["load_cpssw8"]
    modules = Path(spetestnp.__file__).parent.glob("[a-z]*")
    assert {path.name for path in modules} == {"datasets.py", "py.typed"}
    functions = [f for f in vars(spetestnp).values() if isinstance(f, types.FunctionType)]
    assert all(">>>" in function.__doc__ for function in functions)


def test_the_reference_has_every_public_name():
    pages = sorted(ROOT.glob("docs/api/*.rst"))
    # Curve and curve cannot both name a file where case is ignored.
    names = {page.stem.removesuffix("-result"): page for page in pages}
    assert set(names) == {*spetestnp.__all__, "datasets.load_cpssw8"} - {"datasets"}
    assert all(f":: spetestnp.{name}" in page.read_text() for name, page in names.items())


def test_the_citation_has_this_version():
    assert f"\nversion: {spetestnp.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_signatures_offer_every_test():
    assert set(get_args(Names)) == set(TESTS)


def test_the_data(cps):
    assert cps.region.value_counts(sort=False).to_dict() == {
        "Northeast": 12371,
        "Midwest": 15136,
        "South": 18963,
        "West": 14925,
    }
    assert list(cps.gender.cat.categories) == ["male", "female"]
