"""Integrals over all of space by randomised quasi-Monte Carlo, for functions of unit scale about 0.

Space is taken in polar coordinates, and split at the boundary of a fit's support. A truth's support
often ends a hair beyond that boundary, so the distance from it is sampled on a logarithmic scale.
In each region a pilot run bends the unit cube towards where the integrands are large, as VEGAS does
(Lepage, J. Comput. Phys. 27, 1978). Fresh scrambled Sobol' points then give unbiased estimates,
and their spread gives the error.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from .._mesh.qhull import convex_hull
from .._utils.typing import Floats
from ._cubature import Integrand, Targets

Radii = Callable[[Floats, Floats], tuple[Floats, Floats]]  # (u, directions) to (r, dr/du)

SCRAMBLINGS = 16  # independent Sobol' sequences, whose spread gives the standard error
BITS = 30  # of a Sobol' point's coordinates
FIRST_POINTS = 1 << 8  # of each sequence; the count doubles until the targets are met
PILOT_POINTS = 1 << 11  # in each round of the pilot run
PILOT_ROUNDS = (2, 12)  # the least and the most; it goes on while an integral still doubles
BINS = 32  # along each axis of the unit cube
UNIFORM_FRACTION = 0.3  # of the points on an axis; they ignore the pilot, which may miss a part
TYPICAL_GAP, GAP_SPREAD = 0.03, 2.0  # the median of r / R − 1 outside, and its log's logistic scale


class Boundary:
    """The boundary of a convex polytope that has the origin inside."""

    def __init__(self, equations: Floats) -> None:
        """From Qhull's (facets, d + 1) rows (a, b), which mean a·x + b ≤ 0."""
        normals = equations[:, :-1] / -equations[:, -1:]
        _, distinct = np.unique(normals.round(11), axis=0, return_index=True)
        self._normals = np.ascontiguousarray(normals[distinct].T)

    @classmethod
    def around(cls, points: Floats) -> "Boundary | None":
        """That of the points' hull, or None if they are too degenerate."""
        hull = convex_hull(points, "Qt Q12")
        return None if hull is None or hull.equations[:, -1].max() >= 0 else cls(hull.equations)

    def radii(self, directions: Floats) -> Floats:
        """(m,) distances from the origin to the boundary, along (m, d) unit vectors."""
        blocks = np.array_split(directions, len(directions) * self._normals.shape[1] // 2**17 + 1)
        return 1 / np.concatenate([(block @ self._normals).max(axis=1) for block in blocks])


def integrate(
    inside: Integrand,
    outside: Integrand,
    boundary: Boundary | None,
    d: int,
    targets: Targets,
    budget: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """The (k,) integrals of non-negative functions, and three standard errors of each.

    `inside` gives the functions within the `boundary`, or everywhere if that is None, and `outside`
    gives them beyond it. Each is evaluated at about `budget` points at most. Different
    values of `seed` give uncorrelated errors.
    """
    regions = [_Region(inside, _radii_within(boundary, d), d, seed)]
    if boundary is not None:
        regions.append(_Region(outside, _radii_beyond(boundary), d, seed))

    previous: Floats | float = np.inf
    for number in range(1, PILOT_ROUNDS[1] + 1):
        pilots = [region.pilot(number) for region in regions]
        totals = np.sum([values.mean(axis=1) for values in pilots], axis=0)
        allowed = targets(totals)
        for region, values in zip(regions, pilots, strict=True):
            region.adapt(number, np.linalg.norm(values / allowed[:, None], axis=0))
        if number >= PILOT_ROUNDS[0] and (totals <= 2 * previous)[allowed < np.inf].all():
            break
        previous = totals

    for region in regions:
        region.double()
    while True:
        totals = np.sum([region.means.mean(axis=0) for region in regions], axis=0)
        spreads = 3 * np.array([region.means.std(axis=0, ddof=1) for region in regions])
        errors = np.linalg.norm(spreads, axis=0) / math.sqrt(SCRAMBLINGS)
        allowed = targets(totals)
        # Each region's error over what is allowed. Under a half, that region is not at fault.
        excesses = (spreads / math.sqrt(SCRAMBLINGS) / allowed).max(axis=1)
        excesses *= [2 * SCRAMBLINGS * region.count <= budget for region in regions]
        if (errors <= allowed).all() or excesses.max() < 0.5:
            return totals, errors
        regions[excesses.argmax()].double()


def _radii_within(boundary: Boundary | None, d: int) -> Radii:
    """Radii with the cdf r^p / (r^p + d^(p/2)), cut off at the boundary. Its tail is heavy."""
    power, median = min(d, 4), math.sqrt(d)

    def radii(uniforms: Floats, directions: Floats) -> tuple[Floats, Floats]:
        reach = 1 if boundary is None else 1 / (1 + (median / boundary.radii(directions)) ** power)
        levels = uniforms * reach
        r = median * (levels / (1 - levels)) ** (1 / power)
        return r, reach * r / (power * levels * (1 - levels))

    return radii


def _radii_beyond(boundary: Boundary) -> Radii:
    """Radii R (1 + t) past the boundary's R, where log t has a wide logistic distribution."""

    def radii(uniforms: Floats, directions: Floats) -> tuple[Floats, Floats]:
        edge = boundary.radii(directions)
        gaps = edge * TYPICAL_GAP * (uniforms / (1 - uniforms)) ** GAP_SPREAD
        return edge + gaps, GAP_SPREAD * gaps / (uniforms * (1 - uniforms))

    return radii


class _Region:
    """A part of space as the image of a unit cube, whose first axis gives the radius.

    `means` has one estimate of the (k,) integrals for each scrambling, from `count` points each.
    """

    def __init__(self, integrand: Integrand, radii: Radii, d: int, seed: int) -> None:
        self._integrand = integrand
        self._radii = radii
        self._d = d
        self._axes = d if d <= 3 else d + 1
        self._shift = np.random.default_rng(seed).integers(1 << BITS, size=self._axes)
        # Each axis is bent by a piecewise linear map, which takes equal bins to those of `_edges`.
        self._edges = np.tile(np.linspace(0, 1, BINS + 1), (self._axes, 1))
        self.means = np.zeros((SCRAMBLINGS, 1))
        self.count = 0

    def pilot(self, number: int) -> Floats:
        """The (k, m) weighted values at the points of one round of the pilot run."""
        return self._weighted_values(_pilot_points(self._axes, number))

    def adapt(self, number: int, importance: Floats) -> None:
        """Move the bins' edges, given the (m,) sizes of that round's values.

        The variance is least if each bin's probability is in proportion to their root mean square.
        """
        if not 0 < importance.max() < np.inf:
            return
        squares = (importance / importance.max()) ** 2
        bins = (_pilot_points(self._axes, number) * BINS).astype(np.intp)
        for edges, column in zip(self._edges, bins.T, strict=True):
            sizes = np.sqrt(np.convolve(np.bincount(column, squares, BINS), [1, 6, 1], "same"))
            masses = (1 - UNIFORM_FRACTION) * sizes / sizes.sum() + UNIFORM_FRACTION * np.diff(
                edges
            )
            levels = np.append(0, masses.cumsum())
            edges[1:-1] = np.interp(np.arange(1, BINS) / BINS, levels, edges)

    def double(self) -> None:
        """Take as many points again from each sequence, or else its first ones."""
        more = self.count or FIRST_POINTS
        # Small batches are cached, and share one call of the integrand.
        if more <= PILOT_POINTS:
            values = self._shifted_values(_early_points(self._axes, self.count, more))
            means = values.reshape(len(values), SCRAMBLINGS, more).mean(axis=2).T
        else:
            batches = (_sobol(self._axes, seed, self.count, more) for seed in range(SCRAMBLINGS))
            means = np.array([self._shifted_values(batch).mean(axis=1) for batch in batches])
        self.means = (self.means + means) / 2 if self.count else means
        self.count += more

    def _shifted_values(self, uniforms: Floats) -> Floats:
        """`_weighted_values` after a digital shift, which keeps Sobol' points evenly spread."""
        digits = (uniforms * 2**BITS).astype(np.int64) ^ self._shift
        return self._weighted_values((digits + 0.5) / 2**BITS)

    def _weighted_values(self, uniforms: Floats) -> Floats:
        """The (k, m) values at the images of (m, axes) points, times the map's Jacobian."""
        scaled = uniforms.T * BINS
        bins = scaled.astype(np.intp)
        widths = np.take_along_axis(np.diff(self._edges), bins, axis=1)
        bent = np.take_along_axis(self._edges, bins, axis=1) + (scaled - bins) * widths
        directions = _directions(bent[1:], self._d)
        r, slopes = self._radii(bent[0], directions)
        sphere = 2 * math.pi ** (self._d / 2) / math.gamma(self._d / 2)
        jacobians = sphere * r ** (self._d - 1) * slopes * (BINS * widths).prod(axis=0)
        return self._integrand(r[:, None] * directions) * jacobians


def _directions(uniforms: Floats, d: int) -> Floats:
    """(m, d) uniform unit vectors, from d − 1 rows of m uniform numbers, or d rows if d > 3."""
    if d > 3:
        normals = special.ndtri(uniforms.T)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)
    angles = 2 * math.pi * uniforms[0]
    if d == 2:
        return np.column_stack([np.cos(angles), np.sin(angles)])
    heights = 2 * uniforms[1] - 1  # uniform on a sphere, by Archimedes' theorem
    circles = np.sqrt(1 - heights**2)
    return np.column_stack([circles * np.cos(angles), circles * np.sin(angles), heights])


def _sobol(axes: int, seed: int, start: int, count: int) -> Floats:
    """(count, axes) points of one scrambled sequence, from `start` on, strictly inside the cube."""
    from scipy.stats import qmc

    engine = qmc.Sobol(axes, bits=BITS, seed=seed)
    if start:
        engine.fast_forward(start)
    return engine.random(count) + 0.5 / 2**BITS


@lru_cache(maxsize=16)
def _pilot_points(axes: int, number: int) -> Floats:
    """The (`PILOT_POINTS`, axes) points of one round of the pilot run, scrambled apart."""
    return _sobol(axes, SCRAMBLINGS + number, 0, PILOT_POINTS)


@lru_cache(maxsize=16)
def _early_points(axes: int, start: int, count: int) -> Floats:
    """`_sobol` for each scrambling in turn."""
    return np.concatenate([_sobol(axes, seed, start, count) for seed in range(SCRAMBLINGS)])
