"""LLC fits of many columns in unlike units, as a product over groups of like ones.

No one step suits them all, and LLC then allows hardly any dependence between the groups. Each group
gets a lattice of its own. Sums of atoms do better, but in high dimensions they are too dear.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._mesh.lattice import Lattice
from ..._mesh.lattice_tent import LatticeTent
from ..._sample.checked import Sample
from ..._task import Task
from ..._utils.typing import Integers
from .frame import Frame, Trial
from .lattices import Layout, fit_lattice
from .limits import Limits

UNLIKE = (2.0, 4.0)  # ratios of ranges, beyond which columns are tried in different groups
POINTS = 20_000  # a product is stored but never solved, so it can afford more than one lattice


def over_groups(frame: Frame, limits: Limits, task: Task) -> Iterator[Trial]:
    """The best product, if the columns fall into several groups and it is small enough."""
    groupings = {tuple(_labels(frame, ratio)) for ratio in UNLIKE}
    trials = [
        _product(frame, np.array(labels), replace(limits, clipped=0), task)
        for labels in sorted(groupings)
        if max(labels) and 2**frame.d <= POINTS
    ]
    if trials:
        yield max(trials, key=lambda trial: trial.loglik)


def _labels(frame: Frame, ratio: float) -> Integers:
    """Each column's group. A group takes the widest column left, and those within `ratio` of it."""
    labels = np.zeros(frame.d, np.int64)
    for label in range(frame.d):
        left = labels == label
        labels += left & (ratio * frame.sides < frame.sides[left].max(initial=0))
    return labels


def _product(frame: Frame, labels: Integers, limits: Limits, task: Task) -> Trial:
    sample = frame.sample
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    origin = np.empty(frame.d)
    step = np.empty(frame.d)
    factors: list[tuple[Integers, LatticeTent]] = []
    loglik = 0.0

    # Each group takes its share of the points that are left.
    room = float(POINTS)
    for axes in sorted(groups, key=len):
        left = frame.d - sum(len(done) for done, _ in factors)
        budget = min(int(room ** (len(axes) / left)), limits.lattices[-1])
        points = np.ascontiguousarray(frame.points[:, axes] * frame.sides[axes])
        block = Frame(Sample(points, sample.weights, 0 * points[0], frame.sides[axes], None), True)
        trial = fit_lattice(block, Layout.finest(block, budget), limits, task)
        factor = trial.build()
        assert isinstance(factor, LatticeTent)
        origin[axes] = factor.origin / frame.sides[axes]
        step[axes] = factor.step / frame.sides[axes]
        factors.append((axes, factor))
        loglik += block.sample.loglik(factor, 1) + block.log_volume
        room /= len(factor.heights)

    # Between two groups, differences are bounded only by the box.
    cells = np.zeros(frame.d + 1, np.int64)
    for axes, factor in factors:
        cells[axes + 1] = factor.lattice.bounds[1:, 0]
    bounds = np.repeat(cells[:, None], frame.d + 1, axis=1)
    for axes, factor in factors:
        bounds[np.ix_(axes + 1, axes + 1)] = factor.lattice.bounds[1:, 1:]
    lattice = Lattice(bounds)
    heights = np.full(len(lattice), frame.log_volume)
    for axes, factor in factors:
        heights += factor.heights[factor.lattice.find(lattice.points[:, axes])]
    return Trial(loglik, partial(frame.lattice_tent, origin, step, lattice, heights))
