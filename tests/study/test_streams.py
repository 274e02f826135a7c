"""Every row has its own random numbers, the same wherever it runs."""

import importlib
import random
import time
from collections import deque

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc
from scipy.stats.sampling import NumericalInversePolynomial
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


def held_streams():
    """Metrics that each draw from something that was made once, outside the study."""
    first, second, third, fourth, fifth, sixth, seventh = map(np.random.default_rng, range(7))
    seeds, bits, sobol = np.random.SeedSequence(7), np.random.Philox(8), qmc.Sobol(1, seed=9)
    queue = deque([third])
    sampler = NumericalInversePolynomial(stats.norm(), random_state=seventh, u_resolution=1e-5)

    class Slotted:
        __slots__ = ("held",)

    class Shared:
        held = fifth

        def __call__(self, *_):
            return self.held.random()

    class Closed:
        def __call__(self, *_):
            return sixth.random()

    slotted = Slotted()
    slotted.held = fourth
    return {
        "sobol": lambda *_: qmc.Sobol(1, seed=first).random(1)[0, 0],
        "spawn": lambda *_: second.spawn(1)[0].random(),
        "seeds": lambda *_: np.random.default_rng(seeds.spawn(1)[0]).random(),
        "bits": lambda *_: np.random.Generator(bits).random(),
        "engine": lambda *_: sobol.random(1)[0, 0],
        "deque": lambda *_: queue[0].random(),
        "slot": lambda *_: slotted.held.random(),
        "class": Shared(),
        "method": Closed(),
        "compiled": lambda *_: sampler.rvs(),
    }


def test_whatever_is_held_gives_each_row_its_own_numbers(tmp_path):
    metrics = held_streams()
    grid = {"shapes": "kde", "distances": [], "metrics": metrics}
    rows = timeless(run(tmp_path / "serial.csv", **grid))
    assert timeless(run(tmp_path / "workers.csv", workers=2, **grid)) == rows
    for name, untouched in held_streams().items():
        assert len({row[name] for row in rows}) == len(rows), name
        assert metrics[name]() == untouched(), name


def test_a_generator_in_another_module_or_in_the_estimate(tmp_path, monkeypatch):
    (tmp_path / "own_noise.py").write_text("import numpy\nrng = numpy.random.default_rng(0)\n")
    monkeypatch.syspath_prepend(tmp_path)
    noise = importlib.import_module("own_noise")
    law = stats.norm()
    law.random_state = np.random.default_rng(1)
    metrics = {"module": lambda *_: noise.rng.random(), "estimate": lambda e, t, X: e.rvs()}
    grid = {"shapes": [], "estimators": {"mine": lambda X: law}, "metrics": metrics}
    rows = run(tmp_path / "all.csv", distances=[], **grid)
    assert len({row[name] for row in rows for name in metrics}) == 8
    assert timeless(run(tmp_path / "part.csv", distances=[], sizes=20, **grid)) == timeless(
        rows[2:]
    )


def test_a_seed_sequence_that_is_used_as_a_seed_stays_one(tmp_path):
    seeds = np.random.SeedSequence(5)
    metrics = {"fixed": lambda *_: np.random.default_rng(seeds).random()}
    rows = run(tmp_path / "rows.csv", shapes="kde", distances=[], metrics=metrics)
    assert {row["fixed"] for row in rows} == {np.random.default_rng(5).random()}
