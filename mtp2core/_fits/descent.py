"""Log-concave fits: stages of descent on the heights, and the tents of the rounds."""

import math
from collections.abc import Iterator

import numpy as np

from .._kernels.scan import distinct_points
from .._mesh.bowl import Bowl
from .._mesh.surface import Surface
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit, read
from .._path.source import Forecast, Pieces
from .._path.task import Task
from .._sample.prepared import Prepared
from .._solvers.certificate import corner_depth
from .._solvers.descent import Descent
from .._utils.typing import Floats
from . import inner, line

STAGES = 13
FIRST_STEPS, MOST_STEPS = 8, 2000
STEP_GROWTH = {2: 1.2, 3: 1.6}  # from stage to stage, by dimension; a bundle needs many steps
FIRST_ROUNDNESS, SHARPENING = 0.5, 0.4  # a stage doubts the creases that are weaker than this
UNSETTLED = 10  # times the squared roundness; a stage that gains more is repeated
SETTLED = 1 / 30  # times the squared roundness: about what a stage leaves to gain
DECAY = (0.25, 0.8)  # the least and the most of a stage's gain that the next is expected to repeat
FIRST_POLES, POLE_GROWTH = 500, 3  # cell means, where the rows are too many to be the poles
COARSE_STAGES = 6  # after so many, there may be five times the poles


def stages(sample: Prepared, bracket: Bracket, task: Task, bowl: Bowl) -> Pieces:
    """Each stage trusts smaller creases than the last, and takes more steps to settle them.

    For d ≥ 3, the triangulations that they meet also give an upper bound, sooner than rounds do.
    """
    d, grain, jacobian = sample.d, sample.frame.grain, sample.frame.log_jacobian
    stage = 0 if task.start is None else 2
    planned = _count(sample, stage)
    descent = Descent(_poles(sample, stage), sample.rows, bowl, grain)
    for guess in _guesses(sample, descent, task):
        bracket.offer(Fit.of(Surface(descent.poles, guess, grain=grain), sample))

    promise = remainder = gain = math.inf
    proof = 0.0 if d == 2 else limits.SPATIAL
    while stage < STAGES:
        steps = int(min(FIRST_STEPS * STEP_GROWTH[min(d, 3)] ** stage, MOST_STEPS))
        count = _count(sample, stage)
        yield Forecast(
            limits.descent_work(count, d, steps), promise if d == 2 else remainder, proof
        )

        if count > planned:
            planned = count
            descent = Descent(_poles(sample, stage), sample.rows, bowl, grain)
        roundness = FIRST_ROUNDNESS * SHARPENING**stage
        proves = d > 2 and descent.poles is sample.rows.points and stage > 0
        lower, upper = bracket.lower, bracket.upper
        values = bracket.best.at(descent.poles, sample)
        tent, _ = descent.stage(values, roundness, steps, proves, task.proceed)
        bracket.offer(Fit.of(tent, sample))

        # The next bound should fall about as far as this one did.
        if proves:
            depth = corner_depth(d, sample.least_corner_weight, upper - jacobian)
            bracket.cap(descent.bundle.bound(SETTLED * roundness**2, depth) + jacobian)
            proof = min(upper - bracket.upper, bracket.gap) if upper < math.inf else bracket.gap
        elif stage:
            proof = 0.0

        # The gains form about a geometric series. In the plane, repairs collect all but its head.
        decay = np.clip((bracket.lower - lower) / gain, *DECAY)
        gain = max(bracket.lower - lower, limits.FINEST)
        if stage:
            promise = gain * min(DECAY) / 2
            remainder = gain * decay / (1 - decay)
        stage += gain < UNSETTLED * roundness**2 or stage == 0


def _guesses(sample: Prepared, descent: Descent, task: Task) -> Iterator[Floats]:
    """Heights to start from. Descent is slow to find the straight creases of skewed columns."""
    yield descent.cold_start() if task.start is None else read(task.start, descent.poles, sample)
    if sample.d > 2:
        yield line.product(sample.rows, descent.poles, task)


def repair(sample: Prepared, bracket: Bracket, task: Task, tent: Surface, excess: float) -> None:
    """Offer a round's tent as a fit of the rows."""
    rows, grain = sample.rows.points, sample.frame.grain
    if len(rows) <= len(tent.poles):  # on the rows alone it keeps its heights, and sheds mass
        bracket.offer(Fit.of(Surface(rows, tent(rows), grain=grain), sample))
        return

    # It was fitted to cells. The rows have a better use for its knots.
    knots = np.delete(tent.poles, tent.sunk, axis=0)
    if sample.d == 2:
        knots = tent.main_knots(inner.SLACK * excess**0.5)
    poles = _distinct(np.vstack([rows[sample.corners], knots]))
    found = Surface(poles, tent(poles), grain=grain)
    if sample.d == 2:
        found = inner.solve(sample, found, task, excess)
    bracket.offer(Fit.of(found, sample))


def repair_work(tent: Surface, excess: float) -> float:
    n_poles, d = tent.poles.shape
    return limits.descent_work(n_poles, d, steps=0)


def _count(sample: Prepared, stage: int) -> int:
    """The poles of a stage: all the rows, or else ever more cell means."""
    most = limits.at(limits.DESCENT_POLES, sample.d) * (1 if stage < COARSE_STAGES else 5)
    if sample.rows.size <= 1.5 * most:
        return sample.rows.size
    return min(FIRST_POLES * POLE_GROWTH**stage, most)


def _poles(sample: Prepared, stage: int) -> Floats:
    count = _count(sample, stage)
    if count == sample.rows.size:
        return sample.rows.points
    means = sample.frame.representable(sample.cells(count).points)
    return _distinct(np.vstack([means, sample.rows.points[sample.corners]]))


def _distinct(points: Floats) -> Floats:
    return points[distinct_points(points)[0]]
