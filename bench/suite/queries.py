"""What a fitted density answers."""

import io
import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import nquad
from scipy.spatial import Delaunay

import mtp2core
from mtp2core import geometry

from . import samples

ROWS = 1_000_000
JOINT_ROWS = 100_000
LEVELS = (0.05, 0.5, 0.95)


def gaussian_tent(poles):
    """A Gaussian's log-density at random poles, by way of a file, which every release reads."""
    points = np.random.default_rng(0).standard_normal((poles, 2))
    heights = -(points**2).sum(axis=1) / 2
    header = {"format": "mtp2core", "version": 1, "tent": "simplices", "shape": "logconcave"}
    header |= {"loglik": 0, "gap": 0, "converged": True, "n_iter": 0, "n": poles, "names": None}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tent.npz")
        np.savez(
            path,
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            sample_cov=np.eye(2),
            points=points,
            heights=heights - np.log(geometry.tent_integral(points, heights)[0]),
            simplices=Delaunay(points).simplices,
        )
        return mtp2core.load(path)


class Queries:
    params = (("mtp2", "llc"),)
    param_names = ("shape",)

    def setup(self, shape):
        self.density = mtp2core.fit(samples.gaussian(30), shape=shape)
        self.queries = self.density.sample(ROWS, rng=0)

    def time_logpdf(self, shape):
        self.density.logpdf(self.queries)

    def time_sample(self, shape):
        self.density.sample(ROWS, rng=0)

    def time_marginal(self, shape):
        self.density.marginal(0).ppf(np.linspace(0.1, 0.9, 9))

    def time_smoothed(self, shape):
        self.density.smoothed().logpdf(self.queries[:20])


class JointQueries:
    """Those that cut a planar tent, by the number of its triangles. A pole brings about two."""

    params = ((10, 1000, 20_000),)
    param_names = ("triangles",)

    def setup(self, triangles):
        self.density = gaussian_tent(triangles // 2 + 3)
        self.rows = self.density.sample(JOINT_ROWS, rng=0)

    def time_cdf(self, triangles):
        self.density.cdf(self.rows, n_threads=1)

    def time_rosenblatt(self, triangles):
        self.density.rosenblatt(self.rows, n_threads=1)

    def time_conditional_mean(self, triangles):
        self.density.conditional_mean(1, self.rows[:, 0], n_threads=1)


def require(name):
    if not hasattr(mtp2core.Density, name):
        raise NotImplementedError  # asv takes this for a skip, on a release that lacks the name


class Gradients:
    params = Queries.params
    param_names = Queries.param_names

    def setup(self, shape):
        require("grad_logpdf")
        Queries.setup(self, shape)

    def time_grad_logpdf(self, shape):
        self.density.grad_logpdf(self.queries)

    def time_grad_logpdf_with_tails(self, shape):
        self.density.with_tails().grad_logpdf(self.queries)


class InverseRosenblatt:
    params = JointQueries.params
    param_names = JointQueries.param_names

    def setup(self, triangles):
        require("inverse_rosenblatt")
        self.density = gaussian_tent(triangles // 2 + 3)
        self.uniforms = np.random.default_rng(0).random((JOINT_ROWS, 2))

    def time_inverse_rosenblatt(self, triangles):
        self.density.inverse_rosenblatt(self.uniforms, n_threads=1)


class Predictions:
    """Three quantiles of the last column for each row: 10,000 rows in the plane, and else 100."""

    params = ((2, 3, 4),)
    param_names = ("d",)

    def setup(self, d):
        require("conditional_ppf")
        rng = np.random.default_rng(0)
        self.density = mtp2core.fit(rng.normal(size=(100, d)) + rng.normal(size=(100, 1)))
        self.tailed = self.density.with_tails(0.2)
        self.given = self.tailed.sample(10_000 if d == 2 else 100, rng=0)[:, :-1]
        self.file = io.BytesIO()
        self.density.save(self.file)

    def time_conditional_ppf(self, d):
        self.density.conditional_ppf(-1, self.given, LEVELS, n_threads=1)

    def time_conditional_ppf_with_tails(self, d):
        self.tailed.conditional_ppf(-1, self.given, LEVELS, n_threads=1)

    def time_conditional_mean_with_tails(self, d):
        self.tailed.conditional_mean(-1, self.given, n_threads=1)

    def time_automatic_tails(self, d):
        self.file.seek(0)  # a density remembers its share, so each call takes a new one
        mtp2core.load(self.file).with_tails("auto")


class LowLevel:
    """A C caller: QUADPACK on a square inside the support."""

    params = Queries.params
    param_names = Queries.param_names

    def setup(self, shape):
        require("low_level_logpdf")
        density = mtp2core.fit(samples.gaussian(30), shape=shape)
        self.logpdf = density.low_level_logpdf()
        self.square = density.mean()[:, None] + [-0.3, 0.3]

    def time_nquad(self, shape):
        nquad(self.logpdf, self.square, opts={"epsabs": 1e-5})
