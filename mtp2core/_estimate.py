"""Route a sample to the one loop, or to a path that is exact and faster."""

from functools import partial

from ._floors import with_floors
from ._refine import refine
from ._sample.checked import Sample
from ._sample.outliers import require_no_far_row
from ._sample.prepared import prepare
from ._shapes import lattice, limits, line, volume
from ._shapes.base import Shape
from ._shapes.llc import PlanarLLC
from ._shapes.logconcave import LogConcave
from ._shapes.mtp2 import PlanarMTP2
from ._shapes.raced import Raced
from ._task import Estimate, Task


def estimate(sample: Sample, shape: str, task: Task) -> Estimate:
    """A valid fit and an upper bound."""
    if shape == "logconcave":
        limits.require_logconcave_size(sample)
    else:
        limits.require_dimension(sample.d)
    require_no_far_row(sample, by_pairs=shape != "logconcave")
    return with_floors(partial(_route, shape), sample, task)


def _route(shape: str, sample: Sample, task: Task) -> Estimate:
    if sample.d == 1:  # where the three shapes are one class
        return line.estimate(sample, task)
    if shape == "llc":
        volume.require_llc_volume(sample, task.n_threads)
        if (found := lattice.estimate_llc(sample, task)) is not None:
            return found
    elif shape == "mtp2" and sample.is_two_valued():
        volume.require_mtp2_volume(sample)
        return lattice.estimate_two_valued(sample, task)
    elif shape == "mtp2" and sample.d > 2:
        volume.require_mtp2_volume(sample)

    prepared = prepare(sample, shape != "logconcave", task.tol, task.n_threads)
    chosen: Shape
    if shape == "logconcave":
        chosen = LogConcave(prepared, task)
    elif sample.d == 2:
        chosen = PlanarMTP2(prepared, task) if shape == "mtp2" else PlanarLLC(prepared, task)
    else:
        chosen = Raced(prepared, task, shape)
    try:
        return refine(chosen, task)
    except OverflowError:
        raise limits.too_many_simplices(sample) from None
