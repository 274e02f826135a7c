"""The four distances, from one set of evaluations."""

import contextlib
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._density import Density
from .._utils.errors import TooLargeError
from .._utils.typing import Floats, Integers
from . import _cubature
from ._densities import Located, log_density, moments

L2, HELLINGER, KL, ESTIMATE_MASS, TRUTH_MASS = range(5)  # the rows of the integrand

MAX_ADAPTIVE_DIMENSION = 3  # beyond it a rule on simplices costs more than random points
MAX_POLES = 2048  # a finer tent is nearly smooth, and following its creases is wasted work
NEGLIGIBLE = 1e-14  # a squared distance, in standardised units, that is zero up to rounding
LOST_MASS = 0.02  # more than this, beyond the error estimate, is not the rule's inaccuracy
STARTS, PROBES, SEARCH_STEPS = 12, 24, 30  # of the search for the largest difference


class Distance(NamedTuple):
    """A distance, and an estimate (not a bound) of its absolute error."""

    value: float
    error: float


class Distances(NamedTuple):
    """All four distances."""

    l2: Distance
    hellinger: Distance
    sup: Distance
    kl: Distance


def distances(estimate: Any, truth: Any, *, rtol: float = 1e-2) -> Distances:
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
    pair = _Pair(estimate, truth)
    found = pair.integrate([L2, HELLINGER, KL], rtol)
    return Distances(found[L2], found[HELLINGER], pair.search(), found[KL])


def l2(estimate: Any, truth: Any, *, rtol: float = 1e-2) -> Distance:
    """√∫ (f − g)². The arguments are those of `distances`."""
    return _Pair(estimate, truth).integrate([L2], rtol)[L2]


def hellinger(estimate: Any, truth: Any, *, rtol: float = 1e-2) -> Distance:
    """√(½ ∫ (√f − √g)²), between 0 and 1. The arguments are those of `distances`."""
    return _Pair(estimate, truth).integrate([HELLINGER], rtol)[HELLINGER]


def kl(estimate: Any, truth: Any, *, rtol: float = 1e-2) -> Distance:
    """∫ f log(f / g), with f the estimate. The arguments are those of `distances`."""
    return _Pair(estimate, truth).integrate([KL], rtol)[KL]


def sup(estimate: Any, truth: Any) -> Distance:
    """``sup |f − g|``, by a search, so from below. The arguments are those of `distances`."""
    pair = _Pair(estimate, truth)
    pair.integrate([HELLINGER], 0.05)
    return pair.search()


class _Pair:
    """Two densities in coordinates where the estimate has mean 0 and unit covariance."""

    def __init__(self, estimate: Any, truth: Any) -> None:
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
        self.poles = np.empty((0, self.d))
        if isinstance(estimate, Density):
            self.poles = (estimate.points - self.centre) @ np.linalg.inv(self.root).T
        self.leads = [self.poles]  # points from which to seek the largest difference
        self.escapes = False  # whether the estimate was seen to be positive where the truth is 0

    def logs(self, standard: Floats) -> tuple[Floats, Floats]:
        points = standard @ self.root.T + self.centre
        return self.log_estimate(points) + self.log_volume, self.log_truth(points) + self.log_volume

    def integrand(self, standard: Floats) -> Floats:
        log_f, log_g = self.logs(standard)
        root_f, root_g = np.exp(log_f / 2), np.exp(log_g / 2)
        f, g = root_f**2, root_g**2
        both = (f > 0) & (log_g > -np.inf)
        self.escapes |= bool(((f > 0) & ~both).any())
        log_ratio = np.subtract(log_f, log_g, out=np.zeros_like(f), where=both)
        squares = (f - g) ** 2
        self.leads.append(standard[_largest(squares, STARTS)])
        # f − g integrates to 0. Taking it off leaves KL an integrand that cannot cancel.
        divergence = np.where(both, f * log_ratio - (f - g), g)
        return np.stack([squares, (root_f - root_g) ** 2 / 2, divergence, f, g])

    def cells(self) -> Floats:
        if not len(self.poles):
            return _cubature.space_cells(self.d)
        simplices = None
        if len(self.poles) <= MAX_POLES:
            with contextlib.suppress(TooLargeError):
                simplices = self.estimate.simplices
        return _cubature.polytope_cells(self.poles, simplices)

    def integrate(self, wanted: list[int], rtol: float) -> dict[int, Distance]:
        if not isinstance(rtol, Real):
            raise TypeError(f"rtol must be a number, not {rtol!r}")
        if not 0 < rtol < 1:
            raise ValueError(f"rtol must be between 0 and 1, not {rtol}")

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
                raise ValueError(
                    f"{name} integrates to {sums[row]:.3g}, not 1: it is not a normalised density "
                    f"in d = {self.d}, or its mass is too narrow or far away to be found"
                )
        infinite = Distance(np.inf, 0.0)
        return {
            L2: _root(sums[L2], errors[L2], np.exp(-self.log_volume / 2)),
            HELLINGER: _root(min(sums[HELLINGER], 1), errors[HELLINGER], 1),
            KL: infinite if self.escapes else Distance(max(float(sums[KL]), 0), float(errors[KL])),
        }

    def differences(self, standard: Floats) -> Floats:
        log_f, log_g = self.logs(standard.reshape(-1, self.d))
        return np.abs(np.exp(log_f) - np.exp(log_g)).reshape(standard.shape[:-1])

    def search(self) -> Distance:
        """Climb from the best points seen. The error is what the second half of the climb gains."""
        rng, each = np.random.default_rng(0), np.arange(STARTS)
        outside = self.poles * (1 + 1e-6)  # the difference jumps at the support's edge
        leads = np.vstack([*self.leads, outside])
        best = leads[_largest(self.differences(leads), STARTS)]
        record = []
        for radius in np.geomspace(0.3, 1e-4, SEARCH_STEPS):
            probes = best[:, None] + radius * rng.standard_normal((STARTS, PROBES, self.d))
            probes[:, 0] = best
            values = self.differences(probes)
            best = probes[each, values.argmax(axis=1)]
            record.append(float(values.max() * np.exp(-self.log_volume)))
        return Distance(record[-1], record[-1] - record[SEARCH_STEPS // 2])


def _largest(values: Floats, count: int) -> Integers:
    return np.argpartition(values, -min(count, len(values)))[-count:]


def _root(square: float, error: float, unit: float) -> Distance:
    value = np.sqrt(square)
    spread = max(np.sqrt(square + error) - value, value - np.sqrt(max(square - error, 0)))
    return Distance(float(value * unit), float(spread * unit))
