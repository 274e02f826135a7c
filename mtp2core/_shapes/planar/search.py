"""Rounds on finer and finer meshes, and the best fit and bound among them."""

import numpy as np

from ..._sample import Sample
from ..._task import Task
from ..._threads import map_chunks
from . import lines
from .bowl import Bowl
from .cloud import Cloud
from .frame import Frame
from .grid import Grid
from .mesh import P, Mesh, Round
from .polygon import Polygon
from .surface import Surface

MAX_ROUNDS = 60
PATIENCE = 10  # rounds in which the gap does not fall by a fifth
MAX_POINTS = 250_000  # of a mesh; a step then takes about a second, and 1 GB


class Search:
    """`best` is a valid tent with the log-likelihood `floor`, and none passes `ceiling`.

    All three are in the frame. On a cloud of means `floor` runs a little high, unless the task has
    a `tol`: then every candidate is scored on the rows themselves.
    """

    def __init__(
        self, sample: Sample, cloud: Cloud, support: Polygon, frame: Frame, supermodular: bool,
        task: Task,
    ) -> None:  # fmt: skip
        self.sample, self.cloud, self.support, self.frame = sample, cloud, support, frame
        self.task = task
        self.bowl = Bowl(cloud, support, supermodular)
        self.whole = lines.whole_grid(cloud, support, frame) if supermodular else None
        self.best: Surface | None = None
        self.floor, self.ceiling = -np.inf, np.inf

    @property
    def gap(self) -> float:
        return self.ceiling - self.floor

    def grid(self, budget: int) -> Grid | None:
        return self.whole and lines.thinned(self.whole, self.cloud, budget)

    def restrict(self, budget: int, rounds: int, error: float) -> None:
        """Fit the cloud on a mesh of about `budget` points, from the best tent so far."""
        anchors = np.empty((0, 2))
        if self.whole is None:
            inner = self.cloud.merged(budget)
            anchors = np.unique(np.vstack([inner.points, self.support.corners]), axis=0)
        mesh = Mesh(anchors, self.grid(budget), self.bowl, self.best, error)
        for _ in range(rounds):
            self._record(mesh.solve(self.cloud, False, 0.0, self.task))
            if self.task.stopped():
                break
            mesh.error /= 5

    def relax(
        self, cloud: Cloud, grid: Grid | None, error: float, tol: float, rounds: int = MAX_ROUNDS
    ) -> bool:
        """Tighten a relaxation on `cloud`, adding lines to `grid`, until the gap is under `tol`.

        Returns whether it got as far as this cloud can: its own gap is then a small part.
        """
        mesh = Mesh(cloud.points, grid, self.bowl, self.best, error)
        milestone, waited, failures = np.inf, 0, 0
        for _ in range(rounds):
            found = mesh.solve(cloud, True, P["least"] * tol, self.task)
            loglik = self._record(found)
            if self.gap <= tol:
                return True
            if cloud is not self.cloud or not cloud.exact:
                loglik = found.valid.loglik(cloud)
                if found.ceiling - loglik < 0.3 * self.gap:
                    return True
            waited, failures = waited + 1, 0 if found.solved else failures + 1
            if self.gap < 0.8 * milestone:
                milestone, waited = self.gap, 0
            if self.task.stopped() or waited > PATIENCE or failures > 3:
                break
            free = loglik if found.free is found.valid else found.free.loglik(cloud)
            mesh.error = min(max(found.ceiling - min(free, loglik), tol), 1.0)
            mesh.add_creases(found.free)
            if mesh.grid is not None and mesh.grid is not self.whole and free - loglik > 0.2 * mesh.error:
                gains = cloud.weights * (mesh.heights[: cloud.size] - found.valid(cloud.points))
                finer = lines.enriched(mesh.grid, cloud, gains)
                if cloud.exact and self.whole.size < 2 * finer.size:
                    finer = self.whole
                if finer.size > MAX_POINTS:
                    break
                mesh.set_grid(finer)
            if len(mesh.points) > 2 * MAX_POINTS:
                break
        return False

    def _record(self, found: Round) -> float:
        measured = self.cloud.exact or self.task.tol is not None
        if self.cloud.exact or not measured:
            loglik = found.valid.loglik(self.cloud)
        else:
            loglik = self._loglik_of_rows(found.valid)
        if self.best is None or loglik > self.floor:
            self.best, self.floor = found.valid, loglik
        self.ceiling = min(self.ceiling, found.ceiling)
        if P["log"]:
            import time
            j = self.frame.log_jacobian
            print(f"lo {loglik + j:.8f} free {found.free.loglik(self.cloud) + j:.8f} hi {found.ceiling + j:.8f} gap {self.gap:.1e} steps {self.task.proceed.__self__.steps} t {time.process_time() - P['log']:.3f}")
        if measured:
            self.task.report(self.floor + self.frame.log_jacobian, self.gap)
        return loglik

    def _loglik_of_rows(self, surface: Surface) -> float:
        tent, sample = surface.tent(self.frame), self.sample

        def work(part: slice) -> float:
            values = tent.evaluate(sample.points[part], 1)
            weights = 1 / sample.n if sample.weights is None else sample.weights[part]
            return float((values * weights).sum())

        return sum(map_chunks(work, sample.n, self.task.n_threads)) - self.frame.log_jacobian
