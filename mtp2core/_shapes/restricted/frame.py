"""The sample and its support in the unit box, and the way back to the user's coordinates."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._kernels.closure import rising_chain
from ..._mesh.carving import Carver, compact, weld
from ..._mesh.cover import covering_tent, least_stretched
from ..._mesh.lattice import Lattice
from ..._mesh.lattice_tent import LatticeTent
from ..._mesh.tent import Tent
from ..._sample.checked import Sample
from ..._sample.spacing import find_spacing
from ..._task import Task
from ..._utils.typing import Floats, Indices, Integers
from .limits import Limits

EPSILON = float(np.finfo(np.float64).eps)
# Of the total weight. Under these, a fit can be too steep for float64 to evaluate.
FLOOR, PLANAR_FLOOR = 1e-8, 1e-11
MAX_LEVELS = 1000  # steps across a column that counts as lying on a lattice
NEGLIGIBLE = 1e-5  # share of the thickness by which a row or a wall may be moved
MAX_EDGES = 64  # walls for each ordered pair of columns; more would cut off next to nothing


@dataclass(frozen=True)
class Trial:
    """A valid fit whose tent is not built yet.

    Attributes
    ----------
    loglik
        In the unit box.
    promise
        About how many nats its family's next refinement would gain, were there no limits.
    reach
        About how many nats all the refinements within the limits would gain.
    refit
        Solves the same mesh for a like sample, or returns None if it does not suit that one.
    rough
        Whether `loglik` is only near the tent's own.
    cheap
        Whether the next refinement takes next to no time.
    """

    loglik: float
    build: Callable[[], Tent]
    promise: float = 0.0
    reach: float = 0.0
    refit: "Refit | None" = None
    rough: bool = False
    cheap: bool = False


Refit = Callable[["Frame", Limits, Task], Trial | None]


class Frame:
    """A sample in the coordinates that map its bounding box to [0, 1]^d.

    Attributes
    ----------
    points : (n, d)
        A column that almost lies on a lattice is put on it, or the support would have slivers.
    levels : (d,)
        The number of steps of that lattice, or 0.
    weights : (n,)
        The lightest are raised to a floor.
    size
        The number of equally weighted rows that would be as informative.
    thickness
        The least mean deviation of a column, or of the difference of two along the diagonal.
    faithful
        Whether a log-likelihood here is the sample's own, to about 1e-9 nats.
    """

    def __init__(self, sample: Sample, llc: bool) -> None:
        self.sample = sample
        self.llc = llc
        self.d = sample.d
        self.sides = sample.high - sample.low
        self.log_volume = float(np.log(self.sides).sum())
        self.points = (sample.points - sample.low) / self.sides

        given = np.full(sample.n, 1 / sample.n) if sample.weights is None else sample.weights
        floor = (PLANAR_FLOOR if self.d == 2 else FLOOR) / sample.n
        self.weights = np.maximum(given, floor)
        self.weights /= self.weights.sum()
        self.size = float(1 / (self.weights @ self.weights))

        self.mean = self.weights @ self.points
        centred = self.points.T - self.mean[:, None]
        self.cov = (centred * self.weights) @ centred.T
        self.thickness = self._thickness(centred)

        self.levels = np.zeros(self.d)
        moved = max(self._snap(axis) for axis in range(self.d))
        rounding = EPSILON * np.max(np.maximum(-sample.low, sample.high) / self.sides)
        blur = max(moved, rounding) / self.thickness
        self.faithful = bool(given.min() >= floor and blur < 1e-10)

    def _thickness(self, centred: Floats) -> float:
        diagonal = self.scales if self.llc else np.ones(self.d)
        deviations = list(abs(centred) @ self.weights)
        for i, j in itertools.combinations(range(self.d), 2):
            across = diagonal[j] * centred[i] - diagonal[i] * centred[j]
            deviations.append(abs(across) @ self.weights / diagonal[[i, j]].max())
        return max(float(min(deviations)), EPSILON)

    def _snap(self, axis: int) -> float:
        """Put a column on its lattice if it has one, and return how far that moved it."""
        part = slice(axis, axis + 1)
        column = np.ascontiguousarray(self.sample.points[:, part])
        finest = self.sides[axis] / MAX_LEVELS
        spacing = find_spacing(column, self.sample.low[part], self.sample.high[part], finest, 1)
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

    def rounded(self, share: float) -> "Frame":
        """The sample rounded to about a share of its thickness, and sorted, in the same box.

        As a rule it is the same to the last bit, whatever the columns' units and offsets were.
        """
        grain = 2.0 ** np.floor(np.log2(share * self.thickness))
        points = np.where(self.levels > 0, self.points, np.rint(self.points / grain) * grain)
        weights = self.weights.astype(np.float32).astype(float)
        order = np.lexsort([weights, *points.T])
        weights = weights[order] / weights[order].sum()
        return Frame(Sample(points[order], weights, np.zeros(self.d), np.ones(self.d), None), False)

    @cached_property
    def scales(self) -> Floats:
        """Units for the axes: the user's under LLC, and else some in which the sample is near LLC.

        An MTP2 Gaussian has an M-matrix K as its precision. Then K s ≥ 0 for s = cov · v with any
        v ≥ 0, so in units of s it is diagonally dominant, which is LLC.
        """
        if self.llc:
            return self.sides.min() / self.sides
        deviations = np.sqrt(self.cov.diagonal())
        correlations = self.cov / deviations / deviations[:, None]
        return deviations * correlations.clip(0, 1).sum(axis=1)

    @cached_property
    def _roofs(self) -> dict[tuple[int, int], Integers]:
        """For each (i, j), the rows at the corners of the support's bound on x_j given x_i."""
        roofs = {}
        for i, j in itertools.permutations(range(self.d), 2):
            across = self.points[:, i]
            up = self.points[:, j]
            if self.llc:
                roofs[i, j] = np.argmax(
                    up / self.scales[j] - across / self.scales[i], keepdims=True
                )
            else:
                order = np.argsort(across)
                corners = np.empty(len(order), np.int64)
                count = rising_chain(across[order], up[order], EPSILON, corners)
                roofs[i, j] = order[corners[:count]]
        return roofs

    @cached_property
    def extremes(self) -> Floats:
        """A few rows that have the same support as the sample."""
        ends = [self.points.argmin(axis=0), self.points.argmax(axis=0)]
        return self.points[np.unique(np.concatenate([*ends, *self._roofs.values()]))]

    @cached_property
    def walls(self) -> Floats:
        """Rows (a, b) for a·x ≤ b, which cut the support, L(X) or MMconv(X), out of the box."""
        groups = []
        for (i, j), rows in self._roofs.items():
            corners = self.points[rows][:, [i, j]]
            edges = self.scales[None, [i, j]] if self.llc else np.diff(corners, axis=0)
            kept = slice(0, len(edges), len(edges) // MAX_EDGES + 1)
            normals = edges[kept, ::-1] * [-1, 1] / edges[kept].max(axis=1, keepdims=True)
            walls = np.zeros((len(normals), self.d + 1))
            walls[:, [i, j]] = normals
            walls[:, -1] = (normals * corners[kept]).sum(axis=1)
            groups.append(walls)
        return np.vstack(groups)

    @cached_property
    def odds(self) -> Floats:
        """Cumulative chances to anchor a crease. A light row matters beyond its weight."""
        odds = np.cumsum(np.sqrt(self.weights))
        return odds / odds[-1]

    @cached_property
    def carvers(self) -> tuple[Carver, Carver]:
        """Of the support, and of a shade more for when walls that almost meet defeat that."""
        loose = self.walls.copy()
        shifts = np.random.default_rng(0).uniform(0.01, 0.1, len(loose))
        loose[:, -1] += NEGLIGIBLE * self.thickness * shifts
        return self.carver(self.walls), self.carver(loose)

    def carver(self, walls: Floats) -> Carver:
        """A carver of the box, less what these walls cut off."""
        box = np.block([[np.eye(self.d), np.ones((self.d, 1))], [-np.eye(self.d, self.d + 1)]])
        return Carver(np.vstack([box, walls]), width=self.thickness)

    def simplex_tent(self, points: Floats, heights: Floats, simplices: Indices) -> Tent:
        """The normalised tent in the user's coordinates."""
        low = self.sample.low
        used, simplices = compact(np.arange(len(points)), simplices)
        points = points[used]
        heights = heights[used]
        points = np.where(points >= 1, self.sample.high, low + points.clip(0) * self.sides)
        kept, simplices, _ = weld((points - low) / self.sides, simplices)
        return covering_tent(points[kept], heights[kept], simplices, self.sample.points)

    def lattice_tent(self, origin: Floats, step: Floats, lattice: Lattice, heights: Floats) -> Tent:
        """The tent in the user's coordinates, for heights that are normalised in the unit box."""
        origin = self.sample.low + origin * self.sides
        step = step * self.sides
        middle = step * lattice.points.mean(axis=0)
        heights = heights - self.log_volume
        return least_stretched(
            lambda share: LatticeTent(
                origin - share * middle,
                step * (1 + share),
                lattice,
                heights - self.d * np.log1p(share),
            ),
            self.sample.points,
        )
