"""Rounds on finer and finer meshes, and the best fit and bound among them."""

import numpy as np

from ..._task import Task
from ..._typing import Floats
from . import lines
from .bowl import Bowl
from .cloud import Cloud
from .grid import Grid
from .mesh import Mesh, Round
from .surface import Surface
from .survey import Survey

MAX_POINTS = 250_000  # of a grid or a cloud; a step then takes about a second
MAX_ROUNDS = 80
PATIENCE = 8  # rounds in which the gap does not fall by a fifth
MAX_UNSOLVED = 4  # rounds in a row whose solver gives up
SLOW = 0.4  # a round that leaves more of the gap than this is followed by a polish
MINOR = 0.3  # share of the gap, under which one cause of it is not worth working on
TIGHTENING, MAX_STRICTNESS = 5.0, 1e3  # of the solver, for each round without progress
SOLVER_SHARE = 0.25  # of the tolerance, left to the solver in the last round


class Search:
    """`best` is a valid tent with the log-likelihood `floor`, and none passes `ceiling`.

    All three are in the frame. On a cloud of means `floor` runs a little high, unless the task has
    a `tol`: then every candidate is scored on the rows themselves.

    Attributes
    ----------
    whole, finest
        The grid that holds the estimate's knots, and the largest so far. None without MTP2.
    """

    best: Surface

    def __init__(self, survey: Survey, task: Task) -> None:
        self.survey, self.cloud, self.task = survey, survey.cloud, task
        self.bowl = Bowl(survey.cloud, survey.support, survey.supermodular)
        self.whole = lines.whole_grid(survey) if survey.supermodular else None
        self.finest: Grid | None = None
        self.started, self.floor, self.ceiling = False, -np.inf, np.inf

    @property
    def gap(self) -> float:
        return self.ceiling - self.floor

    def grid(self, budget: int) -> Grid | None:
        return None if self.whole is None else lines.thinned(self.whole, self.cloud, budget)

    def restrict(self, budget: int, error: float) -> None:
        """One round on a new mesh of about `budget` points, with the weights spread over it."""
        if self.whole is None:
            means = self.cloud.merged(budget, with_corners=self.survey.tight)
            poles = np.vstack([means.points, self.survey.support.corners])
            mesh = Mesh(np.unique(poles, axis=0), None, self.bowl, self.task)
        else:
            self.finest = self.grid(budget)
            mesh = Mesh(np.empty((0, 2)), self.finest, self.bowl, self.task)
        guide = self._guide(mesh)
        found = mesh.explore(self._pinned_cloud(), False, guide, error)
        self._offer(mesh.valid(found.tent), error)
        exploited = found.claimed - self.floor > MINOR * min(error, 0.1)
        if (self.whole is None or exploited) and not self.task.stopped():
            guide = (found.tent.values + guide) / 2
            self._offer(mesh.valid(mesh.polish(self._pinned_cloud(), guide, error)), error)

    def relax(
        self, cloud: Cloud, grid: Grid | None, error: float, tol: float, rounds: int = MAX_ROUNDS
    ) -> bool:
        """Tighten a relaxation on `cloud`, adding lines to `grid`, until the gap is under `tol`.

        Returns whether it got as far as this cloud can, rather than stalling.
        """
        mesh = Mesh(cloud.points, grid, self.bowl, self.task, SOLVER_SHARE * min(tol, 1e-3))
        milestone, waited, unsolved = np.inf, 0, 0
        for turn in range(rounds):
            guide, earlier = self._guide(mesh), error
            found = mesh.explore(cloud, True, guide, error)
            self.ceiling = min(self.ceiling, mesh.ceiling)
            valid = mesh.valid(found.tent)
            self._offer(valid, self.gap)
            if self.gap <= tol or self.task.stopped() or turn + 1 == rounds:
                break
            if turn > 0 and self._error(cloud, mesh.ceiling) > SLOW * earlier:
                self._polish(mesh, (found.tent.values + guide) / 2, earlier)
            error = self._error(cloud, mesh.ceiling)
            if self.gap <= tol or error < MINOR * min(self.gap, 1.0):
                return True

            waited, unsolved = waited + 1, 0 if found.solved else unsolved + 1
            if self.gap < 0.8 * milestone:
                milestone, waited = self.gap, 0
            mesh.strictness = min(TIGHTENING**waited, MAX_STRICTNESS)
            if waited > PATIENCE or unsolved >= MAX_UNSOLVED or len(mesh.points) > 2 * MAX_POINTS:
                break
            mesh.add_creases(found, error)
            if not self._add_lines(mesh, cloud, found, valid, error):
                break
        return self.gap <= tol

    def keep_rows_alone(self) -> None:
        """Drop the poles that are no rows. That keeps the heights at the rows, and sheds mass."""
        self.best = Surface(self.cloud.points, self.best(self.cloud.points))
        self.floor = self._score(self.best)

    def _error(self, cloud: Cloud, bound: float) -> float:
        """The gap of the best tent as a fit of `cloud`, up to one nat."""
        exact = cloud is self.cloud and cloud.exact
        return min(bound - (self.floor if exact else self.best.loglik(cloud)), 1.0)

    def _polish(self, mesh: Mesh, guide: Floats, error: float) -> None:
        if mesh.grid is None or mesh.grid is self.whole:
            tent = mesh.polish(self.cloud, guide, error)
        else:  # points off the grid would take gains that no valid tent has
            mesh = Mesh(np.empty((0, 2)), mesh.grid, self.bowl, self.task)
            tent = mesh.explore(self.cloud, False, self._guide(mesh), error).tent
        self._offer(mesh.valid(tent), self.gap)

    def _add_lines(
        self, mesh: Mesh, cloud: Cloud, found: Round, valid: Surface, error: float
    ) -> bool:
        """Add lines through points that rose above the grid. Returns whether they fit."""
        if mesh.grid is None or self.whole is None or mesh.grid is self.whole:
            return True
        gains = cloud.weights * (found.tent.values[: cloud.size] - valid(cloud.points))
        if gains.sum() < MINOR * error:
            return True
        finer = lines.enriched(mesh.grid, cloud, gains, self.survey.frame)
        if cloud.exact and self.whole.size < min(2 * finer.size, MAX_POINTS):
            finer = self.whole
        if finer.size <= MAX_POINTS:
            mesh.set_grid(finer)
            self.finest = finer
        return finer.size <= MAX_POINTS

    def _pinned_cloud(self) -> Cloud:
        """The cloud, with a row's weight at any corner of the support that would else sink."""
        if self.survey.tight:
            return self.cloud
        corners = self.survey.support.corners
        pins = np.full(len(corners), 0.01 / max(self.survey.sample.n, len(corners)))
        weights = np.append(self.cloud.weights, pins)
        return Cloud(np.vstack([self.cloud.points, corners]), weights / weights.sum(), False)

    def _guide(self, mesh: Mesh) -> Floats:
        if not self.started:
            return self.bowl(mesh.points)
        return self.best(mesh.points) - self.best.log_mass

    def _offer(self, tent: Surface, error: float) -> None:
        """Keep the best of the new tent, the old one and a blend.

        A round's tent has creases that only its triangulation made cheap, and a blend damps them.
        None can help once the new tent has gained more than the `error` that is left.
        """
        loglik = self._score(tent)
        candidates = [(loglik, tent)]
        if self.started:
            candidates.append((self.floor, self.best))
            if loglik - self.floor < min(error, self.ceiling - loglik):
                blend = self.best.toward(tent, 0.5 if self.floor - loglik < error else 0.25)
                candidates.append((self._score(blend), blend))
        self.floor, self.best = max(candidates, key=lambda candidate: candidate[0])
        self.started = True
        if self.cloud.exact or self.task.tol is not None:
            self.task.report(self.floor + self.survey.frame.log_jacobian, max(self.gap, 0.0))

    def _score(self, surface: Surface) -> float:
        if self.cloud.exact or self.task.tol is None:
            return surface.loglik(self.cloud)
        frame, sample = self.survey.frame, self.survey.sample
        return sample.loglik(surface.tent(frame), self.task.n_threads) - frame.log_jacobian
