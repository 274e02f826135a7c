"""How far heights may move in one Frank–Wolfe step: little near the top, and much in deep tails."""

import numpy as np

from .._utils.typing import Floats

RISE = 2.0  # nats by which a height may rise in a step; the quadratic model of exp is fair so far
TAIL = 8.0  # nats under the top, where the tails begin


def tail_depths(heights: Floats) -> Floats:
    """(N,) how far each height is into the tails, in nats. Tiny weights can make this millions."""
    return np.maximum(heights.max() - TAIL - heights, 0)


def safe_fraction(heights: Floats, move: Floats) -> float:
    """The largest fraction of `move`, up to 1, that lifts no height by over RISE + depth / 2."""
    return 1 / max(float((move / (RISE + tail_depths(heights) / 2)).max()), 1.0)
