"""Simulation studies: a grid of distribution × n × shape × replicate, into a CSV that resumes.

Each point of that grid is a *row* of the CSV, and the replicates of one distribution, n and shape
make a *cell*. The *truth* is the distribution that a row's sample is drawn from.
"""

from ._comparisons import contrast, rates
from ._distributions import distribution
from ._draws import draw
from ._picture import plot
from ._results import read
from ._run import run
from ._summary import summarise

__all__ = ["contrast", "distribution", "draw", "plot", "rates", "read", "run", "summarise"]
