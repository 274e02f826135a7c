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
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._kernels import knots as kernel
from .._mesh.integral import SimplexIntegral
from .._mesh.simplex_tent import SimplexTent
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import Default, Forecast, Pieces, Plan, Series
from .._path.task import Task
from .._sample.cells import Weighted
from .._sample.checked import Sample, make_sample
from .._solvers.problem import Problem
from .._utils.typing import Floats, Indices, Integers

CANDIDATES = 48  # knots that the solver chooses among
CANDIDATE_TOLERANCE = 1e-4  # nats; the solver only has to tell bends from straight runs
CLOSEST = 1e-3  # mean deviations between candidates; nearer, the bowl's bend is lost to rounding
WIDEST = 1e6  # mean deviations; the solver is shown no longer a range, whatever the weights
THINNING = 64  # a large sample is first fitted with its weight spread on every 64th value
SETTLED = 1e-8  # nats; exchanges are cheap, and by this gap have found the estimate's very knots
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

    def tent(self) -> SimplexTent:
        segments = _segments(self.heights)
        return SimplexTent.normalised(self.positions[:, None], self.heights, segments)


def plan(sample: Sample, task: Task) -> Plan:
    """For any shape in d = 1."""
    bracket = Bracket()
    default = Default(limits.EXACT, goal=SETTLED)
    advice = "rounding ended the search, as it can when one value has nearly all the weight"
    return Plan(bracket, [Series(_exchanges(sample, bracket, task))], default, lambda: advice)


def product(rows: Weighted, points: Floats, task: Task) -> Floats:
    """At some points, the log of the product of the columns' rough fits. It counts no steps."""
    aside = Task(task.solve, lambda: True, task.n_threads)
    total = np.zeros(len(points))
    for column, places in zip(rows.points.T, points.T, strict=True):
        bracket = Bracket()
        for _ in _exchanges(make_sample(column, rows.weights), bracket, aside):
            if bracket.gap <= CANDIDATE_TOLERANCE:
                break
        total += np.interp(places, bracket.best.tent.points[:, 0], bracket.best.tent.heights)
    return total


def _exchanges(sample: Sample, bracket: Bracket, task: Task) -> Pieces:
    """The uniform density, and then a piece for each exchange of knots."""
    ends = np.append(sample.low, sample.high)
    uniform = -np.log(ends[1] - ends[0])
    bracket.offer(Fit(uniform, _Curve(ends, np.full(2, uniform)).tent))
    forecast = Forecast(work=1.0, bound=np.inf)
    yield forecast

    distinct = sample.distinct()
    assert distinct is not None
    values, weights = distinct[0][:, 0], distinct[1]
    centre = values[weights.argmax()]
    centre += weights @ (values - centre)
    deviation = max(float(weights @ abs(values - centre)), np.finfo(float).tiny)

    levels = [(values, weights)]
    while len(levels[0][0]) > THINNING * CANDIDATES * 4:
        kept = _thinned(len(levels[0][0]))
        levels.insert(0, (levels[0][0][kept], kernel.spread(*levels[0], kept)))
    curve = _solve_on_candidates(*levels[0], centre, deviation, task)
    for level in levels[:-1]:
        rounds = _exchange(*level, curve, centre, deviation, task)
        curve = next((new for new, loglik, bound in rounds if bound - loglik <= SETTLED), curve)
    for found, loglik, bound in _exchange(values, weights, curve, centre, deviation, task):
        bracket.offer(Fit(loglik, found.tent))
        bracket.cap(bound)
        yield forecast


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
    task: Task,
) -> Iterator[tuple[_Curve, float, float]]:
    """Add and drop knots. Yields each curve, its log-likelihood and an upper bound."""
    middle = int(np.searchsorted(values[1:-1], centre))
    middle += bool(values[middle + 1] - centre < centre - values[middle])
    knots = np.searchsorted(values, curve.positions)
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
        yield curve, loglik, float(mean_log + excess.max() + 2 * drift / deviation)
        visits[key := knots.tobytes()] += 1
        if visits[key] > 2:
            break
        # Knots that join together can push each other out again. The best one alone always gains.
        joining = excess > min(SETTLED, excess.max()) / 2
        knots = np.union1d(knots, places[excess.argmax() if visits[key] > 1 else joining])


def _majorant(positions: Floats, heights: Floats) -> _Curve:
    """The least concave curve over the given points."""
    while True:
        sagging = 1 + np.flatnonzero(np.diff(np.diff(heights) / np.diff(positions)) > 0)
        if not len(sagging):
            return _Curve(positions, heights)
        positions, heights = np.delete(positions, sagging), np.delete(heights, sagging)


def _segments(poles: Floats) -> Indices:
    return np.arange(len(poles) - 1, dtype=np.int32)[:, None] + np.array([0, 1], np.int32)
