"""Convex polygons: the supports of planar estimates."""

from dataclasses import dataclass

import numpy as np

from .._kernels.envelope import PlanarHull
from .._utils.typing import Floats

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Polygon:
    """The (k, 2) corners run anticlockwise, from the lowest of the leftmost."""

    corners: Floats

    @classmethod
    def around(cls, points: Floats, min_max_closed: bool = False) -> "Polygon":
        """The convex hull of (n, 2) points, or their least convex set that is closed under ∧ and ∨.

        In the plane the latter is the hull with two more points: the least and the greatest corner
        of the bounding box.
        """
        if min_max_closed:
            points = np.vstack([points, points.min(axis=0), points.max(axis=0)])
        return cls(points[PlanarHull(points).corners])

    @property
    def area(self) -> float:
        """The area, by the shoelace formula."""
        x, y = (self.corners - self.corners[0]).T
        return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2

    def span(self, xs: Floats, margin: float = 0.0) -> tuple[Floats, Floats]:
        """The lowest and the highest y of the polygon over each of (m,) values of x.

        The lowest is read at x + margin, and the highest at x − margin. So a negative margin widens
        the span of a polygon whose sides rise. Beyond the polygon's ends, the values are those at
        the ends.
        """
        x, y = self.corners.T
        right = int(x.argmax())
        top_right = right + (right + 1 < len(x) and x[right + 1] == x[right])
        upper = np.r_[top_right : len(x), 0 : int(x[-1] != x[0])][::-1]
        return (
            np.interp(xs + margin, x[: right + 1], y[: right + 1]),
            np.interp(xs - margin, x[upper], y[upper]),
        )

    def coarsened(self, sides: int, margin: Floats) -> "Polygon":
        """A polygon of at most `sides` + 8 sides that holds this one, with (2,) `margin` to spare.

        It keeps edges at even steps of affine arc length, ∫ curvature^⅓ ds, which for many sides
        loses the least area (McClure and Vitale 1975, Polygonal approximation of plane convex
        bodies, J. Math. Anal. Appl. 51).
        """
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        following = np.roll(edges, -1, axis=0)
        arc = np.cumsum(np.cbrt(np.abs(_cross(edges, following))))
        kept = np.searchsorted(arc, np.linspace(0, arc[-1], sides, endpoint=False))
        # Tangents in eight fixed directions keep neighbouring sides from being nearly opposite.
        compass = np.array([[1, 0], [1, 1], [0, 1], [-1, 1]], dtype=float)
        directions = np.vstack([edges[np.unique(kept)], compass, -compass])
        directions /= np.hypot(*directions.T)[:, None]
        angles = np.arctan2(directions[:, 1], directions[:, 0])
        order = np.argsort(angles)
        apart = np.diff(angles[order], append=angles[order[0]] + 2 * np.pi) > 1e-9
        directions = directions[order[apart]]
        touching = np.array(
            [self.corners[_cross(self.corners, way).argmax()] for way in directions]
        )
        onward = np.roll(directions, -1, axis=0)
        lengths = _cross(np.roll(touching, -1, axis=0) - touching, onward)
        meets = touching + directions * (lengths / _cross(directions, onward))[:, None]
        outward = directions[:, ::-1] * [1, -1] + onward[:, ::-1] * [1, -1]
        return Polygon.around(meets + np.sign(outward) * margin)


def _cross(a: Floats, b: Floats) -> Floats:
    """The determinants of planar vectors: positive if b is anticlockwise from a."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
