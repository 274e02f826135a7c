"""The Python examples in the README, the docs and the docstrings run as they are printed."""

import doctest
import importlib
import pydoc
import re
import runpy
import shutil
from pathlib import Path

import pytest
from scipy import stats

CHECKOUT = Path(__file__).resolve().parents[1]
TUTORIAL = CHECKOUT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```(?:python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

PAGES = [
    page
    for page in sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])
    if BLOCK.search(page.read_text("utf-8"))
]
MODULES = [
    ".".join(source.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__")
    for source in sorted(CHECKOUT.glob("mtp2core/**/*.py"))
    if ">>> " in source.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Examples may read examples/ and write files."""
    shutil.copytree(CHECKOUT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def run_page(page):
    """A page's blocks share one namespace. Those with prompts must print what they show."""
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start(1))
        if block[1].startswith(">>> "):
            test = doctest.DocTestParser().get_doctest(block[1], {}, page.name, str(page), line)
            test.globs = namespace
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
        else:
            exec(compile("\n" * line + block[1], str(page), "exec"), namespace)
    return namespace


@pytest.mark.parametrize("page", sorted({*PAGES} - {TUTORIAL}), ids=lambda page: page.name)
def test_page(page):
    run_page(page)


def test_the_tutorial_finds_the_law_that_made_its_file():
    found = run_page(TUTORIAL)
    truth = stats.gamma(2, loc=5 + 2.5 * 8, scale=4)
    assert found["density"].converged
    assert found["interval"] == pytest.approx(truth.ppf([0.05, 0.95]), abs=1)
    assert found["covered"] == pytest.approx(0.9, abs=0.05)


def test_the_example_tables_are_what_their_script_writes():
    runpy.run_path("examples/make_sample.py", run_name="__main__")
    for name in ("sample.csv", "deliveries.csv"):
        assert Path("examples", name).read_text() == (CHECKOUT / "examples" / name).read_text()


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    results = doctest.testmod(importlib.import_module(name), optionflags=FLAGS)
    assert results.attempted and not results.failed


@pytest.mark.parametrize("name", ["", ".geometry", ".inference", ".metrics", ".plot", ".sklearn"])
def test_help_does_not_expand_array_like(name):
    """Its expansion fills a screen. ``from __future__ import annotations`` keeps the name."""
    text = pydoc.render_doc(importlib.import_module(f"mtp2core{name}"), renderer=pydoc.plaintext)
    assert "_SupportsArray" not in text
