"""Cuts: inequalities of MTP2 or LLC that a tent violates, each with the two poles that it needs.

Both classes say y(low) + y(high) ≥ y(u) + y(v), where the *corners* low and high complete a
parallelogram on u and v whose sides take allowed directions. Under MTP2 they are u ∧ v and u ∨ v.
Under LLC they are (u + s) ∧ v and u ∨ (v − s), for any *slide* s ≥ 0 along (1, …, 1). A concave
tent is of the class if no pair u, v within one of its creases violates a cut.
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

# Both are measured ratios. They choose the next cuts, and no bound rests on them.
DECREASE_RATIO = 0.03  # the bound's fall from a cut, over its violation times the mass it spans
REPAIR_RATIO = 0.002  # the loss in repairing a tent, over Σ violation × density / top density
EMPTY = 30  # nats under the top of a tent, below which there is no mass to speak of
UNCORRELATED = 0.2  # under this correlation, the whole grid proves a small sample sooner than cuts


class Cuts(NamedTuple):
    """k cuts. Cut i says y(lows[i]) + y(highs[i]) ≥ Σⱼ coefficients[i, j] · y(ends[i, j]).

    Attributes
    ----------
    ends, coefficients : (k, d)
        Poles and their multiples. The first is u, with 1. The others have v as their convex
        combination, so by concavity their sum is at most y(v). Padding has the coefficient 0.
    lows, highs : (k, d)
        The corners, in the frame. They need not be poles yet.
    slides : (k,)
        The axis on which the slide has brought u level with v, or −1 if there is no slide.
    """

    ends: Indices
    coefficients: Floats
    lows: Floats
    highs: Floats
    slides: Integers

    def joined(self, other: "Cuts") -> "Cuts":
        """These cuts, followed by the `other` ones."""
        parts: list[Any] = [np.concatenate([self[i], other[i]]) for i in range(len(self))]
        return Cuts(*parts)

    def take(self, which: Integers) -> "Cuts":
        """The cuts with these indices."""
        parts: list[Any] = [part.take(which, axis=0) for part in self]
        return Cuts(*parts)


class Violations(NamedTuple):
    """The k cuts that a tent violates, with estimates in nats that steer and prove nothing.

    Attributes
    ----------
    predicted_bound_decrease : (k,)
        How far imposing each cut would lower the upper bound.
    predicted_repair_loss : (k,)
        How much log-likelihood the tent would lose in being made to meet it.
    """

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
    """Finds the cuts that a tent violates, and adds cuts to a relaxation.

    Parameters
    ----------
    diagonal : (d,) or None
        For LLC, the user's direction (1, …, 1) in the frame. None stands for MTP2.
    quadratic
        Its whitening measures the volume that a cut spans.
    """

    def __init__(self, diagonal: Floats | None, quadratic: ReferenceQuadratic) -> None:
        self._diagonal = diagonal
        self._quadratic = quadratic
        self.is_llc = diagonal is not None

    def seed(self, relaxation: Relaxation) -> None:
        """Add the cuts that a relaxation needs before its first round.

        In the plane, those of the extreme poles supply the corners of the support. For d ≥ 3, cuts
        are added only until the poles span a volume.
        """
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
        """The cuts that `tent` violates, given the (N,) `weights` on its poles.

        It tries the two ends of every edge, and for MTP2 in d = 3 the cuts on three poles.
        """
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
        bound_decreases = DECREASE_RATIO * violations * np.minimum(masses, 1)

        # Where there is no mass, a broken cut still lets a light row sit too high.
        stranded = weights * (tent.values < tent.values.max() - EMPTY)
        if stranded.any():
            rises = interpolate(tent.values, cuts.ends, cuts.coefficients) - at_corners
            bound_decreases += (
                DECREASE_RATIO
                * np.minimum(rises, np.ptp(tent.values))
                * stranded[cuts.ends].max(axis=1)
            )
        repair_losses = REPAIR_RATIO * violations * densities * np.exp(-tent.values.max())
        violated = np.flatnonzero(violations)
        return Violations(cuts.take(violated), bound_decreases[violated], repair_losses[violated])

    @staticmethod
    def add(relaxation: Relaxation, cuts: Cuts) -> Constraints:
        """Add cuts to the relaxation, with their corners as poles.

        Returns the constraints that were added. The first two poles of each are its corners.
        """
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
        """The values that `Cuts.slides` can take in the plane."""
        return range(-1, 0 if self._diagonal is None else 2)

    def _sides(self, slide: int) -> Floats:
        """(2, 2) rows: the directions of the sides of a planar cut with this slide.

        In that basis, every log-density of the class is supermodular.
        """
        sides = np.eye(2)
        if slide >= 0:
            assert self._diagonal is not None
            sides[slide] = -self._diagonal / self._diagonal[slide]
        return sides

    def _between(self, poles: Floats, pairs: np.ndarray) -> Cuts:
        """The cuts whose u and v are the poles of (m, 2) `pairs`. A pair may give none, or more."""
        d = poles.shape[1]
        us, vs = poles.take(pairs.T, axis=0)
        which, slides, lows, highs = meets_and_joins(us, vs, self._diagonal)
        ends = pairs.take(which, axis=0).astype(np.int32).take(np.minimum(np.arange(d), 1), axis=1)
        coefficients = np.zeros((len(which), d))
        coefficients[:, :2] = 1
        return Cuts(ends, coefficients, lows, highs, slides)

    def _across_chains(self, tent: RegularTriangulation) -> Cuts:
        """The cuts on three poles, for MTP2 in d = 3.

        A triangle whose vertices form a chain a ≤ b ≤ c has no edge that gives a cut, and yet it
        can be a forbidden crease. So take u = b, and for v a point of the edge ac that is not
        comparable with b.
        """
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
        """The cuts of u and v = a + fraction · (c − a), for (m, 3) `triples` of poles (u, a, c)."""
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
        """Add every crossing of the grid as a pole, and the cut of every cell."""
        relaxation.add_grid(self._grid, self._grid.points)

    def violations(self, tent: RegularTriangulation, weights: Floats) -> Violations:
        """No cuts, since the relaxation holds them all from the start."""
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
    """(N,) heights, with both corners of each violated cut raised by half of its violation.

    `cuts` are as `CutGenerator.add` returns them. A corner of several rises by the most that any
    needs.
    """
    rises = np.zeros(len(heights))
    np.maximum.at(rises, cuts.poles[:, :2].ravel(), -cuts.slack(heights).repeat(2) / 2)
    return heights + rises
