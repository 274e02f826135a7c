"""Cuts: inequalities of MTP2 or LLC that a tent breaks, each with the two poles that it needs.

Both classes say y(a) + y(b) ≥ y(u) + y(v), where a and b complete a parallelogram on u and v whose
sides take allowed directions. A concave tent that breaks none within its creases is of the class.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from .._kernels.cuts import measure_cuts, meets_and_joins
from .._kernels.integral import merge_pairs
from .._kernels.triangulation import distinct_simplices, interpolate
from .._mesh.constraints import Constraints
from .._mesh.grid import Grid
from .._mesh.polygon import Polygon
from .._mesh.qhull import whiten
from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation
from .._sample.cells import Weighted
from .._utils.typing import Floats, Indices, Integers
from .relaxation import Relaxation

# Both are measured ratios. They choose what to do next, and no bound rests on them.
BOUND_DECREASE = (
    0.03  # fall of the bound from a cut, over its violation times the mass that it spans
)
REPAIR_LOSS = 0.002  # loss in repairing a tent, over its violations times their relative density
EMPTY = 30  # nats under the top
UNCORRELATED = 0.2  # under this correlation, the whole grid proves a small sample sooner than cuts


class Cuts(NamedTuple):
    """Each says y(low) + y(high) ≥ Σ coefficients · y(ends). The first end is u; the rest mix v.

    `slides` are as `_kernels.cuts.meets_and_joins` gives them.
    """

    ends: Indices
    coefficients: Floats
    lows: Floats
    highs: Floats
    slides: Integers

    def joined(self, other: "Cuts") -> "Cuts":
        parts: list[Any] = [np.concatenate([self[i], other[i]]) for i in range(len(self))]
        return Cuts(*parts)

    def take(self, which: Integers) -> "Cuts":
        parts: list[Any] = [part.take(which, axis=0) for part in self]
        return Cuts(*parts)


class Violations(NamedTuple):
    """The cuts that a tent breaks, and for each about what it costs the bound and the repair."""

    cuts: Cuts
    predicted_bound_decrease: Floats
    predicted_repair_loss: Floats

    def leading(self, fraction: float, most: int) -> Cuts:
        """The fewest cuts that hold a `fraction` of the predicted decrease, but at most `most`."""
        decreases = self.predicted_bound_decrease
        order = np.argsort(-decreases)
        enough = np.searchsorted(np.cumsum(decreases[order]), fraction * decreases.sum())
        return self.cuts.take(order[: min(int(enough) + 1, most)])


class CutGenerator:
    """Cuts for LLC with this (1, …, 1) in the frame, or for MTP2 if `diagonal` is None."""

    def __init__(self, diagonal: Floats | None, quadratic: ReferenceQuadratic) -> None:
        self._diagonal = diagonal
        self._quadratic = quadratic

    def seed(self, relaxation: Relaxation) -> None:
        """Add the corners of a planar support. In space, just give the poles a volume."""
        if relaxation.d == 2:
            for slide in self._slides():
                places = relaxation.poles @ np.linalg.inv(self._sides(slide))
                extremes = np.array([places.argmin(axis=0), places.argmax(axis=0)])
                self.add(relaxation, self._between(relaxation.poles, extremes))
            return
        rng = np.random.default_rng(0)
        for _ in range(100):
            if whiten(poles := relaxation.poles) is not None:
                break
            # Rows on a chain have no cuts, but a row and a mix of two others may.
            triples = rng.integers(len(poles), size=(200, 3), dtype=np.int32)
            cuts = self._against_mixes(poles, triples, rng.random(200))
            # Take the cut that reaches furthest out of the poles' span.
            _, spreads, axes = np.linalg.svd(poles - poles[0])
            beyond = axes[min(np.count_nonzero(spreads > 1e-9), len(axes) - 1) :]
            reach = np.linalg.norm((cuts.lows - poles[0]) @ beyond.T, axis=1)
            self.add(relaxation, cuts.take(np.argsort(-reach)[:1]))

    def violations(self, tent: RegularTriangulation, weights: Floats) -> Violations:
        """What `tent` breaks along its edges and across its triangles, given its poles' weights."""
        poles = tent.poles
        n_poles, d = poles.shape
        cuts = self._between(poles, merge_pairs(tent.simplices, n_poles)[0][n_poles:])
        if d == 3 and self._diagonal is None:
            cuts = cuts.joined(self._across_chains(tent))

        root = self._quadratic.root
        at_corners = tent.evaluate_anywhere(cuts.lows) + tent.evaluate_anywhere(cuts.highs)
        violations, densities, volumes = measure_cuts(
            poles,
            tent.values,
            root,
            cuts.ends,
            cuts.coefficients,
            cuts.lows,
            cuts.highs,
            at_corners,
        )
        masses = densities * volumes / abs(np.linalg.det(root))
        bound_decreases = BOUND_DECREASE * violations * np.minimum(masses, 1)

        # Where there is no mass, a broken cut still lets a light row sit too high.
        stranded = weights * (tent.values < tent.values.max() - EMPTY)
        if stranded.any():
            rises = interpolate(tent.values, cuts.ends, cuts.coefficients) - at_corners
            bound_decreases += (
                BOUND_DECREASE
                * np.minimum(rises, np.ptp(tent.values))
                * stranded[cuts.ends].max(axis=1)
            )
        repair_losses = REPAIR_LOSS * violations * densities * np.exp(-tent.values.max())
        real = np.flatnonzero(violations)
        return Violations(cuts.take(real), bound_decreases[real], repair_losses[real])

    @staticmethod
    def add(relaxation: Relaxation, cuts: Cuts) -> Constraints:
        """Add cuts and their corners. Returns them as constraints that list the corners first."""
        corners = relaxation.add_poles(np.concatenate([cuts.lows, cuts.highs])).reshape(2, -1).T
        poles = np.ascontiguousarray(np.column_stack([corners, cuts.ends]))
        coefficients = np.column_stack([np.ones((len(corners), 2)), -cuts.coefficients])
        proper = (corners != cuts.ends[:, :1]).all(axis=1)  # or rounding has flattened it
        added = Constraints(poles, coefficients).where(proper)
        relaxation.add_cuts(added)
        return added

    def add_grid(self, relaxation: Relaxation, violations: Violations, size: int) -> None:
        """Add a planar grid of cuts, whose cells have the sides that are most often broken.

        That does in one round what cuts along edges do in ten, if the sample plainly contradicts
        the shape. The estimate is then close to a product, and every cell of the grid binds.
        """
        by_slide = np.bincount(violations.cuts.slides + 1, violations.predicted_bound_decrease)
        sides = self._sides(int(by_slide.argmax()) - 1)
        points, weights = relaxation.cells
        places = points @ np.linalg.inv(sides)
        corners = Polygon.around(places, min_max_closed=True).corners
        corners = corners[:: 1 + int(len(corners) / size**0.5)]  # each costs the grid two lines
        whole = Grid(Polygon.around(corners, min_max_closed=True), *places.T)
        grid = whole.thinned(places, weights, size)
        relaxation.add_grid(grid, grid.points @ sides)

    def _slides(self) -> range:
        return range(-1, 0 if self._diagonal is None else 2)

    def _sides(self, slide: int) -> Floats:
        """Two allowed directions in the plane, as rows. Along them the class is supermodular."""
        sides = np.eye(2)
        if slide >= 0:
            assert self._diagonal is not None
            sides[slide] = -self._diagonal / self._diagonal[slide]
        return sides

    def _between(self, poles: Floats, pairs: np.ndarray) -> Cuts:
        """The cuts of pairs of poles."""
        d = poles.shape[1]
        us, vs = poles.take(pairs.T, axis=0)
        which, slides, lows, highs = meets_and_joins(us, vs, self._diagonal)
        ends = pairs.take(which, axis=0).astype(np.int32).take(np.minimum(np.arange(d), 1), axis=1)
        coefficients = np.zeros((len(which), d))
        coefficients[:, :2] = 1
        return Cuts(ends, coefficients, lows, highs, slides)

    def _across_chains(self, tent: RegularTriangulation) -> Cuts:
        """A wall on a ≤ b ≤ c has no forbidden edge, whatever its tilt. So cut b against ac."""
        faces = tent.simplices[:, list(itertools.combinations(range(4), 3))].reshape(-1, 3)
        faces = faces[distinct_simplices(np.ascontiguousarray(faces))[0]]
        faces = np.take_along_axis(faces, tent.poles.sum(axis=1)[faces].argsort(axis=1), axis=1)
        a, b, c = tent.poles[faces.T]
        chain = ((a <= b) & (b <= c) & (a < c)).all(axis=1)
        a, b, c = a[chain], b[chain], c[chain]

        # Between the least and the greatest of these fractions, the point is not comparable with b.
        levels = (b - a) / (c - a)
        fraction = (levels.min(axis=1) + levels.max(axis=1)) / 2
        return self._against_mixes(tent.poles, faces[chain].take([1, 0, 2], axis=1), fraction)

    def _against_mixes(self, poles: Floats, triples: Indices, fraction: Floats) -> Cuts:
        """The cuts of each first pole with the point a `fraction` from second to third."""
        u, a, c = poles[triples.T]
        which, slides, lows, highs = meets_and_joins(
            u, a + fraction[:, None] * (c - a), self._diagonal
        )
        d = poles.shape[1]
        coefficients = np.zeros((len(fraction), d))
        coefficients[:, :3] = np.column_stack([np.ones(len(fraction)), 1 - fraction, fraction])
        ends = triples.take(np.minimum(np.arange(d), 2), axis=1)
        return Cuts(ends[which], coefficients[which], lows, highs, slides)


class WholeGridCuts(CutGenerator):
    """Every cut of planar MTP2 at once: the cells of the grid through the rows."""

    def __init__(self, grid: Grid, quadratic: ReferenceQuadratic) -> None:
        super().__init__(None, quadratic)
        self._grid = grid

    def seed(self, relaxation: Relaxation) -> None:
        relaxation.add_grid(self._grid, self._grid.points)

    def violations(self, tent: RegularTriangulation, weights: Floats) -> Violations:
        none = self._between(tent.poles, np.empty((0, 2), np.int32))
        return Violations(none, np.empty(0), np.empty(0))


def binds_everywhere(whole: Grid, rows: Weighted) -> bool:
    """Whether cuts would grow to the whole grid, as they do if the estimate is nearly a product.

    A grid with far fewer lines than rows is slow to solve even so.
    """
    cov = np.cov(rows.points.T, aweights=rows.weights, bias=True)
    is_uncorrelated = cov[0, 1] < UNCORRELATED * np.sqrt(cov[0, 0] * cov[1, 1])
    return bool(is_uncorrelated and 4 * whole.size > rows.size**2)


def raised_to_meet(cuts: Constraints, heights: Floats) -> Floats:
    """The heights, with the two corners of each cut raised until it holds."""
    rises = np.zeros(len(heights))
    np.maximum.at(rises, cuts.poles[:, :2].ravel(), -cuts.slack(heights).repeat(2) / 2)
    return heights + rises
