"""A valid density of the class. Its log-likelihood is a lower bound on the best."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._mesh.cover import covering_tent, without_cliffs
from .._mesh.surface import Surface
from .._mesh.tent import Tent
from .._sample.frame import Frame
from .._sample.prepared import Prepared
from .._utils.typing import Floats

KIN_DOUBT = 0.03  # share of the doubt; ten times the most by which kin were seen to err apart


@dataclass(frozen=True, eq=False)
class Fit:
    """A valid fit. Most are soon beaten, so its tent is built only when asked for.

    Attributes
    ----------
    loglik
        On the rows that it was fitted to, in the user's coordinates.
    doubt
        The most nats by which the tent may score better than that.
    frame, in_frame
        A frame, and a quicker way than the tent to find the log-density at points of it.
    kin
        Fits that share one are scored on the same stand-in for the rows, and so err alike.
    """

    loglik: float
    build: Callable[[], Tent]
    doubt: float = 0.0
    frame: Frame | None = None
    in_frame: Callable[[Floats], Floats] | None = None
    kin: object = None

    @classmethod
    def of(cls, surface: Surface, sample: Prepared) -> "Fit":
        loglik = surface.loglik(*sample.rows) + sample.frame.log_jacobian
        return cls(loglik, partial(_tent, surface, sample), 0.0, sample.frame, surface)

    @cached_property
    def tent(self) -> Tent:
        """In the user's coordinates: normalised, and finite at every row."""
        return self.build()

    def outdoes(self, other: "Fit") -> bool:
        """Whether its lead over one of its kin is beyond doubt."""
        is_kin = self.kin is not None and self.kin is other.kin
        return is_kin and self.loglik - other.loglik > KIN_DOUBT * other.doubt

    def at(self, points: Floats, sample: Prepared) -> Floats:
        """The log-density at points, all in the frame of `sample`."""
        if self.in_frame is not None and sample.frame is self.frame:
            values = self.in_frame(points)
            if np.isfinite(values).all():
                return values
        return read(self.tent, points, sample)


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


def _tent(surface: Surface, sample: Prepared) -> Tent:
    """On its knots alone, which move to where the user's coordinates can hold them."""
    frame = sample.frame
    poles = frame.representable(surface.poles)
    if not np.array_equal(poles, surface.poles):
        surface = Surface(poles, surface.heights, grain=frame.grain)
    rows = sample.rows.points
    simplices = surface.simplices
    if sample.d > 2:
        simplices, cliffs = without_cliffs(surface)
        rows = np.vstack([rows, cliffs, sample.twins])
    else:
        rows = rows[sample.corners]
    return covering_tent(frame.outward(poles), surface.heights, simplices, frame.outward(rows))
