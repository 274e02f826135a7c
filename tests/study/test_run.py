import csv
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

import mtp2core
from mtp2core import metrics, study
from mtp2core.cli import main

for module in ("joblib", "threadpoolctl", "tqdm"):
    pytest.importorskip(module)

GRID = {"distributions": "laplace:d=1", "sizes": [10, 20], "shapes": ["mtp2", "kde"]}


def run(path, **changes):
    return study.run(path, **(GRID | {"replicates": 2, "workers": 1} | changes))


def timeless(rows):
    return [row | {"seconds": None} for row in rows]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    path = tmp_path_factory.mktemp("serial") / "rows.csv"
    rows = timeless(run(path))
    assert {row["status"] for row in rows} == {"ok"}
    return rows, path.read_bytes()


def test_a_row_can_be_reproduced_by_hand(serial):
    row = serial[0][1]
    density = mtp2core.fit(study.draw("laplace:d=1", row["n"], row["replicate"]))
    assert (row["status"], row["loglik"]) == ("ok", density.loglik)
    assert row["kl"] == pytest.approx(metrics.kl(density, stats.laplace()).value, rel=0.01)
    assert len({row["hellinger"] for row in serial[0]}) == 8


def test_a_row_does_not_depend_on_the_rest_of_the_grid(serial, tmp_path):
    assert timeless(run(tmp_path / "part.csv", sizes=20, shapes="kde")) == serial[0][6:]
    assert timeless(run(tmp_path / "part.csv")) == serial[0]


@pytest.mark.parametrize("kept", [0, 30, -400, -3, -1])
def test_a_torn_file_resumes(serial, tmp_path, kept):
    rows, content = serial
    path = tmp_path / "torn.csv"
    path.write_bytes(content[:kept])
    assert timeless(run(path)) == rows
    assert path.read_bytes().startswith(content[: content[:kept].rfind(b"\n") + 1])
    assert path.read_bytes().count(b"\n") == 1 + len(rows)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"options": {"tol": 1e-3}}, "tol=0.001"),
        ({"distributions": {"laplace:d=1": stats.laplace(scale=2)}}, "another distribution"),
    ],
)
def test_changed_settings_are_refused(serial, tmp_path, changes, words):
    path = tmp_path / "rows.csv"
    path.write_bytes(serial[1][:-5])
    with pytest.raises(ValueError, match=words):
        run(path, **changes)
    assert path.read_bytes() == serial[1][:-5]


def test_other_files_are_left_alone(serial, tmp_path):
    path = tmp_path / "rows.csv"
    for content, words in ((b"x,y\n1,2", "not the CSV"), (serial[1] + b"1,2\n", "line 10")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            run(path)
        assert path.read_bytes() == content


@pytest.mark.skipif(sys.platform == "win32", reason="no file locks")
def test_two_studies_cannot_share_a_file(tmp_path):
    path = tmp_path / "rows.csv"
    with study._results.open_journal(path), pytest.raises(ValueError, match="another study"):
        run(path)


def test_failures_are_recorded_and_text_stays_text(tmp_path, capsys):
    path, names = tmp_path / "rows.csv", ["=1+1", "'a;@b", ' -é,"']
    truths = dict.fromkeys(names, stats.norm())
    rows = run(path, distributions=truths, sizes=[1, 9], shapes="mtp2", replicates=1, progress=True)
    assert [row["status"] for row in rows] == ["failed", "ok"] * 3
    assert rows[0]["error"].startswith("NoEstimateError")
    assert [row["distribution"] for row in study.read(path)[::2]] == names
    lines = list(csv.reader(path.read_text("utf-8").splitlines()))
    assert all(line[0].startswith("'") for line in lines[1:])
    assert "6/6" in capsys.readouterr().err
    assert [cell["failed"] for cell in study.summarise(rows)] == [1, 0] * 3


def test_an_unconverged_fit_is_marked(tmp_path):
    grid = {"distributions": "gaussian", "sizes": 9, "shapes": "llc", "replicates": 1}
    [row] = run(tmp_path / "rows.csv", options={"max_iter": 1, "resolution": 0.5}, **grid)
    assert row["status"] == "unconverged"
    assert 0 < row["hellinger"] < 1


def test_a_replicate_that_kills_its_worker(serial, tmp_path):
    laplace = study.distribution("laplace:d=1")

    class Fatal:
        logpdf = laplace.logpdf

        def rvs(self, size, random_state):
            return os._exit(1) if size == 11 else laplace.rvs(size, random_state)

    grid = {"distributions": {"laplace:d=1": Fatal()}, "shapes": "mtp2", "replicates": 1}
    rows = run(tmp_path / "rows.csv", sizes=[10, 11], workers=2, **grid)
    assert "worker died" in rows[1]["error"]
    assert timeless(rows)[0] == serial[0][0]


def test_a_dask_cluster_by_its_address(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as cluster:
        rows = run(tmp_path / "rows.csv", workers=None, scheduler=cluster.scheduler_address)
        executed = sum(worker.state.executed_count for worker in cluster.workers.values())
    assert timeless(rows) == serial[0]
    assert executed >= len(rows)


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
def test_the_command_resumes_after_a_kill(tmp_path, capsys):
    path = tmp_path / "rows.csv"
    grid = "--distribution laplace:d=1 --sizes 10 --shapes mtp2 --workers 1 --replicates"
    command = ["study", str(path), *grid.split()]
    with subprocess.Popen(
        [sys.executable, "-m", "mtp2core", *command, "9999"], cwd=tmp_path
    ) as job:
        while job.poll() is None and not (path.exists() and len(study.read(path)) > 2):
            time.sleep(0.02)
        job.kill()
    assert job.returncode == -signal.SIGKILL
    before = study.read(path)
    count = len(before) + 3
    assert main([*command, str(count)]) == 0
    assert study.read(path)[: len(before)] == before
    assert [row["replicate"] for row in study.read(path)] == list(range(count))
    assert f"{count}/{count}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"distributions": "normal"}, ValueError, "gaussian"),
        ({"distributions": "gaussian:r=1"}, ValueError, "rho"),
        ({"distributions": "gaussian:rho=1"}, ValueError, "between"),
        ({"distributions": "gamma:d=1.5"}, ValueError, "integer"),
        ({"distributions": [stats.norm()]}, TypeError, "name: object"),
        ({"distributions": {"mine": np.exp}}, TypeError, "logpdf"),
        ({"sizes": [10, 10]}, ValueError, "twice"),
        ({"shapes": []}, ValueError, "empty"),
        ({"options": {"shape": "llc"}}, ValueError, "options"),
        ({"replicates": 10**9}, mtp2core.TooLargeError, "split"),
    ],
)
def test_refusals_come_before_any_file(tmp_path, changes, error, words):
    with pytest.raises(error, match=words):
        run(tmp_path / "rows.csv", **changes)
    assert not list(tmp_path.iterdir())
