"""Queries that cut a planar tent, by the number of its triangles."""

import numpy as np

import mtp2core
from mtp2core._mesh.qhull import upper_hull
from mtp2core._mesh.simplex_tent import SimplexTent

ROWS = 100_000


class JointQueries:
    params = ((10, 1000, 20_000),)
    param_names = ("triangles",)

    def setup(self, triangles):
        """A Gaussian's log-density at random poles, each of which brings about two triangles."""
        points = np.random.default_rng(0).standard_normal((triangles // 2 + 3, 2))
        heights = -(points**2).sum(axis=1) / 2
        tent = SimplexTent.normalised(points, heights, upper_hull(points, heights))
        facts = {"loglik": 0, "gap": 0, "converged": True, "n_iter": 0, "n": len(points)}
        self.density = mtp2core.Density(
            tent, shape="logconcave", names=None, sample_cov=np.eye(2), **facts
        )
        self.rows = self.density.sample(ROWS, rng=0)

    def time_cdf(self, triangles):
        self.density.cdf(self.rows, n_threads=1)

    def time_rosenblatt(self, triangles):
        self.density.rosenblatt(self.rows, n_threads=1)

    def time_conditional_mean(self, triangles):
        self.density.conditional_mean(1, self.rows[:, 0], n_threads=1)
