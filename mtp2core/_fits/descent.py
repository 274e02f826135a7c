"""Log-concave fits: stages of descent on the heights, and the tents of the rounds."""

import math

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

FIRST_POLES = 500  # and three times as many in each stage, if the rows are too many to be the poles
STAGES = 13


def stages(sample: Prepared, bracket: Bracket, task: Task, bowl: Bowl) -> Pieces:
    """Each stage trusts smaller creases than the last, and takes more steps to settle them.

    For d ≥ 3, the triangulations that they meet also give an upper bound, sooner than rounds do.
    """
    d, grain, jacobian = sample.d, sample.frame.grain, sample.frame.log_jacobian
    stage = 0 if task.start is None else 2
    descent = Descent(_poles(sample, stage), sample.rows, bowl, grain)
    guess = descent.cold_start() if task.start is None else read(task.start, descent.poles, sample)
    bracket.offer(Fit.of(Surface(descent.poles, guess, grain=grain), sample))
    if d > 2:  # descent is slow to find the sharp, straight creases of very skewed columns
        guess = line.product(sample.rows, descent.poles, task)
        bracket.offer(Fit.of(Surface(descent.poles, guess, grain=grain), sample))

    promise = gain = math.inf
    proof = 0.0 if d == 2 else limits.SPATIAL
    while stage < STAGES:
        steps = int(min(8 * (1.6 if d > 2 else 1.2) ** stage, 2000))
        count = _count(sample, stage)
        yield Forecast(_work(count, d, steps), fit=promise, bound=proof)

        if len(descent.poles) < 0.7 * count:
            descent = Descent(_poles(sample, stage), sample.rows, bowl, grain)
        roundness = 0.5 * 0.4**stage
        proves = d > 2 and descent.poles is sample.rows.points and stage > 0
        before = bracket.lower
        values = bracket.best.at(descent.poles, sample)
        tent, _ = descent.stage(values, roundness, steps, proves, task.proceed)
        bracket.offer(Fit.of(tent, sample))

        if not proves and stage:
            proof = 0.0
        elif proves:
            known = bracket.upper
            depth = corner_depth(d, sample.least_corner_weight, known - jacobian)
            bracket.cap(descent.bundle.bound(roundness**2 / 30, depth) + jacobian)
            proof = (
                0.8 * min(known - bracket.upper, bracket.gap) if known < math.inf else bracket.gap
            )

        # Expect a geometric series of gains.
        decay = np.clip((bracket.lower - before) / gain, 0.25, 0.8)
        gain = max(bracket.lower - before, 1e-12)
        promise = gain * decay / (1 - decay) if stage else math.inf
        # A stage that gains far more than its roundness costs is repeated.
        stage += gain < 10 * roundness**2 or stage == 0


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
    return _work(n_poles, d, steps=0)


def _count(sample: Prepared, stage: int) -> int:
    """The poles of a stage: all the rows, or else ever more cell means."""
    most = limits.at(limits.DESCENT_POLES, sample.d) * (1 if stage < 6 else 5)
    return sample.rows.size if sample.rows.size <= 1.5 * most else min(FIRST_POLES * 3**stage, most)


def _poles(sample: Prepared, stage: int) -> Floats:
    count = _count(sample, stage)
    if count == sample.rows.size:
        return sample.rows.points
    means = sample.frame.representable(sample.cells(count).points)
    return _distinct(np.vstack([means, sample.rows.points[sample.corners]]))


def _distinct(points: Floats) -> Floats:
    return points[distinct_points(points)[0]]


def _work(poles: int, d: int, steps: int) -> float:
    """A hull on N poles has about N (d + 1)! / 4 simplices."""
    return (steps + 4) * (0.2 + 6e-4 * poles * math.factorial(d + 1) / 4)
