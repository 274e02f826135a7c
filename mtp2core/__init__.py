"""Maximum likelihood density estimation under log-concavity and total positivity."""

from ._density import Density
from ._errors import ConvergenceWarning, NoEstimateError, TooLargeError

__all__ = ["ConvergenceWarning", "Density", "NoEstimateError", "TooLargeError"]
