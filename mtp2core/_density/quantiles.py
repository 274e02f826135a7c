"""Inverting a distribution function that comes with its density."""

from collections.abc import Callable

import numpy as np

from .._utils.typing import Floats

Tail = Callable[[Floats], tuple[Floats, Floats]]  # values to P(key ≤ value) and its derivative

BRACKETS = 33  # most values at which the tail is tabulated, to start every search near its end
MAX_STEPS = 1200  # bisection alone crosses the whole range of float64 in about this many
RESOLUTION = 4 * np.finfo(float).eps  # relative; what rounding leaves of a value or a mass


def invert(tail: Tail, low: float, high: float, masses: Floats) -> Floats:
    """The least values in [low, high] whose tails reach the (m,) `masses`.

    Newton's method on log mass against log distance from `low`, in which the tail of a polytope's
    corner is a straight line. It is kept inside a bracket, which also finds atoms.
    """
    out = np.where(masses <= 0, low, np.where(masses >= 1, high, np.nan))
    active = np.flatnonzero((masses > 0) & (masses < 1))
    if not len(active):
        return out
    grid = np.linspace(low, high, min(len(active) + 1, BRACKETS))
    table, wanted = np.maximum.accumulate(tail(grid)[0]), masses[active]
    above = np.minimum(np.searchsorted(table, wanted), len(grid) - 1)
    left, right = grid[np.maximum(above - 1, 0)], grid[above]
    guess, last_step = left + (right - left) / 2, right - left
    for _ in range(MAX_STEPS):
        mass, density = tail(guess)
        reached = mass >= wanted
        left, right = np.where(reached, left, guess), np.where(reached, guess, right)
        with np.errstate(all="ignore"):
            power = mass / (density * (guess - low))
            step = (guess - low) * np.expm1(np.log(wanted / mass) * power)
        blur = RESOLUTION * np.abs(guess)
        found = np.abs(mass - wanted) <= 16 * RESOLUTION * wanted
        found |= (density > 0) & (np.abs(step) <= blur)
        out[active] = np.where(found, guess, right)
        going = ~found & (right - left > blur)
        newton = guess + step
        trusted = (left < newton) & (newton < right) & (np.abs(step) < 0.9 * last_step)
        moved = np.where(trusted, newton, left + (right - left) / 2)
        last_step = np.where(trusted, np.abs(step), right - left)
        active, wanted, left, right, guess, last_step = (
            array[going] for array in (active, wanted, left, right, moved, last_step)
        )
        if not len(active):
            break
    return out


def invert_from_ends(
    tail: Callable[[Floats, int], Floats],
    pdf: Callable[[Floats], Floats],
    ends: Floats,
    masses: Floats,
    sign: int,
) -> Floats:
    """The values with these masses below them, or above if `sign` is negative, as in `tail`.

    Each half is sought from its own end, where its tail has full relative accuracy.
    """
    out = np.full(masses.shape, np.nan)
    for side, part, wanted in (
        (sign, (masses >= 0) & (masses <= 0.5), masses),
        (-sign, (masses > 0.5) & (masses <= 1), 1 - masses),
    ):

        def mirrored(values: Floats, side: int = side) -> tuple[Floats, Floats]:
            return tail(side * values, side), pdf(side * values)

        low, high = np.sort(side * ends)
        out[part] = side * invert(mirrored, low, high, wanted[part])
    return (out + 0.0)[()]  # without negative zeros
