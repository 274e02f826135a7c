import csv
import errno
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from small_studies import run, timeless

import mtp2core
from mtp2core import metrics, study
from mtp2core.cli import main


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


@pytest.mark.parametrize(
    "logpdf",
    [
        lambda x: stats.expon.logpdf(x, scale=1.01),
        lambda x: -np.abs(x),  # wrong only where nothing is drawn
    ],
)
def test_a_corrected_logpdf_is_refused(tmp_path, logpdf):
    path = tmp_path / "rows.csv"
    run(path, distributions={"mine": SimpleNamespace(rvs=stats.expon().rvs, logpdf=logpdf)})
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another logpdf"):
        run(path, distributions={"mine": stats.expon()}, replicates=3)
    assert path.read_bytes() == before


def test_the_last_bits_of_a_logpdf_do_not_matter(tmp_path):
    law = stats.uniform()
    blurred = SimpleNamespace(rvs=law.rvs, logpdf=lambda x: law.logpdf(x) - 1e-15)
    rows = run(tmp_path / "rows.csv", distributions={"mine": law}, replicates=1)
    assert run(tmp_path / "rows.csv", distributions={"mine": blurred})[::2] == rows


@pytest.mark.parametrize("index", [False, True])
def test_a_file_that_pandas_wrote_back_resumes(serial, tmp_path, index):
    pandas = pytest.importorskip("pandas")
    path = tmp_path / "rows.csv"
    before = run(path, replicates=1)
    for _ in range(2):
        pandas.read_csv(path).to_csv(path, index=index)
    assert study.read(path) == [pytest.approx(row) for row in before]
    assert timeless(run(path)) == [pytest.approx(row) for row in serial[0]]
    assert pandas.read_csv(path)["kl"].count() == 8


def test_a_study_warns_once_of_the_wrong_shape(tmp_path):
    grid = {"distributions": "gaussian:rho=-0.95", "sizes": 40, "shapes": "mtp2"}
    own = {"mine": lambda X: mtp2core.fit(X, max_iter=1)}
    with pytest.warns(mtp2core.ShapeWarning) as caught:
        run(tmp_path / "rows.csv", options={"max_iter": 1}, estimators=own, **grid)
    [warning] = caught
    assert "4 of 4" in str(warning.message)
    assert "mtp2 on gaussian:rho=-0.95" in str(warning.message)
    assert warning.filename.endswith("small_studies.py")
    with pytest.warns(mtp2core.ConvergenceWarning):  # fits outside the study still warn
        mtp2core.fit(study.draw("gaussian", 40, 0), max_iter=1)


def test_only_the_distances_asked_for_are_computed(serial, tmp_path):
    path = tmp_path / "rows.csv"
    rows = run(path, distances=["kl", "sup"])
    for row, full in zip(rows, serial[0], strict=True):
        assert row["l2"] is row["hellinger"] is row["l2_error"] is None
        assert [row["kl"], row["sup"]] == pytest.approx([full["kl"], full["sup"]], rel=0.02)
    assert run(path, distances="kl") == rows
    with pytest.raises(ValueError, match=r"without \['hellinger', 'l2'\]"):
        run(path)


def test_without_distances_an_estimate_need_not_be_a_density(tmp_path):
    own = {"estimators": {"size": len}, "metrics": {"found": lambda estimate, *_: estimate}}
    rows = run(tmp_path / "rows.csv", shapes=[], distances=[], **own)
    assert [row["found"] for row in rows] == [10, 10, 20, 20]


def test_other_files_are_left_alone(serial, tmp_path):
    path = tmp_path / "rows.csv"
    for content, words in ((b"x,y\n1,2", "not the CSV"), (serial[1] + b"1,2\n", "line 10")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            run(path)
        assert path.read_bytes() == content


def test_two_studies_cannot_share_a_file(tmp_path):
    path = tmp_path / "rows.csv"
    with study._results.open_results(path), pytest.raises(ValueError, match="another study"):
        run(path)


def test_retrying_where_an_open_file_cannot_be_replaced(tmp_path, monkeypatch):
    """As on Windows, with a reader that leaves after a moment, and then with one that stays."""
    psutil = pytest.importorskip("psutil")
    path, replace, readers = tmp_path / "rows.csv", os.replace, [1]

    def replace_if_closed(source, target):
        files = [] if os.name == "nt" else psutil.Process().open_files()  # Windows checks itself
        is_open = {source, target} & {file.path for file in files}
        if is_open or (readers and readers.pop()):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def mended(X):
        with pytest.raises(ValueError, match="another study"):
            run(path)

    monkeypatch.setattr(study._system, "REPLACES_OPEN_FILES", False)
    monkeypatch.setattr(study._results, "REPLACE_SECONDS", 0.3)
    monkeypatch.setattr(os, "replace", replace_if_closed)
    grid = {"shapes": [], "distances": [], "replicates": 1}
    run(path, estimators={"mine": lambda X: 1 / 0}, sizes=[10, 20, 30], **grid)
    run(path, estimators={"mine": mended}, retry_failed=True, **grid)
    assert [row["status"] for row in study.read(path)] == ["failed", "ok", "ok"]

    before = path.read_bytes()
    readers += [1] * 1000
    with pytest.raises(PermissionError, match="another program has it open"):
        run(path, estimators={"mine": mended}, retry_failed=True, sizes=30, **grid)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, before)]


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
    assert job.returncode in (-9, 1)  # as POSIX and Windows report a kill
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
        ({"estimators": {"kde": np.mean}}, ValueError, "taken"),
        ({"estimators": [np.mean]}, TypeError, "name: function"),
        ({"estimators": {"mine": 3}}, TypeError, "must be a function"),
        ({"metrics": {"kl": np.mean}}, ValueError, "taken"),
        ({"metrics": {"a": np.mean, "a_se": np.mean}}, ValueError, "taken"),
        ({"metrics": {"a\nb": np.mean}}, ValueError, "printable"),
        ({"distributions": {"mine": stats.gamma}}, TypeError, "parameters set"),
        ({"distances": ["l1"]}, ValueError, "hellinger"),
        ({"time_limit": 0}, ValueError, "time_limit"),
        ({"retry_failed": "no"}, TypeError, "True or False"),
        ({"workers": None, "scheduler": 8786}, TypeError, "Client"),
        ({"replicates": 10**9}, mtp2core.TooLargeError, "split"),
    ],
)
def test_refusals_come_before_any_file(tmp_path, changes, error, words):
    with pytest.raises(error, match=words):
        run(tmp_path / "rows.csv", **changes)
    assert not list(tmp_path.iterdir())


def test_the_callers_handling_of_underflow_changes_nothing(serial, tmp_path):
    with np.errstate(all="raise"):
        assert timeless(run(tmp_path / "rows.csv")) == serial[0]
