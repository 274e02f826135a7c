"""The supports of the two estimates: the min-max convex hull and the L♮ hull."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.closure import rising_chain
from .._utils.checks import as_points
from .._utils.typing import Flags, Floats, Integers
from ._polytope import WALL_TOLERANCE, Extent, Polytope, bounding_box, require_walls

# These are in unit coordinates, in which the bounding box is [0, 1]^d.
COLLINEAR_TOLERANCE = WALL_TOLERANCE / 100  # a corner this near its neighbours' line is left out
REDUNDANCY_TOLERANCE = WALL_TOLERANCE / 10  # by which dropping a wall may enlarge the hull
ROUNDING_MARGIN = 1e-15  # a wall stays unless others imply it even when rounded this much
LEAST_SLOPE = 1e-5  # edges closer to an axis are all kept: each would seem to imply the others

Chains = dict[tuple[int, int], Integers]


def min_max_hull(X: ArrayLike) -> Polytope:
    """The smallest convex set that holds `X` and is closed under ∧ and ∨.

    It is the support of the MTP2 estimate, MMconv(X). Its walls are those of its projections on
    pairs of axes, so they take O(d² n + d n log n) time.

    Parameters
    ----------
    X : (n, d) array_like
        One point a row. A vector is d = 1.

    Returns
    -------
    Polytope

    Examples
    --------
    >>> from mtp2core.geometry import min_max_hull
    >>> hull = min_max_hull([[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2]])
    >>> hull
    <Polytope: 6 inequalities in 3 dimensions>
    >>> hull.contains([[6, 4, 1.5], [6, 4, 1.6]]).tolist()
    [True, False]
    """
    points = as_points(X, "X")
    d = points.shape[1]
    require_walls(d * (d + 1), d)
    low, sides = bounding_box(points)
    unit = np.ascontiguousarray(((points - low) / np.where(sides > 0, sides, 1)).T)
    chains = _chains(unit)
    touching = np.unique(np.concatenate([unit.argmin(1), unit.argmax(1), *chains.values()]))
    extent = Extent.around(unit.T[touching], low, sides)

    # The edge from `first` to `second` bounds axis `up` from above by a rising line in `across`.
    edges = [
        (across, up, first, second)
        for (across, up), chain in chains.items()
        for first, second in itertools.pairwise(chain)
    ]
    across, up, first, second = np.array(edges, np.int64).reshape(-1, 4).T
    run = points[second, across] - points[first, across]
    rise = points[second, up] - points[first, up]
    larger = np.maximum(run, rise)
    require_walls(len(edges), d)
    A = np.zeros((len(edges), d))
    A[np.arange(len(A)), up], A[np.arange(len(A)), across] = run / larger, -rise / larger
    offsets = (A * (points[first] - low)).sum(1)

    has_lower_facet, has_upper_facet = np.ones((2, d), bool)
    if extent.is_thick:
        middle = (unit[:, first] + unit[:, second]).T / 2
        rows = np.arange(len(A))
        needed = ~_implied(unit, chains, across, up, middle[rows, across], middle[rows, up])
        run, rise = run / sides[across], rise / sides[up]
        needed |= np.minimum(run, rise) < LEAST_SLOPE * np.maximum(run, rise)
        A, offsets = A[needed], offsets[needed]
        # A side of the box is a facet unless lying on it pins another coordinate.
        for (i, j), chain in chains.items():
            has_lower_facet[i] &= unit[j, chain[0]] > 0
            has_upper_facet[j] &= unit[i, chain[-1]] < 1
    A = np.vstack([0.0 - np.eye(d)[has_lower_facet], np.eye(d)[has_upper_facet], A])
    return Polytope(
        A, np.concatenate([np.zeros(d)[has_lower_facet], sides[has_upper_facet], offsets]), extent
    )


def _chains(unit: Floats) -> Chains:
    """For each pair of axes (i, j), the indices of the points at the corners of φᵢⱼ.

    φᵢⱼ is the least concave, non-decreasing function with x_j ≤ φᵢⱼ(x_i) at every point. These
    inequalities and the bounding box describe MMconv. `unit` is (d, n).
    """
    d, n = unit.shape
    chains, corners = {}, np.empty(n, np.int64)
    for i in range(d):
        order = np.argsort(unit[i])
        across = unit[i, order]
        for j in range(d):
            if j != i:
                size = rising_chain(across, unit[j].take(order), COLLINEAR_TOLERANCE, corners)
                chains[i, j] = order[corners[:size]]
    return chains


def _implied(
    unit: Floats, chains: Chains, across: Integers, up: Integers, x: Floats, y: Floats
) -> Flags:
    """Which edges of the `_chains` are redundant, by the test φₖⱼ(φᵢₖ(x)) ≤ y for a third axis k.

    Each edge has the axes i = `across` and j = `up`, and the midpoint (x, y). In a hull with
    volume, these are exactly the edges that are not facets.
    """
    d = len(unit)
    leaving = [np.flatnonzero(across == axis) for axis in range(d)]
    arriving = [np.flatnonzero(up == axis) for axis in range(d)]
    implied, between = np.zeros(len(x), bool), np.zeros(len(x))
    for via in range(d):
        others = [axis for axis in range(d) if axis != via]
        for i in others:
            chain, edges = chains[i, via], leaving[i]
            between[edges] = np.interp(x[edges] + ROUNDING_MARGIN, unit[i, chain], unit[via, chain])
        for j in others:
            chain, edges = chains[via, j], arriving[j]
            ceiling = np.interp(between[edges] + ROUNDING_MARGIN, unit[via, chain], unit[j, chain])
            implied[edges] |= (ceiling <= y[edges] + REDUNDANCY_TOLERANCE) & (across[edges] != via)
    return implied


def lnatural_hull(X: ArrayLike) -> Polytope:
    """The smallest L♮-convex set that holds `X`.

    It is the support of the LLC estimate, L(X): each coordinate, and each difference of two, stays
    within its range over `X`.

    Parameters
    ----------
    X : (n, d) array_like
        One point a row. A vector is d = 1.

    Returns
    -------
    Polytope

    Examples
    --------
    >>> from mtp2core.geometry import lnatural_hull
    >>> hull = lnatural_hull([[0, 0], [2, 1]])
    >>> hull.vertices.round(9).tolist()
    [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [2.0, 1.0]]
    >>> round(hull.volume, 9)
    1.0
    """
    points = as_points(X, "X")
    d = points.shape[1]
    require_walls(d * (d + 1), d)
    low, sides = bounding_box(points)
    # With x_d = 0 as one more axis, every wall reads x_i − x_j ≤ bounds[i, j].
    columns = np.vstack([(points - low).T, np.zeros(len(points))])
    bounds = np.array([[(first - second).max() for second in columns] for first in columns])
    generators = (bounds - bounds[d]).T[:, :d]  # the largest point at which each x_j is least
    extent = Extent.around(generators / np.where(sides > 0, sides, 1), low, sides)

    needed = ~np.eye(d + 1, dtype=bool)
    if extent.is_thick:
        for via in range(d + 1):
            there, onward = bounds[:, [via]], bounds[[via]]
            longer = there + onward > bounds + COLLINEAR_TOLERANCE * np.minimum(
                sides.min(), there + onward
            )
            longer[via] = longer[:, via] = True
            needed &= longer
    i, j = np.nonzero(needed)
    axes = np.eye(d + 1, d)
    return Polytope(axes[i] - axes[j], bounds[i, j], extent)
