"""Rows of negligible weight, which only stretch the support.

The estimate falls to a row of weight ε over about 1 / √ε nats, which float64 cannot follow, and the
row changes the log-likelihood by about √ε. So the fit is that of weights raised to a floor, and the
upper bound comes from the other rows alone.
"""

from dataclasses import replace

import numpy as np

from .._utils.typing import Flags
from .checked import Sample

FAINT = 1e-9  # weight under which the crude bound on a row's depth drowns a proof in rounding


def light_rows(sample: Sample, total: float) -> Flags | None:
    """The rows that weigh under an even share of `total`, or None if there are none."""
    if sample.weights is None or sample.weights.min() >= _floor(sample, total):
        return None
    return sample.weights < _floor(sample, total)


def floored(sample: Sample, total: float) -> Sample:
    """With every weight raised to at least an even share of `total`."""
    assert sample.weights is not None
    weights = np.maximum(sample.weights, _floor(sample, total))
    return replace(sample, weights=weights / weights.sum())


def _floor(sample: Sample, total: float) -> float:
    """Only the rows at the edge count in the cost, and they are few."""
    return total / max(sample.n / 30, 1)
