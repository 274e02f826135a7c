"""A bounded polytope given by inequalities, with its vertices and volume on demand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.qhull import ROUNDING, most_facets
from .._utils.checks import as_floats
from .._utils.typing import Flags, Floats
from ._faces import Faces, too_many_vertices
from ._limits import capacity, require_room

WALL_TOLERANCE = 1e-12  # fraction of the bounding box within which a point is on a wall
THIN = 1e-6  # of the box; two coordinates that stay this close make walls hard to tell apart
ORDER_DIGITS = 10  # of the box; vertices are sorted on these, so that rounding breaks no tie
MAX_VERTEX_BOUND = 10**6  # by McMullen's upper bound theorem, which is some tens of times too high
BLOCK = 1 << 20  # entries of a table of points against walls that are held at once


@dataclass(frozen=True)
class Extent:
    """The bounding box and the affine hull of a polytope.

    Attributes
    ----------
    low, sides
        The (d,) low corner and sides of the box. A point's *unit* coordinates are
        (x − low) / sides.
    leaders
        For each axis, the first one with the same unit coordinate all over the polytope, or -1 if
        it is constant. The polytope has volume when every axis leads itself.
    is_thick
        Whether it has volume and is not thin, so that redundant walls can be told from facets.
    """

    low: Floats
    sides: Floats
    leaders: list[int]
    is_thick: bool

    @classmethod
    def around(cls, unit: Floats, low: Floats, sides: Floats) -> Extent:
        """The extent of a hull, from (k, d) points that reach each wall, in unit coordinates."""
        tolerances = WALL_TOLERANCE + relative_ulp(low, sides)
        leaders: list[int] = []
        is_thick = bool(sides.all())
        for axis in range(len(low)):
            distances = abs(unit - unit[:, [axis]]).max(0)
            is_thick &= bool((distances[:axis] > THIN).all())
            same = distances <= tolerances + tolerances[axis]
            first = int(np.argmax(same & (sides > 0)))
            leaders.append(-1 if not sides[axis] else axis if first == axis else leaders[first])
        return cls(low, sides, leaders, is_thick)

    @property
    def free(self) -> list[int]:
        """The axes that determine the others."""
        return [axis for axis, leader in enumerate(self.leaders) if axis == leader]

    @property
    def has_volume(self) -> bool:
        """Whether the affine hull is all of space."""
        return len(self.free) == len(self.leaders)

    @property
    def embedding(self) -> Floats:
        """The (d, len(free)) matrix of 0 and 1 that takes the free unit coordinates to all."""
        return np.equal.outer(self.leaders, self.free).astype(np.float64)


Frame = Extent  # its name in the pickles of versions 0.1 and 0.2


def bounding_box(points: Floats) -> tuple[Floats, Floats]:
    """The (d,) low corner and sides of the smallest box that holds (n, d) points."""
    low = np.array([column.min() for column in points.T])
    with np.errstate(over="ignore"):
        sides = np.array([column.max() for column in points.T]) - low
    if not np.isfinite(sides).all():
        raise ValueError("the range of a column overflows float64; rescale the points")
    return low, sides


def relative_ulp(low: Floats, sides: Floats) -> Floats:
    """(d,) spacings of float64 at the box's far end, over its sides. 0 for a constant axis."""
    return np.spacing(abs(low) + sides) / np.where(sides > 0, sides, np.inf)


def require_walls(count: int, d: int) -> None:
    """Refuse more walls than fit in memory, as dense normals with their working copies."""
    require_room(count, capacity(32 * d), "the walls of the hull", "use fewer columns")


class Polytope:
    """The set ``A @ x <= b``, as `min_max_hull` and `lnatural_hull` return it.

    Attributes
    ----------
    A : (m, d) ndarray
        Outward normals. Each has at most one positive and one negative entry, and the larger
        has size 1. Each row is a facet, unless the polytope is flat or nearly degenerate:
        then some may be redundant.
    b : (m,) ndarray
        Offsets.
    """

    def __init__(self, A: Floats, offsets: Floats, extent: Extent) -> None:
        self.A, self.b = A, offsets + A @ extent.low
        self.A.flags.writeable = self.b.flags.writeable = False
        self._offsets = offsets  # from the low corner, so exact even far from the origin
        self._extent = extent

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_frame" in state:  # as versions 0.1 and 0.2 named it
            state["_extent"] = state.pop("_frame")
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"<Polytope: {len(self.b)} inequalities in {self.A.shape[1]} dimensions>"

    def contains(self, Z: ArrayLike) -> Flags:
        """Which rows of `Z`, (m, d), lie inside or on the boundary, up to rounding.

        In d ≥ 2, a vector is one point and gets one answer. A row with NaN lies outside.
        """
        queries, d = as_floats(Z, "Z", exact=False), self.A.shape[1]
        if d == 1 and queries.ndim < 2:
            queries = queries[..., None]
        if queries.shape == (0,):
            queries = queries.reshape(0, d)
        if queries.ndim not in (1, 2) or queries.shape[-1] != d:
            raise ValueError(f"Z must be (m, {d}) with one point a row, not {queries.shape}")
        low, sides = self._extent.low, self._extent.sides
        limits = self.b + abs(self.A) @ (WALL_TOLERANCE * sides + ROUNDING * (abs(low) + sides))
        rows = queries.reshape(-1, d)
        blocks = np.array_split(rows, 1 + len(rows) * len(limits) // BLOCK)
        with np.errstate(invalid="ignore", over="ignore"):
            inside = np.concatenate([(block @ self.A.T <= limits).all(1) for block in blocks])
        return inside if queries.ndim == 2 else inside[0]

    @cached_property
    def vertices(self) -> Floats:
        """(V, d) corners in lexicographic order; `TooLargeError` if there are too many."""
        extent = self._extent
        free = self._faces.vertices(WALL_TOLERANCE) if extent.free else np.empty((1, 0))
        unit = free @ extent.embedding.T
        unit = np.where(abs(unit - unit.round()) < ROUNDING, unit.round(), unit)  # on the box
        vertices = extent.low + extent.sides * unit[np.lexsort(unit.round(ORDER_DIGITS).T[::-1])]
        vertices.flags.writeable = False
        return vertices

    @cached_property
    def volume(self) -> float:
        """The d-dimensional volume, 0 if flat; `TooLargeError` if there are too many faces."""
        return (
            self._faces.volume() * math.prod(self._extent.sides.tolist())
            if self._extent.has_volume
            else 0.0
        )

    @cached_property
    def _faces(self) -> Faces:
        """The polytope in its free unit coordinates."""
        extent = self._extent
        normals = (self.A * extent.sides) @ extent.embedding
        moving = np.abs(self.A) @ extent.embedding
        # A wall between two coordinates that move as one only restates that they do.
        bounding = (moving > 0).sum(1) == (self.A[:, extent.sides > 0] != 0).sum(1)
        bounding &= moving.any(1)
        count, d = int(bounding.sum()), len(extent.free)
        if count > d and most_facets(count, d) > MAX_VERTEX_BOUND:
            raise too_many_vertices(count, d)
        return Faces(normals[bounding], self._offsets[bounding])
