"""Every row has its own random numbers, the same wherever it runs."""

import random
import time

import numpy as np
import pytest
from scipy import stats
from small_studies import run, timeless

from mtp2core import study

joblib = pytest.importorskip("joblib")

SOURCES = ("truth", "numpy", "python", "rng", "closure", "jitter")


def random_grid():
    held = np.random.default_rng(0)

    def slowly(estimate, truth, X):
        time.sleep(0.01)  # time for another thread to seed the generator, if it could
        return np.random.random()

    def jittered(X, rng):
        return stats.norm(rng.random() + np.random.random(), 2)

    own = stats.norm()
    own.random_state = np.random.default_rng(5)
    return {
        "distributions": {"own": own, "global": stats.norm(), "nested": "laplace:d=1"},
        "sizes": 10,
        "shapes": [],
        "estimators": {"one": jittered, "other": jittered},
        "metrics": {
            "truth": lambda e, t, X: t.logpdf(t.rvs(size=100)).mean(),
            "numpy": slowly,
            "python": lambda *_: random.random(),
            "rng": lambda e, t, X, *, rng: rng.random(),
            "closure": lambda *_: held.random(),
            "jitter": lambda e, t, X: e.mean(),
        },
    }


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return timeless(run(tmp_path_factory.mktemp("serial") / "rows.csv", **random_grid()))


def test_no_two_rows_share_their_draws(serial, tmp_path):
    assert {row["status"] for row in serial} == {"ok"}
    rows = serial + run(tmp_path / "rows.csv", seed=1, replicates=1, **random_grid())
    assert len({row[source] for row in rows for source in SOURCES}) == len(rows) * len(SOURCES)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_draws_do_not_depend_on_workers_or_on_resuming(serial, tmp_path, backend):
    run(tmp_path / "rows.csv", **random_grid() | {"distributions": {"global": stats.norm()}})
    with joblib.parallel_config(backend=backend):
        assert timeless(run(tmp_path / "rows.csv", workers=2, **random_grid())) == serial


def test_the_callers_generators_are_left_as_they_were(tmp_path):
    grid = random_grid() | {"replicates": 1}
    np.random.seed(3)
    random.seed(3)
    run(tmp_path / "rows.csv", **grid)
    assert np.random.random() == np.random.RandomState(3).random()
    assert random.random() == random.Random(3).random()
    assert grid["metrics"]["closure"]() == np.random.default_rng(0).random()


def test_a_truth_that_ignores_its_generator_has_fresh_samples_and_resumes(tmp_path):
    class Deaf:
        def __init__(self):
            self.law = stats.norm()
            self.logpdf = self.law.logpdf

        def rvs(self, size, random_state):
            return self.law.rvs(size)

    grid = {"distributions": {"deaf": Deaf()}, "metrics": {"first": lambda e, t, X: X[0, 0]}}
    run(tmp_path / "rows.csv", replicates=1, **grid)
    rows = run(tmp_path / "rows.csv", workers=2, **grid)
    assert len({row["first"] for row in rows}) == 4
    for row in rows:
        assert row["first"] == study.draw("deaf", row["n"], row["replicate"], truth=Deaf())[0, 0]
