"""Each shape at a glance: its support, its cuts and its sources."""

from collections.abc import Callable
from functools import cache, partial

from ._bounds.cuts import CutGenerator, WholeGridCuts, binds_everywhere
from ._bounds.rounds import GridRounds, Rounds
from ._bounds.wider import LogConcaveBounds
from ._fits import descent, exact, grids, honeycomb, inner, lattices, line, products, sums, widening
from ._fits.repairs import Polishing, Repairs
from ._mesh.quadratic import ReferenceQuadratic
from ._path import limits
from ._path.bracket import Bracket
from ._path.plan import Plan
from ._path.source import FixedSteps, Gives, Source
from ._path.task import Task
from ._sample import volume
from ._sample.box import WEIGHT_FLOOR, Box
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
    rule = limits.logconcave(rows, sample.d, prepared.effective_size)
    quadratic = ReferenceQuadratic.of_sample(*prepared.rows)
    stages = descent.Stages(prepared, task, quadratic)
    bracket = stages.bracket
    rounds = Rounds(prepared, bracket, task, quadratic, None, rule.target_gap)
    sources: list[Source] = [stages, rounds]
    refitter = descent.Refitter(prepared, task, quadratic)
    if sample.d == 2 or rule.target_gap == limits.EXACT:
        sources.append(Repairs([rounds], bracket, task, refitter))
    if rule.tolerance == limits.PLANAR:
        sources += _families(prepared, _lazy_box(prepared, "logconcave"), bracket, task)
        sources.append(Polishing(prepared, bracket, task, refitter))
    return Plan(bracket, sources, rule, rounds.advice, prepared.binning_bias)


def _mtp2(sample: Sample, kept: int, task: Task) -> Plan:
    """The support is closed under ∧ and ∨, and no crease may fall."""
    if sample.d > 2 or sample.is_two_valued():
        volume.require_mtp2_volume(sample)
    if sample.is_two_valued():
        return exact.plan(exact.two_valued(sample, task), task)
    prepared = prepare(sample, True, kept, task.n_threads)
    quadratic = ReferenceQuadratic.inside_shape(*prepared.rows, None)
    if sample.d == 2:
        return _planar_mtp2(prepared, quadratic, task)

    box = _lazy_box(prepared, "mtp2")
    rule = limits.dependent(prepared.rows.size, sample.d, prepared.effective_size)
    bracket = Bracket(lattices.uniform_fit(box(), task))
    rounds = Rounds(
        prepared, bracket, task, quadratic, CutGenerator(None, quadratic), rule.tolerance
    )
    sources = [*_families(prepared, box, bracket, task), rounds, *_wider(prepared, task)]
    return Plan(bracket, sources, rule, rounds.advice, prepared.binning_bias, _fits_rows(prepared))


def _planar_mtp2(sample: Prepared, quadratic: ReferenceQuadratic, task: Task) -> Plan:
    """The estimate's knots lie on the grid through the rows. If that is small, the fit is exact."""
    whole = grids.whole_grid(sample)
    is_small = sample.exact and whole.size <= limits.PROVEN_GRID
    rows = sample.rows.size if sample.exact else sample.sample.n
    rule = limits.planar(limits.EXACT if is_small else limits.PLANAR, sample.effective_size, rows)
    takes_whole_grid = is_small and binds_everywhere(whole, sample.rows)
    cut_generator = (
        WholeGridCuts(whole, quadratic) if takes_whole_grid else CutGenerator(None, quadratic)
    )
    bracket = Bracket(grids.first_fit(sample, whole, quadratic, task.start))
    rounds = Rounds(sample, bracket, task, quadratic, cut_generator, rule.tolerance)
    all_rounds = [rounds] if is_small else _with_grid(sample, rounds)
    crossings = limits.GUIDING_CROSSINGS if is_small else task.scaled_limit(limits.GRID_CROSSINGS)
    repairer = inner.InnerRepairer(sample, task, whole, quadratic)
    sources = [
        grids.Grids(sample, bracket, task, whole, quadratic, crossings),
        *all_rounds,
        Repairs(all_rounds, bracket, task, repairer),
    ]
    if is_small:
        widened = partial(widening.on_grid, sample, whole)
        return Plan(bracket, sources, rule, rounds.advice, widened=widened)
    sources += _families(sample, _lazy_box(sample, "mtp2"), bracket, task)
    sources.append(Polishing(sample, bracket, task, repairer))
    return Plan(bracket, sources, rule, rounds.advice, sample.binning_bias)


def _llc(sample: Sample, kept: int, task: Task) -> Plan:
    """The support bounds each column and each difference, and creases run along those bounds."""
    volume.require_llc_volume(sample, task.n_threads)
    own = exact.own_lattice(sample, task)
    if own is not None and own.is_small:
        return exact.plan(own, task)
    prepared = prepare(sample, True, kept, task.n_threads)
    diagonal = prepared.frame.scale / prepared.frame.scale.max()
    quadratic = ReferenceQuadratic.inside_shape(*prepared.rows, diagonal)
    box = _lazy_box(prepared, "llc")
    bracket = Bracket(lattices.uniform_fit(box(), task))
    if sample.d == 2:
        rule = limits.planar(2 * limits.PLANAR, prepared.effective_size)
    else:
        rule = limits.dependent(prepared.rows.size, sample.d, prepared.effective_size)

    rounds = Rounds(
        prepared, bracket, task, quadratic, CutGenerator(diagonal, quadratic), rule.tolerance
    )
    sources = _families(prepared, box, bracket, task)
    if sample.d == 2:
        sources[1:1] = _with_grid(prepared, rounds)
        sources.append(honeycomb.HoneycombFits(rounds, box(), bracket, task))
    else:
        sources += [FixedSteps("product", Gives.FITS, products.over_groups(box(), task)), rounds]
        sources += _wider(prepared, task)
    if own is not None:
        sources.append(exact.solves(own, bracket, task))
    return Plan(bracket, sources, rule, rounds.advice, prepared.binning_bias, _fits_rows(prepared))


def _lazy_box(sample: Prepared, shape: str) -> Callable[[], Box]:
    """Most planar fits end before any source needs the box."""
    unbinned = sample.sample if _fits_rows(sample) else None
    return cache(partial(Box, sample.frame, sample.rows, shape, unbinned))


def _fits_rows(sample: Prepared) -> bool:
    """Whether lattices and sums are fitted to the rows behind a binned sample.

    Means of k cells shrink the sample by about k^(−2/d) of its variance. In the plane that moves a
    fit by less than a pass over the rows is worth. Weights under the box's floor need its care.
    """
    rows = sample.sample
    return not sample.exact and sample.d > 2 and rows.least_weight * rows.n >= WEIGHT_FLOOR


def _families(
    sample: Prepared, box: Callable[[], Box], bracket: Bracket, task: Task
) -> list[Source]:
    """Sources whose fits are LLC in the units of the box's scales, and so of every wider shape."""
    searches = sums.steps(box, sample.rows.size, sample.d, task)
    sources: list[Source] = [
        lattices.Lattices(box, sample, task),
        FixedSteps("sum of atoms", Gives.FITS, searches, is_random_search=True),
    ]
    if sample.d > 2:
        sources.insert(1, FixedSteps("star", Gives.FITS, lattices.on_star(box(), bracket, task)))
        sources.insert(0, FixedSteps("own levels", Gives.FITS, lattices.on_levels(box(), task)))
    return sources


def _wider(sample: Prepared, task: Task) -> list[Source]:
    """The log-concave bound, which beyond d = 3 has not been seen to save any time."""
    return [LogConcaveBounds(sample, task)] if sample.d == 3 else []


def _with_grid(sample: Prepared, rounds: Rounds) -> list[Rounds]:
    """The planar rounds, and those on a grid of cuts unless the rows are few."""
    has_many = sample.rows.size >= limits.GRID_OF_CUTS_ROWS
    return [rounds, GridRounds(rounds)] if has_many else [rounds]
