"""Plain twins of the integral kernel: one in mpmath, and one in vectorised NumPy."""

from functools import cache
from itertools import combinations_with_replacement
from math import factorial

import mpmath
import numpy as np

SERIES_SPREAD = 1.5
SERIES_TERMS = 17


def exact_derivatives(heights):
    """Value, gradient and Hessian on the unit simplex, by the defining recursion in mpmath."""

    @cache
    def divided(nodes):
        if nodes[0] == nodes[-1]:
            return mpmath.exp(nodes[0]) / factorial(len(nodes) - 1)
        return (divided(nodes[1:]) - divided(nodes[:-1])) / (mpmath.mpf(nodes[-1]) - nodes[0])

    def at(*more):
        return float(divided(tuple(sorted((*heights, *more)))))

    heights = [float(height) for height in heights]
    with mpmath.workdps(40 + 20 * (len(heights) + 2)):  # each level may cancel 20 digits
        hessian = np.array([[at(a, b) for a in heights] for b in heights])
        return at(), np.array([at(a) for a in heights]), hessian + np.diag(np.diag(hessian))


def divided_exp(nodes):
    """exp[row] for each sorted row: a series where the row is close, else the recursion."""
    k = nodes.shape[1]
    if k == 1 or len(nodes) == 0:
        return np.exp(nodes[:, 0])
    spread, result = nodes[:, -1] - nodes[:, 0], np.empty(len(nodes))
    close = spread < SERIES_SPREAD
    middle = (nodes[close, 0] + nodes[close, -1]) / 2
    offsets = np.ascontiguousarray(nodes[close].T - middle)
    chain = np.zeros_like(offsets)
    for degree in range(SERIES_TERMS + k - 2, k - 2, -1):
        carried = 1 / factorial(degree)
        for link, offset in zip(chain, offsets, strict=True):
            link *= offset
            link += carried
            carried = link
    result[close] = np.exp(middle) * chain[-1]
    far = nodes[~close]
    result[~close] = (divided_exp(far[:, 1:]) - divided_exp(far[:, :-1])) / spread[~close]
    return result


class NumpyIntegral:
    """An `Integral` with one Hessian position for each pair of corners of each simplex."""

    def __init__(self, points, simplices):
        corners = points[simplices]
        self.simplices = simplices
        self.determinants = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        self.sides = list(combinations_with_replacement(range(simplices.shape[1]), 2))
        self.pairs = np.ascontiguousarray(
            np.concatenate([simplices[:, side] for side in self.sides]), np.int32
        )

    def __call__(self, heights, gradient, hessian):
        at_corners, count = heights[self.simplices], len(self.simplices)
        rows = np.zeros(self.simplices.shape)
        for position, (i, j) in enumerate(self.sides):
            nodes = np.sort(np.hstack([at_corners, at_corners[:, [i, j]]]), axis=1)
            entry = self.determinants * divided_exp(nodes)
            hessian[position * count : (position + 1) * count] = entry * (1 + (i == j))
            rows[:, i] += entry
            rows[:, j] += entry
        gradient[:] = np.bincount(self.simplices.ravel(), rows.ravel(), len(heights))
        return gradient.sum()
