"""Densities built straight from tents, so that their tests need no solver."""

import itertools

import numpy as np

from mtp2core import Density
from mtp2core._mesh.lattice import Lattice
from mtp2core._mesh.lattice_tent import LatticeTent
from mtp2core._mesh.qhull import upper_hull
from mtp2core._mesh.simplex_tent import SimplexTent


def wrap(tent, names=None, sample_cov=None, shape="logconcave"):
    sample_cov = 1.2 * tent.moments()[1] if sample_cov is None else sample_cov
    facts = {"loglik": -1.0, "gap": 0.0, "converged": True, "n_iter": 1, "n": 50}
    return Density(tent, shape=shape, names=names, sample_cov=sample_cov, **facts)


def tent_over(points, heights, **options):
    points, heights = np.array(points, float), np.array(heights, float)
    return wrap(SimplexTent.normalised(points, heights, upper_hull(points, heights)), **options)


def scattered(d, count=25, **options):
    """A skewed, correlated tent on random poles."""
    points = np.random.default_rng(d).standard_normal((count, d))
    heights = 0.4 * points[:, 0] - (points**2).sum(axis=1) / 2
    return tent_over(points + 0.5 * points[:, :1], heights, **options)


def tilted_box(rates, **options):
    """exp(−rates · x) on the unit cube: independent truncated exponentials."""
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=len(rates))))
    return tent_over(corners, -corners @ rates, **options)


def flat_simplex(d):
    """The first d coordinates of a flat Dirichlet."""
    return tent_over(np.eye(d + 1, d), np.zeros(d + 1))


def on_lattice(rows, height, **options):
    """The tent of height(points) on the L♮ hull of integer rows, with steps of 0.5 from −1."""
    padded = np.pad(np.array(rows, np.int64), [(0, 0), (1, 0)])
    lattice = Lattice((padded[:, :, None] - padded[:, None]).max(axis=0))
    origin, step = np.full(lattice.d, -1.0), np.full(lattice.d, 0.5)
    heights = height(lattice.points.astype(float))
    heights -= np.log(LatticeTent(origin, step, lattice, heights).mass())
    return wrap(LatticeTent(origin, step, lattice, heights), shape="llc", **options)


def bowl(points):
    spread = ((points[:, :, None] - points[:, None]) ** 2).sum(axis=(1, 2))
    return points @ np.linspace(0, 2, points.shape[1]) - (points**2).sum(axis=1) / 2 - spread / 8
