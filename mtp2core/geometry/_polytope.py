"""A bounded polytope given by inequalities, with its vertices and volume on demand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import TooLargeError
from .._hull import ROUNDING, most_facets
from .._typing import Flags, Floats
from ._checks import as_floats, capacity, require_room
from ._volume import volume_by_faces

WALL_TOLERANCE = 1e-12  # share of the bounding box within which a point is on a wall
VERTEX_TOLERANCE = 1e-9  # the same for computed vertices, which carry Qhull's rounding
MAX_VERTICES = 2 * 10**6  # by the upper bound theorem; Qhull then needs some seconds at most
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
    inside
        A point of the relative interior, in unit coordinates.
    """

    low: Floats
    sides: Floats
    leaders: list[int]
    inside: Floats

    @classmethod
    def around(cls, unit: Floats, low: Floats, sides: Floats) -> "Frame":
        """The frame of a hull, from points that reach each of its walls."""
        blur = WALL_TOLERANCE + rounding(low, sides)
        leaders = []
        for axis in range(len(low)):
            same = abs(unit - unit[:, [axis]]).max(0) <= blur + blur[axis]
            first = int(np.argmax(same & (sides > 0)))
            leaders.append(-1 if not sides[axis] else axis if first == axis else leaders[first])
        return cls(low, sides, leaders, unit.mean(0))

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


def rounding(low: Floats, sides: Floats) -> Floats:
    """The error that storing a coordinate may leave, as a share of each side of the box."""
    return np.spacing(abs(low) + sides) / np.where(sides > 0, sides, np.inf)


def zero_walls(count: int, d: int) -> Floats:
    """Room for the normals of `count` walls."""
    require_room(count, capacity(32 * d), "the walls of the hull", "use fewer columns")
    return np.zeros((count, d))


class Polytope:
    """The set ``A @ x <= b``, as `min_max_hull` and `lnatural_hull` return it.

    Attributes
    ----------
    A : (m, d) ndarray
        Outward normals. Each has at most one positive and one negative entry, and the larger
        has size 1. If the polytope has volume, each row is a facet and none is redundant.
    b : (m,) ndarray
        Offsets.
    """

    def __init__(self, A: Floats, b: Floats, frame: Frame) -> None:
        self.A, self.b = A, b
        A.flags.writeable = b.flags.writeable = False
        self._frame = frame

    def __repr__(self) -> str:
        return f"<Polytope: {len(self.b)} inequalities in {self.A.shape[1]} dimensions>"

    def contains(self, Z: ArrayLike) -> Flags:
        """Which rows of `Z`, (m, d), lie inside or on the boundary, up to rounding.

        In d ≥ 2, a vector is one point and gets one answer. A row with NaN lies outside.
        """
        queries, d = as_floats(Z, "Z"), self.A.shape[1]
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
        """(V, d) corners in lexicographic order; `TooLargeError` if there may be millions."""
        frame = self._frame
        vertices = frame.low + frame.sides * (self._corners @ frame.spread.T)
        vertices.flags.writeable = False
        return vertices

    @cached_property
    def volume(self) -> float:
        """The d-dimensional volume, 0 if flat; `TooLargeError` if there are too many faces."""
        if not self._frame.solid:
            return 0.0
        unit = volume_by_faces(*self._walls, self._corners, VERTEX_TOLERANCE)
        return unit * float(np.prod(self._frame.sides))

    @cached_property
    def _walls(self) -> tuple[Floats, Floats]:
        """Unit normals and offsets in the free unit coordinates."""
        frame = self._frame
        normals = self.A * frame.sides
        reduced = normals @ frame.spread
        sizes = abs(reduced).max(1)
        bounding = sizes > abs(normals).max(1) / 1e3  # the others only restate the frame
        bounding |= frame.solid
        normals = reduced[bounding] / sizes[bounding, None]
        offsets = (self.b - self.A @ frame.low)[bounding] / sizes[bounding]
        lengths = np.linalg.norm(normals, axis=1)
        return normals / lengths[:, None], offsets / lengths

    @cached_property
    def _corners(self) -> Floats:
        """The vertices in the free unit coordinates."""
        from scipy.spatial import HalfspaceIntersection, QhullError

        free = self._frame.free
        if len(free) < 2:
            return np.arange(len(free) + 1.0)[:, None][:, : len(free)]
        normals, offsets = self._walls
        if most_facets(len(offsets), len(free)) > MAX_VERTICES:
            raise TooLargeError(
                f"{len(offsets):,} walls in {len(free)} dimensions may meet in over "
                f"{MAX_VERTICES:,} vertices; use A, b and contains, or fewer columns"
            )
        try:
            corners = HalfspaceIntersection(
                np.column_stack([normals, -offsets]),
                self._frame.inside[free],
                qhull_options="Q12" + " Qx" * (len(free) > 4),
            ).intersections
        except QhullError as error:
            raise ValueError(
                "Qhull cannot find the vertices, as the polytope is almost flat or its walls "
                "almost coincide; use A, b and contains, or round the points"
            ) from error
        _, first = np.unique(np.rint(corners / VERTEX_TOLERANCE), axis=0, return_index=True)
        return corners[first].clip(0, 1)
