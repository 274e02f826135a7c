"""Inverting distribution functions that come with their densities."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from .._utils.typing import Floats, Integers

Tail = Callable[[Floats], tuple[Floats, Floats]]  # values to P(key ≤ value) and its derivative
Tails = Callable[[Floats, Integers], tuple[Floats, Floats]]  # the same, for the laws so numbered

MAX_SEARCH_STEPS = 1200  # bisection alone crosses the whole range of float64 in about this many
RESOLUTION = 4 * np.finfo(float).eps  # relative; what rounding leaves of a value or a mass
LAST_STEP = 2e-7  # relative error of a mass; one more step squares it, and needs no check
LOOSE_LAST_STEP = 1e-5  # the same where each step is costly; it leaves 1e-10 at most
START_SCORE = 2.5  # standard deviations; a search that starts further out is often off the support
FAR_RATIO = 4.0  # as a factor of the mass; beyond it, the slope of the log-density says little
SEED_EVERY = 8  # of one law's quantiles, one in so many is found first, to start the others
FAR_END = 1 - 2.0**-10  # a greater mass is sought from the other end, where it keeps its digits


def invert_from_ends(
    tail: Callable[[Floats, int], Floats],
    pdf: Callable[[Floats], Floats],
    ends: Floats,
    masses: Floats,
    sign: int,
) -> Floats:
    """The values with these masses below them, or above if `sign` is negative; NaN outside [0, 1].

    `tail(values, side)` is the mass below each of (m,) values, or above if the side is negative,
    and `pdf` its derivative. The law lies between the two `ends`. The result has the shape of
    `masses`.
    """

    def find(side: int, _: Integers, wanted: Floats) -> Floats:
        side *= sign

        def mirrored(values: Floats) -> tuple[Floats, Floats]:
            return tail(side * values, side), pdf(side * values)

        low, high = np.sort(side * ends)
        return invert(mirrored, low, high, wanted)

    values = sign * _from_each_end(find, masses.ravel()) + 0.0  # without negative zeros
    return values.reshape(masses.shape)[()]


def invert_each(
    tails: Callable[[Floats, int, Integers], tuple[Floats, Floats]],
    ends: Floats,
    masses: Floats,
    means: Floats,
    spread: float,
    last_step: float = LOOSE_LAST_STEP,
) -> Floats:
    """One quantile for each of m laws, which lie within (m, 2) `ends`. NaN outside [0, 1].

    `tails(values, side, which)` gives some laws' masses below the values, or above if the side is
    negative, and their densities. The search starts from Gaussians of these `means` and `spread`.
    Its last step, which is not checked, mends a relative error of at most `last_step`.
    """

    def find(side: int, numbers: Integers, wanted: Floats) -> Floats:
        low, high = np.sort(side * ends[numbers]).T
        scores = ndtri(wanted).clip(-START_SCORE, START_SCORE)
        guesses = side * means[numbers] + spread * scores
        guesses = np.where((low < guesses) & (guesses < high), guesses, low / 2 + high / 2)
        return _search(
            lambda values, which: tails(side * values, side, numbers[which]),
            low,
            high,
            np.maximum(wanted, np.finfo(float).tiny),
            guesses,
            slopes=-scores / spread,
            least_step=RESOLUTION * spread,
            last_step=last_step,
        )[0]

    return _from_each_end(find, masses)


def _from_each_end(find: Callable[[int, Integers, Floats], Floats], masses: Floats) -> Floats:
    """Quantiles of (m,) masses, or NaN outside [0, 1].

    `find(side, which, wanted)` gives those of side · key for some of the masses, where side is ±1.
    """
    out = np.full(len(masses), np.nan)
    for side, part, wanted in (
        (1, (masses >= 0) & (masses <= FAR_END), masses),
        (-1, (masses > FAR_END) & (masses <= 1), 1 - masses),
    ):
        if part.any():
            out[part] = side * find(side, np.flatnonzero(part), wanted[part])
    return out


def invert(tail: Tail, low: float, high: float, masses: Floats) -> Floats:
    """The least values in [low, high] whose tails reach the (m,) `masses`."""
    out = np.where(masses >= 1, high, low)
    mass_at_low = tail(np.array([low]))[0]
    sought = (masses > mass_at_low) & (masses < 1)
    if sought.any():
        wanted, copies = np.unique(masses[sought], return_inverse=True)
        out[sought] = _invert_rising(tail, low, high, wanted)[0][copies]
    return out


def _invert_rising(tail: Tail, low: float, high: float, wanted: Floats) -> tuple[Floats, Floats]:
    """The quantiles of rising masses, and the densities there. Most take one call of `tail`."""

    def tails(values: Floats, _: Integers) -> tuple[Floats, Floats]:
        return tail(values)

    if len(wanted) <= SEED_EVERY:
        return _search(tails, low, high, wanted, low + (high - low) * (1 + wanted) / 3)
    first = np.zeros(len(wanted), bool)
    first[::SEED_EVERY] = first[-1] = True
    values, densities = np.empty((2, len(wanted)))
    values[first], densities[first] = _invert_rising(tail, low, high, wanted[first])
    guesses = _interpolated_quantiles(
        wanted[first], values[first], densities[first], wanted[~first]
    )
    values[~first], densities[~first] = _search(tails, low, high, wanted[~first], guesses)
    return values, densities


def _interpolated_quantiles(
    masses: Floats, values: Floats, densities: Floats, wanted: Floats
) -> Floats:
    """Cubic Hermite interpolation of known quantiles, against the normal scores of their masses."""
    after = np.searchsorted(masses, wanted)
    before, scores = after - 1, ndtri(masses)
    with np.errstate(all="ignore"):  # a density may be 0, and two scores may be equal
        slopes = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi) / densities
        width, rise = scores[after] - scores[before], values[after] - values[before]
        t = (ndtri(wanted) - scores[before]) / width
        bend = (1 - t) * (slopes[before] * width - rise) - t * (slopes[after] * width - rise)
        guesses = values[before] + t * (rise + (1 - t) * bend)
    return np.fmin(np.fmax(guesses, values[before]), values[after])


def _search(
    tails: Tails,
    low: Floats | float,
    high: Floats | float,
    wanted: Floats,
    guesses: Floats,
    slopes: Floats | float = 0.0,
    least_step: float = 0.0,
    last_step: float = LAST_STEP,
) -> tuple[Floats, Floats]:
    """For each of m laws on [low, high], the least value whose tail reaches a positive mass.

    Newton's method from the `guesses`, where the log-densities have about the given `slopes`. It
    is kept inside a bracket, which also finds point masses. It ends with a step that is under
    `least_step`, or that mends a relative error under `last_step`. Returns the (m,) values, and the
    last densities.
    """
    count = len(wanted)
    out, densities, active = np.empty(count), np.empty(count), np.arange(count)
    left, right, guess = np.full(count, low), np.full(count, high), np.clip(guesses, low, high)
    start = left
    slope, last_log = np.broadcast_to(slopes, count), np.full(count, np.nan)
    last_move = allowed = np.full(count, np.inf)
    for _ in range(MAX_SEARCH_STEPS):
        mass, density = tails(guess, active)
        reached = mass >= wanted
        left, right = np.where(reached, left, guess), np.where(reached, guess, right)
        with np.errstate(all="ignore"):
            log_density = np.log(density)
            secant = (log_density - last_log) / last_move
            slope = np.where(np.isfinite(secant), secant, slope)
            step = _newton_step(guess - start[active], left - guess, mass, density, slope, wanted)

        # Stop at a step too small to need checking, or at a bracket too small to halve.
        resolution = np.maximum(RESOLUTION * np.abs(guess), least_step)
        found = np.abs(mass - wanted) <= last_step * np.minimum(wanted, 1 - wanted)
        found = (found | (np.abs(step) <= resolution)) & (density > 0)
        moved = guess + step
        out[active], densities[active] = np.where(found, moved.clip(left, right), right), density
        going = np.flatnonzero(~found & (right - left > resolution))
        if not len(going):
            break

        # A step must be under half of the one before the last, or the bracket is halved instead.
        trusted = (left < moved) & (moved < right) & (np.abs(step) < allowed)
        moved = np.where(trusted, moved, left + (right - left) / 2)
        state = (wanted, left, right, moved, slope, log_density, moved - guess)
        allowed = np.abs(last_move[going]) / 2
        active = active[going]
        wanted, left, right, guess, slope, last_log, last_move = (array[going] for array in state)
    return out, densities


def _newton_step(
    distance: Floats, least: Floats, mass: Floats, density: Floats, slope: Floats, wanted: Floats
) -> Floats:
    """The move that would reach the `wanted` mass if the log-density kept its slope.

    That is log1p(slope · Δ) / slope, where Δ = (wanted − mass) / density is Newton's own step. From
    far off, the mass is taken for a power of the `distance` from the low end, as it is in the
    corner of a polytope, unless that move is below the `least` allowed. All arrays are (m,).
    """
    linear = (wanted - mass) / density
    bend = np.maximum(slope * linear, 1 / FAR_RATIO - 1)
    step = np.where(bend == 0, linear, linear * (np.log1p(bend) / bend))
    far = np.flatnonzero((mass > FAR_RATIO * wanted) | (wanted > FAR_RATIO * mass))
    mass, distance = mass[far], distance[far]
    power = distance * np.expm1(np.log(wanted[far] / mass) * mass / (density[far] * distance))
    step[far] = np.where(power > least[far], power, step[far])
    return step
