"""The log-concave estimate on the line, by exchanging knots.

The estimate bends at only a few sample values. The chosen solver finds the bends among some dozens
of candidates. Newton's method then settles their heights, a scan of the sample adds a knot wherever
one would raise the likelihood, and these two alternate.

The scan is also the proof. The estimate φ is its top less a mixture of ramps (t − x)₊ and (x − t)₊
at sample values t, and its log-likelihood is within 1 of that top. So if no ramp's mean under a
density q is over 1 + ε times its sample mean, the log-likelihood is at most ∫ q φ + ε, and hence at
most ∫ q log q + ε. That ε is the ramp's *excess*.

A large sample is only `PartlySorted`. Knots lie at its listed values, so the log-likelihood is that
of the rows. The scan bounds the excess of the ramps inside each binned interval, and the intervals
where that spoils the proof are sorted.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._kernels import knots as kernel
from .._mesh.integral import SimplexIntegral
from .._mesh.simplex_tent import SimplexTent
from .._sample.checked import Sample
from .._utils.typing import Flags, Floats, Indices, Integers
from .problem import Problem, Solver

CANDIDATES = 48  # knots that the solver chooses among
CANDIDATE_TOLERANCE = 1e-4  # nats; the solver only has to tell bends from straight runs
CLOSEST = 1e-3  # mean deviations between candidates; nearer, a bend is lost to rounding
WIDEST = 1e6  # mean deviations; the solver is shown no longer a range, whatever the weights
THINNING = 64  # a large sample is first fitted with its weight spread on every 64th value
SETTLED = 1e-8  # nats; exchanges are cheap, and by this gap have found the estimate's very knots
MAX_ROUNDS = 200  # a fit takes 5 to 30


@dataclass(frozen=True)
class Curve:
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
        """The same function, with its mass set to 1 again."""
        segments = _segments(self.heights)
        return SimplexTent.normalised(self.positions[:, None], self.heights, segments)


class Estimate(NamedTuple):
    """A valid fit, its log-likelihood, and an upper bound on that of any log-concave density."""

    curve: Curve
    loglik: float
    bound: float


class _Round(NamedTuple):
    """The outcome of one exchange of knots.

    Attributes
    ----------
    base
        ∫ q log q and the allowance for rounding: the bound, if no ramp had an excess.
    listed_excess
        The greatest excess of a ramp at a listed value.
    binned_excess : (m − 1,)
        A bound on the excess of the ramps inside each binned interval, and 0 for the other gaps.
    """

    curve: Curve
    loglik: float
    base: float
    listed_excess: float
    binned_excess: Floats


def uniform(sample: Sample) -> Estimate:
    """The uniform density on the range of a sample with one column."""
    ends = np.append(sample.low, sample.high)
    height = float(-np.log(ends[1] - ends[0]))
    return Estimate(Curve(ends, np.full(2, height)), height, np.inf)


def estimates(
    sample: Sample, solve: Solver, proceed: Callable[[], bool], n_threads: int | None = None
) -> Iterator[Estimate]:
    """An estimate after each exchange of knots, until rounding ends the search.

    `solve` chooses the first knots, and `proceed` is called before every step.
    """
    line = sample.partly_sorted(n_threads)
    curve = _first_curve(line.values, line.weights, solve, proceed)
    while True:
        last = None
        for last in _exchange(line.values, line.weights, line.is_binned, curve, proceed):
            curve, binned_excess = last.curve, float(last.binned_excess.max())
            yield Estimate(curve, last.loglik, last.base + max(last.listed_excess, binned_excess))
            if last.listed_excess <= SETTLED and last.listed_excess < binned_excess:
                break
        else:
            if last is None or binned_excess <= last.listed_excess:
                return
        harmless = SETTLED / 4 if binned_excess > SETTLED else 0
        line.sort_within(last.binned_excess > harmless, n_threads)


def _first_curve(
    values: Floats, weights: Floats, solve: Solver, proceed: Callable[[], bool]
) -> Curve:
    """A start from the chosen solver, improved on ever less thinned copies of the sample."""
    levels = [(values, weights)]
    while len(levels[0][0]) > THINNING * CANDIDATES * 4:
        kept = _thinned(len(levels[0][0]))
        levels.insert(0, (levels[0][0][kept], kernel.spread(*levels[0], kept)))
    curve = _solve_on_candidates(
        *levels[0], *_centre_and_deviation(values, weights), solve, proceed
    )
    for level in levels[:-1]:
        for last in _exchange(*level, np.zeros(len(level[0]) - 1, bool), curve, proceed):
            if last.base + last.listed_excess - last.loglik <= SETTLED:
                curve = last.curve
                break
    return curve


def _centre_and_deviation(values: Floats, weights: Floats) -> tuple[float, float]:
    """The weighted mean, and the mean distance from it."""
    centre = values[weights.argmax()]
    centre += weights @ (values - centre)
    return centre, max(float(weights @ abs(values - centre)), float(np.finfo(float).tiny))


def _thinned(count: int) -> Integers:
    """Evenly spaced indices, and all those near the ends, where values are sparse."""
    inner = np.arange(THINNING, count - THINNING, THINNING)
    ends = np.arange(THINNING, dtype=np.intp)  # NumPy 1 on Windows would choose int32
    return np.concatenate([ends, inner, count - THINNING + ends])


def _solve_on_candidates(
    values: Floats,
    weights: Floats,
    centre: float,
    deviation: float,
    solve: Solver,
    proceed: Callable[[], bool],
) -> Curve:
    """A concave curve over all the values, from the chosen solver."""
    scale = max(deviation, (values[-1] - values[0]) / WIDEST)
    levels = (np.arange(CANDIDATES) + 0.5) / CANDIDATES
    knots = np.unique([0, *np.searchsorted(np.cumsum(weights), levels), len(values) - 1])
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
    interior = -np.hypot(1, points)  # a parabola would be far too deep at an outlier
    problem = Problem(
        points[:, None], kernel.spread(values, weights, knots), rows, integral, interior, depth=1.0
    )
    solution = solve(problem, CANDIDATE_TOLERANCE, proceed)
    bent = np.ones(len(knots), bool)
    bent[1:-1] = (rows @ solution.heights) * problem.weights[1:-1] > solution.multipliers
    curve = _majorant(positions[bent], solution.heights[bent])
    heights = curve.heights - curve.heights.max()
    mass = SimplexIntegral(curve.positions[:, None], _segments(heights))(heights)
    return Curve(curve.positions, heights - np.log(mass))


def _exchange(
    values: Floats, weights: Floats, is_binned: Flags, curve: Curve, proceed: Callable[[], bool]
) -> Iterator[_Round]:
    """Add and drop knots among the values, starting from those of `curve`, until they repeat."""
    centre, deviation = _centre_and_deviation(values, weights)
    middle = central_gap = int(np.searchsorted(values[1:-1], centre))
    middle += bool(values[middle + 1] - centre < centre - values[middle])
    knots = np.searchsorted(values, curve.positions)
    visits: Counter[bytes] = Counter()  # to each settled set of knots
    while visits.total() < MAX_ROUNDS and proceed():
        heights = curve.at(values[knots])
        spread = kernel.spread(values, weights, knots)
        count, loglik, mean_log = kernel.settle(values, knots, spread, heights)
        knots, heights = knots[:count], heights[:count]
        curve = Curve(values[knots], heights)

        excess, places, tails, binned_excess = kernel.scan(
            values, weights, is_binned.view(np.uint8), knots, heights, middle
        )
        # The two ramps at a value differ by a linear function, so the one that the scan skips has
        # the same error plus `drift`, and a sample mean of at least half the deviation. That holds
        # only if no unlisted value lies between the centre and `middle`.
        if is_binned[central_gap]:
            binned_excess[central_gap] = np.inf
        drift = abs((tails[1, 0] - tails[1, 1]) - (tails[0, 0] - tails[0, 1]))
        base = float(mean_log + 2 * drift / deviation)
        yield _Round(curve, loglik, base, float(excess.max()), binned_excess)
        visits[key := knots.tobytes()] += 1
        if visits[key] > 2:
            break
        # Knots that join together can push each other out again. The best one alone always gains.
        joining = excess > min(SETTLED, excess.max()) / 2
        knots = np.union1d(knots, places[excess.argmax() if visits[key] > 1 else joining])


def _majorant(positions: Floats, heights: Floats) -> Curve:
    """The least concave curve over the given points."""
    while True:
        sagging = 1 + np.flatnonzero(np.diff(np.diff(heights) / np.diff(positions)) > 0)
        if not len(sagging):
            return Curve(positions, heights)
        positions, heights = np.delete(positions, sagging), np.delete(heights, sagging)


def _segments(poles: Floats) -> Indices:
    """The (k − 1, 2) simplices of k increasing poles: each pole and the next."""
    return np.arange(len(poles) - 1, dtype=np.int32)[:, None] + np.array([0, 1], np.int32)
