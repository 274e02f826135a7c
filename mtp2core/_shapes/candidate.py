"""A valid density of the class. Its log-likelihood is a lower bound on the best."""

from functools import cached_property
from typing import Protocol

import numpy as np

from .._mesh.cover import covering_tent, without_cliffs
from .._mesh.surface import Surface
from .._mesh.tent import Tent
from .._sample.prepared import Prepared
from .._utils.typing import Floats
from .restricted import Fit


class Candidate(Protocol):
    """What the loop needs of a fit."""

    @property
    def loglik(self) -> float:
        """On the prepared rows, in the frame."""

    @property
    def tent(self) -> Tent:
        """The log-density in the user's coordinates."""

    def __call__(self, points: Floats) -> Floats:
        """The log-density at points of its support, all in the frame."""


class FromSurface:
    """A `Candidate` that was found in the frame."""

    def __init__(self, surface: Surface, sample: Prepared) -> None:
        self.surface = surface
        self.loglik = surface.loglik(*sample.rows)
        self._sample = sample

    def __call__(self, points: Floats) -> Floats:
        return self.surface(points)

    @cached_property
    def tent(self) -> Tent:
        """On its knots alone, which move to where the user's coordinates can hold them."""
        frame, surface = self._sample.frame, self.surface
        poles = frame.representable(surface.poles)
        if not np.array_equal(poles, surface.poles):
            surface = Surface(poles, surface.heights, grain=frame.grain)
        rows = self._sample.rows.points
        simplices = surface.simplices
        if self._sample.d > 2:
            simplices, cliffs = without_cliffs(surface)
            rows = np.vstack([rows, cliffs, self._sample.twins])
        else:
            rows = rows[self._sample.corners]
        return covering_tent(frame.outward(poles), surface.heights, simplices, frame.outward(rows))


class FromTent:
    """A `Candidate` that was found in the user's coordinates."""

    def __init__(self, fit: Fit, sample: Prepared) -> None:
        self.loglik = fit.loglik - sample.frame.log_jacobian
        self._fit = fit
        self._sample = sample

    @property
    def tent(self) -> Tent:
        return self._fit.tent

    def __call__(self, points: Floats) -> Floats:
        return read(self.tent, points, self._sample)


def read(tent: Tent, points: Floats, sample: Prepared) -> Floats:
    """A tent's values at points of the frame. One beyond its support moves in until it is on it."""
    frame = sample.frame
    values = tent.evaluate(frame.outward(points), 1)
    centre = sample.rows.weights @ sample.rows.points
    for share in np.logspace(-12, 0, 13):
        outside = np.flatnonzero(np.isinf(values))
        if not len(outside):
            break
        moved = points[outside] + share * (centre - points[outside])
        values[outside] = tent.evaluate(frame.outward(moved), 1)
    missed = np.isinf(values)  # as only a start of another sample can leave them
    values[missed] = values[~missed].min(initial=0.0)
    return values - frame.log_jacobian
