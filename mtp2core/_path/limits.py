"""How large a problem each source may solve, and where a default fit stops.

Work is in the unit of `costs.py`, about a millisecond. The largest steps take minutes. A limit
that belongs to one solver or kernel stands beside it.
"""

import math
import sys
from dataclasses import replace
from typing import TypeVar

from .._mesh.hull import MAX_SIMPLICES
from .._mesh.lattice import count_points
from .._sample.checked import Sample
from .._utils.errors import TooLargeError
from .._utils.typing import Integers
from .plan import StoppingRule

Entry = TypeVar("Entry", int, float)

# What a default fit proves, in nats.
EXACT = 1e-6  # wherever the exact problem is small
PLANAR = 5e-3  # in the plane, where it is not
SPATIAL = 0.3  # for d = 3. Up to d = 6 any finite gap will do, and beyond that any gap.
FINEST = 1e-12  # no source aims at less, since rounding would decide

PROOF_WORK = 400  # for a tighter proof than it needs, where that is often within reach
EXACT_WORK = 15_000  # for an EXACT one
SPARE_WORK = 50  # for a tighter proof than it needs, where that is seldom within reach
FAIR_WORK = {2: 80, 3: 500, 4: 1000}  # what a gain of a tenth of the sampling error is worth

MAX_DIMENSION = 40  # of the thinnest lattices; the integral over chains loses digits past it
MAX_CUT_DIMENSION = 8  # by default; beyond it, seconds of cuts leave a gap of many nats
MAX_CUBE_DIMENSION = 13  # a whole cube is then one dense system of 8,192 unknowns

# Rows that are kept as they are. More are replaced by that many cell means.
FEWEST_KEPT, MOST_KEPT = 16_384, 400_000
KEPT_GROWTH = 8  # from one level to the next

PROVEN_GRID = 10_500  # crossings of the grid through the rows, up to which MTP2 proves EXACT
PROVEN_LATTICE = 12_000  # points of the rows' own lattice, up to which LLC proves EXACT
GUIDING_CROSSINGS = 600  # of the grids that only guide such a proof
GRID_OF_CUTS_ROWS = 320  # with fewer, cuts along edges always get there sooner
MOST_READ = 2_000_000  # crossings of a grid on which a planar tent is mended

# By dimension. The last entry of each holds for all higher ones.
RELAXATION_POLES = {2: 500_000, 3: 12_000, 4: 2_500, 5: 800, 6: 300, 7: 250, 8: 100, 9: 60, 10: 45,
                    11: 38, 12: 34, 13: 32, 14: 30, 15: 0}  # fmt: skip
DESCENT_POLES = {2: 2_500, 3: 8_000, 4: 2_000, 5: 1_000}  # until descent on so many has settled
EXACT_POINTS = {
    2: 600_000,
    3: 100_000,
    4: 40_000,
    5: 25_000,
    6: 18_000,
    11: 1 << MAX_CUBE_DIMENSION,
}
LATTICE_POINTS = {2: 153_600, 3: 32_000, 4: 19_200, 5: 20_000, 6: 12_000}  # of a valid fit
GRID_CROSSINGS = 10_000  # of a valid planar fit
CLIPPED_SIMPLICES = {2: 1_500_000, 5: 0}  # beyond, clipping would leave too coarse a lattice
SUM_SIMPLICES = {2: 10_000, 3: 40_000, 4: 150_000, 5: 300_000, 6: 400_000, 7: 250_000, 11: 0}
MOST_SUM_SIMPLICES = 900_000  # in the second search
# Distinct rows at which a Gaussian sample's log-concave tent has some 10⁵ simplices.
MOST_ROWS = {5: 20_000, 6: 1000, 7: 250, 8: 100, 9: 60, 10: 45, 11: 38, 12: 34, 13: 32, 14: 30}
# Distinct rows up to which a log-concave fit goes on to EXACT, and to 100 times that.
PROVEN_ROWS = {2: (500, 3000), 3: (550, 2000), 4: (180, 650), 5: (60, 220), 6: (35, 0)}

NEEDLE = (
    "the rows that hold nearly all the weight span no volume, so the estimate is set by rows of "
    "negligible weight and is too sharp for float64; even out the weights, or give those rows 0"
)


def at(table: dict[int, Entry], d: int) -> Entry:
    """A table's entry for d dimensions."""
    return table[max(key for key in table if key <= max(d, 2))]


def kept_rows(n: int, d: int) -> int:
    """Of n rows, at first. The means of k cells overstate a log-likelihood as k^(−2/d) does."""
    wanted = 16 * n**0.5 if d == 2 else 3 * n ** (2 / 3)
    return int(min(max(wanted, FEWEST_KEPT), MOST_KEPT))


def planar(tolerance: float, size: float, rows: float = math.inf) -> StoppingRule:
    """The rule in the plane, for a sample as informative as `size` equally weighted rows.

    If it has far fewer distinct `rows`, a closer proof is cheap, and is the surest way to a fit
    that is as close as that size calls for.
    """
    min_gain = statistical_tolerance(size)
    if tolerance < min_gain / 10:  # then the proof itself brings the fit close enough
        return StoppingRule(tolerance, tolerance)
    rule = _with_worthwhile_gains(tolerance, 2, size, min_gain)
    if 2 * rows < size:
        return replace(rule, target_gap=min(tolerance, 2 * min_gain), max_cost=PROOF_WORK)
    return rule


def dependent(rows: int, d: int, size: float) -> StoppingRule:
    """The rule of MTP2 and LLC for d ≥ 3, where a tight gap is seldom within reach."""
    if d > 6 and rows <= d:  # it may be transposed, so it ends soon and with a warning
        return StoppingRule(EXACT, EXACT, budget=PROOF_WORK)
    rule = _spatial(d, size, sampling_error(d, size) / 2)
    if d <= 6:
        return replace(rule, target_gap=EXACT, max_cost=SPARE_WORK)
    return replace(rule, target_gap=_loose(6) if d <= MAX_CUT_DIMENSION else math.inf)


def logconcave(rows: int, d: int, size: float) -> StoppingRule:
    """The log-concave rule for so many distinct rows."""
    exact, close = PROVEN_ROWS[min(d, max(PROVEN_ROWS))]
    target = EXACT if rows <= exact else 100 * EXACT if rows <= close else PLANAR
    if d == 2:
        return planar(target, size, rows)
    max_cost = EXACT_WORK if target == EXACT else PROOF_WORK
    return replace(
        _spatial(d, size, statistical_tolerance(size)), target_gap=target, max_cost=max_cost
    )


def statistical_tolerance(size: float) -> float:
    """0.1/√n nats: a tenth of the sampling error of a mean log-likelihood in the plane."""
    return 0.1 / size**0.5


def sampling_error(d: int, size: float) -> float:
    """√(d/2n) nats: the standard error of the mean log-likelihood of n Gaussian rows."""
    return (d / 2 / size) ** 0.5


def _spatial(d: int, size: float, min_gain: float) -> StoppingRule:
    """The rule for d ≥ 3, whose loose tolerance holds only once no gain over `min_gain` remains."""
    return replace(_with_worthwhile_gains(_loose(d), d, size, min_gain), must_settle=True)


def _with_worthwhile_gains(tolerance: float, d: int, size: float, min_gain: float) -> StoppingRule:
    """A rule that takes worthwhile fits within its tolerance, and checks against a Gaussian."""
    return StoppingRule(
        tolerance,
        target_gap=tolerance,
        min_gain_per_cost=statistical_tolerance(size) / at(FAIR_WORK, d),
        min_gain=min_gain,
        max_shortfall=sampling_error(d, size),
    )


def _loose(d: int) -> float:
    """The default tolerance for d ≥ 3. The largest float stands for any finite gap."""
    return SPATIAL if d == 3 else sys.float_info.max if d <= 6 else math.inf


def too_many_simplices(sample: Sample) -> TooLargeError:
    """The refusal of a log-concave tent whose hull has grown past the limit."""
    return TooLargeError(
        f"a log-concave tent on these {sample.n:,} points in {sample.d} dimensions has over "
        f"{MAX_SIMPLICES:,} simplices, which is the limit; use fewer columns or fewer points"
    )


def require_dimension(d: int) -> None:
    """Refuse too many columns for MTP2 or LLC."""
    if d > MAX_DIMENSION:
        raise TooLargeError(
            f"a lattice over {d:,} columns can have 2^{d} points, and the limit is "
            f"{at(EXACT_POINTS, d):,}; use at most {MAX_CUBE_DIMENSION} columns, or up to "
            f"{MAX_DIMENSION} if they are nearly ordered in every row"
        )


def require_logconcave_size(sample: Sample) -> None:
    """Refuse too many columns, or too many distinct rows for so many columns."""
    d = sample.d
    if d > max(MOST_ROWS):
        raise TooLargeError(
            f"the log-concave estimate is limited to {max(MOST_ROWS)} dimensions, and X has {d}; "
            "use fewer columns"
        )
    if d in MOST_ROWS and sample.distinct(MOST_ROWS[d]) is None:
        raise TooLargeError(
            f"the log-concave estimate in {d} dimensions is limited to {MOST_ROWS[d]:,} distinct "
            "points; use fewer columns or fewer points, or shape='llc'"
        )


def require_lattice_size(what: str, bounds: Integers) -> None:
    """Refuse a part of one cube that has too many points."""
    d = len(bounds) - 1
    room = at(EXACT_POINTS, d)
    if count_points(bounds, room) <= room:
        return
    counted = 1 << 22  # counting that far takes a fraction of a second
    count = count_points(bounds, counted)
    size = f"{count:,}" if count <= counted else f"over {counted:,}"
    raise TooLargeError(
        f"{what} these {d} columns has {size} points, and the limit is {room:,}; "
        f"use at most {MAX_CUBE_DIMENSION} columns"
    )
