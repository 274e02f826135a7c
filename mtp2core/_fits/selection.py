"""Choose atoms against random draws from the present fit, which is far cheaper than carving.

A *term* is a linear function or an atom, less its mean over the sample. Choices follow the
quadratic model of the log-likelihood, whose curvature is the terms' covariance under the fit.
"""

import numpy as np

from .._kernels.restricted import minima, moments
from .._mesh.carving import Pieces
from .._mesh.integral import SimplexIntegral
from .._mesh.lattice_tent import draw_barycentric
from .._utils.typing import Flags, Floats, Integers
from . import atoms

# Powers of the density, and the share of the draws from each. The flatter ones show what a change
# would let into the tails.
TEMPERINGS = {1.0: 0.7, 0.4: 0.25, 0.0: 0.05}
NOVELTY = 1e-8  # the least share of an atom's variance that the terms must leave unexplained


class Draws:
    """Weighted points that stand for the support: an `Integral` that is cheap but rough.

    Attributes
    ----------
    columns : (d + 1, N)
        The points, in homogeneous coordinates.
    volumes : (N,)
    """

    def __init__(
        self,
        pieces: Pieces,
        integral: SimplexIntegral,
        heights: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        heights = heights - heights.max()
        points = []
        levels = []
        rates = {}
        for power, share in TEMPERINGS.items():
            # Neighbours are listed together, so evenly spaced picks spread the draws evenly.
            masses = np.cumsum(integral.masses(power * heights))
            size = int(share * count)
            picks = np.searchsorted(masses, (np.arange(size) + rng.random()) / size * masses[-1])
            corners = pieces.simplices[picks]
            shares = draw_barycentric(power * heights[corners], rng)
            points.append(np.einsum("ij,ijk->ik", shares, pieces.points[corners]))
            levels.append(np.einsum("ij,ij->i", shares, heights[corners]))
            rates[power] = size / masses[-1]
        level = np.concatenate(levels)
        self.columns = atoms.homogeneous(np.vstack(points))
        self.volumes = 1 / np.sum([rate * np.exp(p * level) for p, rate in rates.items()], axis=0)
        self.pairs = np.repeat(np.arange(len(level), dtype=np.int32), 2).reshape(-1, 2)

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        masses = self.volumes * np.exp(heights)
        for derivative in (gradient, hessian):
            if derivative is not None:
                derivative[:] = masses
        return float(masses.sum())

    def masses(self, heights: Floats) -> Floats:
        """Each draw's share of the density with these heights."""
        masses = self.volumes * np.exp(heights - heights.max())
        return masses / masses.sum()


def most_promising(
    terms: Floats, pool: Floats, columns: Floats, masses: Floats, count: int, noise: float
) -> tuple[Integers, Integers]:
    """Up to `count` of a pool of centred atoms that gain most for their cost, and some runners-up.

    Regress an atom on the terms. It gains the square of its residual's mean over the sample, over
    twice that residual's variance under the fit. A deviation under `noise` is rounding.
    """
    costs = atoms.sizes(pool)
    roots = np.sqrt(masses)
    basis = np.empty((1 + len(terms), len(roots)))
    basis[0] = roots
    np.multiply(terms, roots, basis[1:])
    gram = basis @ basis.T
    units = np.maximum(np.sqrt(gram.diagonal()), noise)
    variances, axes = np.linalg.eigh(gram / units / units[:, None])
    kept = variances > 1e-13 * variances[-1]
    whitening = axes[:, kept] / np.sqrt(variances[kept]) / units[:, None]
    basis *= roots
    products, squares = moments(pool, columns, basis)
    slopes = products @ whitening
    surplus = -slopes @ whitening[0]  # the sample's mean of the constant is 1, and of the rest 0
    floor = NOVELTY * squares + noise**2
    variances = squares - np.einsum("ij,ij->i", slopes, slopes)
    merits = np.where(variances > floor, surplus, 0) / np.sqrt(np.maximum(variances, floor) * costs)
    best = np.argsort(-merits, kind="stable")[: 20 + 3 * count]
    best = best[merits[best] > 0]

    # Pick among the best one at a time, each for what it adds to those before it.
    weighted = minima(pool[best], columns)
    weighted *= roots
    covariance = weighted @ weighted.T - slopes[best] @ slopes[best].T
    surplus = surplus[best]
    chosen = []
    for _ in range(min(count, len(best))):
        variances = np.maximum(covariance.diagonal(), floor[best])
        top = int(np.argmax(surplus / np.sqrt(variances * costs[best])))
        if not surplus[top] > 0:
            break
        chosen.append(top)
        slope = covariance[top] / variances[top]
        surplus = surplus - slope * surplus[top]
        surplus[chosen] = 0
        covariance = covariance - np.outer(slope, covariance[top])
    return best[chosen], np.delete(best, chosen)[:8]


def pruned(
    terms: Floats, shares: Floats, masses: Floats, costs: Floats, room: float
) -> tuple[Flags, Floats, float]:
    """Drop the atoms that lose least for their cost, until the rest fit in the room.

    The atoms are the last terms. Returns which terms stay, shares that make up for the others, and
    the price of room: the most nats lost for a unit of cost.
    """
    free = len(terms) - len(costs)
    costs = np.append(np.zeros(free), costs)
    kept = (shares > 0) | (costs == 0)
    if costs @ kept <= room:
        return kept, shares, 0.0
    deviations = (terms - (terms @ masses)[:, None]) * np.sqrt(masses) * kept[:, None]
    covariance = deviations @ deviations.T
    units = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    inverse = np.linalg.inv(covariance / units / units[:, None] + NOVELTY * np.eye(len(units)))
    scaled = shares * units
    price = 0.0
    while costs @ kept > room:
        atoms = np.flatnonzero(kept & (costs > 0))
        losses = scaled[atoms].clip(0) ** 2 / (2 * abs(inverse.diagonal()[atoms]) * costs[atoms])
        worst = atoms[losses.argmin()]
        price = max(price, losses.min())
        slope = inverse[worst] / inverse[worst, worst]
        scaled = scaled - slope * scaled[worst]
        inverse = inverse - np.outer(slope, inverse[worst])
        kept[worst] = False
    scaled[free:] = scaled[free:].clip(0)
    return kept, scaled / units, price
