"""LLC in the plane: creases run in three directions, and a tent is repaired as a honeycomb."""

from functools import cached_property

import numpy as np

from .._mesh.surface import Surface, importance
from .._sample.prepared import Prepared
from .._solvers.relaxation import Relaxation
from .._task import Task
from .._utils.typing import Floats
from . import limits
from .candidate import Candidate, FromTent
from .raced import Raced
from .restricted import Frame, Trial, measured
from .restricted.honeycomb import Honeycomb, Lines

FEW_ROWS = 200  # effective ones; more make a smooth density, which lattices fit far sooner
KNOTS = 8  # of the relaxed tent, that one step adds lines through
CROSSINGS = 40  # of lines, at which one step adds the third line and so a fork
MAX_STEPS = 24  # in one repair
PATIENCE = 8  # steps, in which it must gain a fifth of what it still lacks


class PlanarLLC(Raced):
    """Fits come from the families at first, and then from repairing the rounds' tents."""

    def __init__(self, sample: Prepared, task: Task) -> None:
        super().__init__(sample, task, "llc")
        self.tolerance = 2 * limits.PLANAR
        self._raced = -np.inf  # the log-likelihood of the race's best fit
        self._rng = np.random.default_rng(0)

    @cached_property
    def _honeycomb(self) -> Honeycomb:
        return Honeycomb(Frame(self.sample.as_sample(), llc=True), self.task)

    def improve(self, best: Candidate | None) -> Candidate:
        fit = super().improve(best)
        self._raced = fit.loglik
        return fit

    def repair(self, relaxation: Relaxation, tent: Surface, hope: float) -> Candidate | None:
        """Worth its time for few rows, once the tent would close a gap that the race will not."""
        wanted = relaxation.bound - 0.9 * self.goal
        racing = self.task.tol is None and self._raced + 4 * self.promise > wanted
        most_hope = 0 if racing and not self.exhausted else max(self.goal, limits.PLANAR)
        if hope > most_hope or self.sample.effective_size > FEW_ROWS:
            return None
        self.is_outrun = self.task.tol is not None  # the lattices that a tol allows take seconds
        box = self._honeycomb.frame
        trial = self._follow(tent, wanted + self.sample.frame.log_jacobian + box.log_volume)
        return None if trial is None else FromTent(measured(box, trial), self.sample)

    def _follow(self, tent: Surface, wanted: float) -> Trial | None:
        """Offer the honeycomb a few knots at a time, while it nears the log-likelihood `wanted`."""
        honeycomb, box = self._honeycomb, self._honeycomb.frame
        knots = self.sample.frame.outward(tent.main_knots(0.1 * self.goal**0.5))
        knots = (knots - box.sample.low) / box.sides
        trials: list[Trial] = []
        while len(trials) < MAX_STEPS and not self.task.stopped():
            turn = len(trials) * KNOTS + np.arange(KNOTS)
            lines = honeycomb.lines.through(knots.take(turn, axis=0, mode="wrap"))
            trial = honeycomb.refit(lines.through(self._crossings(lines, tent)), self.goal / 100)
            if trial is None:
                break
            trials.append(trial)
            gain = trial.loglik - trials[-PATIENCE].loglik if len(trials) >= PATIENCE else np.inf
            if trial.loglik > wanted or gain < (wanted - trial.loglik) / 5:
                break
        return max(trials, key=lambda trial: trial.loglik, default=None)

    def _crossings(self, lines: Lines, tent: Surface) -> Floats:
        """Some of the lines' crossings, drawn by their importance to the tent."""
        box, points = self._honeycomb.frame, lines.crossings()
        values = tent(self.sample.frame.inward(box.sample.low + points * box.sides))
        waits = self._rng.exponential(size=len(points)) / importance(tent.heights.max() - values)
        return points[np.argsort(waits)[:CROSSINGS]]
