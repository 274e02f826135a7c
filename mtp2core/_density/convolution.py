"""The log-density of exp(tent) convolved with a Gaussian."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from .._kernels import smoothing
from .._mesh.tent import Tent
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Indices

PAIRS_IN_CHUNK = 1 << 20  # simplex-query pairs a chunk; some tens of milliseconds

GRID_ERROR = 1e-6  # relative; well above what the grid and the Gauss rules leave
GRID_FLOOR = -30.0  # log-density per square standard deviation; below it the grid's reach tells
STEEPEST = 8.0  # slope of the Gaussian's logarithm, as far out as that floor
PANEL_NATS = 64.0  # most that the log-integrand may change under one Gauss rule
MAX_GRID_CELLS = 1 << 22
GRID_CHUNK = 64  # triangles between chances for Ctrl-C
MAX_GRID_NODES = 5000  # a triangle; they cost about what a distance's exact queries do

NODES = 1024  # of the quasi-Monte Carlo rule; a power of two keeps Sobol' points balanced
ANCHORS = 4096  # draws from the tent, where the search starts for a query that no node serves
ENOUGH_EFFECTIVE = 0.4  # effective fraction of the nodes at which a rule is no longer moved
ROUNDS = 6  # moves of a rule; each can shrink it about threefold
WIDENING = 1.5  # of a moved rule's variance, since the integrand's tails are not Gaussian


class ExactConvolution:
    """A sum over the simplices, for d ≤ 2. The Gaussian is N(0, root @ root.T).

    Queries, `mean` and `root` have the tent's axes in the order of `axes`.
    """

    def __init__(self, tent: Tent, axes: list[int], mean: Floats, root: Floats) -> None:
        self.centre, self.whiten = mean, np.linalg.inv(root).T
        corners = ((tent.points[:, axes] - self.centre) @ self.whiten)[tent.simplices]
        tabulate = _segments if len(root) == 1 else _sides
        self.corners, self.heights = corners, tent.heights[tent.simplices]
        self.tables = tabulate(self.corners, self.heights)

    def __call__(self, rows: Floats, n_threads: int | None) -> Floats:
        queries, out = (rows - self.centre) @ self.whiten, np.empty(len(rows))
        kernels: list[Callable[..., None]] = [smoothing.convolve_line, smoothing.convolve_plane]
        kernel = kernels[rows.shape[1] - 1]
        chunk = max(PAIRS_IN_CHUNK // len(self.tables[0]), 1)
        map_chunks(
            lambda part: kernel(*self.tables, queries[part], out[part]), len(out), n_threads, chunk
        )
        return out


def _segments(ends: Floats, heights: Floats) -> list[Floats]:
    """The table for `convolve_line`, from the (T, 2, 1) ends of segments and their heights."""
    order = np.argsort(ends[..., 0], axis=1)
    ends, heights = (np.take_along_axis(pair, order, 1) for pair in (ends[..., 0], heights))
    solid = ends[:, 1] > ends[:, 0]
    ends, heights = ends[solid], heights[solid]
    lengths = np.diff(ends)
    return [np.column_stack([ends[:, 0], lengths, heights[:, 0], np.diff(heights) / lengths])]


def _sides(corners: Floats, heights: Floats) -> list[Floats]:
    """The tables for `convolve_plane`, from triangles' (T, 3, 2) corners and their heights."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    areas = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    lifted = np.dstack([corners, heights])
    lifted[areas < 0] = lifted[areas < 0, ::-1]
    lifted, areas = lifted[areas != 0], np.abs(areas[areas != 0, None])
    steps = np.roll(lifted, -1, axis=1) - lifted
    lengths = np.hypot(steps[..., 0], steps[..., 1])
    steps /= lengths[..., None]  # the direction of each side, and the slope along it
    to_apex = np.roll(lifted, 1, axis=1) - lifted
    reach = (to_apex[..., :2] * steps[..., :2]).sum(axis=2)
    outwards = (steps[..., 2] * reach - to_apex[..., 2]) * lengths / areas
    columns = [lifted[..., :2], steps[..., :2], lengths, lifted[..., 2], steps[..., 2], outwards]
    centroids = lifted.mean(axis=1)
    radii = np.linalg.norm((lifted - centroids[:, None])[..., :2], axis=2).max(axis=1)
    discs = np.column_stack([centroids, radii, lifted[..., 2].max(axis=1)])
    return [np.ascontiguousarray(table) for table in (np.dstack(columns), discs)]


class GriddedConvolution:
    """A planar `ExactConvolution` within GRID_ERROR, at a cost a query that ignores the triangles.

    Below GRID_FLOOR it gives −inf. `grid` is None if it would cost too much.
    """

    def __init__(self, exact: ExactConvolution) -> None:
        self.exact = exact
        self.grid: Floats | None = None
        self.log_unit = np.linalg.slogdet(exact.whiten)[1]
        triangles = _apex_first(np.dstack([exact.corners, exact.heights - self.log_unit]))
        rules = _gauss_rules(triangles)

        margin = smoothing.GRID_REACH + 1
        self.origin = exact.corners.min(axis=(0, 1)) - margin * smoothing.GRID_CELL
        triangles[..., :2] = (triangles[..., :2] - self.origin) / smoothing.GRID_CELL
        shape = np.ceil(triangles[..., :2].max(axis=(0, 1))) + margin + 1
        if shape.prod() <= MAX_GRID_CELLS and rules.prod(axis=(1, 2)).mean() <= MAX_GRID_NODES:
            self.grid = np.zeros(shape.astype(int))
            whole_rules: Indices = rules.astype(np.int32)
            for start in range(0, len(triangles), GRID_CHUNK):
                part = slice(start, start + GRID_CHUNK)
                smoothing.spread_plane(triangles[part], whole_rules[part], self.grid)

    def __call__(self, rows: Floats) -> Floats:
        assert self.grid is not None
        places = (rows - self.exact.centre) @ self.exact.whiten - self.origin
        values = np.empty(len(rows))
        smoothing.gather_plane(self.grid, places / smoothing.GRID_CELL, values)
        logs = np.log(values, out=np.full(len(rows), -np.inf), where=values > np.exp(GRID_FLOOR))
        return logs + self.log_unit


def _apex_first(triangles: Floats) -> Floats:
    """Each triangle from the corner opposite its shortest side, across which few nodes will do."""
    opposite = np.roll(triangles, 1, axis=1) - np.roll(triangles, -1, axis=1)
    apex = _greatest_change(opposite).argmin(axis=1)
    return np.take_along_axis(triangles, (apex[:, None, None] + np.arange(3)[:, None]) % 3, axis=1)


def _gauss_rules(triangles: Floats) -> Floats:
    """(T, 2, 2): the panels and the order, from the apex to the base and along the base."""
    legs = _greatest_change(triangles[:, 1:] - triangles[:, :1]).max(axis=1)
    nats = np.column_stack([legs, _greatest_change(triangles[:, 2] - triangles[:, 1])])
    panels = nats // PANEL_NATS + 1
    orders = 3 + np.floor(2 * np.sqrt(nats / panels))  # an exponential to about 1e-7
    return np.dstack([panels, orders])


def _greatest_change(steps: Floats) -> Floats:
    """The most that the log-integrand changes over steps of (x, y, height)."""
    return STEEPEST * np.hypot(steps[..., 0], steps[..., 1]) + np.abs(steps[..., 2])


class SampledConvolution:
    """Adaptive importance sampling with fixed Sobol' nodes. It never lists the simplices.

    For a query x the integrand is proportional to the law of the unsmoothed point given x. The
    nodes start from that law's Gaussian approximation, and follow its estimated moments.

    Queries and `root` have only the `axes`. The nodes have all, so the others are integrated out.
    """

    def __init__(
        self, tent: Tent, axes: list[int], mean: Floats, cov: Floats, root: Floats
    ) -> None:
        from scipy.spatial import KDTree
        from scipy.stats import qmc

        d, rng = len(mean), np.random.default_rng(0)
        self.tent, self.axes, self.centre = tent, axes, mean
        self.whiten = np.linalg.inv(root).T

        # In a node, the whitened `axes` come first, and then the others in standard deviations.
        others = [axis for axis in range(d) if axis not in axes]
        scales = np.sqrt(cov.diagonal()[others])
        self.from_node = block_diag(root.T, np.diag(scales))[:, np.argsort([*axes, *others])]
        to_node = block_diag(self.whiten, np.diag(1 / scales))[np.argsort([*axes, *others])]
        self.log_unit = np.log(scales * np.sqrt(2 * np.pi)).sum()

        precision = np.linalg.inv(to_node.T @ cov @ to_node)
        self.first_cov = np.linalg.inv(np.diag(np.arange(d) < len(axes)) + precision)
        half = qmc.MultivariateNormalQMC(np.zeros(d), seed=rng).random(NODES // 2)
        self.nodes = np.vstack([half, -half])
        self.anchors = (tent.sample(ANCHORS, rng) - mean) @ to_node
        self.anchor_tree = KDTree(self.anchors[:, : len(axes)])

    def __call__(self, rows: Floats, n_threads: int | None) -> Floats:
        queries = (rows - self.centre[self.axes]) @ self.whiten
        parts = map_chunks(lambda part: self._adapt(queries[part]), len(rows), n_threads, 64)
        return np.concatenate(parts) + self.log_unit

    def _adapt(self, queries: Floats) -> Floats:
        """The (m,) log-densities at whitened queries, less `log_unit`.

        Each round weighs a query's nodes, and moves its Gaussian proposal to their weighted mean
        and covariance. A query is done once its effective sample size, 1 / Σ weight², is large
        enough. If every node has missed the support, the proposal moves to the nearest anchor.
        """
        m, d = len(queries), len(self.centre)
        out, active = np.full(m, -np.inf), np.arange(m)
        means, covs = queries @ self.first_cov[: len(self.axes)], np.tile(self.first_cov, (m, 1, 1))
        for _ in range(ROUNDS):
            logs, nodes = self._weigh(queries[active], means, covs)
            tops = logs.max(axis=1)
            missed = np.isneginf(tops)
            weights = np.exp(logs - np.where(missed, 0, tops)[:, None])
            weights[missed] = 1
            totals = weights.sum(axis=1)
            weights /= totals[:, None]
            out[active[~missed]] = (tops + np.log(totals / NODES))[~missed]
            effective = 1 / (weights**2).sum(axis=1)

            means = (weights[:, None] @ nodes)[:, 0]
            nodes -= means[:, None]
            seen = (nodes.transpose(0, 2, 1) * weights[:, None]) @ nodes
            data_weight = np.where(missed, 0, effective / (effective + d))[:, None, None]
            covs = data_weight * WIDENING * seen + (1 - data_weight) * covs / 2
            if missed.any():
                means[missed] = self._nearest_anchors(queries[active[missed]])
                covs[missed] /= 4

            moving = missed | (effective < ENOUGH_EFFECTIVE * NODES)
            active, means, covs = active[moving], means[moving], covs[moving]
            if not len(active):
                break
        unreached = np.isneginf(out)  # so far out that the integrand at one point is the answer
        nearest = self._nearest_anchors(queries[unreached])
        out[unreached] = self._log_integrand(queries[unreached], nearest[:, None])[:, 0]
        return out

    def _nearest_anchors(self, queries: Floats) -> Floats:
        """The (m, d) draws from the tent that are nearest to whitened queries, as nodes."""
        return self.anchors[self.anchor_tree.query(queries)[1]]

    def _weigh(self, queries: Floats, means: Floats, covs: Floats) -> tuple[Floats, Floats]:
        """The log-weights (m, NODES) of each query's nodes, and the nodes."""
        roots = np.linalg.cholesky(covs)
        nodes = means[:, None] + self.nodes @ roots.transpose(0, 2, 1)
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        logs = self._log_integrand(queries, nodes) + (self.nodes**2).sum(axis=1) / 2 + log_volumes
        return logs, nodes

    def _log_integrand(self, queries: Floats, nodes: Floats) -> Floats:
        """height(node) − |node − query|² / 2, for (m, k, d) nodes and their m whitened queries."""
        points = nodes.reshape(-1, len(self.centre)) @ self.from_node + self.centre
        steps = nodes[..., : len(self.axes)] - queries[:, None]
        heights = self.tent.evaluate(points, 1).reshape(nodes.shape[:2])
        return heights - np.einsum("ijk,ijk->ij", steps, steps) / 2
