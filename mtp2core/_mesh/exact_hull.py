"""The upper hull in integer arithmetic, for tents too deep or too degenerate for floating point.

This is Quickhull on vectors (x, height, 1): Barber, Dobkin and Huhdanpaa (1996), The Quickhull
algorithm for convex hulls, ACM Trans. Math. Softw. 22. One more vertex lies infinitely far down, so
every facet is either part of the tent or vertical.
"""

import math
from dataclasses import dataclass, field
from operator import mul

import numpy as np

from .._utils.typing import Floats, Indices

Vector = list[int]


@dataclass(eq=False, slots=True)
class _Facet:
    """A facet of the hull so far. Its corners are the keys of `neighbours`: none once removed."""

    plane: Vector  # its product with a vector is positive beyond the facet
    neighbours: dict[int, "_Facet"] = field(default_factory=dict)  # by the corner opposite each
    beyond: list[int] = field(default_factory=list)  # poles that wait here to be added


def exact_upper_hull(points: Floats, heights: Floats) -> Indices:
    """(T, d + 1) simplices under the tent of (N, d) points that span a volume, slivers included."""
    n, d = points.shape
    columns = [_integers(column) for column in (*points.T, heights)]
    vectors = [[*row, 1] for row in zip(*columns, strict=True)]
    vectors.append([0] * d + [-1, 0])  # the vertex infinitely far down

    pending = _first_simplex(vectors, [n, *range(n)])
    _assign_to_facets(list(range(n)), pending, vectors)
    finished = []
    while pending:
        facet = pending.pop()
        if facet.beyond:
            pending += _add_pole(facet, vectors)
        elif facet.neighbours:
            finished.append(facet)

    upper = [sorted(facet.neighbours) for facet in finished if facet.neighbours and facet.plane[d]]
    return np.array(upper, np.int32).reshape(-1, d + 1)


def _integers(column: Floats) -> Vector:
    """The values times a power of two, which leaves the hull's facets as they are."""
    ratios = [value.as_integer_ratio() for value in column.tolist()]
    common = max(denominator for _, denominator in ratios)
    return [numerator * (common // denominator) for numerator, denominator in ratios]


def _dot(plane: Vector, vector: Vector) -> int:
    """The exact inner product, which is positive if the vector is beyond the plane."""
    return sum(map(mul, plane, vector))


def _plane_through(vector: Vector, plane: Vector, pivot: Vector) -> Vector:
    """`plane`, turned about its meeting with `pivot` to hold a vector that is beyond `pivot`."""
    kept = _dot(pivot, vector)
    added = -_dot(plane, vector)
    turned = [kept * a + added * b for a, b in zip(plane, pivot, strict=True)]
    divisor = math.gcd(*turned)
    return [entry // divisor for entry in turned]


def _first_simplex(vectors: list[Vector], order: list[int]) -> list[_Facet]:
    """The facets on the first d + 2 independent vectors, by Gauss–Jordan elimination."""
    free: list[Vector] = np.eye(len(vectors[0]), dtype=int).tolist()
    opposite: dict[int, Vector] = {}
    for corner in order:
        vector = vectors[corner]
        pivot = next((plane for plane in free if _dot(plane, vector)), None)
        if pivot is None:
            continue
        free.remove(pivot)
        if _dot(pivot, vector) < 0:
            pivot = [-entry for entry in pivot]
        free = [_plane_through(vector, plane, pivot) for plane in free]
        opposite = {
            other: _plane_through(vector, plane, pivot) for other, plane in opposite.items()
        }
        opposite[corner] = [-entry for entry in pivot]

    facets = {corner: _Facet(plane) for corner, plane in opposite.items()}
    for facet in facets.values():
        facet.neighbours = {corner: other for corner, other in facets.items() if other is not facet}
    return list(facets.values())


def _assign_to_facets(poles: list[int], facets: list[_Facet], vectors: list[Vector]) -> None:
    """Give each pole to a facet that it is beyond. A pole beyond none is under the tent."""
    for pole in poles:
        for facet in facets:
            if _dot(facet.plane, vectors[pole]) > 0:
                facet.beyond.append(pole)
                break


def _add_pole(start: _Facet, vectors: list[Vector]) -> list[_Facet]:
    """Replace the facets that the farthest pole beyond `start` sees, and return the new ones."""
    pole = max(start.beyond, key=lambda other: _dot(start.plane, vectors[other]))
    vector = vectors[pole]

    # Walk over the facets that it sees, and join it to each ridge on their horizon.
    visible = [start]
    sees = {start: True}
    cone = []
    unmatched: dict[frozenset[int], tuple[_Facet, int]] = {}
    for facet in visible:
        for corner, outer in facet.neighbours.items():
            if outer not in sees:
                sees[outer] = _dot(outer.plane, vector) > 0
                if sees[outer]:
                    visible.append(outer)
            if sees[outer]:
                continue
            ridge = frozenset(facet.neighbours) - {corner}
            new = _Facet(_plane_through(vector, outer.plane, facet.plane), {pole: outer})
            (far_corner,) = outer.neighbours.keys() - ridge
            outer.neighbours[far_corner] = new
            cone.append(new)

            # Two new facets are neighbours if their ridges differ in one corner.
            for own in ridge:
                neighbour, other = unmatched.setdefault(ridge - {own}, (new, own))
                if neighbour is not new:
                    new.neighbours[own] = neighbour
                    neighbour.neighbours[other] = new

    for facet in visible:
        _assign_to_facets(facet.beyond, cone, vectors)
        facet.beyond.clear()
        facet.neighbours.clear()
    return cone
