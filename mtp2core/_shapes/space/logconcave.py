"""The log-concave estimate: a tent with a pole at every point, or at a spread-out subset."""

from dataclasses import replace

import numpy as np

from ..._carving import compact
from ..._descent import LEAST_WEIGHT, TIE_BREAK, Descent, floor_weights, round_start
from ..._errors import TooLargeError
from ..._locator import Locator
from ..._roof import MAX_FACETS, Roof, Tiling, extreme_points
from ..._sample import Sample
from ..._task import DEFAULT_TOLERANCE, Estimate, Task
from ..._tents.simplex import SimplexTent
from ..._typing import Floats, Integers
from .cover import covering_tent
from .frame import Whitened
from .relaxation import mixed_ceiling

MAX_DIMENSION = 15
# Work is counted in the simplices of one tent, since every step builds one.
PROVEN = 4_000  # up to here the default is to prove DEFAULT_TOLERANCE
WHOLE = 60_000  # up to here every point is a pole by default
WHOLE_ON_REQUEST = 400_000  # the same when the caller gives a `tol`
GAIN_PER_SIMPLEX = 2e-9  # nats; larger fits settle sooner, always far below their sampling error
ROUGH = 1e-3  # nats; a first goal for a bound that is expected to be loose anyway
MAX_STEPS = 6_000
CLIFF_WIDTH, CLIFF_SLOPE = 2e-7, 1e6  # standard deviations, and nats for each


def estimate_logconcave(sample: Sample, task: Task) -> Estimate:
    """The log-concave MLE, with a proven gap whenever every distinct point is a pole."""
    try:
        if sample.d > MAX_DIMENSION:
            if sample.n <= sample.d:
                Whitened.of(sample.points)
            raise OverflowError
        budget = WHOLE if task.tol is None else WHOLE_ON_REQUEST
        distinct = sample.distinct(budget // (2 * sample.d))
        if distinct is not None:
            least, size = count_simplices(distinct[0])
            if size <= max(budget, 2 * least):
                return _fit_whole(*distinct, task)
        return _fit_thinned(sample, task)
    except OverflowError:
        raise TooLargeError(
            f"the log-concave estimate of {sample.n:,} points in {sample.d} dimensions is past the "
            f"limits of {MAX_FACETS:,} simplices and {MAX_DIMENSION} dimensions; use fewer "
            "columns or fewer points"
        ) from None


def count_simplices(points: Floats) -> tuple[int, float]:
    """The sizes of a tent with poles at the hull's vertices alone, and with poles everywhere."""
    frame = Whitened.of(points)
    roof = Roof(frame.points, frame.flat)
    bowl = _bowl(frame.points) + TIE_BREAK * roof.noise
    least = roof.knots(-bowl)[1]
    try:
        return least, roof.knots(bowl)[1]
    except OverflowError:
        return least, np.inf


class _Whole:
    """The MLE of distinct points, closed in on from both sides.

    Attributes
    ----------
    loglik, ceiling
        What the heights attain, and what is proven. In the caller's coordinates.
    """

    def __init__(self, points: Floats, weights: Floats, task: Task) -> None:
        self._frame, self._weights, self._task = Whitened.of(points), weights, task
        roof = Roof(self._frame.points, self._frame.flat)
        self.descent = Descent(roof, floor_weights(roof.points, weights))
        self.tiling = roof.tile(self.descent.best.heights)
        self.loglik, self.ceiling = -np.inf, np.inf

    def advance(self, gain: float, goal: float) -> None:
        """Descend until the recent gain is under `gain`, then try to prove a gap of `goal`."""
        descent, shift = self.descent, self._frame.log_volume
        descent.run(gain, MAX_STEPS, self._proceed)
        self.tiling = descent.roof.tile(descent.best.heights)
        self.loglik = self._weights @ self.tiling.heights - self.tiling.log_mass()[0] - shift
        if not self._task.stopped():
            counted = self._weights >= LEAST_WEIGHT
            bound = mixed_ceiling(descent, counted, self._weights, goal, self._proceed)
            self.ceiling = min(self.ceiling, bound - shift)

    def prove(self, goal: float) -> bool:
        """Advance until the gap is under `goal`. Returns whether it is."""
        gain = goal / 2
        while True:
            self.advance(gain, goal)
            if self.ceiling - self.loglik <= 0.7 * goal:
                return True
            gain = min(gain, self.descent.gain()) / 5
            spent = self.descent.stuck or len(self.descent.losses) > MAX_STEPS
            if spent or self._task.stopped() or gain < 1e-5 * goal:
                return False

    def _proceed(self) -> bool:
        loglik = -self.descent.best.loss - self._frame.log_volume
        self._task.report(loglik, max(self.ceiling - loglik, 0))
        return self._task.proceed()


def _fit_whole(points: Floats, weights: Floats, task: Task) -> Estimate:
    whole = _Whole(points, weights, task)
    size = len(whole.tiling.simplices)
    if task.tol is not None or size <= PROVEN:
        settled = whole.prove(task.tol or DEFAULT_TOLERANCE)
    else:
        gain = size * GAIN_PER_SIMPLEX / 2
        whole.advance(gain, gain)
        settled = whole.descent.gain() <= gain or whole.descent.stuck
    advice = "rounding limits what can be proven for these points and weights; use a larger tol"
    tent = _tent(points, whole.descent.roof, whole.tiling, points, task)
    return Estimate(tent, whole.ceiling, settled, advice)


def ceiling_above(points: Floats, weights: Floats, loglik: float, task: Task) -> float:
    """A bound on every log-concave fit, made tight only as far as that shows beside `loglik`."""
    whole = _Whole(points, weights, replace(task, report=lambda loglik, gap: None))
    whole.advance(ROUGH, ROUGH)
    goal = max((whole.loglik - loglik) / 100, (task.tol or DEFAULT_TOLERANCE) / 2)
    if whole.ceiling - whole.loglik > goal:
        whole.prove(goal)
    return whole.ceiling


def _fit_thinned(sample: Sample, task: Task) -> Estimate:
    """Poles at the hull's vertices and some other rows, which carry the weight of the rest.

    A row's weight is spread over the corners of its simplex. That can only lower a concave
    log-likelihood, and is exact for the tent that gave the simplices, so every round gains.
    """
    frame = Whitened.of(sample.points)
    chosen = _choose_poles(frame, sample)
    roof = Roof(frame.points[chosen], frame.flat)
    bowl = _bowl(roof.points) + TIE_BREAK * roof.noise
    heights, loss, settled = bowl, np.inf, False
    for _ in range(MAX_ROUNDS):
        locator = Locator(
            roof.points * (1 + 100 * frame.flat), roof.tile(heights + ROUNDNESS * bowl).simplices
        )
        weights = locator.spread(frame.points, sample.weights, task.n_threads)
        weights = floor_weights(roof.points, weights)
        descent = Descent(roof, weights, round_start(roof, weights) if heights is bowl else heights)
        gain = ROUND_GAIN * len(chosen) * max(weights.min(), 1 / sample.n)
        descent.run(gain, ROUND_STEPS, task.proceed)
        heights, loss, gained = descent.best.heights, descent.best.loss, loss - descent.best.loss
        task.report(-loss - frame.log_volume, np.inf)
        settled = not task.stopped() and gained <= 5 * gain
        if settled or task.stopped():
            break
    advice = (
        f"no gap is proven beyond {WHOLE_ON_REQUEST:,} simplices; leave tol out, or merge points "
        "with a coarser resolution"
    )
    tent = _tent(sample.points[chosen], roof, roof.tile(heights), sample.points, task)
    return Estimate(tent, np.inf, settled, advice)


MAX_ROUNDS, ROUND_STEPS, ROUNDNESS, ROUND_GAIN = 6, 100, 1e-3, 1e-2
CANDIDATES = 100_000  # rows from which the inner poles are picked


def _choose_poles(frame: Whitened, sample: Sample) -> Integers:
    """The hull's vertices, and rows that follow a bowl closely enough to use up the budget."""
    corners = extreme_points(frame.points, frame.flat)
    rows = np.random.default_rng(0).choice(sample.n, min(sample.n, CANDIDATES), replace=False)
    rows = np.union1d(rows, corners)
    roof, bowl = Roof(frame.points[rows], frame.flat), _bowl(frame.points[rows])
    level, inner, size = 1.0, corners, 0
    while size < WHOLE / 3 and level > 1e-6:
        knots, size = roof.knots(bowl, level)
        inner = rows[knots]
        level *= max((size / (WHOLE / 2)) ** (2 / sample.d), 0.25)
    chosen = np.union1d(corners, inner)
    return chosen[np.unique(sample.points[chosen], axis=0, return_index=True)[1]]


def _bowl(points: Floats) -> Floats:
    return -np.einsum("ij,ij->i", points, points) / 2


def _tent(points: Floats, roof: Roof, tiling: Tiling, rows: Floats, task: Task) -> SimplexTent:
    """The tiling on the caller's `points`, less its cliffs.

    Points that almost lie in a wall of the hull leave slivers across which the tent falls too
    steeply to be evaluated. Concavity keeps them on the boundary, where stretching replaces them.
    """
    kept = tiling.determinants > 0
    small = np.flatnonzero(kept & (tiling.determinants < 1e3 * CLIFF_WIDTH))
    lifted = np.column_stack([roof.points, tiling.heights])[tiling.simplices[small]]
    edges = lifted[:, 1:] - lifted[:, :1]
    mixes, widths, _ = np.linalg.svd(edges[..., :-1])
    drops = abs((mixes[..., -1] * edges[..., -1]).sum(1))
    cliffs = small[(widths[:, -1] < CLIFF_WIDTH) & (drops > CLIFF_SLOPE * widths[:, -1])]
    kept[cliffs] = False
    if len(cliffs):
        rows = np.vstack([rows, points[tiling.simplices[cliffs]].mean(1)])
    lifted, simplices = compact(np.column_stack([points, tiling.heights]), tiling.simplices[kept])
    return covering_tent(lifted[:, :-1], lifted[:, -1], simplices, rows, task.n_threads)
