"""The four distances, from one set of evaluations."""

from collections.abc import Collection
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._density import Density, Derived, Smoothed
from .._density.convolution import GRID_ERROR
from .._utils.typing import Floats
from . import _cubature, _extremes, _monte_carlo
from ._densities import Located, log_density, moments

L2, HELLINGER, KL, ESTIMATE_MASS, TRUTH_MASS = range(5)  # the rows of the integrand
INTEGRALS = {"l2": L2, "hellinger": HELLINGER, "kl": KL}

RTOL = 1e-2
MAX_BUDGET = 1 << 22  # evaluations of the two densities, in one integration
# The same at `RTOL`. A tighter request gets more, as 1 / rtol².
USUAL_BUDGET = 1 << 20
SPATIAL_BUDGET = 1 << 18  # for d = 3, where a large fit takes microseconds for each
COSTLY_BUDGET = 1 << 14  # for d ≤ 3, if each value is itself an integral over a tent
MAX_CUBATURE_DIMENSION = 3  # beyond it a rule on simplices costs more than random points
MAX_HULL_DIMENSION, FEW_POLES = 4, (6, 200)  # or up to d = 6, a hull of up to 200 poles is quick
SCOUTING_RTOL = 0.05  # of an integral that only shows the search where to start
LEAST_GRID_RTOL = 100 * GRID_ERROR  # a tighter request gets a smoothed fit's exact values
MAX_KNOTS = 2048  # on the line; a finer tent is nearly smooth, and its knots need no cells
FAR_RADIUS = 100.0  # beyond it, NaN is taken for the overflow of a formula such as eˣ / (1 + eˣ)²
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
    """The estimate f and the truth g, in *standard* coordinates: f has mean 0 and covariance I."""

    def __init__(self, estimate: Any, truth: Any, rtol: float) -> None:
        sample = None
        if isinstance(estimate, Located):
            estimate, sample = estimate
        self.log_estimate = log_density(estimate, "estimate")
        self.log_truth = log_density(truth, "truth")
        self.centre, cov = moments(estimate, truth, sample)
        self.root = np.linalg.cholesky(cov)  # a point is centre + root @ standard
        self.log_volume = np.log(np.diag(self.root)).sum()
        self.d = len(self.centre)
        may_grid = self.d == 2 and rtol >= LEAST_GRID_RTOL
        self.gridded_estimate, self.gridded_truth = (
            density._gridded() if may_grid and isinstance(density, Smoothed) else None
            for density in (estimate, truth)
        )
        self.is_costly = self.d <= MAX_CUBATURE_DIMENSION and any(
            isinstance(density, (Derived, Smoothed)) and grid is None
            for density, grid in ((estimate, self.gridded_estimate), (truth, self.gridded_truth))
        )
        self.poles = np.empty((0, self.d))  # of the estimate, if it is a fit
        if isinstance(estimate, Density):
            self.poles = (estimate.points - self.centre) @ np.linalg.inv(self.root).T

        # What the integration finds:
        self.search_starts: list[Floats] = []  # points where |f − g| was large
        self.singularities: list[float] = []  # points of the line at which cells must end
        self.leaves_support = False  # whether f was seen to be positive where g is 0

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
        return {name: self.with_grid_error(name, found[name]) for name in names}

    def with_grid_error(self, name: str, found: Distance) -> Distance:
        """Add the error of a smoothed fit's grid. In standard units, its norms are below 1."""
        error = GRID_ERROR * (bool(self.gridded_estimate) + bool(self.gridded_truth))
        if not error or found.value == np.inf:
            return found
        unit = np.exp(-self.log_volume * {"l2": 0.5, "sup": 1}.get(name, 0))
        return Distance(found.value, float(found.error + error * (unit + found.value)))

    def logs(self, standard: Floats, is_outside: bool = False) -> tuple[Floats, Floats]:
        """log f and log g at (m, d) points, as densities of the standard coordinates.

        If the points are known to lie outside a fit's support, the fit is not asked: that is where
        it is slowest to answer.
        """
        points = standard @ self.root.T + self.centre
        if is_outside:
            log_f = np.full(len(points), -np.inf)
        else:
            log_f = (self.gridded_estimate or self.log_estimate)(points)
        log_g = (self.gridded_truth or self.log_truth)(points)
        # A grid rounds a faint value to 0. That matters only to KL, and only where g seems to be 0.
        if self.gridded_truth:
            faint = np.isneginf(log_g) & (log_f > -np.inf)
            log_g[faint] = self.log_truth(points[faint])
        elif self.gridded_estimate and not self.leaves_support:
            faint = np.isneginf(log_f) & np.isneginf(log_g)
            log_f[faint] = self.log_estimate(points[faint])
        return log_f + self.log_volume, log_g + self.log_volume

    def integrand(self, standard: Floats, is_outside: bool = False) -> Floats:
        """(5, m) values of the functions that integrate to L2², Hellinger², KL and the masses."""
        log_f, log_g = self.logs(standard, is_outside)
        for role, values in (("estimate", log_f), ("truth", log_g)):
            if (is_nan := np.isnan(values)).any():
                if np.linalg.norm(standard[is_nan], axis=1).min() < FAR_RADIUS:
                    raise ValueError(f"{role} gave a density that is NaN or negative")
                values[is_nan] = -np.inf
        singular = np.maximum(log_f, log_g) == np.inf  # a single point has no mass
        log_f[singular] = log_g[singular] = -np.inf
        root_f, root_g = np.exp(log_f / 2), np.exp(log_g / 2)
        f, g = root_f**2, root_g**2
        both = (f > 0) & (log_g > -np.inf)
        self.leaves_support |= bool(((f > 0) & ~both).any())
        log_ratio = np.subtract(log_f, log_g, out=np.zeros_like(f), where=both)
        squares = (f - g) ** 2
        self.search_starts.append(_extremes.starts(standard, squares))
        # f − g integrates to 0. Taking it off leaves KL an integrand that cannot cancel.
        divergence = np.where(both, f * log_ratio - (f - g), g)
        return np.stack([squares, (root_f - root_g) ** 2 / 2, divergence, f, g])

    def integrate(self, wanted: list[int], rtol: float) -> dict[str, Distance]:
        """L2, Hellinger and KL. The `wanted` rows of the integrand aim at the relative `rtol`."""

        def targets(sums: Floats) -> Floats:
            """The (5,) errors that are allowed, given the integrals so far."""
            allowed = np.full(len(sums), np.inf)
            for row in wanted:  # a square root halves a relative error
                if not (row == KL and self.leaves_support):
                    allowed[row] = rtol * (1 if row == KL else 2) * sums[row] + NEGLIGIBLE
            for row in (ESTIMATE_MASS, TRUTH_MASS):  # refining near the faintest trace finds it
                allowed[row] = LOST_MASS / 4 * sums[row] + np.finfo(float).tiny
            return allowed

        sums, errors = self.integrals(targets, self.budget(rtol))
        for row, name in ((ESTIMATE_MASS, "estimate"), (TRUTH_MASS, "truth")):
            if abs(sums[row] - 1) > LOST_MASS + errors[row]:
                if self.d == 1 and not self.singularities and (peak := self.search()).order:
                    self.singularities.append(peak.place[0])  # the mass may be hiding there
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

    def budget(self, rtol: float) -> int:
        """The evaluations that an integration may take. A count, unlike a time, is repeatable."""
        count = SPATIAL_BUDGET if self.d == 3 else USUAL_BUDGET
        if self.is_costly:
            count = COSTLY_BUDGET
        return int(min(count * max(RTOL / max(rtol, 1e-6), 1) ** 2, MAX_BUDGET))

    def integrals(self, targets: _cubature.Targets, budget: int) -> tuple[Floats, Floats]:
        """The (5,) integrals and their errors, by the method that suits the estimate.

        Gauss rules serve on the line, and for smooth densities in the plane or in space. A fit has
        too many creases for them, and they would step over a truth that ends just outside it.
        """
        if self.d == 1:
            return _cubature.integrate(self.integrand, self.cells_of_line(), targets, MAX_BUDGET)
        attempts = []
        if self.d <= MAX_CUBATURE_DIMENSION and not (len(self.poles) or self.is_costly):
            cells = _cubature.space_cells(self.d)
            sums, errors = _cubature.integrate(self.integrand, cells, targets, budget // 2)
            if (errors <= targets(sums)).all():
                return sums, errors
            attempts.append((sums, errors))
        outside = partial(self.integrand, is_outside=True)
        # Each estimate gets its own points, so that their errors average out over a study. The seed
        # comes from a correlation, which does not depend on the units.
        seed = round(1e6 * abs(self.root[1, 0]) / np.linalg.norm(self.root[1]))
        attempts.append(
            _monte_carlo.integrate(
                self.integrand, outside, self.boundary, self.d, targets, budget, seed
            )
        )
        return min(attempts, key=lambda found: (found[1] / targets(found[0])).max())

    def cells_of_line(self) -> Floats:
        """Cells that end at the fit's knots and at any singularity."""
        knots = self.poles[:, 0]
        if len(knots) > MAX_KNOTS:
            knots = np.array([knots.min(), knots.max()])
        cuts = np.append(knots, self.singularities)
        return _cubature.line_cells(cuts) if len(cuts) else _cubature.space_cells(1)

    @cached_property
    def boundary(self) -> _monte_carlo.Boundary | None:
        """That of the estimate's support, if it is a fit whose hull is quick to find."""
        is_few = self.d <= FEW_POLES[0] and len(self.poles) <= FEW_POLES[1]
        if len(self.poles) and (self.d <= MAX_HULL_DIMENSION or is_few):
            return _monte_carlo.Boundary.around(self.poles)
        return None

    def differences(self, standard: Floats) -> Floats:
        """|f − g| at (..., d) points, in the user's units."""
        log_f, log_g = self.logs(standard.reshape(-1, self.d))
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.abs(np.exp(log_f) - np.exp(log_g)) * np.exp(-self.log_volume)
        return np.fmax(values, 0).reshape(standard.shape[:-1])

    def search(self) -> _extremes.Peak:
        """The greatest |f − g|, sought from the poles and from the integration's largest ones."""
        outside = self.poles * (1 + 1e-6)  # the difference jumps at the support's edge
        offset = np.abs(np.linalg.inv(self.root)) @ np.abs(self.centre)
        starts = np.vstack([self.poles, *self.search_starts, outside])
        return _extremes.peak(self.differences, starts, offset.max())

    def kl_diverges(self) -> bool:
        """Whether f leaves the support of g, or f log(f / g) has too heavy a tail to integrate."""

        def log_terms(standard: Floats) -> Floats:
            log_f, log_g = self.logs(standard)
            with np.errstate(divide="ignore", invalid="ignore"):
                return log_f + np.log(log_f - log_g)

        bounded = len(self.poles) > 0
        return self.leaves_support or (not bounded and _extremes.has_heavy_tail(log_terms, self.d))

    def singular_l2(self, l2: Distance, peak: _extremes.Peak, rtol: float) -> Distance:
        """L2 with a true error, given that |f − g| grows as r^−order towards the peak.

        Its square is integrable if 2·order is below the singular set's codimension, from 1 to d.
        """
        power = 2 * peak.order + _extremes.POWER_ERROR
        if power >= self.d:
            return INFINITE
        if power >= 1:
            return Distance(l2.value, np.inf)
        if self.d == 1 and not self.singularities:
            self.singularities.append(peak.place[0])
            l2 = self.integrate([L2], rtol)["l2"]
        # The rules differ by about what one bisection gains, and the gains fall by this ratio.
        ratio = 2 ** (power - 1)
        return Distance(l2.value, l2.error * (1 + ratio) / (1 - ratio))


def _root(square: float, error: float, unit: float) -> Distance:
    """unit · √square, with the wider of the two errors that square ± error gives."""
    value = np.sqrt(square)
    spread = max(np.sqrt(square + error) - value, value - np.sqrt(max(square - error, 0)))
    return Distance(float(value * unit), float(spread * unit))
