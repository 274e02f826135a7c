"""Each shape at a glance: its support, its cuts and its sources."""

from functools import partial

from ._bounds.cuts import Cutter, WholeGrid, binds_everywhere
from ._bounds.rounds import Rounds
from ._fits import descent, exact, grids, honeycomb, inner, lattices, line, products, sums, widening
from ._fits.repairs import Repairs
from ._mesh.bowl import Bowl
from ._path import limits
from ._path.bracket import Bracket
from ._path.source import Default, Plan, Series, Source
from ._path.task import Task
from ._sample import volume
from ._sample.box import Box
from ._sample.checked import Sample
from ._sample.outliers import require_no_far_row
from ._sample.prepared import Prepared, prepare


def require_fit(shape: str, sample: Sample) -> None:
    """Refuse a sample that is past the limits, or that float64 cannot span."""
    if shape == "logconcave":
        limits.require_logconcave_size(sample)
    else:
        limits.require_dimension(sample.d)
    require_no_far_row(sample, by_pairs=shape != "logconcave")


def plan(shape: str, sample: Sample, kept: int, task: Task) -> Plan:
    """The sources for a sample, of which at most `kept` distinct rows are used as they are."""
    if sample.d == 1:  # where the three shapes are one class
        return line.plan(sample, task)
    return {"logconcave": _logconcave, "mtp2": _mtp2, "llc": _llc}[shape](sample, kept, task)


def _logconcave(sample: Sample, kept: int, task: Task) -> Plan:
    """The support is the convex hull. Every tent is valid, so there is nothing to cut."""
    prepared = prepare(sample, False, kept, task.n_threads)
    volume.require_hull_volume(prepared)
    rows = prepared.rows.size if prepared.exact else sample.n
    default = limits.logconcave(rows, sample.d, prepared.effective_size)
    bracket = Bracket()
    bowl = Bowl.round(*prepared.rows)
    rounds = Rounds(prepared, bracket, task, bowl, None, default.goal)
    repair = partial(descent.repair, prepared, bracket, task)
    sources: list[Source] = [
        Series(descent.stages(prepared, bracket, task, bowl)),
        rounds,
        Repairs(rounds, bracket, repair, descent.repair_work),
    ]
    return Plan(bracket, sources, default, rounds.advice, prepared.blur)


def _mtp2(sample: Sample, kept: int, task: Task) -> Plan:
    """The support is closed under ∧ and ∨, and no crease may fall."""
    if sample.d > 2 or sample.is_two_valued():
        volume.require_mtp2_volume(sample)
    if sample.is_two_valued():
        return exact.plan(exact.two_valued(sample, task), task)
    prepared = prepare(sample, True, kept, task.n_threads)
    bracket = Bracket()
    bowl = Bowl.dependent(*prepared.rows, None)
    cutter = Cutter(None, bowl)
    sources: list[Source]
    widened = None

    if sample.d == 2:
        whole = grids.whole_grid(prepared)
        is_small = prepared.exact and whole.size <= limits.PROVEN_GRID
        tolerance = limits.EXACT if is_small else limits.PLANAR
        default = limits.planar(tolerance, prepared.effective_size)
        if is_small and binds_everywhere(whole, prepared.rows):
            cutter = WholeGrid(whole, bowl)
        if is_small:
            widened = partial(widening.on_grid, prepared, whole)
        rounds = Rounds(prepared, bracket, task, bowl, cutter, tolerance)
        repair = partial(inner.repair, prepared, bracket, task, whole, bowl)
        sources = [
            Series(grids.refinements(prepared, bracket, task, whole, bowl)),
            rounds,
            Repairs(rounds, bracket, repair, partial(inner.work, whole)),
        ]
    else:
        box = Box(prepared.frame, prepared.rows, llc=False)
        default = _spatial(prepared)
        rounds = Rounds(prepared, bracket, task, bowl, cutter, default.tolerance)
        sources = [
            Series(lattices.on_levels(box, bracket, task)),
            Series(lattices.refinements(box, bracket, task)),
            Series(sums.refinements(box, bracket, task)),
            rounds,
        ]
    return Plan(bracket, sources, default, rounds.advice, prepared.blur, widened)


def _llc(sample: Sample, kept: int, task: Task) -> Plan:
    """The support bounds each column and each difference, and creases run along those bounds."""
    volume.require_llc_volume(sample, task.n_threads)
    own = exact.own_lattice(sample, task)
    if own is not None and own.is_small:
        return exact.plan(own, task)
    prepared = prepare(sample, True, kept, task.n_threads)
    bracket = Bracket()
    diagonal = prepared.frame.scale / prepared.frame.scale.max()
    bowl = Bowl.dependent(*prepared.rows, diagonal)
    box = Box(prepared.frame, prepared.rows, llc=True)
    default = _spatial(prepared)
    if sample.d == 2:
        default = limits.planar(2 * limits.PLANAR, prepared.effective_size)

    rounds = Rounds(prepared, bracket, task, bowl, Cutter(diagonal, bowl), default.tolerance)
    sources: list[Source] = [
        Series(lattices.refinements(box, bracket, task)),
        Series(products.over_groups(box, bracket, task)),
        Series(sums.refinements(box, bracket, task)),
        rounds,
    ]
    if sample.d == 2:
        sources.append(honeycomb.Following(rounds, box, bracket, task))
    if own is not None:
        sources.append(Series(exact.solves(own, bracket, task)))
    return Plan(bracket, sources, default, rounds.advice, prepared.blur)


def _spatial(sample: Prepared) -> Default:
    return limits.dependent(sample.rows.size, sample.d, sample.effective_size)
