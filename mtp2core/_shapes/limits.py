"""How large a problem is worth solving, and so what a default fit proves.

Sizes are those that take about a second by default, and minutes when a `tol` asks for more.
"""

import math
import sys

from .._mesh.hull import MAX_SIMPLICES
from .._mesh.lattice import count_points
from .._sample.checked import Sample
from .._task import EXACT
from .._utils.errors import TooLargeError
from .._utils.typing import Integers

PLANAR = 5e-3  # nats; the default tolerance in the plane, where the exact problem is not small
MAX_DIMENSION = 40  # of the thinnest lattices; the integral over chains loses digits past it
MAX_CUT_DIMENSION = 8  # by default; beyond it, seconds of cuts leave a gap of many nats
MAX_CUBE_DIMENSION = 13  # a whole cube is then one dense system of 8,192 unknowns
# Distinct rows, by dimension, at which a Gaussian sample's log-concave tent has some 10⁵ simplices.
MOST_ROWS = {5: 20_000, 6: 1000, 7: 250, 8: 100, 9: 60, 10: 45, 11: 38, 12: 34, 13: 32, 14: 30}

STILL_GAINING = "the finest affordable fit was still gaining; pass a tol to go on, or drop a column"


def relaxation_poles(d: int, tol: float | None) -> int:
    """The most poles of a relaxation. Factorising costs about N^(3 − 3/d)."""
    if tol is None:
        return {2: 30_000, 3: 4_000, 4: 700, 5: 300, 6: 170}.get(d, MOST_ROWS.get(d, 0))
    return {2: 500_000, 3: 8_000, 4: 2_500, 5: 800, 6: 300}.get(d, MOST_ROWS.get(d, 0))


def logconcave_tolerance(n: int, d: int) -> float:
    """The default for so many distinct rows."""
    exact, close = {2: (500, 3000), 3: (550, 2000), 4: (180, 650), 5: (60, 220)}.get(d, (d + 25, 0))
    return EXACT if n <= exact else 1e-4 if n <= close else PLANAR


def loose_tolerance(d: int) -> float:
    """The default beyond the plane, for a fit that has stopped gaining."""
    return 0.3 if d == 3 else sys.float_info.max if d <= 6 else math.inf


def too_fine(d: int, tol: float | None) -> str:
    remedy = "pass a tol to go on" if tol is None else "accept the gap that was reached"
    return (
        f"a tighter proof needs over {relaxation_poles(d, tol):,} poles, the limit in {d} "
        f"dimensions; {remedy}, or merge rows with a resolution"
    )


def stalled(fit_is_short: bool) -> str:
    if fit_is_short:
        return (
            "the bound has settled, but no fit within the limits reaches it; accept the gap that "
            "was reached, or round the rows to a small lattice with a resolution"
        )
    return (
        "the rounds stopped gaining; accept the gap that was reached, or use method='newton' if "
        "you did not"
    )


def too_many_simplices(sample: Sample) -> TooLargeError:
    return TooLargeError(
        f"a log-concave tent on these {sample.n:,} points in {sample.d} dimensions has over "
        f"{MAX_SIMPLICES:,} simplices, which is the limit; use fewer columns or fewer points"
    )


def descent_poles(d: int, tol: float | None) -> int:
    """The most poles of a log-concave fit, apart from the corners of its support."""
    if tol is None:
        return {2: 2_500, 3: 8_000, 4: 2_000}.get(d, 1_000)
    return {2: 200_000, 3: 50_000, 4: 12_000}.get(d, 3_000)


def most_points(d: int) -> int:
    """The largest lattice of all: minutes of work, and about 2 GB."""
    if d > 10:
        return 1 << MAX_CUBE_DIMENSION
    return {2: 600_000, 3: 100_000, 4: 40_000, 5: 25_000}.get(d, 18_000)


def lattice_points(d: int, tol: float | None) -> int:
    """The largest lattice on which data are solved exactly."""
    return min(most_points(d), 12_000) if tol is None else most_points(d)


def require_dimension(d: int) -> None:
    """Refuse too many columns for MTP2 or LLC."""
    if d > MAX_DIMENSION:
        raise TooLargeError(
            f"a lattice over {d:,} columns can have 2^{d} points, and the limit is "
            f"{most_points(d):,}; use at most {MAX_CUBE_DIMENSION} columns, or up to "
            f"{MAX_DIMENSION} if they are nearly ordered in every row"
        )


def require_logconcave_size(sample: Sample) -> None:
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


def refusal(what: str, bounds: Integers) -> TooLargeError:
    """The error for a part of one cube that has too many points."""
    counted = 1 << 22  # counting that far takes a fraction of a second
    count = count_points(bounds, counted)
    size = f"{count:,}" if count <= counted else f"over {counted:,}"
    d = len(bounds) - 1
    return TooLargeError(
        f"{what} these {d} columns has {size} points, and the limit is {most_points(d):,}; "
        f"use at most {MAX_CUBE_DIMENSION} columns"
    )
