"""The tent over given heights, as the loop works with it: in the frame, and in any dimension."""

from functools import cached_property

import numpy as np

from .._kernels import integral
from .._kernels.thinning import Thinner
from .._kernels.triangulation import interpolate, unused
from .._utils.typing import Floats, Indices
from .constraints import Constraints
from .hull import UpperHull, hull_of


class Surface:
    """The least concave function above `heights` at `poles`, shifted to have a mass of 1.

    It takes over the `hull` of its poles, if given one.

    Attributes
    ----------
    heights : (N,)
        The given heights, after the shift. Some may lie under the tent.
    simplices : (T, d + 1)
    masses : (N,)
        The share of the mass that each knot carries, which is the integral's gradient.
    """

    def __init__(
        self,
        poles: Floats,
        heights: Floats,
        hull: UpperHull | None = None,
        grain: Floats | float = 0.0,
    ) -> None:
        self.poles = poles
        self.hull = hull or hull_of(poles, grain)
        self.simplices = self.hull.lift(heights)

        lowered = heights - heights.max()
        volumes = integral.determinants(poles, self.simplices)
        self.masses = np.empty(len(poles))
        mass = integral.integrate(self.simplices, volumes, None, lowered, None, self.masses, None)
        if not mass > np.finfo(float).tiny:
            raise FloatingPointError("the tent is too steep for float64 to hold its mass")
        self.masses /= mass
        self.heights = lowered - np.log(mass)

    def __call__(self, queries: Floats) -> Floats:
        """The tent at points of its support."""
        return interpolate(self.heights, *self.hull.locate(queries))

    def read(self, queries: Floats) -> Floats:
        """The tent, or −inf plainly beyond its support. In the plane, the nearest value there."""
        corners, shares = self.hull.locate(queries)
        values = interpolate(self.heights, corners, shares)
        return (
            values if len(corners.T) == 3 else np.where(shares.min(axis=1) > -1e-9, values, -np.inf)
        )

    @cached_property
    def sunk(self) -> Indices:
        """The poles that are no knots."""
        return unused(self.simplices, len(self.poles))

    @cached_property
    def lifting(self) -> Constraints:
        """For each sunk pole, the constraint that would hold it up to the tent."""
        return Constraints.concavity(self.sunk, *self.hull.locate(self.poles.take(self.sunk, 0)))

    @cached_property
    def values(self) -> Floats:
        """The tent at its own poles."""
        values = self.heights.copy()
        values[self.sunk] -= self.lifting.slack(self.heights)
        return values

    def loglik(self, points: Floats, weights: Floats) -> float:
        return float((weights * self(points)).sum())

    def main_knots(self, slack: float) -> Floats:
        """Few poles of the plane whose tent is within `slack` / `importance` of this one.

        The greatest come first.
        """
        thinner = Thinner(self.poles)
        thinner.start(self.heights)
        thinner.approach(slack / importance(self.heights.max() - self.heights))
        return self.poles[thinner.knots]


def importance(depths: Floats) -> Floats:
    """How much an error matters so far under the top.

    At first that falls as the root of the density. Deeper down, it is the rows that count.
    """
    return (1 + depths / 3) ** -1.5
