"""Rows under a time limit."""

import itertools
import os
import subprocess
import sys
import threading
import time

import pytest
from scipy import stats
from small_studies import is_alive, run, timeless, wait_until

joblib = pytest.importorskip("joblib")
psutil = pytest.importorskip("psutil")


@pytest.mark.parametrize(("backend", "workers"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_a_row_that_never_ends_fails_and_can_be_retried(tmp_path, backend, workers):
    def stuck(X):
        if len(X) == 20:
            sum(itertools.repeat(0))  # it holds the GIL, and heeds no signal
        return stats.norm()

    path = tmp_path / "rows.csv"
    grid = {"shapes": [], "replicates": 1, "distances": []}
    before = psutil.Process().children()
    with joblib.parallel_config(backend=backend):
        rows = run(path, estimators={"mine": stuck}, time_limit=2, workers=workers, **grid)
    assert [row["status"] for row in rows] == ["ok", "failed"]
    assert "time limit of 2 s" in rows[1]["error"]
    assert set(psutil.Process().children()) <= set(before)
    rows = run(path, estimators={"mine": len}, retry_failed=True, **grid)
    assert [row["status"] for row in rows] == ["ok", "ok"]


def test_a_limit_changes_no_result_and_rows_share_one_fresh_process(tmp_path, monkeypatch, capfd):
    def is_fresh(estimate, truth, X):
        print("seen")
        return not hasattr(sys, "mark_of_the_caller")

    monkeypatch.setattr(sys, "mark_of_the_caller", True, raising=False)
    metrics = {"draw": lambda e, t, X: t.rvs(size=1)[0, 0]}
    probes = {"pid": lambda *_: os.getpid(), "fresh": is_fresh}
    limited = run(tmp_path / "limited.csv", time_limit=60, metrics=metrics | probes)
    assert len({row.pop("pid") for row in limited}) == 1
    assert all([row.pop("fresh") for row in limited])
    assert timeless(limited) == timeless(run(tmp_path / "free.csv", metrics=metrics))
    assert capfd.readouterr().out.split() == ["seen"] * 8


def test_loading_is_not_timed_and_a_death_leaves_no_process_behind(tmp_path):
    def fatal(X):
        if len(X) == 20:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
            (tmp_path / "pid").write_text(str(child.pid))
            os._exit(1)

    def load():
        if not (tmp_path / "loaded").exists():
            (tmp_path / "loaded").touch()
            time.sleep(2.1)
        return fatal

    class SlowToLoad:
        __call__ = fatal

        def __reduce__(self):
            return load, ()

    grid = {"shapes": [], "replicates": 1, "distances": [], "estimators": {"mine": SlowToLoad()}}
    rows = run(tmp_path / "rows.csv", time_limit=2, **grid)
    assert rows[0]["status"] == "ok"
    assert "died" in rows[1]["error"]
    wait_until(lambda: not is_alive(int((tmp_path / "pid").read_text())), 20)


def test_what_cannot_be_pickled_is_refused_before_any_row(tmp_path):
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"'locked' cannot be pickled.*no time limit"):
        run(tmp_path / "rows.csv", metrics={"locked": lambda *_: lock.locked()}, time_limit=9)
    assert not (tmp_path / "rows.csv").read_bytes()


@pytest.mark.parametrize("ending", ["kill", "Ctrl-C"])
def test_a_study_that_is_ended_takes_its_stuck_row_with_it(tmp_path, ending):
    (tmp_path / "own_row.py").write_text(
        "import itertools, os, pathlib\n"
        "def stuck(X):\n"
        "    pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "    sum(itertools.repeat(0))\n"
    )
    # A new file stands for Ctrl-C, which Windows can send only to a whole console.
    script = """if True:
        import _thread, os, signal, sys, threading, time
        from mtp2core.cli import main
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def interrupt():
            while not os.path.exists("interrupt"):
                time.sleep(0.05)
            _thread.interrupt_main()
        threading.Thread(target=interrupt, daemon=True).start()
        flags = "--sizes=9 --replicates=1 --shapes= --workers=2 --time-limit=999"
        sys.exit(main(["study", "rows.csv", "--estimator=own_row:stuck", *flags.split()]))
    """
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as job:
        try:
            wait_until(lambda: any(tmp_path.glob("*.pid")))
            started = [child.pid for child in psutil.Process(job.pid).children(recursive=True)]
            if ending == "Ctrl-C":
                (tmp_path / "interrupt").touch()
                assert job.wait(30) == 130
        finally:
            job.kill()
    assert int(next(tmp_path.glob("*.pid")).stem) in started
    try:
        wait_until(lambda: not any(map(is_alive, started)), 20)
    finally:
        for pid in filter(is_alive, started):
            psutil.Process(pid).kill()
