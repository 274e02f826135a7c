"""Integrals over all of space, of several non-negative functions at once.

A cell is a simplex in homogeneous coordinates (x·w, w). Corners with w = 0 lie at infinity, so one
rule and one bisection serve bounded and unbounded cells alike.
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from .._mesh.qhull import convex_hull
from .._utils.typing import Floats, Indices

Integrand = Callable[[Floats], Floats]  # (m, d) points to (k, m) values
Targets = Callable[[Floats], Floats]  # (k,) integrals to the (k,) errors that are allowed

BUDGET = 1 << 22  # evaluations; about a second
MAX_ROUNDS = 200  # of bisection; by then a cell at a singularity is as small as rounding
FEW_CELLS = 256  # below it an error estimate could pass by missing a feature altogether
MARGINS = 0.5 ** np.arange(30)  # down to the gap that 10⁹ rows leave
SCRAMBLINGS = 8  # independent Sobol' sequences, whose spread gives the standard error
TAIL_FREEDOM = 4  # degrees of freedom of the Student law that the Sobol' points follow


def space_cells(d: int) -> Floats:
    """(2^d, d + 1, d + 1) orthants about the origin."""
    return np.array([np.diag([*signs, 1.0]) for signs in itertools.product((-1, 1), repeat=d)])


def line_cells(cuts: Floats) -> Floats:
    """The intervals between points of the line, which shrink towards the outer two from outside.

    A truth's support often ends a hair beyond a fit's, where no node of a long cell would fall.
    """
    cuts = np.unique(np.concatenate([cuts, cuts.min() - MARGINS, cuts.max() + MARGINS]))
    corners = np.vstack([[-1, 0], np.column_stack([cuts, np.ones(len(cuts))]), [1, 0]])
    return np.stack([corners[:-1], corners[1:]], axis=1)


def polytope_cells(points: Floats, simplices: Indices | None) -> Floats:
    """Cells that have the boundary of the points' hull, which holds the origin, among their faces.

    The inside is tiled by `simplices`, or else by a fan from the origin.
    """
    d = points.shape[1]
    hull = convex_hull(points, "Qt Q12")
    if hull is None:  # any tiling is right; one that misses the boundary only costs more
        return space_cells(d)
    facets = np.sort(hull.simplices, axis=1)
    finite = np.column_stack([points, np.ones(len(points))])
    near, far = finite[facets], finite[facets] * np.append(np.ones(d), 0)
    if simplices is None:
        inside = np.concatenate([near, np.tile(np.eye(d + 1)[d], (len(near), 1, 1))], axis=1)
    else:
        inside = finite[simplices]
    beyond = [np.concatenate([near[:, : k + 1], far[:, k:]], axis=1) for k in range(d)]
    return np.concatenate([inside, *beyond])


@cache
def _gauss_rule(d: int, order: int) -> tuple[Floats, Floats]:
    """Stroud's conical product rule: barycentric nodes, and weights that sum to 1 / d!."""
    nodes, weights = np.ones((1, 1)), np.ones(1)
    for power in range(d):
        roots, masses = roots_jacobi(order, 0, power)
        share = np.repeat((roots + 1) / 2, len(nodes))[:, None]
        nodes = np.hstack([np.tile(nodes, (order, 1)) * share, 1 - share])
        weights = np.outer(masses / 2 ** (power + 1), weights).ravel()
    return nodes, weights


def _bisect(cells: Floats) -> Floats:
    """Both halves of each cell, cut across its longest edge."""
    first, second = np.triu_indices(cells.shape[1], 1)
    longest = ((cells[:, first] - cells[:, second]) ** 2).sum(axis=2).argmax(axis=1)
    each, first, second = np.arange(len(cells)), first[longest], second[longest]
    halves = np.stack([cells, cells])
    middles = (cells[each, first] + cells[each, second]) / 2
    halves[0, each, first] = halves[1, each, second] = middles
    return np.concatenate(halves)


def adaptive(integrand: Integrand, cells: Floats, targets: Targets) -> tuple[Floats, Floats]:
    """The integrals and their errors: the summed differences between two Gauss rules."""
    d = cells.shape[1] - 1
    (rough_nodes, rough), (fine_nodes, fine) = _gauss_rule(d, 2), _gauss_rule(d, 3)
    nodes = np.vstack([rough_nodes, fine_nodes])

    def measure(cells: Floats) -> tuple[Floats, Floats]:
        homogeneous = (nodes @ cells).reshape(-1, d + 1)
        scales = 1 / homogeneous[:, d]
        values = integrand(homogeneous[:, :d] * scales[:, None]) * scales ** (d + 1)
        values = values.reshape(len(values), len(cells), -1)
        volumes = np.abs(np.linalg.det(cells))
        sums = values[..., len(rough) :] @ fine * volumes
        return sums, np.abs(sums - values[..., : len(rough)] @ rough * volumes)

    while len(cells) < FEW_CELLS:
        cells = _bisect(cells)
    sums, errors = measure(cells)
    spent = len(cells) * len(nodes)
    for _ in range(MAX_ROUNDS):
        allowed = targets(sums.sum(axis=1))[:, None]
        failing = errors.sum(axis=1) > allowed[:, 0]
        if spent >= BUDGET or not failing.any():
            break
        blame = (errors[failing] / allowed[failing]).sum(axis=0)
        split = blame >= blame.mean() / 2
        halves = _bisect(cells[split])
        new_sums, new_errors = measure(halves)
        cells = np.concatenate([cells[~split], halves])
        sums = np.hstack([sums[:, ~split], new_sums])
        errors = np.hstack([errors[:, ~split], new_errors])
        spent += len(halves) * len(nodes)
    return sums.sum(axis=1), errors.sum(axis=1)


def quasi_random(integrand: Integrand, d: int, targets: Targets) -> tuple[Floats, Floats]:
    """The integrals and three standard errors, for functions that are of unit scale about 0."""
    from scipy.stats import chi2, multivariate_t, norm, qmc

    law = multivariate_t(np.zeros(d), df=TAIL_FREEDOM)
    engines = [qmc.Sobol(d + 1, seed=seed) for seed in range(SCRAMBLINGS)]

    def total(engine: qmc.Sobol, size: int) -> Floats:
        uniform = engine.random(size) + 2.0**-31  # Sobol' points are multiples of 2^-30, from 0
        radii = np.sqrt(TAIL_FREEDOM / chi2.ppf(uniform[:, :1], TAIL_FREEDOM))
        points = norm.ppf(uniform[:, 1:]) * radii
        return integrand(points) @ np.exp(-law.logpdf(points))

    size = 1 << 11
    totals = np.array([total(engine, size) for engine in engines])
    while True:
        means = totals.mean(axis=0) / size
        errors = 3 * totals.std(axis=0, ddof=1) / size / np.sqrt(SCRAMBLINGS)
        if (errors <= targets(means)).all() or 8 * size * SCRAMBLINGS > BUDGET:
            return means, errors
        totals += [total(engine, size) for engine in engines]
        size *= 2
