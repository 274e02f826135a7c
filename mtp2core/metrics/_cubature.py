"""Integrals over all of space, of several non-negative functions at once, by adaptive Gauss rules.

A cell is a simplex in homogeneous coordinates (x·w, w). Corners with w = 0 lie at infinity, so one
rule and one bisection serve bounded and unbounded cells alike.
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from .._utils.typing import Floats

Integrand = Callable[[Floats], Floats]  # (m, d) points to (k, m) values
Targets = Callable[[Floats], Floats]  # (k,) integrals to the (k,) errors that are allowed

MAX_ROUNDS = 200  # of bisection; by then a cell at a singularity is as small as rounding
FEW_CELLS = 256  # below it an error estimate could pass by missing a feature altogether
MARGINS = 0.5 ** np.arange(30)  # down to the gap that 10⁹ rows leave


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


def integrate(
    integrand: Integrand, cells: Floats, targets: Targets, budget: int
) -> tuple[Floats, Floats]:
    """The (k,) integrals over (count, d + 1, d + 1) cells, and their errors.

    An error is the summed difference between two Gauss rules. The cells that contribute most to it
    are bisected until the `targets` are met, or the next round would pass `budget` evaluations.
    """
    d = cells.shape[1] - 1
    (rough_nodes, rough), (fine_nodes, fine) = _gauss_rule(d, 2), _gauss_rule(d, 3)
    nodes = np.vstack([rough_nodes, fine_nodes])

    def measure(cells: Floats) -> tuple[Floats, Floats]:
        """The (k, count) integrals over each cell, and their errors."""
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
        if not failing.any():
            break
        excesses = (errors[failing] / allowed[failing]).sum(axis=0)
        split = excesses >= excesses.mean() / 2
        if spent + 2 * np.count_nonzero(split) * len(nodes) > budget:
            break
        halves = _bisect(cells[split])
        new_sums, new_errors = measure(halves)
        cells = np.concatenate([cells[~split], halves])
        sums = np.hstack([sums[:, ~split], new_sums])
        errors = np.hstack([errors[:, ~split], new_errors])
        spent += len(halves) * len(nodes)
    return sums.sum(axis=1), errors.sum(axis=1)
