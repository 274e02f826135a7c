"""scikit-learn estimators: one shape-constrained density, or a mixture of them for clustering."""

try:
    from ._density import TotallyPositiveDensity
    from ._mixture import TotallyPositiveMixture
except ImportError as error:
    if not (error.name or "").startswith("sklearn"):
        raise
    raise ImportError(
        "mtp2core.sklearn needs scikit-learn 1.6 or later; "
        'install it with: pip install "scikit-learn>=1.6"'
    ) from error

__all__ = ["TotallyPositiveDensity", "TotallyPositiveMixture"]
