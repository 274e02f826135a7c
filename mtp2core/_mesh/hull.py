"""The upper hull of fixed poles under changing heights: one interface in any dimension."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from .._kernels.envelope import Envelope
from .._kernels.integral import determinants
from .._kernels.regular import Triangulator
from .._kernels.triangulation import Triangulation
from .._utils.typing import Floats, Indices
from .bulk import FAR, Bulk
from .exact_hull import exact_upper_hull
from .qhull import EPSILON, ROUNDING, upper_hull

MAX_SIMPLICES = 1_000_000  # one hull of this size takes about a second and 100 MB
FLAT = (1e-12, 1e-6)  # standard deviations; the least and the most thickness of a wall
LEVEL = 1e-13  # nats; a pole no further above the tent than rounding does not become a knot
# Retries after rounding has led to contradicting decisions: the heights are shaken by the first
# figure, in nats, and the tolerance for lying in a wall of the support is scaled by the second.
RETRIES = ((0.0, 1.0), (1e-10, 1.0), (1e-9, 0.1), (1e-8, 1e-2), (1e-7, 1e-4), (1e-6, 3.0))


class UpperHull(Protocol):
    """Triangulates the least concave function above heights at its poles."""

    @property
    def corners(self) -> Indices:
        """The poles that are vertices of the convex hull of all."""

    def lift(self, heights: Floats) -> Indices:
        """(T, d + 1) simplices on which the tent is linear. Poles under it are in none."""

    def locate(self, queries: Floats) -> tuple[Indices, Floats]:
        """The corners and barycentric coordinates of each query, in the latest `lift`."""


def hull_of(poles: Floats, grain: Floats | float = 0.0) -> UpperHull:
    """The hull of poles that span a volume, and whose coordinates are known to within `grain`.

    The plane has exact predicates, which are three times as fast.
    """
    return Envelope(poles, grain) if poles.shape[1] == 2 else _SpaceHull(poles, grain)


class _SpaceHull:
    """An `UpperHull` in floating point. Past MAX_SIMPLICES it raises OverflowError."""

    def __init__(self, poles: Floats, grain: Floats | float) -> None:
        bulk = Bulk.of(poles)
        self._poles = poles
        self._white = white = bulk.whitened(poles)

        # A pole lies in a wall of the hull if rounding explains its distance from it. The grain
        # counts as far as it comes of an offset. A far pole has a blur of its own besides.
        stretch, sizes = abs(bulk.whitening), EPSILON * np.abs(poles.T, order="C")
        offset = np.maximum(grain - sizes.max(axis=1), 0)
        distances = 2 * (offset + (sizes * bulk.ordinary).max(axis=1)) @ stretch
        flat = min(max(math.hypot(*distances), FLAT[0]), FLAT[1])
        blurs = ROUNDING * abs(poles - bulk.centre) @ stretch
        self._noise = blurs.max(axis=0).min()  # of volumes; one far coordinate costs no digits
        self._flat = flat

        anchor = int((bulk.ordinary * np.einsum("ij,ij->i", white, white)).argmax())
        self._triangulator = Triangulator(white, flat, blurs, anchor, MAX_SIMPLICES)
        self._volume: float | None = None
        self._walker: Triangulation | None = None

    @cached_property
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
        for shake, factor in RETRIES:
            shaken = heights
            if shake:
                shaken = heights + shake * np.random.default_rng(0).random(len(heights))
            found = self._triangulator.triangulate(shaken, factor, LEVEL)
            if found is not None and self._covers_once(found[1]):
                return found[0]
        # Qhull cannot tell the bulk apart beside a far pole.
        if abs(self._white).max() > FAR:
            simplices = exact_upper_hull(self._poles, heights)
        else:
            simplices = upper_hull(self._white, heights)
        return simplices[determinants(self._white, simplices) > 0]

    def _covers_once(self, signed_volumes: Floats) -> bool:
        volume = float(signed_volumes.sum())
        if not np.abs(signed_volumes).sum() - volume <= (1e-12 + self._noise) * volume:
            return False
        if self._volume is None:
            self._volume = volume
        # The slack is a wall's tolerance times a generous surface.
        return abs(volume - self._volume) <= 100 * (self._flat + self._noise) * volume
