"""LLC in the plane: creases run in three directions, and a tent is repaired as a honeycomb."""

from functools import cached_property

import numpy as np

from .._mesh.surface import Surface, importance
from .._sample.prepared import Prepared
from .._solvers.relaxation import Relaxation
from .._task import Task
from .._typing import Floats
from . import limits
from .candidate import Candidate, FromTent
from .raced import Raced
from .restricted import Frame, measured
from .restricted.honeycomb import Honeycomb, Lines

FEW_ROWS = 200  # effective ones; more make a smooth density, which lattices fit far sooner
KNOTS = 8  # of the relaxed tent, that one step adds lines through
CROSSINGS = 40  # of lines, at which one step adds the third line and so a fork
STEPS = 16  # in one repair


class PlanarLLC(Raced):
    """Fits come from the families at first, and then from repairing the rounds' tents."""

    def __init__(self, sample: Prepared, task: Task) -> None:
        super().__init__(sample, task, "llc")
        self.tolerance = 2 * limits.PLANAR
        self._rng = np.random.default_rng(0)

    @cached_property
    def _honeycomb(self) -> Honeycomb:
        return Honeycomb(Frame(self.sample.as_sample(), llc=True), self.task)

    def repair(self, relaxation: Relaxation, tent: Surface, hope: float) -> Candidate | None:
        """Offer the honeycomb the tent's knots, a few at a time, until it closes the gap."""
        if hope > (self.goal if self.sample.effective_size < FEW_ROWS else 0):
            return None
        honeycomb, box = self._honeycomb, self._honeycomb.frame
        knots = self.sample.frame.outward(tent.main_knots(0.1 * self.goal**0.5))
        knots = (knots - box.sample.low) / box.sides
        bound = relaxation.bound + self.sample.frame.log_jacobian + box.log_volume

        best = None
        for step in range(STEPS):
            turn = step * KNOTS + np.arange(KNOTS)
            lines = honeycomb.lines.through(knots.take(turn, axis=0, mode="wrap"))
            trial = honeycomb.refit(lines.through(self._crossings(lines, tent)), self.goal / 100)
            if trial is None:
                break
            best = trial if best is None or trial.loglik > best.loglik else best
            if bound - best.loglik < 0.9 * self.goal or self.task.stopped():
                break
        return None if best is None else FromTent(measured(box, best), self.sample)

    def _crossings(self, lines: Lines, tent: Surface) -> Floats:
        """Some of the lines' crossings, drawn by their importance to the tent."""
        box, points = self._honeycomb.frame, lines.crossings()
        values = tent(self.sample.frame.inward(box.sample.low + points * box.sides))
        waits = self._rng.exponential(size=len(points)) / importance(tent.heights.max() - values)
        return points[np.argsort(waits)[:CROSSINGS]]
