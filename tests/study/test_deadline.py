"""Rows under a time limit."""

import itertools
import os
import subprocess
import sys

import pytest
from scipy import stats
from small_studies import run, timeless, wait_until

joblib = pytest.importorskip("joblib")
psutil = pytest.importorskip("psutil")


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_a_row_that_never_ends_fails_and_can_be_retried(tmp_path, backend):
    def stuck(X):
        if len(X) == 20:
            sum(itertools.repeat(0))  # it holds the GIL, and heeds no signal
        return stats.norm()

    path = tmp_path / "rows.csv"
    grid = {"shapes": [], "replicates": 1, "distances": []}
    with joblib.parallel_config(backend=backend):
        rows = run(path, estimators={"mine": stuck}, time_limit=2, workers=2, **grid)
    assert [row["status"] for row in rows] == ["ok", "failed"]
    assert "time limit of 2 s" in rows[1]["error"]
    rows = run(path, estimators={"mine": len}, retry_failed=True, **grid)
    assert [row["status"] for row in rows] == ["ok", "ok"]


def test_a_limit_changes_no_result(tmp_path):
    grid = {"replicates": 1, "metrics": {"draw": lambda e, t, X: t.rvs(size=1)[0, 0]}}
    limited = run(tmp_path / "limited.csv", time_limit=60, **grid)
    assert timeless(limited) == timeless(run(tmp_path / "free.csv", **grid))


def test_a_rows_process_may_die_and_leaves_none_behind(tmp_path):
    def fatal(X):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        (tmp_path / "pid").write_text(str(child.pid))
        os._exit(1)

    def ended():
        try:
            return psutil.Process(int((tmp_path / "pid").read_text())).status() == "zombie"
        except psutil.NoSuchProcess:
            return True

    grid = {"sizes": 10, "shapes": [], "replicates": 1, "estimators": {"mine": fatal}}
    [row] = run(tmp_path / "rows.csv", time_limit=60, **grid)
    assert "died" in row["error"]
    wait_until(ended, 20)
