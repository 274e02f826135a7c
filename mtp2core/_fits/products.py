"""LLC fits of many columns in unlike units, as a product of densities on groups of like columns.

An LLC lattice has one step for all its columns, and no one step suits columns of very different
ranges. LLC then allows hardly any dependence between them. So each group gets a lattice of its own.
Sums of atoms do better, but in high dimensions they are too dear.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._mesh.lattice import Lattice
from .._mesh.lattice_tent import LatticeTent
from .._path import limits
from .._path.fit import Fit
from .._path.source import Result, Step
from .._path.task import Task
from .._sample.box import Box
from .._sample.cells import Weighted
from .._sample.frame import Frame
from .._utils.typing import Integers
from .lattices import fit_lattice
from .layouts import Layout

RANGE_RATIOS = (2.0, 4.0)  # each gives a grouping: columns whose ranges differ by more are apart
GROUP_POINTS = 3_000  # of one group's lattice
PRODUCT_POINTS = 20_000  # a product is stored but never solved, so it can afford more


def over_groups(box: Box, task: Task) -> Iterator[Step]:
    """A step for each grouping of the columns, where d is too high to clip a lattice."""
    if limits.at(limits.CLIPPED_SIMPLICES, box.d) or 2**box.d > PRODUCT_POINTS:
        return
    for labels in sorted({tuple(_labels(box, ratio)) for ratio in RANGE_RATIOS}):
        if max(labels):
            cost = task.lattice_solve_cost(GROUP_POINTS // 10, box.d)
            yield Step(cost, partial(_product, box, np.array(labels), task))


def _labels(box: Box, ratio: float) -> Integers:
    """(d,) each column's group. A group takes the widest column left, and all within `ratio`."""
    labels = np.zeros(box.d, np.int64)
    for label in range(box.d):
        left = labels == label
        labels += left & (ratio * box.sides < box.sides[left].max(initial=0))
    return labels


def _product(box: Box, labels: Integers, task: Task) -> Result:
    """Fit each group of columns on its own lattice, and multiply the densities.

    The product's lattice is the Cartesian product of the groups', and its heights are their sums.
    """
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    origin = np.empty(box.d)
    step = np.empty(box.d)
    factors: list[tuple[Integers, LatticeTent]] = []
    loglik = 0.0

    # A group with k of the m columns that are left gets room^(k / m) points.
    room = float(PRODUCT_POINTS)
    for axes in sorted(groups, key=len):
        left = box.d - sum(len(done) for done, _ in factors)
        budget = min(int(room ** (len(axes) / left)), task.scaled_limit(GROUP_POINTS))
        points = np.ascontiguousarray(box.points[:, axes] * box.sides[axes])
        own = Frame.around(0 * points[0], box.sides[axes])
        block = Box(own, Weighted(own.inward(points), box.weights), "llc")
        fit = fit_lattice(block, Layout.finest(block, budget), task, clip=False)
        factor = fit.tent
        assert isinstance(factor, LatticeTent)
        origin[axes] = factor.origin / box.sides[axes]
        step[axes] = factor.step / box.sides[axes]
        factors.append((axes, factor))
        loglik += fit.loglik
        room /= len(factor.heights)

    # Between two groups, differences are bounded only by the box.
    cells = np.zeros(box.d + 1, np.int64)
    for axes, factor in factors:
        cells[axes + 1] = factor.lattice.bounds[1:, 0]
    bounds = np.repeat(cells[:, None], box.d + 1, axis=1)
    for axes, factor in factors:
        bounds[np.ix_(axes + 1, axes + 1)] = factor.lattice.bounds[1:, 1:]
    lattice = Lattice(bounds)
    heights = np.full(len(lattice), box.log_volume)
    for axes, factor in factors:
        heights += factor.heights[factor.lattice.find(lattice.points[:, axes])]
    build = partial(box.lattice_tent, origin, step, lattice, heights)
    if box.unbinned is not None:
        loglik = box.unbinned.loglik(build(), task.n_threads)
    return Result(Fit(loglik, build, box.loglik_error))
