"""A user's estimators and metrics, and the retrying of failed rows."""

import contextlib
import csv
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from small_studies import run, timeless

import mtp2core
from mtp2core import metrics, study
from mtp2core.cli import main


class ForeignArray:
    """An array of a library such as JAX, Dask or xarray."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)


class Quantity(ForeignArray):
    units = "metre"


def gaussian(X):
    return stats.multivariate_normal(X.mean(axis=0), np.cov(X.T))


@pytest.mark.parametrize("d", [1, 2])
def test_an_estimator_and_metrics_against_closed_forms(tmp_path, d):
    def exact_kl(estimate, truth, X):
        mean, cov = estimate.mean, estimate.cov
        return (np.trace(cov) + mean @ mean - d - np.log(np.linalg.det(cov))) / 2

    def spoiling(X):
        estimate = gaussian(X)
        X[:] = 0
        return estimate

    name = f"gaussian:d={d}"
    measures = {
        "exact": exact_kl,
        "tight": lambda estimate, truth, X: metrics.kl(estimate, truth, rtol=1e-4),
        "=first, of X": lambda estimate, truth, X: X[0, 0],
    }
    path = tmp_path / "rows.csv"
    rows = run(path, distributions=name, shapes=[], estimators={"mine": spoiling}, metrics=measures)
    assert [row["shape"] for row in rows] == ["mine"] * 4
    for row in rows:
        assert row["kl"] == pytest.approx(row["exact"], rel=1e-2)
        assert row["tight"] == pytest.approx(row["exact"], rel=1e-4)
        assert row["=first, of X"] == study.draw(name, row["n"], row["replicate"])[0, 0]
    assert sorted(study.read(path), key=lambda row: row["n"]) == rows
    cell = study.summarise(rows)[0]
    assert cell["exact"] == pytest.approx((rows[0]["exact"] + rows[1]["exact"]) / 2)
    assert cell["exact_se"] == pytest.approx(abs(rows[0]["exact"] - rows[1]["exact"]) / 2)


@pytest.mark.parametrize("name", ["laplace:d=1", "laplace:d=2"])
def test_every_kind_of_estimate_is_measured_alike(tmp_path, name):
    mixture = pytest.importorskip("sklearn.mixture")
    own = {
        "fit": lambda X: mtp2core.fit(X, shape="logconcave"),
        "scipy's kde": lambda X: stats.gaussian_kde(X.T),
        "frozen": gaussian,
        "function": lambda X: gaussian(X).pdf,
        "bare": lambda X: SimpleNamespace(logpdf=gaussian(X).logpdf, points="unrelated"),
        "scikit-learn": lambda X: mixture.GaussianMixture().fit(X),
    }
    grid = {"distributions": name, "sizes": 100, "shapes": ["logconcave", "kde"], "replicates": 1}
    rows = timeless(run(tmp_path / "rows.csv", estimators=own, **grid))
    assert rows[2] == rows[0] | {"shape": "fit"}
    distances = [row["hellinger"] for row in rows]
    assert distances[3] == pytest.approx(distances[1], rel=1e-6)
    assert distances[5:] == pytest.approx([distances[4]] * 3, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimators": {"mine": lambda X: None}}, "estimate must have logpdf"),
        ({"estimators": {"mine": lambda X: lambda x: 2 * stats.norm.pdf(x)}}, "integrates to 2"),
        ({"estimators": {"mine": lambda X: sys.exit(4)}}, "SystemExit"),
        ({"metrics": {"m": lambda *_: 1 / 0}}, "metric 'm' raised ZeroDivisionError"),
        ({"metrics": {"m": lambda *_: "1"}}, "one real number"),
        ({"metrics": {"m": lambda *_: np.timedelta64(10, "ns")}}, "without a unit"),
        ({"metrics": {"m": lambda *_: np.array(["2020"], "datetime64[ns]")}}, "one real number"),
        ({"metrics": {"m": lambda *_: ForeignArray([1.0, 2.0])}}, "one real number"),
        ({"metrics": {"m": lambda *_: Quantity(1.0)}}, "without a unit"),
    ],
)
def test_a_faulty_function_fails_its_row(tmp_path, changes, words):
    row = run(tmp_path / "rows.csv", sizes=10, shapes="kde", replicates=1, **changes)[-1]
    assert row["status"] == "failed"
    assert words in row["error"]


def test_a_metric_may_return_any_array_of_one_number(tmp_path):
    measures = {
        "scalar": lambda *_: ForeignArray(2.5),
        "vector": lambda *_: ForeignArray([3]),
        "masked": lambda *_: np.ma.masked_all(2).mean(),
    }
    [row] = run(tmp_path / "rows.csv", sizes=10, shapes="kde", replicates=1, metrics=measures)
    assert (row["scalar"], row["vector"]) == (2.5, 3)
    assert np.isnan(row["masked"])


def test_a_file_keeps_its_metrics(tmp_path):
    path = tmp_path / "rows.csv"
    one, two = {"one": lambda *_: 1}, {"two": lambda *_: 2}
    run(path, metrics=one | two, replicates=1)
    for changed in (None, one, one | two | {"three": lambda *_: 3}):
        with pytest.raises(ValueError, match=r"the metrics \['one', 'two'\]"):
            run(path, metrics=changed)
    assert {(row["one"], row["two"]) for row in run(path, metrics=two | one)} == {(1, 2)}


def test_failed_rows_are_replaced_only_on_request(tmp_path):
    target, path = tmp_path / "target.csv", tmp_path / "rows.csv"
    with contextlib.suppress(OSError):
        path.symlink_to(target)
    if not path.is_symlink():  # Windows needs a privilege for that, and Wine does nothing
        path = target
    first = run(path, shapes="kde", estimators={"mine": lambda X: 1 / 0})
    target.chmod(0o640)
    mode = target.stat().st_mode
    locked = []

    def mended(X):
        with pytest.raises(ValueError, match="another study"):
            run(path)
        locked.append(len(X))
        return gaussian(X)

    grid = {"shapes": "kde", "estimators": {"mine": mended}}
    assert run(path, **grid) == first
    rows = run(path, sizes=10, retry_failed=True, **grid)
    assert locked == [10, 10]
    assert rows[:2] == first[:2]
    assert [row["status"] for row in rows] == ["ok"] * 4
    with target.open() as file:
        lines = list(csv.DictReader(file))
    assert len(lines) == 8
    assert [line["n"] for line in lines if line["status"] == "failed"] == ["20", "20"]
    assert target.stat().st_mode == mode
    assert set(tmp_path.iterdir()) == {path, target}


def test_a_logpdf_that_failed_every_row_can_be_mended(tmp_path):
    broken = SimpleNamespace(rvs=stats.norm().rvs, logpdf=lambda x: 1 / 0)
    rows = run(tmp_path / "rows.csv", distributions={"mine": broken})
    assert {row["status"] for row in rows} == {"failed"}
    rows = run(tmp_path / "rows.csv", distributions={"mine": stats.norm()}, retry_failed=True)
    assert {row["status"] for row in rows} == {"ok"}


@pytest.fixture
def command(tmp_path, monkeypatch):
    (tmp_path / "own_study.py").write_text(
        "from scipy import stats\n"
        "truth = stats.logistic()\n"
        "def normal(X): return stats.norm(X.mean(), X.std())\n"
        "def size(estimate, truth, X): return len(X)\n"
        "def broken(X): raise RuntimeError('not yet')\n"
        "def noisy(X): raise RuntimeError('\\x1b[2J\\a\\x9b \\xe9')\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    common = ["study", "rows.csv", "--sizes=40", "--replicates=2", "--workers=1"]
    yield lambda flags: main([*common, *flags.split()])
    sys.modules.pop("own_study", None)


def test_the_command_takes_a_users_objects(command, capsys):
    flags = "--distribution own_study:truth --shapes= --metric rows=own_study:size --estimator"
    assert command(f"{flags} mine=own_study:broken") == 3
    assert "not yet" in capsys.readouterr().err
    assert command(f"{flags} mine=own_study:normal --retry-failed") == 0
    header, line = map(str.split, capsys.readouterr().out.splitlines())
    assert header[-2] == "rows"
    assert line[:4] == ["own_study:truth", "40", "mine", "2/2"]
    assert line[-4] == "40.0"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--estimator normal", "MODULE:NAME"),
        ("--estimator own_study.py:normal", "without the .py"),
        ("--estimator own_study:norml", "no attribute 'norml'"),
        ("--estimator own_study:truth.a", "must be a function"),
        ("--distribution own_study:normal", "needs logpdf"),
        ("--distribution gaussian:rho", "must be a number"),
        ("--distribution gamma --distribution gamma", "twice"),
    ],
)
def test_the_command_refuses_a_bad_reference(command, capsys, flags, words):
    assert command(flags) == 2
    assert words in capsys.readouterr().err


def test_a_module_may_have_the_name_of_a_family(command, tmp_path):
    (tmp_path / "lognormal.py").write_text("from own_study import truth\n")
    try:
        assert command("--distribution lognormal:truth --shapes kde --distances kl") == 0
    finally:
        sys.modules.pop("lognormal", None)


def test_the_command_says_once_that_the_shape_is_wrong(command, capsys):
    command("--distribution gaussian:rho=-0.95 --shapes mtp2 --max-iter 1")
    assert capsys.readouterr().err.count("mtp2core: warning: in 2 of 2 fits") == 1


def test_a_mixture_warns_once_a_study_and_marks_its_unconverged_rows(tmp_path):
    mixture = pytest.importorskip("mtp2core.sklearn").TotallyPositiveMixture
    with pytest.warns(mtp2core.ShapeWarning) as caught:
        rows = run(
            tmp_path / "study.csv",
            distributions="gaussian:rho=-0.95",
            sizes=[40],
            shapes=["kde"],
            estimators={"mixture": lambda X: mixture(1, max_iter=1, random_state=0).fit(X)},
        )
    [warning] = caught
    assert "2 of 4" in str(warning.message)
    assert [row["status"] for row in rows if row["shape"] == "mixture"] == ["unconverged"] * 2


@pytest.mark.parametrize("place", ["thread", "ended", "living"])
def test_seconds_count_what_an_estimator_starts(tmp_path, place):
    if place == "ended" and sys.platform == "win32":
        pytest.skip("Windows keeps no account of the processes that have ended")
    burn = "import time\nwhile time.thread_time() < 0.2: pass\n"
    with contextlib.ExitStack() as processes:

        def spreading(X):
            if place == "thread":
                with ThreadPoolExecutor(1) as pool:
                    pool.submit(exec, burn, {}).result()
            elif place == "ended":
                subprocess.run([sys.executable, "-c", burn], check=True)
            else:
                command = [sys.executable, "-uc", burn + "import sys; print(); sys.stdin.read()"]
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                processes.enter_context(subprocess.Popen(command, **pipes)).stdout.readline()
            return gaussian(X)

        grid = {"sizes": 10, "shapes": [], "replicates": 1, "estimators": {"mine": spreading}}
        [row] = run(tmp_path / "rows.csv", **grid)
    assert row["seconds"] > 0.15


def test_control_characters_reach_neither_the_file_nor_the_terminal(command, capsys, tmp_path):
    assert command("--shapes= --estimator own_study:noisy") == 3
    for text in (capsys.readouterr().err, (tmp_path / "rows.csv").read_text("utf-8")):
        assert r"\x1b[2J\x07\x9b é" in text
        assert text.replace("\n", "").isprintable()
