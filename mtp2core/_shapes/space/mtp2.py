"""MTP2 beyond the plane: the best of several families that are MTP2 by construction.

No finite problem is known to give the MLE here, so the gap comes from a wider class.
"""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np

from ... import _checks
from ..._carving import CarvingError
from ..._errors import NoEstimateError, TooLargeError
from ..._lattice import difference_bounds
from ..._sample import Sample
from ..._task import DEFAULT_TOLERANCE, Estimate, Task
from ..._tents import Tent
from .. import lattice
from ..lattice import exact, limits
from . import grids, logconcave
from .cover import covering_tent
from .hinges import fit_hinges
from .kuhn import KuhnMesh, fit_grid
from .support import Support
from .trial import Trial

MAX_CARVED_DIMENSION = 10  # beyond, even the support of three points has too many simplices
MAX_GRID_DIMENSION = 4  # beyond, clipping a useful grid gives millions of simplices
MAX_PIECES = 1_500_000
# Work is counted in simplices, before clipping for a grid.
FIRST_GRID = {3: 1_500, 4: 7_000}
LAST_GRID = {3: 60_000, 4: 160_000}
LATTICE_GRID = 300_000
GROWTH = 5
HINGED = {3: 10_000, 4: 40_000}
HINGED_BEYOND = 60_000
BOUNDED = 8_000  # of the log-concave estimate, up to which it is computed as a bound by default
SAMPLING_SHARE = 0.1  # standard errors; a refinement that promises less is not tried
HINGE_GAIN = 1e-4  # nats; about the least that pricing by draws can find
THINNEST = 1e-11  # share of their ranges by which two columns must differ to span an area


class _Contest:
    """The best trial so far."""

    def __init__(self, support: Support, task: Task) -> None:
        self.support, self.task = support, task
        self.best: Trial | None = None

    @property
    def loglik(self) -> float:
        """In unit coordinates."""
        return -np.inf if self.best is None else self.best.loglik

    def enter(self, trial: Trial) -> float:
        """Keep the trial if it leads by more than solvers differ, and return its log-likelihood."""
        if trial.loglik > self.loglik + DEFAULT_TOLERANCE / 100:
            self.best = trial
            self.task.report(trial.loglik - self.support.log_volume, np.inf)
        return trial.loglik

    def enter_grid(self, lines: grids.Lines, tolerance: float) -> float:
        if self.task.stopped() and self.best is not None:
            return -np.inf
        try:
            mesh = KuhnMesh(self.support, lines, MAX_PIECES)
        except CarvingError:
            return -np.inf
        return self.enter(fit_grid(mesh, tolerance, self.task))


def estimate_mtp2(sample: Sample, task: Task) -> Estimate:
    """A density that is MTP2 and log-concave, and a bound on all others where one is cheap."""
    support = Support(sample)
    _require_volume(sample, support)
    contest = _Contest(support, task)
    if sample.d <= MAX_GRID_DIMENSION:
        _run_grids_and_hinges(contest)
    elif sample.d <= MAX_CARVED_DIMENSION:
        with contextlib.suppress(CarvingError):
            contest.enter(fit_hinges(support, HINGED_BEYOND, HINGE_GAIN, task.proceed))

    fits: list[tuple[float, Tent, bool]] = []
    if (best := contest.best) is not None:
        points = support.from_unit(best.points)
        tent = covering_tent(points, best.heights, best.simplices, support.rows, task.n_threads)
        fits.append((best.loglik - support.log_volume, tent, best.settled))
    if not fits or (sample.d > MAX_GRID_DIMENSION and not task.stopped()):
        try:
            fits.append(_lattice_fit(sample, support, task))
        except TooLargeError:
            if not fits:
                raise
    loglik, winner, settled = max(fits, key=lambda fit: fit[0])
    advice = (
        "in three or more dimensions the MTP2 optimum is bounded only through wider classes, so "
        "a small gap can seldom be proven; leave tol out"
        if task.tol is not None
        else "the solver fell short on the mesh; try method='newton'"
    )
    settled = settled and not task.stopped()
    return Estimate(winner, _ceiling(support, loglik, task), settled, advice)


def _run_grids_and_hinges(contest: _Contest) -> None:
    """Pick a family of grids on a coarse one, and refine it while that gains."""
    support, task = contest.support, contest.task
    d, per_cube = support.d, math.factorial(support.d)
    gain = SAMPLING_SHARE * math.sqrt(d / 2 / support.size)
    tolerance = min(task.tol or 1.0, DEFAULT_TOLERANCE) / 10
    if task.tol is not None:
        gain = min(gain, task.tol)

    size = FIRST_GRID[d]
    families = [grids.graded(support), grids.even(support), grids.by_quantiles(support)]
    reached = [
        contest.enter_grid(grids.finest(support, family, size // per_cube), tolerance)
        for family in families
    ]
    family, last = families[int(np.argmax(np.round(reached, 6)))], max(reached)
    if not task.stopped() or contest.best is None:
        with contextlib.suppress(CarvingError):
            hinged = fit_hinges(support, HINGED[d], min(HINGE_GAIN, gain), task.proceed, last)
            # The hinges are the simpler tent, so they win a tie.
            contest.best = hinged if hinged.loglik > last - tolerance else contest.best
    lines = grids.on_levels(support, LATTICE_GRID // per_cube)
    if lines is not None:
        contest.enter_grid(lines, tolerance)
    while size < LAST_GRID[d]:
        size = min(GROWTH * size, LAST_GRID[d])
        finer = contest.enter_grid(grids.finest(support, family, size // per_cube), tolerance)
        if not finer + (finer - last) / 2 > contest.loglik + gain:  # the next gains under half
            break
        last = finer


def _lattice_fit(sample: Sample, support: Support, task: Task) -> tuple[float, Tent, bool]:
    """An LLC fit of the rescaled sample, which needs no list of simplices."""
    quiet = replace(task, tol=None, report=lambda loglik, gap: None)
    counts = np.array(grids.level_counts(support))
    if counts.all():
        step = support.sides / counts
        bounds = np.rint(difference_bounds(support.rows, sample.low, step, task.n_threads))
        room = limits.default_points(sample.d)
        places = support.points * counts
        if (abs(places - np.rint(places)) <= 4 * counts * support.rounding).all():
            found = exact.on_lattice(sample, quiet, bounds.astype(np.int64), step, room)
            if found is not None:
                loglik = support.weights @ found.tent.evaluate(support.rows, task.n_threads)
                if np.isfinite(loglik):
                    return float(loglik), found.tent, found.settled
    fit = lattice.estimate_scaled(sample, quiet, grids.dominant_scales(support) * support.sides)
    return fit.loglik, fit.tent, not fit.shortfall


def _ceiling(support: Support, loglik: float, task: Task) -> float:
    """The bound on all log-concave densities, if it is affordable."""
    budget = BOUNDED if task.tol is None else logconcave.WHOLE
    if task.stopped() or len(support.rows) > budget // 6:
        return np.inf
    with contextlib.suppress(NoEstimateError, OverflowError):
        if logconcave.count_simplices(support.rows)[1] <= budget:
            return logconcave.ceiling_above(support.rows, support.weights, loglik, task)
    return np.inf


def _require_volume(sample: Sample, support: Support) -> None:
    """MMconv is flat only if two columns agree once each is scaled to [0, 1]."""
    columns = support.points.T
    for i, j in itertools.combinations(range(sample.d), 2):
        blur = THINNEST + 2 * (support.rounding[i] + support.rounding[j])
        if all(abs(columns[i, :end] - columns[j, :end]).max() <= blur for end in (8, None)):
            raise NoEstimateError(
                f"there is no estimate: {_checks.column_label(i, sample.names)} and "
                f"{_checks.column_label(j, sample.names)} lie on a rising line, so the min-max "
                "convex hull has no volume; leave one of them out, or add points off the line"
            )
