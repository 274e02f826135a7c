"""The paper's algorithm for the plane, in plain NumPy and SciPy. It uses nothing of mtp2core.

Frank–Wolfe with the step 2 / (k + 1), a linear program for each step, and subgradients from Qhull.
The paper's linear program is unbounded, so the heights are kept in a box.
"""

import time

import harness  # noqa: F401  (it finds the twin)
import numpy as np
from integral_twins import divided_exp
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

BOX = (-6.0, 3.0)  # nats around the uniform density; it holds the estimate of a Gaussian sample
MAX_GRID = 2_000_000  # points; the linear program would take gigabytes
EDGE = 1e-9  # a grid point this close to the support is in it


def fit(X, seconds, resolution=None):
    """(best log-likelihood, steps) after `seconds`: MTP2, or LLC if there is a resolution."""
    deadline = time.perf_counter() + seconds
    lines, ranks, inside, moves = _lattice(X, resolution) if resolution else _grid(X)
    table = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    points = np.column_stack([line[at] for line, at in zip(lines, inside.nonzero(), strict=True)])
    weights = np.bincount(table[ranks], minlength=len(points)) / len(X)
    rows = sparse.vstack([_rows(table, *pair) for pair in moves])

    uniform = -np.log(ConvexHull(points).volume)
    heights, best, steps = np.full(len(points), uniform), uniform, 0
    while True:
        gradient, tent = _tent(points, heights, weights > 0)
        best = max(best, weights[weights > 0] @ tent - np.log(gradient.sum()))
        if (left := deadline - time.perf_counter()) <= 0:
            return best, steps
        vertex = linprog(
            gradient - weights,
            A_ub=-rows,
            b_ub=np.zeros(rows.shape[0]),
            bounds=tuple(uniform + np.array(BOX)),
            options={"time_limit": left},
        )
        if not vertex.success:
            return best, steps
        steps += 1
        heights += 2 / (steps + 1) * (vertex.x - heights)


def _grid(X):
    lines, ranks = zip(*(np.unique(column, return_inverse=True) for column in X.T), strict=True)
    if (size := len(lines[0]) * len(lines[1])) > MAX_GRID:
        raise MemoryError(f"its grid would have {size:,} points")
    inside = np.ones((len(lines[0]), len(lines[1])), bool)
    for a, b, c in ConvexHull(np.vstack([X, X.min(0), X.max(0)])).equations:
        inside &= a * lines[0][:, None] + b * lines[1] + c <= EDGE
    return lines, ranks, inside, [((1, 0), (0, 1))]


def _lattice(X, resolution):
    whole = np.rint(X / resolution).astype(int)
    ranks = tuple((whole - whole.min(0)).T)
    across, up = (np.arange(rank.max() + 1) for rank in ranks)
    lag, lags = across[:, None] - up, ranks[0] - ranks[1]
    inside = (lags.min() <= lag) & (lag <= lags.max())
    moves = [((1, 0), (0, 1)), ((-1, -1), (1, 0)), ((-1, -1), (0, 1))]
    return (across * resolution, up * resolution), ranks, inside, moves


def _rows(table, u, v):
    """y(x) + y(x + u + v) − y(x + u) − y(x + v), wherever all four are points."""
    padded, here = np.pad(table, 1, constant_values=-1), np.argwhere(table >= 0) + 1
    stencils = np.column_stack([padded[tuple((here + step).T)] for step in (0, np.add(u, v), u, v)])
    stencils = stencils[(stencils >= 0).all(1)]
    count = len(stencils)
    entries = np.tile([1.0, 1, -1, -1], count), stencils.ravel(), 4 * np.arange(count + 1)
    return sparse.csr_array(entries, (count, table.max() + 1))


def _tent(points, heights, observed):
    """A subgradient of the integral of exp(tent), and the tent at the observed points."""
    keel = [*points.mean(0), heights.min() - 1]
    hull = ConvexHull(np.vstack([np.column_stack([points, heights]), keel]))
    upper = (hull.equations[:, 2] > EDGE) & (hull.simplices < len(points)).all(1)
    triangles, planes = hull.simplices[upper], hull.equations[upper]
    sizes = abs(np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]))
    gradient = np.zeros(len(points))
    for corner in triangles.T:
        nodes = np.sort(heights[np.column_stack([triangles, corner])], axis=1)
        gradient += np.bincount(corner, sizes * divided_exp(nodes), len(points))
    tent = (-(points[observed] @ planes[:, :2].T + planes[:, 3]) / planes[:, 2]).min(1)
    return gradient, tent
