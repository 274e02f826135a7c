"""Bounds from a wider shape: every MTP2 or LLC density is log-concave.

For d ≥ 3 the log-concave descent proves its own optimum far sooner than rounds with cuts approach
theirs. Where many rows do have the shape, the two optima are close.
"""

from functools import partial

from .._fits.descent import Stages
from .._mesh.quadratic import ReferenceQuadratic
from .._path import costs, limits
from .._path.source import Gives, Result, Source, Step
from .._path.task import Task
from .._sample import volume
from .._sample.prepared import Prepared, prepare
from .._utils.errors import NoEstimateError


class LogConcaveBounds(Source):
    """The stages of the log-concave descent, for their bounds alone. Their fits stay private."""

    name = "wider bound"
    gives = Gives.BOUNDS

    def __init__(self, sample: Prepared, task: Task) -> None:
        self._sample = sample
        self._task = task
        self._stages: Stages | None = None
        # The descent proves a bound only if every row is a pole.
        most = 1.5 * limits.at(limits.DESCENT_POLES, sample.d)
        self._has_ended = not sample.exact or sample.rows.size > most

    def propose(self, allowance: float) -> Step | None:
        """First the preparation of the log-concave problem, and then each stage of its descent."""
        if self._has_ended:
            return None
        if self._stages is None:
            return Step(10 * costs.hull(6 * self._sample.rows.size, self._sample.d), self._start)
        step = self._stages.propose(allowance)
        return step and Step(step.cost, partial(self._run, self._stages, step))

    def _start(self) -> Result:
        """Make the stages. There are none if the sample has no log-concave estimate."""
        sample, task = self._sample, self._task
        convex = prepare(sample.sample, False, sample.sample.n, task.n_threads)
        task.charge(10 * costs.hull(6 * convex.rows.size, convex.d))
        try:
            volume.require_hull_volume(convex)
            self._stages = Stages(convex, task, ReferenceQuadratic.of_sample(*convex.rows))
        except (NoEstimateError, OverflowError, FloatingPointError):  # the hull is flat, or huge
            self._has_ended = True
        return Result()

    def _run(self, stages: Stages, step: Step) -> Result:
        """Do a stage. Its fit need not be of the narrower shape, so only its bound is passed on."""
        try:
            result = step.run()
        except (OverflowError, FloatingPointError):
            self._has_ended = True
            return Result()
        assert result.fit is not None
        stages.bracket.offer(result.fit)
        stages.bracket.cap(result.bound)
        return Result(bound=result.bound)
