"""The log-concave estimate on the line, where MTP2 and LLC ask for nothing more.

The estimate bends at only a few sample values. The chosen solver finds the bends among some dozens
of candidates. Newton's method then settles their heights, a scan of the sample adds a knot wherever
one would raise the likelihood, and these two alternate.

The scan is also the proof. The estimate φ is its top less a mixture of ramps (t − x)₊ and (x − t)₊
at sample values t, and its log-likelihood is within 1 of that top. So if no ramp's mean under a
density q is over 1 + ε times its sample mean, the log-likelihood is at most ∫ q φ + ε, and hence at
most ∫ q log q + ε.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._kernels import knots as kernel
from .._mesh.integral import SimplexIntegral
from .._mesh.simplex_tent import SimplexTent
from .._sample.checked import Sample
from .._solvers.problem import Problem
from .._task import EXACT, Estimate, Task
from .._utils.typing import Floats, Indices, Integers

CANDIDATES = 48  # knots that the solver chooses among
CANDIDATE_TOLERANCE = 1e-4  # nats; the solver only has to tell bends from straight runs
CLOSEST = 1e-3  # mean deviations between candidates; nearer, the bowl's bend is lost to rounding
WIDEST = 1e6  # mean deviations; the solver is shown no longer a range, whatever the weights
THINNING = 64  # a large sample is first fitted with its weight spread on every 64th value
SHARE_OF_TOLERANCE = 0.01  # rounds are cheap, and end by finding the very knots of the estimate
MAX_ROUNDS = 200  # a fit takes 5 to 30


@dataclass(frozen=True)
class _Curve:
    """Normalised concave heights at some positions."""

    positions: Floats
    heights: Floats

    def at(self, positions: Floats) -> Floats:
        """Interpolate from each segment's higher end, so that a deep tail adds no rounding."""
        left = np.searchsorted(self.positions[1:-1], positions, side="right")
        higher = left + (np.diff(self.heights) > 0)[left]
        slopes = np.diff(self.heights) / np.diff(self.positions)
        return self.heights[higher] + slopes[left] * (positions - self.positions[higher])


def estimate(sample: Sample, task: Task) -> Estimate:
    """The estimate of any shape for d = 1."""
    distinct = sample.distinct()
    assert distinct is not None
    values, weights = distinct[0][:, 0], distinct[1]
    centre = values[weights.argmax()]
    centre += weights @ (values - centre)
    deviation = max(float(weights @ abs(values - centre)), np.finfo(float).tiny)
    tolerance = task.tol or EXACT

    levels = [(values, weights)]
    while len(levels[0][0]) > THINNING * CANDIDATES * 4:
        kept = _thinned(len(levels[0][0]))
        levels.insert(0, (levels[0][0][kept], kernel.spread(*levels[0], kept)))
    curve = _solve_on_candidates(*levels[0], centre, deviation, task)
    for level in levels:
        curve, loglik, bound = _exchange(*level, curve, centre, deviation, tolerance, task)

    tent = SimplexTent.normalised(curve.positions[:, None], curve.heights, _segments(curve.heights))
    advice = "rounding ended the search, as it can when one value has nearly all the weight"
    loglik = sample.loglik(tent, task.n_threads)
    return Estimate(tent, loglik, bound, tolerance, advice)


def _thinned(count: int) -> Integers:
    """Evenly spaced indices, and all those near the ends, where values are sparse."""
    inner = np.arange(THINNING, count - THINNING, THINNING)
    return np.concatenate([np.arange(THINNING), inner, np.arange(count - THINNING, count)])


def _solve_on_candidates(
    values: Floats, weights: Floats, centre: float, deviation: float, task: Task
) -> _Curve:
    """A concave curve over all the values, from the chosen solver."""
    scale = max(deviation, (values[-1] - values[0]) / WIDEST)
    shares = (np.arange(CANDIDATES) + 0.5) / CANDIDATES
    knots = np.unique([0, *np.searchsorted(np.cumsum(weights), shares), len(values) - 1])
    gaps = np.diff(values[knots])
    crowded = np.minimum(gaps[:-1], gaps[1:]) < CLOSEST * scale
    knots = np.delete(knots, 1 + np.flatnonzero(crowded))
    positions = values[knots]

    points, gaps = (positions - centre) / scale, np.diff(positions)
    count = len(knots) - 2
    leaning = gaps[1:] / (gaps[:-1] + gaps[1:])
    rows = csr_array(
        (
            np.column_stack([-leaning, np.ones(count), leaning - 1]).ravel(),
            (np.arange(count)[:, None] + np.arange(3)).astype(np.int32).ravel(),
            np.arange(0, 3 * count + 1, 3, dtype=np.int32),
        ),
        shape=(count, count + 2),
    )
    integral = SimplexIntegral(points[:, None], _segments(points))
    bowl = -np.hypot(1, points)  # a parabola would be far too deep at an outlier
    problem = Problem(
        points[:, None], kernel.spread(values, weights, knots), rows, integral, bowl, depth=1.0
    )
    solution = task.solve(problem, CANDIDATE_TOLERANCE, task.proceed)
    bent = np.ones(len(knots), bool)
    bent[1:-1] = (rows @ solution.heights) * problem.weights[1:-1] > solution.multipliers
    curve = _majorant(positions[bent], solution.heights[bent])
    heights = curve.heights - curve.heights.max()
    mass = SimplexIntegral(curve.positions[:, None], _segments(heights))(heights)
    return _Curve(curve.positions, heights - np.log(mass))


def _exchange(
    values: Floats,
    weights: Floats,
    curve: _Curve,
    centre: float,
    deviation: float,
    tolerance: float,
    task: Task,
) -> tuple[_Curve, float, float]:
    """Add and drop knots. Returns the last curve, its log-likelihood and the least bound."""
    middle = int(np.searchsorted(values[1:-1], centre))
    middle += bool(values[middle + 1] - centre < centre - values[middle])
    knots = np.searchsorted(values, curve.positions)
    loglik, bound = -np.inf, np.inf
    visits: Counter[bytes] = Counter()  # to each settled set of knots
    while visits.total() < MAX_ROUNDS and task.proceed():
        heights = curve.at(values[knots])
        spread = kernel.spread(values, weights, knots)
        count, loglik, mean_log = kernel.settle(values, knots, spread, heights)
        knots, heights = knots[:count], heights[:count]
        curve = _Curve(values[knots], heights)

        excess, places, tails = kernel.scan(values, weights, knots, heights, middle)
        # The two ramps at a value differ by a linear function, so the one that the scan skips has
        # the same error plus `drift`, and a sample mean of at least half the deviation.
        drift = abs((tails[1, 0] - tails[1, 1]) - (tails[0, 0] - tails[0, 1]))
        bound = min(bound, float(mean_log + excess.max() + 2 * drift / deviation))
        visits[key := knots.tobytes()] += 1
        if bound - loglik <= SHARE_OF_TOLERANCE * tolerance or visits[key] > 2:
            break
        # Knots that join together can push each other out again. The best one alone always gains.
        joining = excess > SHARE_OF_TOLERANCE * tolerance / 2
        knots = np.union1d(knots, places[excess.argmax() if visits[key] > 1 else joining])
    return curve, loglik, bound


def _majorant(positions: Floats, heights: Floats) -> _Curve:
    """The least concave curve over the given points."""
    while True:
        sagging = 1 + np.flatnonzero(np.diff(np.diff(heights) / np.diff(positions)) > 0)
        if not len(sagging):
            return _Curve(positions, heights)
        positions, heights = np.delete(positions, sagging), np.delete(heights, sagging)


def _segments(poles: Floats) -> Indices:
    return np.arange(len(poles) - 1, dtype=np.int32)[:, None] + np.array([0, 1], np.int32)
