"""A valid density of the class. Its log-likelihood is a lower bound on the best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._mesh.cover import covering_tent, without_cliffs
from .._mesh.regular import RegularTriangulation
from .._mesh.tent import Tent
from .._sample.frame import Frame
from .._sample.prepared import Prepared
from .._utils.typing import Floats

# The fraction of their `loglik_error` by which two fits that were scored on one sample can err
# apart. It is ten times the most that was seen.
RELATIVE_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Fit:
    """A valid fit. Most are soon beaten, so its tent is built only when asked for.

    Attributes
    ----------
    loglik
        On the rows or cell means that it was fitted to, in the user's coordinates.
    loglik_error
        The most nats by which the tent may score better than that on the sample's own rows.
    frame, in_frame
        A frame, and a quicker way than the tent to find the log-density at points of it.
    scoring_sample
        The rounded copy of the rows that `loglik` was found on, if it was.
    knots
        About how many its tent has, if they are few enough that it may be worth polishing.
    raised_weight
        The most weight that was added to light rows before `loglik` was found.
    """

    loglik: float
    build: Callable[[], Tent]
    loglik_error: float = 0.0
    frame: Frame | None = None
    in_frame: Callable[[Floats], Floats] | None = None
    scoring_sample: object = None
    knots: float = math.inf
    raised_weight: float = 0.0

    @classmethod
    def of(cls, surface: RegularTriangulation, sample: Prepared) -> "Fit":
        """The fit of a tent in the frame. The caller vouches that the tent is of the class."""
        loglik = surface.loglik(*sample.rows) + sample.frame.log_jacobian
        return cls(loglik, partial(_tent, surface, sample), 0.0, sample.frame, surface)

    @cached_property
    def tent(self) -> Tent:
        """In the user's coordinates: normalised, and finite at every row."""
        return self.build()

    @property
    def at_most(self) -> float:
        """The most that it can score on the rows. By concavity, cell means only overstate that.

        Weight that was added to a row has lowered the score by at most the depth of the tent.
        """
        depth = float(np.ptp(self.tent.heights)) if self.raised_weight else 0.0
        return self.loglik + self.loglik_error + self.raised_weight * depth

    def dominates(self, other: "Fit") -> bool:
        """Whether this fit must beat `other` on the real rows, so that `other` need not be scored.

        Both must have been scored on the same rounded sample. Their errors then nearly cancel.
        """
        if self.scoring_sample is None or self.scoring_sample is not other.scoring_sample:
            return False
        return self.loglik - other.loglik > RELATIVE_ERROR * other.loglik_error

    def at(self, points: Floats, sample: Prepared) -> Floats:
        """The log-density at points, all in the frame of `sample`."""
        if self.in_frame is not None and sample.frame is self.frame:
            values = self.in_frame(points)
            if np.isfinite(values).all():
                return values
        return read(self.tent, points, sample)


def read(tent: Tent, points: Floats, sample: Prepared) -> Floats:
    """(m,) values of a tent at points of the sample's frame, as log-densities in that frame.

    A point beyond the tent's support is moved towards the sample's mean until it is on it.
    """
    frame = sample.frame
    values = tent.evaluate(frame.outward(points), 1)
    centre = sample.rows.weights @ sample.rows.points
    for fraction in np.logspace(-12, 0, 13):
        outside = np.flatnonzero(np.isinf(values))
        if not len(outside):
            break
        moved = points[outside] + fraction * (centre - points[outside])
        values[outside] = tent.evaluate(frame.outward(moved), 1)
    missed = np.isinf(values)  # as only a start of another sample can leave them
    values[missed] = values[~missed].min(initial=0.0)
    return values - frame.log_jacobian


def _tent(surface: RegularTriangulation, sample: Prepared) -> Tent:
    """A tent of the frame in the user's coordinates, normalised and stretched over every row.

    Its knots first move to the nearest points that those coordinates can hold.
    """
    frame = sample.frame
    poles = frame.representable(surface.poles)
    if not np.array_equal(poles, surface.poles):
        surface = RegularTriangulation(poles, surface.heights, coordinate_ulp=frame.coordinate_ulp)
    rows = sample.rows.points
    simplices = surface.simplices
    if sample.d > 2:
        simplices, cliffs = without_cliffs(surface)
        rows = np.vstack([rows, cliffs, sample.twins])
    else:
        rows = rows[sample.corners]
    return covering_tent(frame.outward(poles), surface.heights, simplices, frame.outward(rows))
