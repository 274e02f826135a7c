"""Estimate: where the gap that a round leaves comes from. The figures steer, and prove nothing."""

from dataclasses import dataclass

from .._path import costs
from .._path.task import Task
from .._sample.prepared import Prepared
from .cuts import CutGenerator, Violations
from .relaxation import Relaxation, Round

REPAIR_LOSS = 2  # a repair loses at least this many times what the violated cuts add to the bound


@dataclass(frozen=True, eq=False)
class RoundErrors:
    """A round, and the nats that each of its simplifications adds to its bound.

    Attributes
    ----------
    loglik
        Of the round's tent on the rows, in the user's coordinates.
    from_cells
        What the tent gains from being scored on the cell means and not on the rows.
    from_mesh
        What it gains from creases that its triangulation missed, and from forbidden creases.
    predicted_repair_loss
        What it would lose in being made valid.
    violations
        The cuts that it violates. None if the shape has no cuts.
    """

    round: Round
    loglik: float
    from_cells: float
    from_mesh: float
    predicted_repair_loss: float
    violations: Violations | None

    @property
    def violates_cuts(self) -> bool:
        """Whether the round's tent has a crease that the shape forbids."""
        return self.violations is not None and len(self.violations.predicted_bound_decrease) > 0

    @property
    def repaired_loglik(self) -> float:
        """About what a valid fit made from the tent would score."""
        decrease = self.violations.predicted_bound_decrease.sum() if self.violations else 0.0
        return self.loglik - max(self.predicted_repair_loss, REPAIR_LOSS * decrease)


def estimate_errors(
    found: Round,
    relaxation: Relaxation,
    sample: Prepared,
    cut_generator: CutGenerator | None,
    known_bound: float,
    task: Task,
) -> RoundErrors:
    """Measure a round's tent against the rows and the cuts. `known_bound` is in the frame."""
    tent = found.tent
    on_cells = on_rows = float(relaxation.cells.weights @ tent.values[relaxation.at_cells])
    if relaxation.cells.size != sample.rows.size:
        on_rows = tent.loglik(*sample.rows)
        task.charge(costs.locate(sample.rows.size, sample.d))

    # The tent is normalised on its own creases, and the bound on the round's triangulation.
    from_mesh = max(min(found.bound, known_bound) - on_cells, 0.0)
    repair_loss, violations = 0.0, None
    if cut_generator is not None:
        violations = cut_generator.violations(tent, relaxation.weights)
        from_mesh += violations.predicted_bound_decrease.sum()
        repair_loss = violations.predicted_repair_loss.sum()
    loglik = on_rows + sample.frame.log_jacobian
    return RoundErrors(found, loglik, on_cells - on_rows, from_mesh, repair_loss, violations)
