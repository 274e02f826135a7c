"""Each kernel on its own. These use private modules, so a commit without them skips all."""

import numpy as np
from scipy.spatial import Delaunay

from . import samples

ROWS = 1_000_000

try:
    from mtp2core._kernels.envelope import PlanarHull
    from mtp2core._kernels.integral import PATHS
    from mtp2core._kernels.ordering import merge_entries
    from mtp2core._mesh.carving import PolytopeSubdivider
    from mtp2core._mesh.clipped import ClippedLattice
    from mtp2core._mesh.hull import hull_of
    from mtp2core._mesh.integral import SimplexIntegral
    from mtp2core._mesh.lattice import Lattice
    from mtp2core._mesh.locator import Locator
    from mtp2core._mesh.simplex_tent import SimplexTent
    from mtp2core._sample.checked import make_sample
    from mtp2core._sample.prepared import prepare
    from mtp2core._solvers.factor import plan_factor
except ImportError:

    def setup(*params):
        raise NotImplementedError  # asv runs a module's setup first, and takes this for a skip


def mesh(n, d):
    """Points, simplices, heights."""
    points, heights = samples.bowl(n, d)
    return points, Delaunay(points).simplices, heights


class Integral:
    params = ((2, 3, 4), ("scalar", "widest"))
    param_names = ("d", "instructions")

    def setup(self, d, instructions):
        points, simplices, heights = mesh(40_000 // 4 ** (d - 1), d)
        integral = SimplexIntegral(points, simplices, n_threads=1)
        integral._path = 0 if instructions == "scalar" else len(PATHS) - 1
        gradient = np.empty(len(heights))
        hessian = np.empty(len(integral.pairs))
        self.derivatives = lambda: integral(heights, gradient, hessian)

    def time_derivatives(self, d, instructions):
        self.derivatives()


class Factorisation:
    """Concavity across each facet joins the corners of two neighbouring simplices."""

    params = (((1000, 2), (30_000, 2), (2000, 3)),)
    param_names = ("n, d",)

    def setup(self, size):
        self.points = samples.gaussian(*size)
        tiling = Delaunay(self.points)
        inner, side = np.nonzero(tiling.neighbors >= 0)
        pairs = np.broadcast_arrays(
            tiling.simplices[inner, side, None], tiling.simplices[tiling.neighbors[inner, side]]
        )
        self.entries = np.stack(pairs, axis=-1).reshape(-1, 2)
        self.factor, edges = self.plan()
        degrees = np.bincount(edges.ravel(), minlength=len(self.points))
        self.laplacian = np.concatenate([degrees + 1.0, -np.ones(len(edges))])

    def plan(self):
        edges = merge_entries(len(self.points), self.entries)[0]
        return plan_factor(self.points, edges), edges

    def time_plan(self, size):
        self.plan()

    def time_factorise_and_solve(self, size):
        self.factor.factorise(self.laplacian)
        self.factor.divide(np.ones(len(self.points)))


class Hulls:
    def setup(self):
        self.points, self.heights = samples.bowl(10_000)
        self.space, self.space_heights = samples.bowl(1000, 3)

    def time_plane(self):
        PlanarHull(self.points).lift(self.heights)

    def time_space(self):
        hull_of(self.space).lift(self.space_heights)


class Location:
    def setup(self):
        self.points, self.simplices, self.heights = mesh(3000, 2)
        self.locator = Locator(self.points, self.simplices)
        self.X = samples.gaussian(ROWS).clip(-1, 1)

    def time_index(self):
        return Locator(self.points, self.simplices).index

    def time_interpolate(self):
        self.locator.interpolate(self.heights, self.X, 1)


def cube(d, steps):
    """The lattice with so many steps along each axis."""
    bounds = np.full((d + 1, d + 1), steps)
    bounds[0] = 0
    np.fill_diagonal(bounds, 0)
    return Lattice(bounds)


class Passes:
    """What a large sample goes through."""

    params = ((2, 3),)
    param_names = ("d",)

    def setup(self, d):
        self.X = samples.gaussian(ROWS, d)
        self.sample = make_sample(self.X)
        self.lattice = cube(d, 20)
        self.origin, self.step = np.full(d, -6.0), np.full(d, 0.6)
        poles = self.origin + self.step * self.lattice.points
        self.tent = SimplexTent(poles, -(poles**2).sum(axis=1), self.lattice.simplices())

    def time_check_and_moments(self, d):
        make_sample(self.X, n_threads=1).moments(1)

    def time_bin(self, d):
        prepare(self.sample, True, 16_384, 1)

    def time_score(self, d):
        self.sample.loglik(self.tent, 1)

    def time_spread(self, d):
        self.sample.spread(self.lattice, self.origin, self.step, 1)


class Clipping:
    """A lattice of about 10,000 points on the unit cube, clipped by 40 tangents of a ball."""

    params = ((3, 4),)
    param_names = ("d",)

    def setup(self, d):
        steps = round(10_000 ** (1 / d)) - 1
        self.lattice, self.step = cube(d, steps), np.full(d, 1 / steps)
        normals = np.random.default_rng(0).standard_normal((40, d))
        normals = np.vstack([np.eye(d), -np.eye(d), normals / abs(normals).max(1, keepdims=True)])
        offsets = normals.sum(axis=1) / 2 + 0.49 * np.linalg.norm(normals, axis=1)
        self.walls = np.column_stack([normals, offsets])

    def time_clip(self, d):
        polytope = PolytopeSubdivider(self.walls)
        ClippedLattice(self.lattice, np.zeros(d), self.step, polytope, 1_500_000)
