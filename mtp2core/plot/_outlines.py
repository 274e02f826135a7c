"""The lines that a picture of a planar tent is made of."""

import numpy as np

from .._mesh.qhull import convex_hull
from .._utils.typing import Floats, Integers

LEAST_BEND = 0.02  # nats for each standard deviation; a gentler crease is the solver's residual


def outline(points: Floats) -> Integers:
    """The corners of the points' hull, in order; none if it has no area."""
    if len(points) < 3:
        return np.empty(0, np.int64)
    hull = convex_hull((points - points[0]) / np.maximum(np.ptp(points, axis=0), 1e-300))
    return np.empty(0, np.int64) if hull is None else hull.vertices


def region_above(lifted: Floats, simplices: Integers, level: float) -> Floats:
    """The polygon where the tent on (N, 3) lifted points is at least `level`. It is convex."""
    ends = lifted[_edges(simplices)]
    first, second = ends[(ends[:, 0, 2] >= level) != (ends[:, 1, 2] >= level)].transpose(1, 0, 2)
    points = np.vstack([_crossings(first, second, level), lifted[lifted[:, 2] >= level]])[:, :2]
    return points[outline(points)]


def segments_above(segments: Floats, level: float) -> tuple[Floats, Integers]:
    """The parts at or above `level` of (S, 2, c) segments, whose last column is the height.

    Also returns the numbers of the segments that have such a part.
    """
    kept = np.flatnonzero((segments[..., -1] >= level).any(axis=1))
    segments = segments[kept]
    cut, end = np.nonzero(segments[..., -1] < level)
    segments[cut, end] = _crossings(segments[cut, 1 - end], segments[cut, end], level)
    return segments, kept


def triangles_above(lifted: Floats, simplices: Integers, level: float) -> tuple[Floats, Integers]:
    """The lifted points and triangles of the part of a planar tent at or above `level`."""
    if (lifted[:, 2] >= level).all():
        return lifted, simplices
    order = np.argsort(-lifted[simplices, 2], axis=1)
    corners = lifted[np.take_along_axis(simplices, order, axis=1)]  # from the highest down
    count_above = (corners[..., 2] >= level).sum(axis=1)

    top, middle, bottom = corners[count_above == 1].swapaxes(0, 1)
    parts = [(top, _crossings(top, middle, level), _crossings(top, bottom, level))]
    top, middle, bottom = corners[count_above == 2].swapaxes(0, 1)
    from_top, from_middle = _crossings(top, bottom, level), _crossings(middle, bottom, level)
    parts += [(top, middle, from_middle), (top, from_middle, from_top)]
    triangles = np.vstack([corners[count_above == 3], *(np.stack(part, axis=1) for part in parts)])
    return triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3)


def _crossings(first: Floats, second: Floats, level: float) -> Floats:
    """Where segments between two (S, c) arrays of ends reach `level` in their last column."""
    return first + (second - first) * ((level - first[:, -1:]) / (second - first)[:, -1:])


def anticlockwise(points: Floats, simplices: Integers) -> Integers:
    """The same triangles, all with one orientation."""
    clockwise = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    return np.where(clockwise[:, None], simplices[:, ::-1], simplices)


def creases(lifted: Floats, simplices: Integers, scales: Floats) -> tuple[Integers, Floats]:
    """The (C, 2) edges across which the tent bends, and by how much, in nats for each `scales`."""
    corners = (lifted - lifted[0])[simplices] / np.append(scales, 1)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    solid = normals[:, 2] != 0
    slopes, edges = normals[solid, :2] / normals[solid, 2:], _edges(simplices[solid])
    order = np.lexsort(edges.T)
    shared = (edges[order[1:]] == edges[order[:-1]]).all(axis=1)
    one, other = order[:-1][shared], order[1:][shared]
    bends = np.linalg.norm(slopes[one // 3] - slopes[other // 3], axis=1)
    return edges[one[bends > LEAST_BEND]], bends[bends > LEAST_BEND]


def _edges(simplices: Integers) -> Integers:
    """The (3T, 2) edges of the triangles, three for each in turn, with the lesser end first."""
    return np.sort(simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
