"""Test the code of this checkout: built in place, or else installed and up to date."""

import os
import runpy
import sys
from functools import partial
from pathlib import Path

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores already
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"  # no test opens a window; matplotlib reads this as it is imported

CHECKOUT = Path(__file__).resolve().parents[1]
if not any(CHECKOUT.glob("mtp2core/_kernels/*.so")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != CHECKOUT]


def pytest_configure():
    import mtp2core

    package = Path(mtp2core.__file__).resolve().parent
    if package == CHECKOUT / "mtp2core":  # built in place, or an editable install
        return
    # The check comes from the checkout, since a stale copy cannot vouch for itself.
    sources = runpy.run_path(str(CHECKOUT / "mtp2core" / "_build" / "sources.py"))
    if stale := sources["staleness"](package, CHECKOUT):
        raise pytest.UsageError(stale)


@pytest.fixture
def set_limits(monkeypatch):
    """Change entries of `_path/limits.py` for one test, so that a small sample meets them.

    A dictionary is merged into its table, and `kept_rows` takes the number to keep.
    """
    from mtp2core._path import limits

    def change(**values):
        for name, value in values.items():
            if isinstance(value, dict):
                value = getattr(limits, name) | value
            elif name == "kept_rows":
                value = partial(lambda kept, n, d: kept, value)
            monkeypatch.setattr(limits, name, value)

    return change
