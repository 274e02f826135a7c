"""The best L♮-concave heights on one lattice. Everything here is in lattice coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ... import _certificate
from ..._lattice import Lattice
from ..._problem import Problem
from ..._task import Task
from ..._tents.lattice import kuhn_integral
from ..._typing import Floats

BOWL_DEPTH = 8.0  # nats from the centre to the edge, along an axis
SLACK_ROUNDING = 4 * float(np.finfo(np.float64).eps)  # of a row's heights: no violation at all


@dataclass(frozen=True)
class Heights:
    """Normalised heights that meet the rows, however the solver ended.

    Attributes
    ----------
    ceiling
        A proven bound on `loglik` over all LLC densities, or inf if none was asked for.
    """

    values: Floats
    loglik: float
    ceiling: float
    converged: bool


def solve_heights(
    lattice: Lattice, weights: Floats, task: Task, tolerance: float, *, prove: bool
) -> Heights:
    """Come within `tolerance` nats of the best. A proof needs the lattice to be L(its weights)."""
    depth = _depth(lattice, weights) if prove else 1.0
    problem = Problem(
        points=lattice.points.astype(float),
        weights=weights,
        rows=lattice.rows(),
        integral=kuhn_integral(lattice, task.n_threads),
        bowl=bowl(lattice, weights),
        depth=depth,
    )
    solution = task.solve(problem, tolerance, task.proceed)
    values = _repaired(solution.heights, problem.rows, problem.bowl)
    values -= values.max()
    values -= np.log(problem.integral(values))
    ceiling = _certificate.ceiling(problem, solution, depth) if prove else np.inf
    return Heights(values, float(weights @ values), ceiling, solution.converged)


def bowl(lattice: Lattice, weights: Floats) -> Floats:
    """−Σ c_ij (x_i − x_j)² about the mean, over 0 ≤ i < j ≤ d: row (i, j) has the slack 2 c_ij."""
    d = lattice.d
    centred = np.zeros((len(lattice), d + 1))
    centred[:, 1:] = lattice.points - weights @ lattice.points
    widths = lattice.bounds + lattice.bounds.T + np.eye(d + 1)
    stiffness = 4 * BOWL_DEPTH / d / (widths + 2) ** 2
    laplacian = np.diag(stiffness.sum(axis=0)) - stiffness
    return -((centred @ laplacian) * centred).sum(axis=1)


def _depth(lattice: Lattice, weights: Floats) -> float:
    """How many nats the MLE can fall below its top on L(X).

    Up to shifts along (1, …, 1), a point of L(X) is a join of d + 1 meets of d sample points each.
    By submodularity, the depth of a meet or a join is at most the sum of its parts' depths.
    """
    d = lattice.d
    return d * (d + 1) * _certificate.depth_bound(d, float(weights[weights > 0].min()))


def _repaired(heights: Floats, rows: csr_array, bowl: Floats) -> Floats:
    """The blend with the least share of the bowl that meets every row."""
    shortfall = -(rows @ heights) - SLACK_ROUNDING * (abs(rows) @ abs(heights))
    odds = np.max(shortfall / (rows @ bowl), initial=0)
    return (heights + odds * bowl) / (1 + odds)
