"""The upper hull of fixed poles under changing heights: one interface in any dimension.

To *lift* the poles is to give them heights. The facets of the upper hull then project to their
regular triangulation. A *wall* is a vertical facet, over the boundary of the support.
"""

import math
from typing import Protocol

import numpy as np

from .._kernels.envelope import PlanarHull
from .._kernels.integral import determinants
from .._kernels.regular import IncrementalHull
from .._kernels.triangulation import Triangulation
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Indices
from .bulk import Bulk
from .exact_hull import exact_upper_hull
from .qhull import EPSILON, ROUNDING

MAX_SIMPLICES = 1_000_000  # one hull of this size takes about a second and 100 MB
WALL_THICKNESS = (1e-12, 1e-6)  # standard deviations; the least and the most
HEIGHT_ROUNDING = 1e-13  # nats; a pole no further above the tent does not become a knot
# Retries after rounding has led to contradicting decisions: the heights are perturbed by the first
# figure, in nats, and the thickness of a wall is scaled by the second.
RETRIES = ((0.0, 1.0), (1e-10, 1.0), (1e-9, 0.1), (1e-8, 1e-2), (1e-7, 1e-4), (1e-6, 3.0))


class UpperHull(Protocol):
    """Triangulates the least concave function above heights at its poles."""

    @property
    def corners(self) -> Indices:
        """The poles that are vertices of the convex hull of all."""

    def lift(self, heights: Floats) -> Indices:
        """(T, d + 1) simplices on which the tent is linear. Hidden poles are in none."""

    def locate(self, queries: Floats) -> tuple[Indices, Floats]:
        """The (m, d + 1) corners and barycentric coordinates of queries, in the latest `lift`."""


def hull_of(poles: Floats, coordinate_ulp: Floats | float = 0.0) -> UpperHull:
    """The hull of (N, d) poles that span a volume.

    Their coordinates may have been rounded by `coordinate_ulp`, a number or (d,), before they were
    moved into the frame. The plane has exact predicates, which are three times as fast.
    """
    return (
        PlanarHull(poles, coordinate_ulp)
        if poles.shape[1] == 2
        else _SpaceHull(poles, coordinate_ulp)
    )


class _SpaceHull:
    """An `UpperHull` in floating point. Past MAX_SIMPLICES it raises OverflowError."""

    def __init__(self, poles: Floats, coordinate_ulp: Floats | float) -> None:
        bulk = Bulk.of(poles)
        self._poles = poles
        self._white = white = bulk.whitened(poles)

        # A pole lies in a wall if rounding explains its distance from it. All poles share the
        # rounding of the bulk and of the user's offset. A far pole has its own besides.
        stretch, sizes = abs(bulk.whitening), EPSILON * np.abs(poles.T, order="C")
        offset = np.maximum(coordinate_ulp - sizes.max(axis=1), 0)
        distances = 2 * (offset + (sizes * bulk.ordinary).max(axis=1)) @ stretch
        thickness = min(max(math.hypot(*distances), WALL_THICKNESS[0]), WALL_THICKNESS[1])
        roundings = ROUNDING * abs(poles - bulk.centre) @ stretch
        self._volume_rounding = roundings.max(axis=0).min()  # one far axis costs no digits
        self._wall_thickness = thickness

        anchor = int((bulk.ordinary * np.einsum("ij,ij->i", white, white)).argmax())
        self._triangulator = IncrementalHull(white, thickness, roundings, anchor, MAX_SIMPLICES)
        self._volume: float | None = None
        self._walker: Triangulation | None = None

    @lazy_property
    def corners(self) -> Indices:
        # Under convex heights, no other pole is a knot.
        squares = np.einsum("ij,ij->i", self._white, self._white)
        return np.unique(self._triangulate(squares / np.sqrt(squares.max())))

    def lift(self, heights: Floats) -> Indices:
        self._simplices = self._triangulate(heights)
        self._walker = None
        return self._simplices

    def locate(self, queries: Floats) -> tuple[Indices, Floats]:
        if self._walker is None:
            self._walker = Triangulation(self._poles, self._simplices)
        return self._walker.locate(queries)

    def _triangulate(self, heights: Floats) -> Indices:
        """`lift`, without keeping the result.

        Floating point is tried under each of `RETRIES`. If all fail, exact arithmetic takes over.
        """
        for perturbation, factor in RETRIES:
            perturbed = heights
            if perturbation:
                perturbed = heights + perturbation * np.random.default_rng(0).random(len(heights))
            found = self._triangulator.triangulate(perturbed, factor, HEIGHT_ROUNDING)
            if found is not None and self._covers_once(found[1]):
                return found[0]
        simplices = exact_upper_hull(self._poles, heights)
        return simplices[determinants(self._white, simplices) > 0]

    def _covers_once(self, signed_volumes: Floats) -> bool:
        """Whether simplices with these signed determinants tile the support, to within rounding.

        None may be inverted, and their sum must be that of the first triangulation that passed.
        """
        volume = float(signed_volumes.sum())
        rounding = self._volume_rounding
        if not np.abs(signed_volumes).sum() - volume <= (1e-12 + rounding) * volume:
            return False
        if self._volume is None:
            self._volume = volume
        # The slack is a wall's tolerance times a generous surface.
        return abs(volume - self._volume) <= 100 * (self._wall_thickness + rounding) * volume
