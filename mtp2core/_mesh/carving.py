"""A polytope in the unit box, cut into convex cells and those into simplices."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.carve import carve, merge_corners
from .._kernels.integral import determinants, integrate, renumber
from .._kernels.scan import distinct_points
from .._utils.typing import Flags, Floats, Indices, Integers

# Relative errors within which a vertex is on a plane. Where a feature of the polytope is about
# as small as the first, faces can go missing; the volume shows that, and the next is tried.
TOLERANCES = (1e-14, 1e-13, 2e-15, 1e-12)
VOLUME_TOLERANCE = 1e-8  # relative; how far the pieces may be from tiling the polytope
USUAL_PIECES = 32  # that walls cut from one simplex, with room to spare
SMALL = 1e-3  # fraction of the box; the volume is no check on a part that is smaller
SAME_VERTEX = 2.0**-47  # fraction of the box; copies of a vertex differ by less, as a rule
WELD = 1e-8  # fraction of the width; a vertex that moves further can bend the tent visibly


class CarvingError(ArithmeticError):
    """The polytope cannot be carved as asked, as a rule because the pieces are too many."""


class RoundingError(CarvingError):
    """Rounding keeps the pieces from tiling the polytope."""


@dataclass(frozen=True)
class Cells:
    """Convex cells, each split into simplices that need not meet those of its neighbours.

    Attributes
    ----------
    points : (N, d)
    simplices : (T, d + 1)
    labels : (T,)
        The cell of each simplex.
    """

    points: Floats
    simplices: Indices
    labels: Indices


@dataclass(frozen=True)
class Pieces:
    """Cells as they leave the kernel, each with its own copy of its vertices.

    Attributes
    ----------
    sources : (N,)
        For each point, the simplex that its cell was carved from. They never fall.
    determinants : (T,)
        d! times each simplex's volume.
    """

    points: Floats
    sources: Indices
    simplices: Indices
    labels: Indices
    determinants: Floats


class PolytopeSubdivider:
    """Carves the polytope whose `walls` are rows (a, b) for a·x ≤ b, with max |a| = 1.

    Each method makes at most `limit` simplices, and raises CarvingError otherwise. If the part
    that matters is small, give its `width` and its `centre`. The work is then mirrored so that this
    part lies near 0, where numbers are finest.
    """

    def __init__(self, walls: Floats, width: float = 1.0, centre: Floats | float = 0.0) -> None:
        self.walls = walls
        d = walls.shape[1] - 1
        self._width = width
        self._corner = np.rint(np.zeros(d) + centre)
        self._signs = 1 - 2 * self._corner
        self._centre = np.maximum(abs(centre - self._corner), width)
        self._around = (d + 1) * np.eye(d + 1, d, -1), np.arange(d + 1, dtype=np.int32)[None]
        self._volume_tolerance = max(VOLUME_TOLERANCE, SAME_VERTEX / width)
        self._whole: Floats | None = None

    def split(self, planes: Floats, limit: int) -> Cells:
        """The cells that `planes`, given like the walls, cut the polytope into."""
        pieces = self.partition([np.array([plane, -plane]) for plane in planes], limit)
        points = pieces.points.clip(0, 1)
        kept, simplices, solid = weld(points, pieces.simplices, self._width)
        return Cells(points[kept], simplices, pieces.labels[solid])

    def partition(self, partitions: Sequence[Floats], limit: int) -> Pieces:
        """The cells that lie in one region of every partition.

        A partition into m regions lists the m − 1 walls of each region in turn.
        """
        return self._tiling(*self._around, partitions, np.zeros(2), limit)

    def trim(self, points: Floats, crossing: Indices, inside: Indices, limit: int) -> Pieces:
        """What the polytope holds of the simplices `crossing`. Those `inside` tile the rest."""
        points = self._mirrored(points)
        covered = self._measure(points, inside, determinants(points, inside))
        return self._tiling(points, crossing, [], covered, limit)

    def _tiling(
        self,
        points: Floats,
        simplices: Indices,
        partitions: Sequence[Floats],
        covered: Floats,
        limit: int,
    ) -> Pieces:
        """Carve the simplices under each of the TOLERANCES, until the pieces fill the polytope.

        `covered` is the `_measure` of what other simplices fill already.
        """
        if self._whole is None:
            self._whole = self._agreed_measure(limit)
        for tolerance in TOLERANCES:
            pieces = self._carve(points, simplices, self.walls, partitions, tolerance, limit)
            found = covered + self._measure(pieces.points, pieces.simplices, pieces.determinants)
            if (abs(found - self._whole) <= self._volume_tolerance * self._whole).all():
                return replace(pieces, points=self._mirrored(pieces.points))
        raise RoundingError

    def _agreed_measure(self, limit: int) -> Floats:
        """The polytope's `_measure`, from two carvings that share neither order nor tolerance."""
        measures = [np.zeros(2)]
        for tolerance in TOLERANCES:
            walls = np.random.default_rng(len(measures)).permutation(self.walls)
            pieces = self._carve(*self._around, walls, [], tolerance, limit)
            found = self._measure(pieces.points, pieces.simplices, pieces.determinants)
            if any(
                (abs(found - other) < self._volume_tolerance * found / 2).all()
                for other in measures
            ):
                return found
            measures.append(found)
        raise RoundingError

    def _measure(self, points: Floats, simplices: Indices, volumes: Floats) -> Floats:
        """Two checksums of a tiling: d! times its volume, and the mass of a steep exponential.

        The exponential lies around the centre, where a hole may have next to no volume.
        """
        if self._centre.min() > SMALL or not len(simplices):
            return np.full(2, volumes.sum())
        heights = -points @ (1 / self._centre)
        mass = integrate(simplices, volumes, None, heights, None, None, None)
        return np.array([volumes.sum(), mass])

    def _mirrored(self, points: Floats) -> Floats:
        """Reflect points so that the box's corner nearest the centre is 0, or back again."""
        return self._corner + self._signs * points if self._corner.any() else points

    def _carve(
        self,
        points: Floats,
        simplices: Indices,
        walls: Floats,
        partitions: Sequence[Floats],
        tolerance: float,
        limit: int,
    ) -> Pieces:
        """One run of the kernel, on mirrored points. The walls and partitions are mirrored here."""
        sizes = np.array([math.isqrt(len(planes)) + 1 for planes in partitions], np.int32)
        planes = np.vstack([walls, *partitions])
        planes[:, -1] -= planes[:, :-1] @ self._corner
        planes[:, :-1] *= self._signs

        # The kernel reserves memory for its limit, which walls alone seldom come near. Its results
        # are views of that memory, so they are copied.
        usual = limit if partitions else min(USUAL_PIECES * (len(simplices) + 1000), limit)
        for room in sorted({usual, limit}):
            with contextlib.suppress(OverflowError):
                vertices, sources, pieces, cells = carve(
                    points, simplices, planes, len(walls), sizes, tolerance, self._width, room
                )
                volumes = determinants(vertices, pieces)
                return Pieces(vertices.copy(), sources.copy(), pieces.copy(), cells.copy(), volumes)
        raise CarvingError


def weld(points: Floats, simplices: Indices, width: float) -> tuple[Integers, Indices, Flags]:
    """Keep one copy of each vertex in the unit box, and only the simplices that have volume.

    `width` is that of the part that matters, in which distinct vertices can be very close.
    Returns the indices of the points kept, the simplices renumbered, and which of them were kept.
    """
    spacing = min(SAME_VERTEX, WELD * width)
    firsts, copies = distinct_points(np.rint(points.clip(0, 1) / spacing))
    simplices, distinct = merge_corners(np.ascontiguousarray(simplices, np.int32), firsts[copies])
    solid = distinct & (determinants(points, simplices) > 0)
    kept, simplices = renumber(simplices.compress(solid, axis=0))
    return kept, simplices, solid


def compact(values: np.ndarray, simplices: Indices) -> tuple[np.ndarray, Indices]:
    """The rows of `values` that the simplices use, and the simplices renumbered."""
    used, simplices = renumber(np.ascontiguousarray(simplices, np.int32))
    return values[used], simplices
