"""The ordinary points of a set that may have far outliers, and coordinates that suit them.

Whitening by all the points would flatten the ordinary ones into a slab thinner than any tolerance.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Flags, Floats
from .qhull import EPSILON, ROUNDING

FAR = 1e4  # typical deviations; nearer points flatten the others too little to matter
TIED = 64 * EPSILON  # of a coordinate; a smaller deviation from it is a tie
NARROWEST = 1e-30  # of a column's range; keeps products of whitened coordinates finite


def remoteness(points: Floats) -> Floats:
    """(n, d) distances from a central point, in each column's typical deviation from it.

    That is the lower quartile of those that are no ties, so that most points may be far.
    """
    n = len(points)
    ordered = np.sort(points, axis=0)
    floors = NARROWEST * (ordered[-1] - ordered[0]) + np.finfo(float).tiny
    offsets = abs(points - ordered[n // 2])
    centre = points[(offsets / floors).max(axis=1).argmin()]
    deviations = abs(points - centre)
    ties = (deviations <= TIED * abs(centre) + floors).sum(axis=0)
    ranks = np.minimum(ties + (n - ties) // 4, n - 1)
    typical = np.sort(deviations, axis=0)[ranks, np.arange(len(ranks))]
    return deviations / np.maximum(typical, floors)


@dataclass(frozen=True)
class Bulk:
    """An affine map under which the `ordinary` points have a mean of 0 and unit covariance.

    It is triangular, and the columns that reach farthest come last. So an outlier in one column
    is far in one coordinate alone, and keeps its digits in the others.
    """

    ordinary: Flags
    centre: Floats
    whitening: Floats

    @classmethod
    def of(cls, points: Floats) -> "Bulk":
        """Every point is ordinary if the near ones span no volume.

        Raises FloatingPointError if even all of them span none.
        """
        distances = remoteness(points)
        order = distances.max(axis=0).argsort(kind="stable")
        near = distances.max(axis=1) <= FAR
        for ordinary in (near, np.ones_like(near)):
            members = points[ordinary]
            centre = members[0] + (members - members[0]).mean(axis=0)
            whitening = _whitening(members[:, order], centre[order])
            if whitening is not None:
                return cls(ordinary, centre, whitening[order.argsort()])
        raise FloatingPointError("the poles span no volume")

    def whitened(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.whitening


def _whitening(points: Floats, centre: Floats) -> Floats | None:
    """An upper triangular one, or None if the points are no thicker than their rounding."""
    n, d = points.shape
    if n <= d:
        return None
    root = np.linalg.qr(points - centre, mode="r") / np.sqrt(n)
    if not (abs(root.diagonal()) > ROUNDING / 2 * abs(root).max(axis=0)).all():
        return None
    whitening = np.linalg.inv(root)
    noise = EPSILON * abs(points).max(axis=0) @ abs(whitening)
    return whitening if noise.max() < 4 else None
