"""Where a function is greatest, and how it grows there and far away. Its scale is about 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.typing import Floats

Function = Callable[[Floats], Floats]  # (..., d) points to (...) values

STARTS = 12  # points that climb at once
PROBES = 24  # about each, at each radius
RADII = np.geomspace(0.3, 1e-4, 30)
FLAT_FRACTION = 0.99  # on a bounded peak, a quarter of the last probes reach this much of the best
LEAST_ORDER = 0.01  # below it a function counts as bounded; a logarithm shows about 0.04
POWER_ERROR = 2e-3  # of a power that is read off two radii
DECADES = np.array([1e4, 1e5, 1e6])  # times the rounding of a peak's place, which they dwarf
FAR = (1e4, 1e5)  # radii at which a tail has settled to its power


class Peak(NamedTuple):
    """The greatest value that a search found, and its (d,) place."""

    place: Floats
    value: float
    gain: float  # in the second half of the climb
    order: float  # the function grows as r^−order towards the peak; 0 if it is bounded


def starts(points: Floats, values: Floats) -> Floats:
    """The `STARTS` of the (m, d) points that have the greatest of the (m,) values."""
    return points[np.argpartition(values, -min(STARTS, len(values)))[-STARTS:]]


def peak(function: Function, candidates: Floats, offset: float) -> Peak:
    """Maximise by random search at shrinking `RADII`, from the best of the (m, d) candidates.

    Points are taken to be rounded as if they lay `offset` from the origin.
    """
    rng = np.random.default_rng(0)
    best = starts(candidates, function(candidates))
    history = []
    for radius in RADII:
        best, values = _step(function, best, radius, rng)
        history.append(float(values.max()))

    winner = values.max(axis=1).argmax()
    place = best[winner]
    order = 0.0
    if _upper_quartile(values[winner]) < FLAT_FRACTION * history[-1]:
        finest = np.finfo(float).eps * (1 + offset + np.abs(place).max())
        place = _close_in(function, place, finest, rng)
        order = _order(function, place, finest, rng)
    return Peak(place, history[-1], history[-1] - history[len(RADII) // 2], order)


def _step(
    function: Function, points: Floats, radius: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The best of `PROBES` Gaussian probes about each of (k, d) points, and all their values."""
    count, d = points.shape
    probes = points[:, None] + radius * rng.standard_normal((count, PROBES, d))
    probes[:, 0] = points
    values = function(probes)
    return probes[np.arange(count), values.argmax(axis=1)], values


def _close_in(function: Function, place: Floats, finest: float, rng: np.random.Generator) -> Floats:
    """The (d,) place after a further search, whose radius halves until it is `finest`."""
    radius = RADII[-1]
    while radius > finest:
        [place], _ = _step(function, place[None], radius, rng)
        radius /= 2
    return place


def _order(function: Function, place: Floats, finest: float, rng: np.random.Generator) -> float:
    """α if the function grows as r^−α at the distance r from `place`, or 0 if it is bounded.

    A power loses the same factor over each decade of r. A smooth slope loses ever less towards 0.
    """
    radii = finest * DECADES
    directions = rng.standard_normal((PROBES, len(place)))
    heights = _upper_quartile(function(place + radii[:, None, None] * directions))
    if not ((heights > 0) & (heights < np.inf)).all():
        return 0.0
    inner, outer = -np.diff(np.log10(heights))
    return float(inner) if min(inner, outer) > max(LEAST_ORDER, outer / 2) else 0.0


def _upper_quartile(values: Floats) -> Floats:
    """The upper quartile along the last axis, which has `PROBES` values."""
    return np.sort(values)[..., -PROBES // 4]


def has_heavy_tail(log_function: Function, d: int) -> bool:
    """Whether the function falls no faster than r^−d in some direction, and so has no integral."""
    directions = np.random.default_rng(0).standard_normal((PROBES, d))
    near, far = (log_function(radius * directions) for radius in FAR)
    seen = np.isfinite(near) & np.isfinite(far)
    powers = (near[seen] - far[seen]) / np.log(FAR[1] / FAR[0])
    return bool((powers < d + POWER_ERROR).any())
