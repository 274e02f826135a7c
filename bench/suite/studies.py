"""Simulation studies: their distributions, distances, rows and reports."""

import inspect
import io
import itertools
import tempfile
from pathlib import Path

import numpy as np

import mtp2core
from mtp2core import metrics, study

DRAWS = 100_000


def run(**grid):
    """A study in one worker, into a new file, since an old one would only resume."""
    with tempfile.TemporaryDirectory() as folder:
        return study.run(Path(folder, "rows.csv"), workers=1, progress=False, **grid)


class Distributions:
    params = (("logistic:d=3", "t:d=3,rho=0.5", "lognormal:d=3,rho=0.5"),)
    param_names = ("name",)

    def setup(self, name):
        try:
            self.truth = study.distribution(name)
        except ValueError:
            raise NotImplementedError from None  # asv skips a release that lacks it
        self.points = study.draw(name, DRAWS, 0)

    def time_draw(self, name):
        study.draw(name, DRAWS, 0)

    def time_logpdf(self, name):
        self.truth.logpdf(self.points)


class Distances:
    """From a fit of 10,000 gamma rows to their distribution."""

    params = (("logconcave", "mtp2"), (2, 3))
    param_names = ("shape", "d")
    timeout = 180

    def setup(self, shape, d):
        name = f"gamma:d={d}"
        self.truth = study.distribution(name)
        self.density = mtp2core.fit(study.draw(name, 10_000, 0), shape=shape, n_threads=1)

    def time_hellinger(self, shape, d):
        metrics.hellinger(self.density, self.truth)

    def time_distances(self, shape, d):
        metrics.distances(self.density, self.truth)


class KernelRow:
    """One row of the `kde` baseline, with its four distances."""

    params = ((2, 3), (1000, 100_000))
    param_names = ("d", "n")

    def time_row(self, d, n):
        run(distributions=f"gamma:d={d}", sizes=n, shapes="kde", replicates=1)


class QuickRows:
    """200 rows of milliseconds each, which show the study's own cost, and that of a time limit."""

    params = ((None, 60),)
    param_names = ("time_limit",)

    def setup(self, time_limit):
        self.options = {"time_limit": time_limit} if time_limit else {}
        if not self.options.keys() <= inspect.signature(study.run).parameters.keys():
            raise NotImplementedError

    def time_rows(self, time_limit):
        run(distributions="laplace:d=1", sizes=20, shapes="mtp2", replicates=200, **self.options)


class Reports:
    """On 3,000 rows: two distributions, five sizes, three shapes and 100 replicates."""

    def setup(self):
        if not hasattr(study, "plot"):
            raise NotImplementedError
        grid = itertools.product("ab", 10 ** np.arange(2, 7), ("mtp2", "llc", "kde"), range(100))
        rng = np.random.default_rng(0)
        self.rows = [
            {"distribution": name, "n": int(n), "shape": shape, "replicate": number}
            | {"status": "ok", "hellinger": n**-0.4 * rng.uniform(0.9, 1.1)}
            for name, n, shape, number in grid
        ]

    def time_rates(self):
        study.rates(self.rows, sizes=(1000, 100_000))

    def time_plot(self):
        study.plot(self.rows).savefig(io.BytesIO(), format="png")
