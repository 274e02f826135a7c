"""LLC on a small lattice, and MTP2 on two-valued columns, which one solve gives exactly.

On a lattice, either estimate is linear on the Kuhn simplices. So the triangulation and all the
cuts are known in advance, and the relaxation is the problem itself.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from .._mesh.lattice import Lattice, count_points, difference_bounds
from .._mesh.lattice_tent import LatticeTent, kuhn_integral
from .._sample.checked import Sample
from .._sample.light import FAINT
from .._sample.spacing import find_spacing, misfit
from .._solvers.certificate import depth_bound, upper_bound
from .._solvers.problem import Problem
from .._task import EXACT, Estimate, Task
from .._utils.typing import Floats, Integers
from . import limits

STEEP = 1e4  # nats a step; more than a fit of rows that are not faint has anywhere that matters
STALLED = "the solver stalled, as it can when the weights span many orders of magnitude"


def estimate_two_valued(sample: Sample, task: Task) -> Estimate:
    """The MTP2 estimate, which is the LLC estimate of the columns rescaled to 0 and 1."""
    step = sample.high - sample.low
    bounds = _whole(difference_bounds(sample.points, sample.low, step, task.n_threads))
    if count_points(bounds, room := limits.most_points(sample.d)) > room:
        raise limits.refusal("the min-max closure of", bounds)
    lattice = Lattice(bounds)
    heights, bound = _solve(lattice, _weights(lattice, sample, step, task), task)
    log_cell = np.log(step).sum()
    tent = LatticeTent(sample.low, step, lattice, heights - log_cell)
    loglik = sample.loglik(tent, task.n_threads)
    return Estimate(tent, loglik, bound - log_cell, task.tol or EXACT, STALLED)


def estimate_llc(sample: Sample, task: Task) -> Estimate | None:
    """The LLC estimate of rows within rounding of a small lattice. None for any other rows."""
    extents = difference_bounds(sample.points, sample.low, np.ones(sample.d), task.n_threads)
    room = limits.lattice_points(sample.d, task.tol)
    finest = (extents + extents.T).max() / room
    spacing = find_spacing(sample.points, sample.low, sample.high, finest, task.n_threads)
    if spacing is None:
        return None
    bounds = _whole(extents / spacing.step)
    if count_points(bounds, room) > room or not (lattice := Lattice(bounds)).has_volume:
        return None
    origin, step = sample.low, np.full(sample.d, spacing.step)
    log_cell = np.log(step).sum()
    weights = _weights(lattice, sample, step, task)

    allowance, advice = 0.0, STALLED
    if spacing.jitter.any():
        aligned = sample.moments(task.n_threads)[0] - step * (weights @ lattice.points)
        jitter = misfit(sample.points, aligned, spacing.step, task.n_threads)[0]
        allowance = _allowance(lattice, weights, np.where(spacing.jitter > 0, jitter, 0))
        if allowance > limits.PLANAR:
            return None
        # The least dilation about an inner point that takes in every row.
        centre = np.append(0, lattice.points.mean(axis=0))
        clearance = bounds - centre[:, None] + centre + np.eye(len(bounds))
        growth = float(((extents / spacing.step - bounds) / clearance).max())
        origin = origin - growth * step * centre[1:]
        step = step * (1 + growth)
        allowance += sample.d * max(np.log1p(growth), 0)
        advice = (
            f"the data are slightly off a lattice of step {spacing.step:g}, as float32 copies of "
            "decimals are; pass that step as the resolution"
        )

    heights, bound = _solve(lattice, weights, task)
    tent = LatticeTent(origin, step, lattice, heights - np.log(step).sum())
    tolerance = task.tol or EXACT + 2 * allowance
    return Estimate(
        tent, sample.loglik(tent, task.n_threads), bound - log_cell + allowance, tolerance, advice
    )


def _solve(lattice: Lattice, weights: Floats, task: Task) -> tuple[Floats, float]:
    """Normalised heights of the class however the solver ended, and an upper bound."""
    problem = Problem(
        points=lattice.points.astype(float),
        weights=weights,
        constraints=lattice.rows(),
        integral=kuhn_integral(lattice, task.n_threads),
        bowl=_bowl(lattice, weights),
        strict=True,
    )
    tolerance = min(task.tol or EXACT, 1e-2)
    fits, bound = [], np.inf
    if (weights[weights > 0] < FAINT).any() and (found := _from_heavy(problem, task)) is not None:
        fits, bound = [found[0]], found[1]
        if bound - weights @ fits[0] <= tolerance:
            return found

    # A tenth leaves room for the repair and the certificate, which needs a fairly close solve.
    in_unit_box = bound + np.log(np.ptp(problem.points, axis=0)).sum()
    depth = depth_bound(lattice.d, _least_extreme_weight(lattice, weights), in_unit_box)
    solution = task.solve(replace(problem, depth=depth), 0.1 * tolerance, task.proceed)
    fits.append(_normalised(problem, solution.heights))
    return max(fits, key=weights.dot), min(bound, upper_bound(problem, solution, depth))


def _from_heavy(problem: Problem, task: Task) -> tuple[Floats, float] | None:
    """As `_solve`, from the fit of the rows that are not faint, if they span a volume.

    It is continued by sup_z y(z) − k‖x − z‖₁, which is of the class. That adds a mass of a / k and
    costs the faint rows b k.
    """
    points, weights = problem.points, problem.weights
    heavy, low = weights >= FAINT, points[weights >= FAINT].min(axis=0)
    ones = np.ones(len(low))
    inner = Lattice(_whole(difference_bounds(points[heavy], low, ones, 1)))
    if not inner.has_volume:
        return None
    kept = weights[heavy].sum()
    shares = inner.spread(points[heavy], weights[heavy] / kept, low, ones, 1, nearest=True)
    heights, bound = _solve(inner, shares, task)

    lifted = KDTree(np.column_stack([inner.points + low, (heights.max() - heights) / STEEP]))
    nearest = lifted.query(np.column_stack([points, np.zeros(len(points))]), p=1)[1]
    distances = abs(points - low - inner.points[nearest]).sum(axis=1)
    added = STEEP * max(problem.integral(heights[nearest] - STEEP * distances) - 1, 0)
    slope = np.clip(np.sqrt(added / (weights @ distances + FAINT**2)), STEEP, STEEP**2)
    fit = _normalised(problem, heights[nearest] - slope * distances)
    return fit, bound + len(low) * (1 - kept) / kept


def _normalised(problem: Problem, heights: Floats) -> Floats:
    heights = problem.repair(heights)
    heights -= heights.max()
    return heights - np.log(problem.integral(heights))


def _bowl(lattice: Lattice, weights: Floats) -> Floats:
    """−Σ c_ij (x_i − x_j)² about the mean, over 0 ≤ i < j ≤ d, some 8 nats deep at the edge."""
    d = lattice.d
    centred = np.zeros((len(lattice), d + 1))
    centred[:, 1:] = lattice.points - weights @ lattice.points
    widths = lattice.bounds + lattice.bounds.T + np.eye(d + 1)
    stiffness = 32 / d / (widths + 2) ** 2
    laplacian = np.diag(stiffness.sum(axis=0)) - stiffness
    return -((centred @ laplacian) * centred).sum(axis=1)


def _least_extreme_weight(lattice: Lattice, weights: Floats) -> float:
    """Of the heaviest row on each wall of L(X). Those rows alone generate it."""
    points = np.column_stack([np.zeros(len(lattice), np.int32), lattice.points])[weights > 0]
    weights = weights[weights > 0]
    return min(
        float(weights[points[:, i] - points[:, j] == bound].max())
        for (i, j), bound in np.ndenumerate(lattice.bounds)
    )


def _weights(lattice: Lattice, sample: Sample, step: Floats, task: Task) -> Floats:
    return lattice.spread(
        sample.points, sample.weights, sample.low, step, task.n_threads, nearest=True
    )


def _whole(bounds: Floats) -> Integers:
    return np.rint(bounds).astype(np.int64)


def _allowance(lattice: Lattice, weights: Floats, jitter: Floats) -> float:
    """How far the best log-likelihood can rise when rows leave the lattice.

    Let x_j be the rows, with mean μ, and x_j + e_j the lattice points, shifted so that the e_j have
    mean 0 and are within `jitter` steps. For vectors s_j of mean 0 and G = Σ w_j x_j s_jᵀ, any
    μ + v is Σ w_j (1 + s_jᵀG⁻¹v) x_j. So if η ≥ |s_jᵀG⁻¹e_i| for all i and j, the lattice points
    shrunk towards μ by 1 − η are averages of the rows that keep their weights, and no log-concave
    density likes them less. Shrinking gains −d log(1 − η). Bounded s_j keep η small in heavy tails.
    """
    points, weights = lattice.points[weights > 0], weights[weights > 0]
    centred = points - weights @ points
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    if variances[0] <= 1e-12 * variances[-1]:
        return np.inf
    scores = centred @ axes / np.sqrt(variances)
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1)
    scores -= weights @ scores
    # This G is that of the lattice points; that of the rows differs by a share `error` at most.
    leverage = abs(scores @ np.linalg.inv((centred.T * weights) @ scores)) @ jitter
    error = float(weights @ leverage)
    shrinkage = leverage.max() / (1 - error) if error < 1 else 1
    return float(-lattice.d * np.log1p(-shrinkage)) if shrinkage < 1 else np.inf
