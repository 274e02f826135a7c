"""The tent over given heights, as a fit works with it: in the frame, and in any dimension."""

import numpy as np

from .._kernels import integral
from .._kernels.thinning import GreedyInsertion
from .._kernels.triangulation import hidden_poles, interpolate
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Indices
from .constraints import Constraints
from .hull import UpperHull, hull_of


class RegularTriangulation:
    """The least concave function on or above `heights` at `poles`, shifted to have a mass of 1.

    Parameters
    ----------
    poles : (N, d)
    heights : (N,)
    hull : optional
        The `hull_of` the poles. It is lifted to these heights, and must not be lifted again while
        this tent is in use.
    coordinate_ulp
        As in `hull_of`, if no hull is given.

    Attributes
    ----------
    heights : (N,)
        The given heights, after the shift. Those of hidden poles may lie under the tent.
    simplices : (T, d + 1)
        The regular triangulation, on whose simplices the tent is linear.
    masses : (N,)
        ∫ λᵢ exp(tent) for each pole's barycentric coordinate λᵢ: the integral's gradient in the
        heights. They sum to 1, and are 0 at hidden poles.
    """

    def __init__(
        self,
        poles: Floats,
        heights: Floats,
        hull: UpperHull | None = None,
        coordinate_ulp: Floats | float = 0.0,
    ) -> None:
        self.poles = poles
        self.hull = hull or hull_of(poles, coordinate_ulp)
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
        """The tent's (m,) values at (m, d) points of its support."""
        return interpolate(self.heights, *self.hull.locate(queries))

    def evaluate_anywhere(self, queries: Floats) -> Floats:
        """The tent's (m,) values at points that may lie outside its support.

        There it is −inf, beyond rounding. In the plane it is instead a value on the boundary
        nearby.
        """
        corners, barycentric = self.hull.locate(queries)
        values = interpolate(self.heights, corners, barycentric)
        if queries.shape[1] == 2:
            return values
        return np.where(barycentric.min(axis=1) > -1e-9, values, -np.inf)

    @lazy_property
    def hidden(self) -> Indices:
        """The indices of the poles that are in no simplex, since they lie on or under the tent."""
        return hidden_poles(self.simplices, len(self.poles))

    @lazy_property
    def hidden_point_constraints(self) -> Constraints:
        """For each hidden pole, that it is at least as high as the simplex over it."""
        return Constraints.concavity(
            self.hidden, *self.hull.locate(self.poles.take(self.hidden, 0))
        )

    @lazy_property
    def values(self) -> Floats:
        """The tent's (N,) values at its own poles: `heights`, with the hidden ones raised to it."""
        values = self.heights.copy()
        values[self.hidden] -= self.hidden_point_constraints.slack(self.heights)
        return values

    def loglik(self, points: Floats, weights: Floats) -> float:
        """Σ weight · tent(point), in nats, over (n, d) points of the support."""
        return float((weights * self(points)).sum())

    def main_knots(self, slack: float) -> Floats:
        """(k, 2) poles whose own tent is within slack / `error_weights` nats of this planar one.

        They are chosen greedily, so the support's corners come first, and then the sharpest knots.
        """
        thinner = GreedyInsertion(self.poles)
        thinner.start(self.heights)
        thinner.insert_until_within(slack / error_weights(self.heights.max() - self.heights))
        return self.poles[thinner.knots]


def error_weights(depths: Floats) -> Floats:
    """(1 + depth / 3)^−1.5: the weight of an error in the tent, so many nats under its top.

    Near the top it falls as the root of the density, exp(−depth / 2). Further down it falls more
    slowly, since a row there still counts in the log-likelihood.
    """
    return (1 + depths / 3) ** -1.5
