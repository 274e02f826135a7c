"""One way to read densities that come from this package, scipy, scikit-learn or a user."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Floats


class Located(NamedTuple):
    """An estimate with the sample that it was fitted to, which shows where its mass lies."""

    estimate: Any
    sample: Floats


def log_density(density: Any, role: str) -> Callable[[Floats], Floats]:
    """A function from (m, d) points to (m,) logarithms. `role` is "estimate" or "truth"."""
    if not callable(density) and not any(
        hasattr(density, name) for name in ("logpdf", "pdf", "score_samples")
    ):
        raise TypeError(
            f"{role} must have logpdf or pdf or score_samples, or be a function, not {density!r}"
        )

    by_columns = _is_scipy_kde(density)  # it takes one column a point

    def evaluate(points: Floats) -> Any:
        if by_columns:
            return density.logpdf(points.T)
        given = points[:, 0] if role == "truth" and points.shape[1] == 1 else points
        if hasattr(density, "logpdf"):
            return density.logpdf(given)
        if hasattr(density, "score_samples"):
            return density.score_samples(points)
        return np.log(getattr(density, "pdf", density)(given))

    def checked(points: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            values = np.asarray(evaluate(points), dtype=float)
        count, d = points.shape
        if values.size != count:
            raise ValueError(
                f"{role} gave shape {values.shape} for {count} points in d = {d}: "
                "it must give one value for each row"
            )
        return values.ravel()

    return checked


def moments(estimate: Any, truth: Any, sample: Floats | None) -> tuple[Floats, Floats]:
    """A (d,) mean and (d, d) covariance: the estimate's, or its sample's, or else the truth's."""
    found = _own_moments(estimate)
    if found is None and sample is not None:
        found = sample.mean(axis=0), np.atleast_2d(np.cov(sample.T))
    if found is None:
        found = _own_moments(truth)
    if found is None:
        raise TypeError(
            "estimate or truth must have a finite mean and cov, as a fit does, to show where the "
            f"mass lies; neither {estimate!r} nor {truth!r} has"
        )
    return found


def _own_moments(density: Any) -> tuple[Floats, Floats] | None:
    """The (d,) mean and (d, d) covariance that a density states, or None unless both are finite."""
    if _is_scipy_kde(density):
        columns = density.dataset
        return columns.mean(axis=1), np.cov(columns, bias=True) + density.covariance
    # scipy names the spread in three ways, and has both methods and attributes.
    spreads = [name for name in ("cov", "var", "variance") if hasattr(density, name)]
    if not spreads or not hasattr(density, "mean"):
        return None
    mean = _read(density.mean).ravel()
    cov = _read(getattr(density, spreads[0]))
    if cov.ndim < 2:
        cov = np.diag(np.broadcast_to(cov, mean.shape))
    if not (np.isfinite(mean).all() and np.isfinite(cov).all()):
        return None
    return mean, cov


def _read(member: Any) -> Floats:
    """The value of an attribute, or of a method without arguments, as floats."""
    return np.asarray(member() if callable(member) else member, dtype=float)


def _is_scipy_kde(density: Any) -> bool:
    """Whether it is a `gaussian_kde`, judged by name, since scipy.stats is slow to import."""
    return any(kind.__name__ == "gaussian_kde" for kind in type(density).__mro__)
