"""Exact integrals of exp(tent) over sections and orthants, from its listed simplices."""

import math
from collections.abc import Sequence

import numpy as np

from .._kernels import integral
from .._mesh.simplex_tent import SimplexTent
from .._mesh.tent import Tent
from .._utils.errors import TooLargeError
from .._utils.lazy import lazy_method, lazy_property
from .._utils.typing import Floats, Integers
from .box_tree import BoxTree
from .planar_sections import PlanarSections

HEIGHT = -1  # the column of the log-density, beside the coordinates
MAX_ENTRIES = 1 << 25  # numbers in the pieces of one section: 256 MB
HIGH_DIMENSION = 6  # from here a plane meets most simplices, and cuts each into dozens
MAX_PIECES = 1 << 22  # of one half-space in high dimension; a search over them takes seconds


class SimplexSections:
    """A tent's simplices, ready to be cut.

    Each axis is held in a unit of its own, a power of two near its range. That is exact, and keeps
    volumes within float64. The heights are the log-density in those units.

    Attributes
    ----------
    pole_masses : (N,)
        The mean of each pole's barycentric weight.
    """

    def __init__(self, tent: Tent) -> None:
        self.d = tent.points.shape[1]
        self.units = np.append(2.0 ** np.frexp(np.ptp(tent.points, axis=0))[1], 1)
        self.vertices = np.column_stack([tent.points, tent.heights]) / self.units
        self.heights = tent.heights + np.log(self.units).sum()

        simplices = np.ascontiguousarray(tent.simplices)
        volumes = integral.determinants(self.vertices[:, :-1].copy(), simplices)
        self.simplices = simplices[volumes > 0]
        self.volumes = volumes[volumes > 0]
        self.masses = np.empty(len(self.volumes))
        self.pole_masses = np.empty(len(self.heights))
        integral.integrate(
            self.simplices, self.volumes, None, self.heights, self.masses, self.pole_masses, None
        )

    @lazy_property
    def centre(self) -> Floats:
        """The centroid of the support."""
        pole_volumes = np.bincount(
            self.simplices.ravel(), self.volumes.repeat(self.d + 1), len(self.vertices)
        )
        return (np.average(self.vertices, axis=0, weights=pole_volumes) * self.units)[:-1]

    @lazy_property
    def _planar(self) -> PlanarSections:
        """The tables of a planar tent, in `units`."""
        vertices = np.column_stack([self.vertices[:, :2], self.heights])
        return PlanarSections(vertices[self.simplices], self.masses)

    def log_mass(
        self,
        columns: Sequence[int],
        rows: Floats,
        bounded: int = 0,
        sign: int = 1,
        n_threads: int | None = None,
    ) -> Floats:
        """The joint log-density of some columns, at (m, k) rows without NaN.

        The last `bounded` columns are integrated up to their values, or down to them if sign < 0.
        """
        pieces = len(self.simplices) * math.comb(self.d, self.d // 2)
        if HEIGHT in columns and self.d >= HIGH_DIMENSION and pieces > MAX_PIECES:
            raise too_many_pieces()
        fixed = len(columns) - bounded
        rows = self._scaled(columns, rows)
        log_masses = np.full(len(rows), np.nan)
        if self.d == 2 and HEIGHT not in columns and fixed < 2:
            log_masses = np.log(self._planar.masses(columns, rows, bounded, sign, n_threads))

        # Cutting every simplex in the way is slower, but keeps the digits of the smallest mass.
        left = np.isnan(log_masses)
        if left.any():
            signs = (1,) * fixed + (sign,) * bounded
            tree = self._tree(tuple(columns), signs, ())
            log_masses[left], _ = tree.integrate(rows[left] * signs, fixed, n_threads)
        return log_masses - np.log(self.units[list(columns[:fixed])]).sum()

    def planar_quantiles(
        self, axis: int, values: Floats, masses: Floats, n_threads: int | None
    ) -> Floats:
        """In the plane, the other axis's quantiles given this one: NaN where they need a search."""
        scaled = self._scaled([axis], values)
        return self._planar.quantiles(axis, scaled, masses, n_threads) * self.units[1 - axis]

    def means(self, free: int, axes: Sequence[int], rows: Floats, n_threads: int | None) -> Floats:
        """The mean of the `free` axis given (m, k) values of `axes`, or NaN if it has none."""
        tree = self._tree(tuple(axes), (1,) * len(axes), (free,))
        _, means = tree.integrate(self._scaled(axes, rows), len(axes), n_threads)
        return means * self.units[free]

    def pieces(
        self, axes: Sequence[int], rows: Floats, n_threads: int | None
    ) -> tuple[Integers, Floats, Floats]:
        """The simplices that tile the section at each of (m, k) values of `axes`.

        The results are those of `SimplexSlicer.pieces`, in `units`. The other axes are carried.
        """
        rest = tuple(axis for axis in range(self.d) if axis not in axes)
        tree = self._tree(tuple(axes), (1,) * len(axes), rest)
        most = MAX_ENTRIES // (len(rest) + 1) ** 2
        try:
            return tree.pieces(self._scaled(axes, rows), most, n_threads)
        except OverflowError:
            raise too_many_pieces() from None

    def conditional(self, axes: Sequence[int], values: Floats) -> Tent:
        """The normalised tent of the other axes, on a section that has volume."""
        rest = [axis for axis in range(self.d) if axis not in axes]
        count = len(rest) + 1
        _, _, corners = self.pieces(axes, values[None], 1)
        vertices, numbers = np.unique(corners.reshape(-1, count), axis=0, return_inverse=True)
        simplices = numbers.reshape(-1, count).astype(np.int32)
        points = vertices[:, :-1] * self.units[rest]
        return SimplexTent.normalised(points, vertices[:, -1].copy(), simplices)

    def _scaled(self, columns: Sequence[int], rows: Floats) -> Floats:
        """Values of the given columns, in `units`."""
        with np.errstate(over="ignore"):  # an infinity is as far outside
            return rows / self.units[list(columns)]

    # Enough trees for any one query: `inverse_rosenblatt` needs two for each axis.
    @lazy_method(most=lambda self: 2 * self.d + 2)
    def _tree(
        self, columns: tuple[int, ...], signs: tuple[int, ...], carried: tuple[int, ...]
    ) -> BoxTree:
        """The tree for queries that give values for the `columns`, each multiplied by its sign.

        A sign of −1 turns a lower bound into an upper one. The `carried` columns are interpolated
        on the pieces, to give their means or their corners.
        """
        keys = self.vertices[:, list(columns)] * signs
        vertices = np.column_stack([keys, self.heights, self.vertices[:, list(carried)]])
        return BoxTree(vertices, len(columns), self.simplices, self.volumes, self.masses)


def too_many_pieces() -> TooLargeError:
    """The error for a query that would cut the tent into more pieces than time or memory allow."""
    return TooLargeError(
        "the tent has too many simplices to compute this exactly; estimate what you need from "
        "draws, or fit fewer columns"
    )
