"""The chance that a new row lies outside the support of a fit.

The support of an estimate is the least set of its shape that holds the sample. Call a row *extreme*
if it lies outside that set for the other rows. Of n + 1 exchangeable rows each is as likely as any
to be the new one, so the chance is the expected fraction of them that are extreme (Efron 1965, The
convex hull of a random set of points, Biometrika 52). A fit does not keep its sample, so the rows
are drawn from the smoothed fit. The fit itself ends abruptly, and gives half as many again.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._kernels.mix import non_negative
from .._utils.typing import Floats

MAX_DRAWS = 5000  # in a sample; past this, the count of extreme rows grows only as a logarithm
MAX_SAMPLES = 8  # that are averaged, if they are small
TESTED_ROWS = 100  # of a sample, against the hull of the rest: so many far out, and so many others
OUTSIDE = 1e-9  # standard deviations; a row further than this from a hull is outside it


def chance_outside(
    sample: Callable[[int, np.random.Generator], Floats], d: int, n: int, shape: str
) -> float:
    """The chance that a draw lies outside the support of an estimate from n others.

    `sample(size, rng)` gives (size, d) draws. The result is the same on every call.
    """
    if d == 1:
        return min(2 / (n + 1), 1.0)
    size, rng = min(n + 1, MAX_DRAWS), np.random.default_rng(0)
    if size <= 2:
        return 1.0
    count_extreme = {"llc": _count_llc, "mtp2": _count_mtp2, "logconcave": _count_vertices}[shape]
    samples = (sample(size, rng) for _ in range(min(MAX_DRAWS // size, MAX_SAMPLES)))
    return float(np.mean([count_extreme(draws) for draws in samples])) / (n + 1)


def _count_llc(draws: Floats) -> float:
    """The rows that attain a bound on a column, or on the difference of two columns."""
    padded = np.pad(draws, [(0, 0), (1, 0)])
    attaining = [
        np.delete((padded - padded[:, [i]]).argmax(axis=0), i) for i in range(len(padded.T))
    ]
    return len(np.unique(attaining))


def _count_mtp2(draws: Floats) -> float:
    """The rows that attain a bound on a column, or on a x_i − b x_j for some a, b > 0.

    The latter are the vertices on the upper left and lower right of each pair's convex hull.
    """
    from scipy.spatial import ConvexHull

    extreme = [draws.argmin(axis=0), draws.argmax(axis=0)]
    scaled = _standardised(draws)
    for pair in combinations(range(draws.shape[1]), 2):
        hull = ConvexHull(scaled[:, pair], qhull_options="QJ")  # joggled, since it may be thin
        extreme.append(hull.simplices[hull.equations[:, 0] * hull.equations[:, 1] < 0].ravel())
    return len(np.unique(np.concatenate(extreme)))


def _count_vertices(draws: Floats) -> float:
    """An estimate of the number of vertices of the rows' convex hull, in any dimension.

    The rows furthest from the mean are all tested, and an even selection of the others. A test is
    the non-negative least squares problem of writing a row as a convex combination of the rest.
    """
    size, d = draws.shape
    if size <= d + 1:
        return size
    whitened = np.linalg.qr(_standardised(draws))[0] * np.sqrt(size)
    lifted = np.column_stack([whitened, np.ones(size)])[np.argsort(-(whitened**2).sum(axis=1))]

    def is_vertex(row: int) -> bool:
        others = np.delete(lifted, row, axis=0).T
        weights = non_negative(others, lifted[row])
        if weights is None:  # the search cycled, which only lowers an estimate
            return False
        return bool(np.linalg.norm(others @ weights - lifted[row]) > OUTSIDE)

    count = float(sum(map(is_vertex, range(min(TESTED_ROWS, size)))))
    if size > TESTED_ROWS:
        for run in np.array_split(
            np.arange(TESTED_ROWS, size), min(TESTED_ROWS, size - TESTED_ROWS)
        ):
            count += len(run) * is_vertex(run[len(run) // 2])
    return count


def _standardised(draws: Floats) -> Floats:
    """The columns with the mean 0 and the range 1. A column that rounding made constant is 0."""
    centred = draws - draws.mean(axis=0)
    return centred / np.where(np.ptp(centred, axis=0) > 0, np.ptp(centred, axis=0), 1)
