"""Local workers. What is sent to one is defined in the test, so that it is pickled whole."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats
from small_studies import is_alive, run, timeless, wait_until

from mtp2core import study

joblib = pytest.importorskip("joblib")


def test_a_replicate_that_kills_its_worker(tmp_path):
    laplace = study.distribution("laplace:d=1")

    class Fatal:
        logpdf = laplace.logpdf

        def rvs(self, size, random_state):
            return os._exit(1) if size == 11 else laplace.rvs(size, random_state)

    grid = {"shapes": "mtp2", "replicates": 1, "sizes": [10, 11]}
    rows = run(tmp_path / "rows.csv", distributions={"laplace:d=1": Fatal()}, workers=2, **grid)
    assert "worker died" in rows[1]["error"]
    assert timeless(rows)[0] == timeless(run(tmp_path / "serial.csv", **grid))[0]


def test_objects_that_do_not_reach_a_worker(tmp_path):
    class Unloadable:
        rvs, logpdf = stats.norm().rvs, stats.norm().logpdf

        def __reduce__(self):
            return __import__, ("a_module_of_the_caller",)

    truths = {"bad": Unloadable(), "good": stats.norm()}
    rows = run(tmp_path / "rows.csv", distributions=truths, workers=2)
    assert all("could not load the distribution 'bad'" in row["error"] for row in rows[:8])
    assert all(row["status"] == "ok" for row in rows[8:])

    lock = threading.Lock()
    with pytest.raises(ValueError, match="the metric 'locked' cannot be pickled"):
        run(tmp_path / "other.csv", metrics={"locked": lambda *_: lock.locked()}, workers=2)


def test_a_distribution_that_changes_on_its_way_fails_its_rows(tmp_path):
    class Changeling:
        rvs, logpdf = stats.norm().rvs, stats.norm().logpdf

        def __reduce__(self):
            return stats.norm, (1,)

    class Unseeded:
        logpdf = stats.norm().logpdf

        def rvs(self, size, random_state):
            return stats.norm.rvs(size=size)

    truths = {"changed": Changeling(), "unseeded": Unseeded()}
    rows = run(tmp_path / "rows.csv", distributions=truths, workers=2)
    assert all("not the same on a worker" in row["error"] for row in rows[:8])
    assert all(row["status"] == "ok" for row in rows[8:])


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_a_normal_keeps_its_parameters_on_a_worker(tmp_path):
    normal = stats.Normal(mu=1, sigma=2)
    grid = {"distributions": {"plain": normal, "nested": 3 * normal}, "replicates": 1}
    rows = timeless(run(tmp_path / "rows.csv", workers=2, **grid))
    assert {row["status"] for row in rows} == {"ok"}
    assert rows == timeless(run(tmp_path / "serial.csv", **grid))


def test_threads_leave_the_filters_and_blas_as_they_were(tmp_path):
    """The first replicate starts before the second, and ends while that is under way."""
    threadpoolctl = pytest.importorskip("threadpoolctl")
    pytest.importorskip("sklearn")  # which loads OpenMP
    path = tmp_path / "rows.csv"
    law = stats.norm()
    second_began = threading.Event()
    seen = []

    def limits():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    class Overlapping:
        logpdf = law.logpdf

        def rvs(self, size, random_state):
            if size == 10:
                assert second_began.wait(60)
            elif size == 20:
                second_began.set()
                wait_until(lambda: study.read(path))
                seen.append(limits())
            return law.rvs(size, random_state)

    grid = {"distributions": {"mine": Overlapping()}, "shapes": "mtp2", "replicates": 1}
    run(tmp_path / "warm.csv", sizes=[30], **grid)  # an import may add filters
    with ThreadPoolExecutor(1) as pool:  # a thread that ends, and so leaves the limit to others
        raised = pool.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    with raised, joblib.parallel_config(backend="threading"):
        before = limits(), warnings.filters.copy()
        rows = run(path, workers=2, **grid)
        assert [row["status"] for row in rows] == ["ok", "ok"]
        assert (limits(), warnings.filters) == before
    assert seen == [{1}]


@pytest.mark.filterwarnings("error")
def test_a_full_disk_ends_the_study_without_further_warnings(tmp_path, monkeypatch):
    def append(results_file, row):
        raise OSError("no space left")

    monkeypatch.setattr(study._results.ResultsFile, "append", append)
    with joblib.parallel_config(backend="threading"), pytest.raises(OSError, match="no space"):
        run(tmp_path / "rows.csv", workers=2, replicates=50)


def test_a_killed_study_leaves_no_worker(tmp_path):
    psutil = pytest.importorskip("psutil")
    path = tmp_path / "rows.csv"
    command = [sys.executable, "-m", "mtp2core", "study", path, "--distribution=laplace:d=1"]
    command += ["--sizes=10", "--replicates=9999", "--workers=2"]

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as job:
        try:
            wait_until(lambda: path.exists() and study.read(path))
            children = [child.pid for child in psutil.Process(job.pid).children(recursive=True)]
        finally:
            job.kill()
    assert len(children) >= 2
    try:
        wait_until(lambda: not any(map(is_alive, children)), 20)
    finally:
        for child in filter(is_alive, children):
            psutil.Process(child).kill()


def test_a_study_outlives_the_main_thread_and_needs_no_fork(tmp_path):
    script = """if True:
        import os, sys, threading
        import mtp2core.study

        def work():
            threading.main_thread().join()
            for workers in (1, 2):
                grid = {"distributions": "gamma:d=1", "sizes": 9, "replicates": 1, "shapes": "llc"}
                [row] = mtp2core.study.run(f"{workers}.csv", workers=workers, **grid)
                print(row["status"])

        vars(os).pop("fork", None)
        threading.Thread(target=work).start()
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.stdout.split(), done.stderr) == ([b"ok"] * 2, b"")
