"""Maximum likelihood density estimation under log-concavity and total positivity."""

from ._errors import ConvergenceWarning, NoEstimateError, TooLargeError

__all__ = ["ConvergenceWarning", "NoEstimateError", "TooLargeError"]
