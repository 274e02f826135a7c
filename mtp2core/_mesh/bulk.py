"""The ordinary points of a set that may have far outliers, and coordinates that suit them.

Whitening by all the points would flatten the ordinary ones into a slab thinner than any tolerance.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.bulk import scaled_deviations, whitening_of
from .._utils.typing import Flags, Floats

FAR = 1e4  # typical deviations; nearer points flatten the others too little to matter


@dataclass(frozen=True)
class Bulk:
    """An affine map under which the `ordinary` points have a mean of 0 and unit covariance.

    It is triangular, and the columns that reach farthest come last. So an outlier in one column is
    far in one coordinate alone, and keeps its digits in the others.

    Attributes
    ----------
    ordinary : (n,)
        Which points are within `FAR` typical deviations of the centre on every axis.
    centre : (d,)
    whitening : (d, d)
    """

    ordinary: Flags
    centre: Floats
    whitening: Floats

    @classmethod
    def of(cls, points: Floats) -> "Bulk":
        """The map for (n, d) points. All count as ordinary if the near ones span no volume.

        Raises FloatingPointError if even all of them span none.
        """
        distances = scaled_deviations(points)
        order = distances.max(axis=0).argsort(kind="stable")
        near = distances.max(axis=1) <= FAR
        for ordinary in (near, np.ones_like(near)):
            if (found := whitening_of(points[ordinary], order)) is not None:
                return cls(ordinary, *found)
        raise FloatingPointError("the poles span no volume")

    def whitened(self, points: Floats) -> Floats:
        """(x − centre) · whitening, for (m, d) points."""
        return (points - self.centre) @ self.whitening
