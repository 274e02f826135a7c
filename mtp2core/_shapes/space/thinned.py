"""The log-concave estimate of a large sample, with poles at only some of its rows."""

import numpy as np

from ..._descent import Descent, floor_weights, round_start
from ..._locator import Locator
from ..._roof import Roof, extreme_points
from ..._sample import Sample
from ..._task import Estimate, Task
from ..._typing import Floats, Integers
from .cover import tiled_tent
from .frame import Whitened

CANDIDATES = 200_000  # rows from which the inner poles are picked
LEAST_SIZE, MOST_SIZE = 25_000, 150_000  # simplices, apart from what the hull's vertices add
BINNED = 300_000  # rows, beyond which those that share a small box are replaced by their mean
BOX = 0.04  # standard deviations a dimension; the variance lost costs under 1e-5 nats
MAX_ROUNDS, ROUND_STEPS = 8, 100
ROUNDNESS = 1e-3  # share of a bowl that lifts every pole into the triangulation
# The last round gains less than this share of poles / n, about the most that noise alone can add.
SETTLED = 0.05


def fit_thinned(sample: Sample, task: Task) -> Estimate:
    """Poles at the hull's vertices and some other rows, which carry the weight of the rest.

    A row's weight is spread over the corners of its simplex. That can only lower a concave
    log-likelihood, and is exact for the tent that gave the simplices, so every round gains.
    """
    frame = Whitened.of(sample.points)
    chosen = _choose_poles(frame, sample)
    roof, bowl = Roof(frame.points[chosen], frame.flat), frame.bowl(chosen)
    rows, shares = _binned(frame.points, sample.weights)
    enough = SETTLED * len(chosen) / sample.n
    heights, loss, settled = bowl, np.inf, False
    for _ in range(MAX_ROUNDS):
        simplices = roof.tile(heights + ROUNDNESS * bowl).simplices
        locator = Locator(roof.points * (1 + 1e3 * frame.flat), simplices)
        weights = floor_weights(roof.points, locator.spread(rows, shares, task.n_threads))
        descent = Descent(roof, weights, round_start(roof, weights) if heights is bowl else heights)
        descent.run(enough / 5, ROUND_STEPS, task.proceed)
        heights, loss, gain = descent.best.heights, descent.best.loss, loss - descent.best.loss
        task.report(-loss - frame.log_volume, np.inf)
        settled = gain <= enough and not task.stopped()
        if settled or task.stopped():
            break
    advice = (
        "no gap is proven for a sample this large; leave tol out, or merge points with a resolution"
    )
    poles = sample.points[chosen]
    tent = tiled_tent(poles, roof, roof.tile(heights), sample.points, task.n_threads)
    return Estimate(tent, np.inf, settled, advice if task.tol else "")


def _choose_poles(frame: Whitened, sample: Sample) -> Integers:
    """The hull's vertices, and rows that follow a bowl as closely as the budget allows.

    The hull kernel measures across the bowl and not upward, so the tails get fewer.
    """
    budget = LEAST_SIZE if sample.d <= 3 else np.clip(sample.n / 5, LEAST_SIZE, MOST_SIZE)
    corners = extreme_points(frame.points, frame.flat)
    rows = np.random.default_rng(0).choice(sample.n, min(sample.n, CANDIDATES), replace=False)
    rows = np.union1d(rows, corners)
    roof, bowl = Roof(frame.points[rows], frame.flat), frame.bowl(rows)
    level, inner, size = 1.0, corners, 0
    while size < 0.7 * budget and level > 1e-12 and len(inner) < len(rows):
        knots, size = roof.knots(bowl, level)
        inner = rows[knots]
        level *= max((size / budget) ** (2 / sample.d), 0.25)
    chosen = np.union1d(corners, inner)
    return chosen[np.unique(sample.points[chosen], axis=0, return_index=True)[1]]


def _binned(points: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
    """The weighted means of the points in each small box, and their total weights."""
    n, d = points.shape
    if n <= BINNED:
        return points, weights
    weights = np.full(n, 1 / n) if weights is None else weights
    keys = np.zeros(n, np.int64)
    for column in points.T:
        side = BOX * d * max(weights @ abs(column - weights @ column), 1e-9)
        places = np.floor(column / side).astype(np.int64)
        # Should the keys wrap around, far boxes may merge, which leaves a mean within the hull.
        keys = keys * (np.ptp(places) + 1) + places
    boxes = np.unique(keys, return_inverse=True)[1]
    totals = np.bincount(boxes, weights).astype(float)
    weights = weights / totals[boxes]
    return np.column_stack([np.bincount(boxes, weights * column) for column in points.T]), totals
