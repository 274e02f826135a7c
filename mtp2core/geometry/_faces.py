"""The vertices and volume of a bimonotone polytope, with every decision made in exact arithmetic.

Many walls meet at each vertex of these polytopes, and after rounding they only nearly meet. A hull
in floating point then finds faces that do not fit together, and a volume that can be far off.
Here the walls are taken as exact, and sets of vertices or walls are the bits of an integer.
"""

import functools
import math
import operator
from collections.abc import Iterable, Iterator

import numpy as np

from .._utils.errors import TooLargeError
from .._utils.typing import Flags, Floats

MAX_VERTICES = 30_000  # at any stage of cutting; some seconds
MAX_FACES = 10**6  # that are measured; about a minute
BLOCK = 1 << 22  # pairs of vertices that are compared at once


class Faces:
    """The part of the unit cube in which ``normals @ x <= offsets``, for d ≥ 1.

    It must have volume, and each normal has at most one positive and one negative entry. `corners`
    has the vertices in homogeneous integer coordinates (x·w, w), and `touching[v, k]` says whether
    vertex v lies on wall k. They are found by the double description method of Motzkin et al.
    """

    def __init__(self, normals: Floats, offsets: Floats) -> None:
        self.d = d = normals.shape[1]
        # Each row is (−normal, offset), which gives a wall's slack at a homogeneous point.
        lower, diagonal = np.eye(d, d + 1), np.append(-np.ones(d), d + 1)
        upper = np.column_stack([-np.eye(d), np.ones(d)])
        self.rows = np.vstack([lower, diagonal, np.column_stack([-normals, offsets]), upper])
        self.walls = [_integer_terms(row) for row in self.rows]
        # Start from a simplex, and cut it with each wall in turn.
        self.corners = [[(d + 1) * (i == j) for i in range(d)] + [1] for j in range(d + 1)]
        self.touching = np.zeros((d + 1, len(self.walls)), bool)
        self.touching[:, : d + 1] = ~np.eye(d + 1, dtype=bool)
        for wall in range(d + 1, len(self.walls)):
            self._cut(wall)

    def vertices(self, tolerance: float) -> Floats:
        """The (V, d) vertices, but for those that are corners only by `tolerance` or less.

        Rounding makes those: a second vertex next to another, or one in the middle of an edge.
        """
        points = np.array([[entry / corner[-1] for entry in corner] for corner in self.corners])
        near = points @ self.rows.T <= tolerance * abs(self.rows[:, :-1]).max(1)
        on_wall, kept = _bit_sets(near), (1 << len(points)) - 1
        for vertex, walls in enumerate(near):
            if _intersection(on_wall, np.flatnonzero(walls), kept) != 1 << vertex:
                kept ^= 1 << vertex
        return points[list(_members(kept)), :-1]

    def volume(self) -> float:
        """The volume, by the recursion vol(F) = Σ height · vol(facet) / dim F over a face's facets.

        The heights are from one vertex of F, so every term is positive. Each face is measured once,
        by its projection on its free coordinates. On a face, x_i moves by the fraction `ratios[i]`
        times the free coordinate `leaders[i]`, which is −1 if x_i is constant there.
        """
        volumes: dict[int, float] = {}

        def measure(
            face: int, wall_of: dict[int, int], leaders: list[int], ratios: list[tuple[int, int]]
        ) -> float:
            """The volume of a face, as a set of vertices. `wall_of` has the sets that cut it."""
            dimension = len(set(leaders) - {-1})
            if dimension == 0:
                return 1.0
            if len(volumes) > MAX_FACES:
                raise TooLargeError(
                    f"the polytope has over {MAX_FACES:,} faces, too many to measure; "
                    "estimate the volume by sampling with contains"
                )
            facets = _maximal({face & cut: wall for cut, wall in wall_of.items() if face & ~cut})
            apex = (face & -face).bit_length() - 1
            corner, total = self.corners[apex], 0.0
            for facet, wall in facets.items():
                if not facet >> apex & 1:
                    slopes, common = _slopes_on_face(self.walls[wall], self.d, leaders, ratios)
                    if facet not in volumes:
                        volumes[facet] = measure(
                            facet, facets, *_eliminate(slopes, leaders, ratios)
                        )
                    slack = sum(entry * corner[axis] for axis, entry in self.walls[wall])
                    height = abs(slack * common / (corner[-1] * slopes[max(slopes)]))
                    total += height * volumes[facet]
            return total / dimension

        wall_of = {bits: wall for wall, bits in enumerate(_bit_sets(self.touching))}
        return measure(
            (1 << len(self.corners)) - 1, wall_of, list(range(self.d)), [(1, 1)] * self.d
        )

    def _cut(self, wall: int) -> None:
        """Drop the vertices beyond a wall, and add those where it crosses an edge."""
        terms, corners = self.walls[wall], self.corners
        slack = [sum(entry * corner[axis] for axis, entry in terms) for corner in corners]
        signs = np.array([(value > 0) - (value < 0) for value in slack])
        self.touching[signs == 0, wall] = True
        kept = np.flatnonzero(signs >= 0)
        self.corners, touching = [corners[k] for k in kept], [self.touching[kept]]
        for inner, outer, shared in self._edges(signs > 0, signs < 0):
            pairs = zip(corners[inner], corners[outer], strict=True)
            crossing = [slack[inner] * far - slack[outer] * near for near, far in pairs]
            divisor = math.gcd(*crossing)
            self.corners.append([entry // divisor for entry in crossing])
            shared[wall] = True
            touching.append(shared)
            if len(self.corners) > MAX_VERTICES:
                raise too_many_vertices(len(self.walls) - 2 * self.d - 1, self.d)
        self.touching = np.vstack(touching)

    def _edges(self, inside: Flags, outside: Flags) -> Iterator[tuple[int, int, Flags]]:
        """The edges between two sets of vertices, each as its two ends and the walls that hold it.

        Two vertices span an edge if no third lies on all the walls that they share.
        """
        inner, outer = np.flatnonzero(inside), np.flatnonzero(outside)
        on_wall, counts = _bit_sets(self.touching), self.touching.astype(np.float32)
        for block in np.array_split(inner, 1 + len(inner) * len(outer) // BLOCK):
            for i, j in np.argwhere(counts[block] @ counts[outer].T >= self.d - 1):
                shared = self.touching[block[i]] & self.touching[outer[j]]
                if (
                    _intersection(
                        on_wall, np.flatnonzero(shared), (1 << len(counts)) - 1
                    ).bit_count()
                    == 2
                ):
                    yield block[i], outer[j], shared


def too_many_vertices(walls: int, d: int) -> TooLargeError:
    return TooLargeError(
        f"{walls:,} walls in {d} dimensions can meet in over {MAX_VERTICES:,} vertices, "
        "too many to find; use A, b and contains, or fewer columns"
    )


def _integer_terms(row: Floats) -> list[tuple[int, int]]:
    """The non-zero entries of a positive multiple of `row` in integers, with their positions."""
    ratios = {int(axis): float(row[axis]).as_integer_ratio() for axis in np.flatnonzero(row)}
    common = max(denominator for _, denominator in ratios.values())  # they are powers of two
    return [
        (axis, numerator * common // denominator)
        for axis, (numerator, denominator) in ratios.items()
    ]


def _slopes_on_face(
    terms: list[tuple[int, int]], d: int, leaders: list[int], ratios: list[tuple[int, int]]
) -> tuple[dict[int, int], int]:
    """A wall's slopes along a face's free coordinates, as numerators and one denominator."""
    moving = [(axis, entry) for axis, entry in terms if axis < d and leaders[axis] >= 0]
    common = math.prod(ratios[axis][1] for axis, _ in moving)
    slopes: dict[int, int] = {}
    for axis, entry in moving:
        numerator, denominator = ratios[axis]
        slopes[leaders[axis]] = (
            slopes.get(leaders[axis], 0) + entry * numerator * common // denominator
        )
    return slopes, common


def _eliminate(
    slopes: dict[int, int], leaders: list[int], ratios: list[tuple[int, int]]
) -> tuple[list[int], list[tuple[int, int]]]:
    """The `leaders` and `ratios` of `Faces.volume` on the facet in which a wall meets a face.

    The wall has `slopes` along one free coordinate, which becomes constant, or along two, of which
    the later then follows the earlier.
    """
    first, last = min(slopes), max(slopes)
    if first == last:
        return [-1 if leader == last else leader for leader in leaders], ratios
    return [first if leader == last else leader for leader in leaders], [
        (-numerator * slopes[first], denominator * slopes[last])
        if leader == last
        else (numerator, denominator)
        for leader, (numerator, denominator) in zip(leaders, ratios, strict=True)
    ]


def _bit_sets(table: Flags) -> list[int]:
    """For each column, the set of rows in which it is true."""
    packed = np.packbits(table, axis=0, bitorder="little").T
    return [int.from_bytes(column.tobytes(), "little") for column in packed]


def _intersection(sets: list[int], chosen: Iterable[int], within: int) -> int:
    """The intersection of the bit set `within` and the `chosen` ones of the `sets`."""
    return functools.reduce(operator.and_, map(sets.__getitem__, chosen), within)


def _members(bits: int) -> Iterator[int]:
    """The positions of the bits that are set, in rising order."""
    return (place for place, digit in enumerate(reversed(f"{bits:b}")) if digit == "1")


def _maximal(sets: dict[int, int]) -> dict[int, int]:
    """The entries whose keys, as bit sets, are not empty and lie inside no other key."""
    kept: dict[int, int] = {}
    for bits in sorted(sets, key=int.bit_count, reverse=True):
        if bits and all(bits & other != bits for other in kept):
            kept[bits] = sets[bits]
    return kept
