"""A bounded polytope given by inequalities, with its vertices and volume on demand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.qhull import ROUNDING, most_facets
from .._utils.checks import as_floats
from .._utils.typing import Flags, Floats
from ._faces import Faces, too_many_vertices
from ._limits import capacity, require_room

WALL_TOLERANCE = 1e-12  # share of the bounding box within which a point is on a wall
THIN = 1e-6  # share of the box; two coordinates that stay this close make walls hard to tell apart
ORDER_DIGITS = 10  # of the box; vertices are sorted on these, so that rounding breaks no tie
HOPELESS = 10**6  # vertices by the upper bound theorem, which is some tens of times too many
BLOCK = 1 << 20  # entries of a table of points against walls that are held at once


@dataclass(frozen=True)
class Frame:
    """Where a polytope lies.

    Attributes
    ----------
    low, sides
        Its bounding box, which unit coordinates map to [0, 1] on each axis.
    leaders
        For each axis, the first one with the same unit coordinate all over the polytope, or -1 if
        it is constant. The polytope has volume when every axis leads itself.
    stout
        Whether it has volume and is not thin, so that redundant walls can be told from facets.
    """

    low: Floats
    sides: Floats
    leaders: list[int]
    stout: bool

    @classmethod
    def around(cls, unit: Floats, low: Floats, sides: Floats) -> Frame:
        """The frame of a hull, from points that reach each of its walls."""
        blur = WALL_TOLERANCE + rounding(low, sides)
        leaders: list[int] = []
        stout = bool(sides.all())
        for axis in range(len(low)):
            apart = abs(unit - unit[:, [axis]]).max(0)
            stout &= bool((apart[:axis] > THIN).all())
            same = apart <= blur + blur[axis]
            first = int(np.argmax(same & (sides > 0)))
            leaders.append(-1 if not sides[axis] else axis if first == axis else leaders[first])
        return cls(low, sides, leaders, stout)

    @property
    def free(self) -> list[int]:
        """The axes that determine the others."""
        return [axis for axis, leader in enumerate(self.leaders) if axis == leader]

    @property
    def solid(self) -> bool:
        return len(self.free) == len(self.leaders)

    @property
    def spread(self) -> Floats:
        """The matrix that takes the free unit coordinates to all of them."""
        return np.equal.outer(self.leaders, self.free).astype(np.float64)


def bounding_box(points: Floats) -> tuple[Floats, Floats]:
    """The low corner and the sides."""
    low = np.array([column.min() for column in points.T])
    with np.errstate(over="ignore"):
        sides = np.array([column.max() for column in points.T]) - low
    if not np.isfinite(sides).all():
        raise ValueError("the range of a column overflows float64; rescale the points")
    return low, sides


def rounding(low: Floats, sides: Floats) -> Floats:
    """The error that storing a coordinate may leave, as a share of each side of the box."""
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

    def __init__(self, A: Floats, offsets: Floats, frame: Frame) -> None:
        self.A, self.b = A, offsets + A @ frame.low
        self.A.flags.writeable = self.b.flags.writeable = False
        self._offsets = offsets  # from the low corner, so exact even far from the origin
        self._frame = frame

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
        low, sides = self._frame.low, self._frame.sides
        reach = self.b + abs(self.A) @ (WALL_TOLERANCE * sides + ROUNDING * (abs(low) + sides))
        rows = queries.reshape(-1, d)
        blocks = np.array_split(rows, 1 + len(rows) * len(reach) // BLOCK)
        with np.errstate(invalid="ignore", over="ignore"):
            inside = np.concatenate([(block @ self.A.T <= reach).all(1) for block in blocks])
        return inside if queries.ndim == 2 else inside[0]

    @cached_property
    def vertices(self) -> Floats:
        """(V, d) corners in lexicographic order; `TooLargeError` if there are too many."""
        frame = self._frame
        free = self._faces.vertices(WALL_TOLERANCE) if frame.free else np.empty((1, 0))
        unit = free @ frame.spread.T
        unit = np.where(abs(unit - unit.round()) < ROUNDING, unit.round(), unit)  # on the box
        vertices = frame.low + frame.sides * unit[np.lexsort(unit.round(ORDER_DIGITS).T[::-1])]
        vertices.flags.writeable = False
        return vertices

    @cached_property
    def volume(self) -> float:
        """The d-dimensional volume, 0 if flat; `TooLargeError` if there are too many faces."""
        return (
            self._faces.volume() * math.prod(self._frame.sides.tolist())
            if self._frame.solid
            else 0.0
        )

    @cached_property
    def _faces(self) -> Faces:
        """The polytope in its free unit coordinates."""
        frame = self._frame
        normals = (self.A * frame.sides) @ frame.spread
        moving = np.abs(self.A) @ frame.spread
        # A wall between two coordinates that move as one only restates the frame.
        bounding = (moving > 0).sum(1) == (self.A[:, frame.sides > 0] != 0).sum(1)
        bounding &= moving.any(1)
        count, d = int(bounding.sum()), len(frame.free)
        if count > d and most_facets(count, d) > HOPELESS:
            raise too_many_vertices(count, d)
        return Faces(normals[bounding], self._offsets[bounding])
