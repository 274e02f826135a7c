"""A raster: a grid of cells that follows a sample, and in which a row's cell is found at once."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._kernels import binning as kernel
from .._utils.typing import Flags, Floats, Indices, Table
from .subsample import Subsample, centre_and_spread

if TYPE_CHECKING:
    from .._kernels.binning import RasterArrays

# The edges of slabs lie on the scale of `log_step` in src/sample/rows.h.
BITS = 10  # log₂ of its steps to each doubling of 1 + |z|
OCTAVES = 10  # doublings; all that lies further out is in the outermost slabs
QUANTILES = 40  # of an axis, between which the density counts as constant
LINEAR_RANGE = 6.0  # median deviations; further out, lengths count by their logarithm
HEAVY = 4.0  # median deviations; in a regression, rows further out count for less
THINNEST = 1e-12  # of a column's spread; a narrower residual is rounding


@dataclass(frozen=True)
class Raster:
    """The cells are products of *slabs*: intervals of each whitened coordinate z.

    Attributes
    ----------
    centre, factor : (d,), (d, d)
        A row is centre + factor · z. The factor is lower triangular.
    edges
        For each axis, the increasing steps of the logarithmic scale at which a new slab begins.
    """

    centre: Floats
    factor: Floats
    edges: tuple[Indices, ...]

    @classmethod
    def around(cls, subsample: Subsample, count: float) -> "Raster":
        """About `count` cells. Tied values can leave fewer."""
        centre, factor, white = _whitening(subsample)
        side = min(max(round(count ** (1 / len(centre))), 2), 1 << 14)
        return cls(centre, factor, tuple(_edges(z, subsample.masses, side) for z in white))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of slabs along each axis."""
        return tuple(len(edges) + 1 for edges in self.edges)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @cached_property
    def arrays(self) -> "RasterArrays":
        """The form that `open_raster` takes, in src/sample/raster.pxi."""
        half = (OCTAVES << BITS) + 1
        slabs = [
            np.arange(len(edges) + 1, dtype=np.uint16).repeat(
                np.diff(edges, prepend=-half, append=half)
            )
            for edges in self.edges
        ]
        sides = np.array(self.shape, np.intp)
        return self.centre, self.factor, np.array(slabs), sides, BITS, 2.0**OCTAVES

    def cells_of(self, table: Table) -> Indices:
        """The number of each row's cell, in C order."""
        return kernel.cells_of(table, self.arrays)

    def centres(self) -> Floats:
        """(size, d) middles of the cells. An outermost slab counts as ending at its one edge."""
        d = len(self.edges)
        centres = np.empty((*self.shape, d))
        middles = []
        for edges in self.edges:
            ends = _from_steps(np.concatenate([edges[:1], edges, edges[-1:]]))
            middles.append((ends[1:] + ends[:-1]) / 2)
        for axis in range(d):
            terms = np.ix_(*middles)[: axis + 1]
            centres[..., axis] = self.centre[axis] + sum(map(np.multiply, self.factor[axis], terms))
        return centres.reshape(-1, d)

    def surrounded(self, occupied: Indices, margin: int = 1) -> Flags:
        """Which cells have an `occupied` one in each of the 2^d open orthants beyond them.

        Such a cell is inside the convex hull of the rows in those: for any direction, one of them
        lies further along it than all of the cell. The occupied cell must be at least `margin`
        slabs away along every axis. The result is flat, in C order.
        """
        is_occupied = np.zeros(self.size, bool)
        is_occupied[occupied] = True
        lines = is_occupied.reshape(self.shape)

        # Work with the two ends of each line of cells along the last axis, which saves that axis.
        # Both are counted from the side that they face, so a higher one always surrounds more.
        length = self.shape[-1]
        reaches = np.stack([lines[..., ::-1].argmax(axis=-1), lines.argmax(axis=-1)], axis=-1)
        reaches = np.where(lines.any(axis=-1, keepdims=True), length - 1 - reaches, 0).astype(
            np.int16
        )
        least = np.full_like(reaches, length)
        for ways in itertools.product((1, -1), repeat=lines.ndim - 1):
            turned = tuple(slice(None, None, way) for way in ways)
            np.minimum(least, _greatest_before(reaches[turned], margin)[turned], out=least)
        slabs = np.arange(length, dtype=np.int16) + np.int16(margin - 1)
        return ((slabs < least[..., :1]) & (slabs[::-1] < least[..., 1:])).ravel()


def _greatest_before(values: NDArray[np.int16], margin: int) -> NDArray[np.int16]:
    """At each index, the maximum over those `margin` lower in all axes but the last, or 0."""
    axes = values.ndim - 1
    result = np.zeros(values.shape, values.dtype)
    result[(slice(margin, None),) * axes] = values[(slice(-margin),) * axes]
    for axis in range(axes):
        np.maximum.accumulate(result, axis=axis, out=result)
    return result


def _whitening(subsample: Subsample) -> tuple[Floats, Floats, Floats]:
    """The centre and factor of a raster, and the (d, m) whitened columns of the subsample.

    Each column is regressed on the whitened ones before it, and its residual is scaled to a median
    deviation of 1. Far rows get small weights, so they have little say.
    """
    columns, count = np.ascontiguousarray(subsample.rows.T), subsample.drawn
    d = len(columns)
    centre, spreads = np.array([centre_and_spread(column[:count]) for column in columns]).T
    ranges = np.ptp(columns, axis=1)
    spreads = np.maximum(np.where(spreads > 0, spreads, ranges), 1e-100 * ranges)
    spreads[spreads == 0] = 1
    white = (columns - centre[:, None]) / spreads[:, None]
    trust = HEAVY / np.maximum(abs(white[:, :count]).max(axis=0), HEAVY)
    factor = np.eye(d)
    for axis in range(1, d):
        design = np.vstack([white[:axis, :count], np.ones(count)]) * trust
        gram = np.einsum("ik,jk->ij", design, design)
        moments = np.einsum("ik,k->i", design, white[axis, :count] * trust)
        factor[axis, :axis] = np.linalg.lstsq(gram, moments, rcond=1e-10)[0][:axis]
        white[axis] -= np.einsum("i,ik->k", factor[axis, :axis], white[:axis])
        shift, spread = centre_and_spread(white[axis, :count])
        factor[axis, axis] = max(spread or 1, THINNEST)
        white[axis] = (white[axis] - shift) / factor[axis, axis]
        centre[axis] += shift * spreads[axis]
    return centre.copy(), spreads[:, None] * factor, white


def _edges(z: Floats, masses: Floats | None, side: int) -> Indices:
    """The steps that cut one axis into at most `side` slabs, from values and their masses.

    The slabs have a density in proportion to the cube root of the values' own, which minimises the
    variance that their means lose (Panter and Dite's rule for a scalar quantiser).
    """
    ranks = (len(z) - 1) * (1 + np.sin(np.linspace(-np.pi / 2, np.pi / 2, QUANTILES + 1))) / 2
    knots = np.unique(np.rint(ranks).astype(np.intp))
    if masses is None:
        values, levels = np.sort(z)[knots], knots
    else:
        order = np.argsort(z)
        values, levels = z[order[knots]], np.cumsum(masses[order])[knots]
    reach = 2.0**OCTAVES - 1
    lengths = np.arcsinh(values.clip(-reach, reach) / LINEAR_RANGE)
    measure = np.append(0, np.cumsum(np.cbrt(np.diff(levels) * np.diff(lengths) ** 2)))
    cuts = np.interp(np.linspace(0, measure[-1], side - 1), measure, lengths)
    return np.unique(_to_steps(LINEAR_RANGE * np.sinh(cuts)))


def _to_steps(z: Floats) -> Indices:
    """The nearest edges of the steps of the logarithmic scale."""
    fractions, exponents = np.frexp(1 + abs(z))
    steps = np.minimum(exponents + 2 * fractions - 2, OCTAVES) * (1 << BITS)
    return np.rint(np.sign(z) * steps).astype(np.int32)


def _from_steps(steps: Indices) -> Floats:
    """The inverse of `_to_steps`."""
    octaves, rest = np.divmod(abs(steps), 1 << BITS)
    return np.sign(steps) * (np.ldexp(1 + rest / (1 << BITS), octaves) - 1)
