"""The part of a density that a picture shows.

A far row of tiny weight stretches the support, and holds no mass. So the limits of a picture follow
the *bulk*: the box around some fixed draws, outside which lies about 1e-4 of the mass on each side.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Floats

BULK_DRAWS = 10_000
REACH = 2.0  # widths of the bulk; what lies further from it is left out of view
PADDING = 0.05  # widths of the bulk, shown beyond it on a side where something is left out


@dataclass(frozen=True)
class View:
    """Bounds on each axis of a picture.

    Attributes
    ----------
    near : (k, 2)
        The least and greatest value that may set a limit.
    shown : (k, 2)
        The limits to use on a side where something is drawn beyond `near`.
    """

    near: Floats
    shown: Floats

    @classmethod
    def around(cls, draws: Floats, marks: Floats) -> "View":
        """The view of (m, k) draws from a density, and of the marked points that are near them."""
        bulk = np.column_stack([draws.min(axis=0), draws.max(axis=0)])
        outwards = np.diff(bulk) * [-1, 1]
        near, shown = bulk + REACH * outwards, bulk + PADDING * outwards
        marks = marks[((near[:, 0] <= marks) & (marks <= near[:, 1])).all(axis=1)]
        kept = np.vstack([shown.T, marks])
        return cls(near, np.column_stack([kept.min(axis=0), kept.max(axis=0)]))

    def limits(self, points: Floats) -> Floats:
        """(k, 2) limits for a picture of (m, k) points: their extremes, but for those too far."""
        extremes = np.column_stack([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
        return np.where((extremes - self.near) * [-1, 1] > 0, self.shown, extremes)

    def holds(self, points: Floats) -> bool:
        """Whether none of (m, k) points is too far."""
        return bool(((self.near[:, 0] <= points) & (points <= self.near[:, 1])).all())

    @contextmanager
    def framing(self, ax: Any) -> Iterator[None]:
        """Let what is drawn in this block widen the plain axes only as far as `limits`."""
        earlier = ax.dataLim.get_points().copy()
        ax.dataLim.set_points(np.array([[np.inf, np.inf], [-np.inf, -np.inf]]))
        try:
            yield
        finally:
            drawn, k = ax.dataLim.get_points().copy(), len(self.near)
            if np.isfinite(drawn[:, :k]).all():
                drawn[:, :k] = self.limits(drawn[:, :k]).T
            lows, highs = np.minimum(earlier[0], drawn[0]), np.maximum(earlier[1], drawn[1])
            ax.dataLim.set_points(np.array([lows, highs]))
            ax.autoscale_view()
