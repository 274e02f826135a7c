"""Turn any heights and multipliers into a proven bound on the log-likelihood.

Let u interpolate the heights y, let g and H be the gradient and Hessian of its integral, and let
m = weights + rowsᵀ·multipliers. For a piecewise-linear tilt t ≥ −1 put q = exp(u)(1 + t). Its
hat-function moments are g + Ht, and exp(u*) ≥ q u* + q − q log q for every u*. Integrating, with
log(1 + t) ≤ t, any feasible heights y* of mass at most 1 have

    weights·y* ≤ m·y* ≤ 1 − Σg + (g + Ht)·y + tᵀHt + r·y*,   where r = m − g − Ht.

The tilt makes r vanish wherever it can, and what is left is charged at the range of y*.
"""

import numpy as np

from .._kernels.moments import match
from .._utils.typing import Floats
from .problem import Problem, Solution

NEGLIGIBLE = 1e-9  # nats; unmatched moments that cost less than this are not worth a sweep
MAX_SWEEPS = 400  # a sweep gains a constant factor, which is smaller in high dimension
MOST_TILT = 10.0  # a larger one costs more than leaving the excess at the top of the tent
SHARES = (1e-13, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)


def corner_depth(d: int, least_weight: float, bound: float) -> float:
    """How many nats the MLE can fall below its top, anywhere on the sample's hull.

    No corner of that hull is lighter than `least_weight`. With the sample in a box of unit sides,
    `bound` is any upper bound on its log-likelihood. docs/method.md derives both terms.
    """
    top = min(bound + d, 700.0)
    return float(min(d / least_weight, 2 * d * np.exp(top / 2) * np.sqrt(2 / least_weight)))


def depth_bound(d: int, least_weight: float, bound: float) -> float:
    """The same anywhere on its support, where each point comes of d (d + 1) points of the hull."""
    return d * (d + 1) * corner_depth(d, least_weight, bound)


def upper_bound(problem: Problem, solution: Solution, depth: float) -> float:
    """Bound weights·y over heights y that could be an MLE's.

    They meet the rows, have a mass of at most 1, span at most `depth` nats, and have a top within
    d of weights·y.
    """
    heights, pairs, weights = solution.heights, problem.integral.pairs, problem.weights
    d = problem.points.shape[1]
    gradient, hessian = np.empty(len(heights)), np.empty(len(pairs))
    mass = problem.integral(heights, gradient, hessian)
    least = np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        target = weights + np.maximum(solution.multipliers, 0) @ problem.constraints
        tilt, gained = match(
            pairs, hessian, target - gradient, MOST_TILT, NEGLIGIBLE / depth, MAX_SWEEPS
        )
        for share in SHARES:
            # Shrinking q by a share turns small deficits into excesses, which are cheap.
            moments = (1 - share) * (gradient + gained)
            left = target - moments
            # r·y* = Σr·top − r·(top − y*), and the top is weights·y* plus 0 to d. So a deficit of
            # up to a share of the weights costs d times that share, and the rest is at `depth`.
            deficit = np.maximum(-left - share * weights, 0).sum()
            charge = d * (max(left.sum(), 0.0) + share) + depth * deficit
            curvature = ((tilt - share * (1 + tilt)) * (moments - gradient)).sum()
            bound = 1 - mass + (moments * heights).sum() + curvature + charge
            if left.sum() < 1 and bound / (1 - left.sum()) < least:
                least = float(bound / (1 - left.sum()))
            if deficit == 0:
                break
    return least


def unconstrained_bound(problem: Problem, heights: Floats) -> float:
    """The bound of a problem with no constraints, from heights near its solution.

    The tilt is then Newton's step, so a few of them solve the problem with no factorisation.
    """
    gradient, hessian = np.empty(len(heights)), np.empty(len(problem.integral.pairs))
    heights = heights - np.log(problem.integral(heights))
    least = np.inf
    for _ in range(12):
        bound = upper_bound(problem, Solution(heights, np.empty(0), False), problem.depth)
        if least - bound <= NEGLIGIBLE:
            break
        least = bound
        problem.integral(heights, gradient, hessian)
        excess = problem.weights - gradient
        tilt = match(problem.integral.pairs, hessian, excess, MOST_TILT, NEGLIGIBLE, MAX_SWEEPS)[0]
        heights = heights + np.log1p(np.maximum(tilt, -0.9))
    return min(least, bound)
