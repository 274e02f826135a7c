"""The asv suite means what asv takes it to mean, and loads on earlier releases."""

import ast
import importlib
import sys
from pathlib import Path

import pytest

import mtp2core

BENCH = Path(__file__).resolve().parents[1] / "bench"


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(BENCH)
    yield lambda name: importlib.import_module(f"suite.{name}")
    for name in [name for name in sys.modules if name.partition(".")[0] == "suite"]:
        del sys.modules[name]


def test_a_worse_fit_tracks_as_a_greater_positive_number(suite):
    fits = suite("fits").Plane()
    names = [name for name in dir(fits) if name.startswith("track_")]
    fits.setup("mtp2", 20)
    good = [getattr(fits, name)() for name in names]
    fits.options["max_iter"] = 1
    with pytest.warns(mtp2core.ConvergenceWarning):
        bad = [getattr(fits, name)() for name in names]
    assert len(names) == 2
    assert all(value > 0 for value in good)
    assert not any(worse <= better for worse, better in zip(bad, good, strict=True))


def test_the_tent_of_the_joint_queries_has_its_triangles(suite):
    queries = suite("queries").JointQueries()
    queries.setup(1000)
    assert len(queries.density.simplices) == pytest.approx(1000, rel=0.02)


def test_only_the_kernels_import_private_modules():
    private = {
        source.stem
        for source in BENCH.glob("suite/*.py")
        for node in ast.walk(ast.parse(source.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("mtp2core._")
    }
    assert private == {"kernels"}


def test_the_kernels_load_on_this_version(suite):
    assert not hasattr(suite("kernels"), "setup")


def test_the_kernels_are_skipped_on_an_earlier_one(suite, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("mtp2core._")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(NotImplementedError):
        suite("kernels").setup()
