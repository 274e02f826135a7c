"""Light rows: those whose weight is under a floor. They only stretch the support.

The estimate falls to a row of weight ε over about 1 / √ε nats, which float64 cannot follow, and the
row changes the log-likelihood by about √ε. So the fit is that of weights raised to the floor, and
the upper bound comes from the other rows alone.
"""

from dataclasses import replace

import numpy as np

from .._utils.threads import map_chunks
from .._utils.typing import Floats
from . import passes
from .checked import Sample, make_sample

FLOORS = (1e-7, 1e-11, 1e-15, 1e-19)  # total weights; each costs a hundredth of the one before
ROWS_A_CORNER = 30  # only the rows at the edge count in that cost, and they are about this rare
WIDENING = 0.01  # fraction of a column's mean deviation that the raised rows may add to it


def floor_of(total: float, n: int) -> float:
    """The least weight of each of n rows, such that those at the edge weigh `total` in all."""
    return total / max(n / ROWS_A_CORNER, 1)


def first_floor(sample: Sample, n_threads: int | None = 1) -> float:
    """The highest of FLOORS that leaves the columns' spreads alone.

    Raising a light row that is very far out would widen the fit.
    """
    if sample.weights is None or sample.least_weight >= floor_of(FLOORS[0], sample.n):
        return FLOORS[0]
    spread = (sample.mean_deviations(n_threads) / (sample.high - sample.low)).min()
    return next((floor for floor in FLOORS if floor < WIDENING * spread), FLOORS[-1])


def raised(weights: Floats, floor: float) -> Floats:
    """Weights that sum to 1 again, of which none is under about `floor`."""
    weights = np.maximum(weights, floor)
    return weights / weights.sum()


def floored(sample: Sample, total: float, n_threads: int | None = 1) -> Sample:
    """The sample with its light rows raised to `floor_of(total, n)`. Itself, if it has none."""
    floor = floor_of(total, sample.n)
    if sample.weights is None or sample.least_weight >= floor:
        return sample
    return replace(sample, weights=passes.normalised(sample.weights, 1.0, n_threads, floor))


def without(sample: Sample, total: float, n_threads: int | None = 1) -> tuple[Sample, float]:
    """The rows that are not light, and the nats that make their upper bound one for all rows.

    If the light rows have the weight ε together, that margin is d ε / (1 − ε).
    """
    assert sample.weights is not None
    weights, floor = sample.weights, floor_of(total, sample.n)
    is_heavy = weights >= floor
    heavy = make_sample(
        passes.select(sample.table, is_heavy, n_threads),
        passes.select(weights[:, None], is_heavy, n_threads)[:, 0],
        n_threads=n_threads,
    )

    # The light rows sit no higher than the top, which is within d of the log-likelihood.
    dropped = sum(
        map_chunks(lambda part: float((weights[part] * ~is_heavy[part]).sum()), sample.n, n_threads)
    )
    return heavy, sample.d * dropped / (1 - dropped)
