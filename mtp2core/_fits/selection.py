"""Choose atoms by Monte Carlo integrals under the present fit, which are far cheaper than carving.

A *term* is a linear function or an atom, less its mean over the sample. The log-likelihood of a sum
Σ c_k term_k is −log ∫ exp(sum). Its gradient in c is minus the terms' mean under the fit, and its
Hessian is minus their covariance. Both choices here maximise that quadratic model, as stepwise
regression does.
"""

import numpy as np

from .._kernels.restricted import minima, moments
from .._mesh.carving import Pieces
from .._mesh.integral import SimplexIntegral
from .._mesh.lattice_tent import draw_barycentric
from .._utils.typing import Flags, Floats, Integers
from . import atoms

# Powers of the density, and the fraction of the draws from each. The flatter ones show how much
# mass a change would put in the tails.
TEMPERINGS = {1.0: 0.7, 0.4: 0.25, 0.0: 0.05}
COLLINEAR = 1e-8  # an atom is spanned by the terms if they leave less of its mean square than this


class Draws:
    """Importance sampling as an `Integral`: ∫ exp(y) ≈ Σ_i volumes_i exp(y_i) over N random points.

    About `count` points are drawn from powers of the density that has these `heights` at the
    vertices of the `pieces`. A point's volume is 1 / Σ_p n_p f_p(x), if n_p points came from the
    density f_p. That is the balance heuristic of Veach and Guibas (1995).

    Attributes
    ----------
    columns : (d + 1, N)
        The points, in homogeneous coordinates.
    volumes : (N,)
    pairs : (N, 2)
        The positions (i, i) of the entries of the Hessian, which is diagonal.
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
        for power, fraction in TEMPERINGS.items():
            # Neighbours are listed together, so evenly spaced picks spread the draws evenly.
            masses = np.cumsum(integral.masses(power * heights))
            size = int(fraction * count)
            picks = np.searchsorted(masses, (np.arange(size) + rng.random()) / size * masses[-1])
            corners = pieces.simplices[picks]
            barycentric = draw_barycentric(power * heights[corners], rng)
            points.append(np.einsum("ij,ijk->ik", barycentric, pieces.points[corners]))
            levels.append(np.einsum("ij,ij->i", barycentric, heights[corners]))
            rates[power] = size / masses[-1]
        level = np.concatenate(levels)
        self.columns = atoms.homogeneous(np.vstack(points))
        self.volumes = 1 / np.sum([rate * np.exp(p * level) for p, rate in rates.items()], axis=0)
        self.pairs = np.repeat(np.arange(len(level), dtype=np.int32), 2).reshape(-1, 2)

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The integral for (N,) heights at the draws. Its derivatives go in any arrays given."""
        masses = self.volumes * np.exp(heights)
        for derivative in (gradient, hessian):
            if derivative is not None:
                derivative[:] = masses
        return float(masses.sum())

    def masses(self, heights: Floats) -> Floats:
        """(N,) each draw's probability under the density with these heights. They sum to 1."""
        masses = self.volumes * np.exp(heights - heights.max())
        return masses / masses.sum()


def most_promising(
    terms: Floats, pool: Floats, columns: Floats, masses: Floats, count: int, noise: float
) -> tuple[Integers, Integers]:
    """Forward selection: the candidate atoms that would gain most for their size.

    Regress a candidate on the terms and a constant, under the fit. If its residual has the mean g
    over the sample and the variance v under the fit, adding it gains g² / 2v nats. It can be added
    only if g > 0, since its coefficient may not be negative.

    Parameters
    ----------
    terms : (K, N)
        The present terms, at the draws.
    pool : (P, pieces, d + 1)
        The candidates, each lowered by its mean over the sample.
    columns, masses : (d + 1, N), (N,)
        The draws, and their probabilities under the fit.
    noise
        A standard deviation under this is taken to be rounding.

    Returns
    -------
    Indices into the pool: at most `count` chosen atoms, and at most 8 runners-up.
    """
    sizes = atoms.sizes(pool)

    # `whitening` takes the constant and the terms to an orthonormal basis under the fit.
    roots = np.sqrt(masses)
    basis = np.empty((1 + len(terms), len(roots)))
    basis[0] = roots
    np.multiply(terms, roots, basis[1:])
    gram = basis @ basis.T
    units = np.maximum(np.sqrt(gram.diagonal()), noise)
    variances, axes = np.linalg.eigh(gram / units / units[:, None])
    kept = variances > 1e-13 * variances[-1]
    whitening = axes[:, kept] / np.sqrt(variances[kept]) / units[:, None]

    # Rank the candidates by what each would gain alone.
    basis *= roots
    products, squares = moments(pool, columns, basis)
    slopes = products @ whitening
    gradients = -slopes @ whitening[0]  # over the sample, only the constant has a mean
    floor = COLLINEAR * squares + noise**2
    variances = squares - np.einsum("ij,ij->i", slopes, slopes)
    scores = np.where(variances > floor, gradients, 0) / np.sqrt(
        np.maximum(variances, floor) * sizes
    )
    best = np.argsort(-scores, kind="stable")[: 20 + 3 * count]
    best = best[scores[best] > 0]

    # Pick among the best one at a time, each for what it adds to those before it.
    weighted = minima(pool[best], columns)
    weighted *= roots
    covariance = weighted @ weighted.T - slopes[best] @ slopes[best].T
    gradients = gradients[best]
    chosen = []
    for _ in range(min(count, len(best))):
        variances = np.maximum(covariance.diagonal(), floor[best])
        top = int(np.argmax(gradients / np.sqrt(variances * sizes[best])))
        if not gradients[top] > 0:
            break
        chosen.append(top)
        slope = covariance[top] / variances[top]
        gradients = gradients - slope * gradients[top]
        gradients[chosen] = 0
        covariance = covariance - np.outer(slope, covariance[top])
    return best[chosen], np.delete(best, chosen)[:8]


def pruned(
    terms: Floats, coefficients: Floats, masses: Floats, sizes: Floats, room: float
) -> tuple[Flags, Floats, float]:
    """Backward elimination: drop the atoms that lose least for their size, until the rest fit.

    If C is the terms' covariance under the fit, setting c_k to 0 and adjusting the other
    coefficients loses c_k² / (2 (C⁻¹)_kk) nats.

    Parameters
    ----------
    terms, coefficients : (K, N), (K,)
        The linear terms and then the atoms, at the draws.
    masses : (N,)
        The draws' probabilities under the fit.
    sizes, room
        The size of each atom, and the most that the sizes may add up to, in hinges.

    Returns
    -------
    (K,) flags for the terms that stay, (K,) adjusted coefficients, and the *price* of room: the
    greatest loss among the dropped atoms, in nats a hinge. It is 0 if all the atoms in use fit.
    """
    free = len(terms) - len(sizes)
    sizes = np.append(np.zeros(free), sizes)
    kept = (coefficients > 0) | (sizes == 0)
    if sizes @ kept <= room:
        return kept, coefficients, 0.0
    deviations = (terms - (terms @ masses)[:, None]) * np.sqrt(masses) * kept[:, None]
    covariance = deviations @ deviations.T
    units = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    inverse = np.linalg.inv(covariance / units / units[:, None] + COLLINEAR * np.eye(len(units)))
    scaled = coefficients * units
    price = 0.0
    while sizes @ kept > room:
        atoms = np.flatnonzero(kept & (sizes > 0))
        losses = scaled[atoms].clip(0) ** 2 / (2 * abs(inverse.diagonal()[atoms]) * sizes[atoms])
        worst = atoms[losses.argmin()]
        price = max(price, losses.min())
        slope = inverse[worst] / inverse[worst, worst]
        scaled = scaled - slope * scaled[worst]
        inverse = inverse - np.outer(slope, inverse[worst])
        kept[worst] = False
    scaled[free:] = scaled[free:].clip(0)
    return kept, scaled / units, price
