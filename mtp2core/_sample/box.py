"""The rows and their support in the unit box, where lattices and sums of atoms are carved."""

import itertools
import math
from functools import cached_property

import numpy as np

from .._kernels.closure import rising_chain
from .._mesh.carving import PolytopeSubdivider, compact, weld
from .._mesh.cover import covering_tent, least_stretched
from .._mesh.lattice import Lattice
from .._mesh.lattice_tent import LatticeTent
from .._mesh.polygon import Polygon
from .._mesh.tent import Tent
from .._utils.typing import Floats, Indices, Integers
from .cells import Weighted
from .checked import Sample
from .frame import Frame
from .light import raised
from .spacing import find_spacing

EPSILON = float(np.finfo(np.float64).eps)
WEIGHT_FLOOR = 1e-11  # of the mean weight; under it, a fit can be too steep for float64
MAX_LEVELS = 1000  # steps across a column that counts as lying on a lattice
NEGLIGIBLE = 1e-5  # fraction of the thickness by which a row or a wall may be moved
MAX_WALLS_PER_PAIR = 64  # for each ordered pair of columns; more would cut off next to nothing


class Box:
    """The rows of a frame in [0, 1]^d, as fractions of the way across their bounding box.

    Attributes
    ----------
    shape
        Whose support the `walls` cut out. It can be "logconcave" in the plane alone.
    unbinned
        If the `points` are cell means, the rows behind them. Fits are then made to those.
    sides : (d,)
        Of the bounding box, in the user's coordinates. A log-density there is `log_volume` lower.
    points : (n, d)
        A column that almost lies on a lattice is put on it, or the support would have slivers.
    levels : (d,)
        The number of steps of that lattice, or 0.
    weights : (n,)
        They sum to 1. The lightest are raised to a floor.
    size
        The effective sample size, 1 / Σ weight².
    mean, cov : (d,), (d, d)
        The weighted moments of the points.
    thickness
        The least mean absolute deviation of a column, or of the difference of two along the
        diagonal. Tolerances are relative to it, since one far row makes the rest a thin slab.
    loglik_error
        About the nats by which a log-likelihood here can differ from the rows' own.
    """

    def __init__(
        self, frame: Frame, rows: Weighted, shape: str, unbinned: Sample | None = None
    ) -> None:
        self.unbinned = unbinned
        self.frame = frame
        self.shape = shape
        self.llc = shape == "llc"
        self.d = rows.points.shape[1]
        self.sides = frame.high - frame.low
        self.log_volume = float(np.log(self.sides).sum())
        self.points = frame.to_unit(rows.points).clip(0, 1)
        self._covered = np.clip(frame.outward(rows.points), frame.low, frame.high)

        floor = WEIGHT_FLOOR / rows.size
        self.weights = raised(rows.weights, floor)
        self.size = float(1 / (self.weights @ self.weights))

        self.mean = self.weights @ self.points
        centred = self.points.T - self.mean[:, None]
        self.cov = (centred * self.weights) @ centred.T
        self.thickness = self._thickness(centred)

        self.levels = np.zeros(self.d)
        moved = max(self._snap(axis) for axis in range(self.d))
        rounding = EPSILON * np.max(np.maximum(-frame.low, frame.high) / self.sides)
        self.loglik_error = 10 * max(moved, rounding) / self.thickness
        if rows.weights.min() < floor:
            self.loglik_error = math.inf

    def _thickness(self, centred: Floats) -> float:
        """The attribute `thickness`, from the (d, n) points less their mean."""
        diagonal = self.scales if self.llc else np.ones(self.d)
        deviations = list(abs(centred) @ self.weights)
        for i, j in itertools.combinations(range(self.d), 2):
            across = diagonal[j] * centred[i] - diagonal[i] * centred[j]
            deviations.append(abs(across) @ self.weights / diagonal[[i, j]].max())
        return max(float(min(deviations)), EPSILON)

    def _snap(self, axis: int) -> float:
        """Put a column on its lattice if it has one, and return the furthest that a point moved."""
        part = slice(axis, axis + 1)
        column = np.ascontiguousarray(self._covered[:, part])
        finest = self.sides[axis] / MAX_LEVELS
        spacing = find_spacing(column, self.frame.low[part], self.frame.high[part], finest, 1)
        if spacing is None:
            return 0.0
        levels = round(self.sides[axis] / spacing.step)
        snapped = np.rint(self.points[:, axis] * levels) / levels
        moved = float(abs(snapped - self.points[:, axis]).max())
        # A few values are within float32 rounding of some fine lattice by chance.
        chance = spacing.jitter[0] and levels > 20 and len(np.unique(snapped)) < 5
        if chance or moved > NEGLIGIBLE * self.thickness:
            return 0.0
        self.points[:, axis] = snapped
        self.levels[axis] = levels
        return moved

    def rounded(self, fraction: float) -> "Box":
        """The sample rounded to about a fraction of its thickness, and sorted, in the same box.

        As a rule it is the same to the last bit, whatever the columns' units and offsets were.
        """
        spacing = 2.0 ** np.floor(np.log2(fraction * self.thickness))
        points = np.where(self.levels > 0, self.points, np.rint(self.points / spacing) * spacing)
        weights = self.weights.astype(np.float32).astype(float)
        order = np.lexsort([weights, *points.T])
        weights = weights[order] / weights[order].sum()
        unit = Frame.around(np.zeros(self.d), np.ones(self.d))
        return Box(unit, Weighted(unit.inward(points[order]), weights), self.shape)

    @cached_property
    def scales(self) -> Floats:
        """(d,) lengths along the axes of the box that LLC is to take as equal.

        Under LLC they are equal in the user's coordinates. The wider shapes ignore units, so they
        get some in which the sample is near LLC. An MTP2 Gaussian has an M-matrix K as its
        precision. Then K s ≥ 0 for s = cov · v with any v ≥ 0, so in units of s the precision is
        diagonally dominant, which is LLC.
        """
        if self.llc:
            return self.sides.min() / self.sides
        deviations = np.sqrt(self.cov.diagonal())
        correlations = self.cov / deviations / deviations[:, None]
        return deviations * correlations.clip(0, 1).sum(axis=1)

    @cached_property
    def _upper_chains(self) -> dict[tuple[int, int], Integers]:
        """For each (i, j), the rows at the corners of the support's upper bound on x_j given x_i.

        Under MTP2 that bound is concave and rising. Under LLC it is one line along the diagonal.
        """
        chains = {}
        for i, j in itertools.permutations(range(self.d), 2):
            across = self.points[:, i]
            up = self.points[:, j]
            if self.llc:
                chains[i, j] = np.argmax(
                    up / self.scales[j] - across / self.scales[i], keepdims=True
                )
            else:
                order = np.argsort(across)
                corners = np.empty(len(order), np.int64)
                count = rising_chain(across[order], up[order], EPSILON, corners)
                chains[i, j] = order[corners[:count]]
        return chains

    @cached_property
    def extremes(self) -> Floats:
        """(m, d) a few of the points, which have the same MTP2 or LLC support as all of them."""
        ends = [self.points.argmin(axis=0), self.points.argmax(axis=0)]
        return self.points[np.unique(np.concatenate([*ends, *self._upper_chains.values()]))]

    @cached_property
    def walls(self) -> Floats:
        """(W, d + 1) rows (a, b) for a·x ≤ b, which cut the shape's support out of the box.

        Of very many walls only some are kept, and the polytope is then slightly too large.
        """
        if self.shape == "logconcave":
            corners = Polygon.around(self.points).corners
            edges = np.roll(corners, -1, axis=0) - corners
            normals = edges[:, ::-1] * [1, -1] / abs(edges).max(axis=1, keepdims=True)
            walls = np.column_stack([normals, (normals * corners).sum(axis=1)])
            walls *= np.sign(walls[:, -1] - normals @ self.mean)[:, None]
            return walls[:: len(walls) // (2 * MAX_WALLS_PER_PAIR) + 1]
        groups = []
        for (i, j), rows in self._upper_chains.items():
            corners = self.points[rows][:, [i, j]]
            edges = self.scales[None, [i, j]] if self.llc else np.diff(corners, axis=0)
            kept = slice(0, len(edges), len(edges) // MAX_WALLS_PER_PAIR + 1)
            normals = edges[kept, ::-1] * [-1, 1] / edges[kept].max(axis=1, keepdims=True)
            walls = np.zeros((len(normals), self.d + 1))
            walls[:, [i, j]] = normals
            walls[:, -1] = (normals * corners[kept]).sum(axis=1)
            groups.append(walls)
        return np.vstack(groups)

    @cached_property
    def anchor_cdf(self) -> Floats:
        """(n,) cumulative probabilities with which a proposed crease passes through each row.

        They go as √weight, since a light row shapes the estimate by more than its weight.
        """
        anchor_cdf = np.cumsum(np.sqrt(self.weights))
        return anchor_cdf / anchor_cdf[-1]

    @cached_property
    def subdividers(self) -> tuple[PolytopeSubdivider, PolytopeSubdivider]:
        """A subdivider of the support, and a second to try if rounding defeats the first.

        The second moves each wall out by a tiny random amount, which parts walls that almost meet.
        """
        shifted = self.walls.copy()
        shifts = np.random.default_rng(0).uniform(0.01, 0.1, len(shifted))
        shifted[:, -1] += NEGLIGIBLE * self.thickness * shifts
        return self.subdivider(self.walls), self.subdivider(shifted)

    def subdivider(self, walls: Floats) -> PolytopeSubdivider:
        """A subdivider of the box, less what these walls cut off."""
        box = np.block([[np.eye(self.d), np.ones((self.d, 1))], [-np.eye(self.d, self.d + 1)]])
        return PolytopeSubdivider(np.vstack([box, walls]), self.thickness, self.mean)

    def simplex_tent(self, points: Floats, heights: Floats, simplices: Indices) -> Tent:
        """The normalised tent in the user's coordinates, which is finite at every row.

        It has the (N,) `heights`, up to a constant, at (N, d) `points` of the unit box. Copies of a
        vertex are welded into one.
        """
        used, simplices = compact(np.arange(len(points)), simplices)
        points = points[used]
        heights = heights[used]
        points = self.frame.from_unit(points)
        kept, simplices, _ = weld((points - self.frame.low) / self.sides, simplices, self.thickness)
        return covering_tent(points[kept], heights[kept], simplices, self._covered)

    def lattice_tent(self, origin: Floats, step: Floats, lattice: Lattice, heights: Floats) -> Tent:
        """The tent in the user's coordinates, for heights that are normalised in the unit box.

        They stand at `origin` + `step` · z. The lattice is dilated just enough to cover every row.
        """
        origin = self.frame.low + origin * self.sides
        step = step * self.sides
        middle = step * lattice.points.mean(axis=0)
        heights = heights - self.log_volume
        return least_stretched(
            lambda stretch: LatticeTent(
                origin - stretch * middle,
                step * (1 + stretch),
                lattice,
                heights - self.d * np.log1p(stretch),
            ),
            self._covered,
        )
