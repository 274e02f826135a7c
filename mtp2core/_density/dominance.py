"""The mass of the points in the plane that are at or below a query on both axes."""

import numpy as np

from .._utils.typing import Floats


class Dominance:
    """A wavelet matrix on the ranks of y, with the points in the order of x.

    Each level sorts the points stably by one more bit of their rank, from the highest. The points
    left of a query that share its leading bits so stay in one run, and its sum is a difference.
    """

    def __init__(self, points: Floats, masses: Floats) -> None:
        order = np.argsort(points[:, 0])
        self._xs, masses = points[order, 0], masses[order]
        self._ys, ranks = np.unique(points[order, 1], return_inverse=True)
        self._levels = []
        for bit in reversed(range(len(self._ys).bit_length())):
            clear = (ranks >> bit) & 1 == 0
            zeros = np.append(0, np.cumsum(clear))
            moves = np.concatenate([zeros, zeros[-1] + np.arange(len(zeros)) - zeros])
            sums = np.concatenate([np.zeros(len(zeros)), running_sums(masses * clear)])
            self._levels.append((bit, moves.astype(np.int32), sums))
            order = np.argsort(~clear, kind="stable")
            ranks, masses = ranks[order], masses[order]

    def __call__(self, rows: Floats) -> Floats:
        """The (m,) masses at or below (m, 2) rows, to within the rounding of the whole mass."""
        ranks = np.searchsorted(self._ys, rows[:, 1], side="right")
        run: np.ndarray = np.zeros((2, len(rows)), np.int64)
        run[1] = np.searchsorted(self._xs, rows[:, 0], side="right")
        totals = np.zeros(len(rows))
        for bit, moves, sums in self._levels:
            # A query whose bit is set is above the points whose bit is not, and follows the rest.
            places = run + ((ranks >> bit) & 1) * (len(self._xs) + 1)
            start, end = sums.take(places)
            totals += end - start
            run = moves.take(places)
        return totals


def running_sums(masses: Floats) -> Floats:
    """The (T + 1,) sums of the first 0, 1, …, T masses, each to about its last place.

    A plain running sum drifts. The rounding error of each addition is found exactly by Knuth's
    two-sum, and the errors are added back (Ogita, Rump and Oishi 2005, Accurate sum and dot
    product, SIAM J. Sci. Comput. 26, Algorithm 4.4).
    """
    sums = np.append(0, np.cumsum(masses))
    before, after = sums[:-1], sums[1:]
    added = after - before
    errors = (before - (after - added)) + (masses - added)
    return sums + np.append(0, np.cumsum(errors))
