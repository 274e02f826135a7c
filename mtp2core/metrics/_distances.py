"""The four distances, from one set of evaluations."""

import contextlib
from collections.abc import Collection
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._density import Density, Smoothed
from .._density.convolution import GRID_ERROR
from .._utils.errors import TooLargeError
from .._utils.typing import Floats
from . import _cubature, _extremes
from ._densities import Located, log_density, moments

L2, HELLINGER, KL, ESTIMATE_MASS, TRUTH_MASS = range(5)  # the rows of the integrand
INTEGRALS = {"l2": L2, "hellinger": HELLINGER, "kl": KL}

RTOL = 1e-2
MAX_ADAPTIVE_DIMENSION = 3  # beyond it a rule on simplices costs more than random points
SCOUTING_RTOL = 0.05  # of an integral that only shows the search where to start
LEAST_GRID_RTOL = 100 * GRID_ERROR  # a tighter request gets a smoothed fit's exact values
MAX_POLES = 2048  # a finer tent is nearly smooth, and following its creases is wasted work
NEGLIGIBLE = 1e-14  # a squared distance, in standardised units, that is zero up to rounding
LOST_MASS = 0.02  # more than this, beyond the error estimate, is not the rule's inaccuracy


class Distance(NamedTuple):
    """A distance, and an estimate (not a bound) of its absolute error."""

    value: float
    error: float


INFINITE = Distance(np.inf, 0.0)


class Distances(NamedTuple):
    """All four distances."""

    l2: Distance
    hellinger: Distance
    sup: Distance
    kl: Distance


def distances(estimate: Any, truth: Any, *, rtol: float = RTOL) -> Distances:
    """The L2, Hellinger, sup and KL distances from `estimate` to `truth`.

    Parameters
    ----------
    estimate, truth : object or callable
        A fit, or anything with ``logpdf``, ``pdf`` or ``score_samples``, or a function that gives
        the density. It gets (m, d) points, except that the truth gets (m,) if d = 1. One of the
        two needs a ``mean`` and a ``cov``, which say where to look.
    rtol : float
        The relative error to aim for. The work is capped, so look at each ``error``.

    Returns
    -------
    Distances
        A ``(value, error)`` pair for each of ``l2``, ``hellinger``, ``sup`` and ``kl``.

    Raises
    ------
    ValueError
        If either density does not integrate to 1, or its mass cannot be found.

    See Also
    --------
    mtp2core.study.run : These distances over a grid of simulations.

    Examples
    --------
    >>> import mtp2core.metrics, scipy.stats
    >>> uniform = mtp2core.fit([0.0, 1.0])
    >>> found = mtp2core.metrics.distances(uniform, scipy.stats.uniform(0, 2))
    >>> round(found.kl.value, 2), round(found.sup.value, 2)
    (0.69, 0.5)
    """
    return Distances(**measure(estimate, truth, Distances._fields, rtol))


def l2(estimate: Any, truth: Any, *, rtol: float = RTOL) -> Distance:
    """√∫ (f − g)². The arguments are those of `distances`."""
    return measure(estimate, truth, ["l2"], rtol)["l2"]


def hellinger(estimate: Any, truth: Any, *, rtol: float = RTOL) -> Distance:
    """√(½ ∫ (√f − √g)²), between 0 and 1. The arguments are those of `distances`."""
    return measure(estimate, truth, ["hellinger"], rtol)["hellinger"]


def kl(estimate: Any, truth: Any, *, rtol: float = RTOL) -> Distance:
    """∫ f log(f / g), with f the estimate. The arguments are those of `distances`."""
    return measure(estimate, truth, ["kl"], rtol)["kl"]


def sup(estimate: Any, truth: Any) -> Distance:
    """``sup |f − g|``, by a search, so from below. The arguments are those of `distances`."""
    return measure(estimate, truth, ["sup"])["sup"]


def measure(
    estimate: Any, truth: Any, names: Collection[str], rtol: float = RTOL
) -> dict[str, Distance]:
    """The distances of these names, with no work for the others."""
    if not isinstance(rtol, Real):
        raise TypeError(f"rtol must be a number, not {rtol!r}")
    if not 0 < rtol < 1:
        raise ValueError(f"rtol must be between 0 and 1, not {rtol}")
    with np.errstate(under="ignore"):  # every density underflows far enough out
        return _Pair(estimate, truth, rtol).measure(names, rtol)


class _Pair:
    """Two densities in coordinates where the estimate has mean 0 and unit covariance."""

    def __init__(self, estimate: Any, truth: Any, rtol: float) -> None:
        sample = None
        if isinstance(estimate, Located):
            estimate, sample = estimate
        self.estimate = estimate
        self.log_estimate = log_density(estimate, "estimate")
        self.log_truth = log_density(truth, "truth")
        self.centre, cov = moments(estimate, truth, sample)
        self.root = np.linalg.cholesky(cov)
        self.log_volume = np.log(np.diag(self.root)).sum()
        self.d = len(self.centre)
        may_grid = self.d == 2 and rtol >= LEAST_GRID_RTOL
        self.rough_estimate, self.rough_truth = (
            density._gridded() if may_grid and isinstance(density, Smoothed) else None
            for density in (estimate, truth)
        )
        self.poles = np.empty((0, self.d))
        if isinstance(estimate, Density):
            self.poles = (estimate.points - self.centre) @ np.linalg.inv(self.root).T
        self.leads = [self.poles]  # points from which to seek the largest difference
        self.cuts: list[float] = []  # further points of the line at which cells must end
        self.escapes = False  # whether the estimate was seen to be positive where the truth is 0

    def measure(self, names: Collection[str], rtol: float) -> dict[str, Distance]:
        """The distances of these names, in the user's units."""
        if wanted := [row for name, row in INTEGRALS.items() if name in names]:
            found = self.integrate(wanted, rtol)
        else:
            found = self.integrate([HELLINGER], SCOUTING_RTOL)

        # No rule can tell a divergent integral from a large one, so look where one would diverge.
        if "sup" in names or "l2" in names:
            peak = self.search()
            found["sup"] = INFINITE if peak.order else Distance(peak.value, peak.gain)
            if peak.order and "l2" in names:
                found["l2"] = self.singular_l2(found["l2"], peak, rtol)
        if "kl" in names and self.kl_diverges():
            found["kl"] = INFINITE
        return {name: self.with_blur(name, found[name]) for name in names}

    def with_blur(self, name: str, found: Distance) -> Distance:
        """Add the error of a grid. In standard units, a smoothed fit's norms are below 1."""
        blur = GRID_ERROR * (bool(self.rough_estimate) + bool(self.rough_truth))
        if not blur or found.value == np.inf:
            return found
        unit = np.exp(-self.log_volume * {"l2": 0.5, "sup": 1}.get(name, 0))
        return Distance(found.value, float(found.error + blur * (unit + found.value)))

    def logs(self, standard: Floats) -> tuple[Floats, Floats]:
        points = standard @ self.root.T + self.centre
        log_f = (self.rough_estimate or self.log_estimate)(points)
        log_g = (self.rough_truth or self.log_truth)(points)
        # A grid rounds a faint value to 0. That matters only to KL, and only where g seems to be 0.
        if self.rough_truth:
            faint = np.isneginf(log_g) & (log_f > -np.inf)
            log_g[faint] = self.log_truth(points[faint])
        elif self.rough_estimate and not self.escapes:
            faint = np.isneginf(log_f) & np.isneginf(log_g)
            log_f[faint] = self.log_estimate(points[faint])
        return log_f + self.log_volume, log_g + self.log_volume

    def integrand(self, standard: Floats) -> Floats:
        log_f, log_g = self.logs(standard)
        for role, values in (("estimate", log_f), ("truth", log_g)):
            if np.isnan(values).any():
                raise ValueError(f"{role} gave a density that is NaN or negative")
        singular = np.maximum(log_f, log_g) == np.inf  # a single point has no mass
        log_f[singular] = log_g[singular] = -np.inf
        root_f, root_g = np.exp(log_f / 2), np.exp(log_g / 2)
        f, g = root_f**2, root_g**2
        both = (f > 0) & (log_g > -np.inf)
        self.escapes |= bool(((f > 0) & ~both).any())
        log_ratio = np.subtract(log_f, log_g, out=np.zeros_like(f), where=both)
        squares = (f - g) ** 2
        self.leads.append(_extremes.starts(standard, squares))
        # f − g integrates to 0. Taking it off leaves KL an integrand that cannot cancel.
        divergence = np.where(both, f * log_ratio - (f - g), g)
        return np.stack([squares, (root_f - root_g) ** 2 / 2, divergence, f, g])

    def cells(self) -> Floats:
        few = len(self.poles) <= MAX_POLES
        if self.d == 1 and len(self.poles) + len(self.cuts):
            knots = self.poles[:, 0] if few else [self.poles.min(), self.poles.max()]
            return _cubature.line_cells(np.append(knots, self.cuts))
        if not len(self.poles):
            return _cubature.space_cells(self.d)
        simplices = None
        if few:
            with contextlib.suppress(TooLargeError):
                simplices = self.estimate.simplices
        return _cubature.polytope_cells(self.poles, simplices)

    def integrate(self, wanted: list[int], rtol: float) -> dict[str, Distance]:
        def targets(sums: Floats) -> Floats:
            allowed = np.full(len(sums), np.inf)
            for row in wanted:
                if not (row == KL and self.escapes):
                    allowed[row] = rtol * (1 if row == KL else 2) * sums[row] + NEGLIGIBLE
            for row in (ESTIMATE_MASS, TRUTH_MASS):  # refining near the faintest trace finds it
                allowed[row] = LOST_MASS / 4 * sums[row] + np.finfo(float).tiny
            return allowed

        if self.d <= MAX_ADAPTIVE_DIMENSION:
            sums, errors = _cubature.adaptive(self.integrand, self.cells(), targets)
        else:
            sums, errors = _cubature.quasi_random(self.integrand, self.d, targets)
        for row, name in ((ESTIMATE_MASS, "estimate"), (TRUTH_MASS, "truth")):
            if abs(sums[row] - 1) > LOST_MASS + errors[row]:
                if self.d == 1 and not self.cuts and (peak := self.search()).order:
                    self.cuts.append(peak.place[0])  # the mass may be hiding at a singularity
                    return self.integrate(wanted, rtol)
                raise ValueError(
                    f"{name} integrates to {sums[row]:.3g}, not 1: it is not a normalised density "
                    f"in d = {self.d}, or its mass is too narrow or far away to be found"
                )
        return {
            "l2": _root(sums[L2], errors[L2], np.exp(-self.log_volume / 2)),
            "hellinger": _root(min(sums[HELLINGER], 1), errors[HELLINGER], 1),
            "kl": Distance(max(float(sums[KL]), 0), float(errors[KL])),
        }

    def differences(self, standard: Floats) -> Floats:
        """|f − g| at (..., d) points, in the user's units."""
        log_f, log_g = self.logs(standard.reshape(-1, self.d))
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.abs(np.exp(log_f) - np.exp(log_g)) * np.exp(-self.log_volume)
        return np.fmax(values, 0).reshape(standard.shape[:-1])

    def search(self) -> _extremes.Peak:
        outside = self.poles * (1 + 1e-6)  # the difference jumps at the support's edge
        offset = np.abs(np.linalg.inv(self.root)) @ np.abs(self.centre)
        return _extremes.peak(self.differences, np.vstack([*self.leads, outside]), offset.max())

    def kl_diverges(self) -> bool:
        def log_terms(standard: Floats) -> Floats:
            log_f, log_g = self.logs(standard)
            with np.errstate(divide="ignore", invalid="ignore"):
                return log_f + np.log(log_f - log_g)

        bounded = len(self.poles) > 0
        return self.escapes or (not bounded and _extremes.has_heavy_tail(log_terms, self.d))

    def singular_l2(self, l2: Distance, peak: _extremes.Peak, rtol: float) -> Distance:
        """L2 mended, given that |f − g| grows as r^−order towards the peak.

        Its square is integrable if 2·order is below the singular set's codimension, from 1 to d.
        """
        power = 2 * peak.order + _extremes.POWER_ERROR
        if power >= self.d:
            return INFINITE
        if power >= 1:
            return Distance(l2.value, np.inf)
        if self.d == 1 and not self.cuts:
            self.cuts.append(peak.place[0])
            l2 = self.integrate([L2], rtol)["l2"]
        # The rules differ by about what one bisection gains, and the gains fall by this ratio.
        ratio = 2 ** (power - 1)
        return Distance(l2.value, l2.error * (1 + ratio) / (1 - ratio))


def _root(square: float, error: float, unit: float) -> Distance:
    value = np.sqrt(square)
    spread = max(np.sqrt(square + error) - value, value - np.sqrt(max(square - error, 0)))
    return Distance(float(value * unit), float(spread * unit))
