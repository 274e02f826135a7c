"""Tied values, such as counts, in a mixture.

A density can gain without limit by peaking at the values that a column takes, and so can a mixture
by leaving out the gaps between them. So each row stands for its cell: the box, one step wide, of
all that would be recorded as that row.
"""

import numpy as np
from scipy.linalg import hadamard

from .._sample.spacing import find_spacing
from .._utils.typing import Floats, Integers

FINEST = 1e-6  # of a column's range; a finer lattice holds any numbers, within their rounding
WIDE_STEPS = 10.0  # in a standard deviation; from here, ignoring the cells gains under 0.05 nats


def recorded_steps(points: Floats, weights: Floats) -> Floats:
    """(d,) steps to which the columns of distinct rows are recorded, or 0 where there is none."""
    return np.array([_step(column, weights) for column in points.T])


def _step(column: Floats, weights: Floats) -> float:
    """The step of one column: that of its lattice, or if most rows are tied, its median gap."""
    values, labels = np.unique(column, return_inverse=True)
    if len(values) == 1:
        return 0.0
    lattice = find_spacing(values[:, None], values[:1], values[-1:], FINEST * np.ptp(values), 1)
    step = lattice.step if lattice else 0.0

    # Logarithms of counts, or counts with an imputed mean, are tied without a lattice to show it.
    masses = np.bincount(labels, weights)
    tied = masses > 1.5 * weights.min()  # more than one row, whatever the rounding
    if masses[tied].sum() > masses[~tied].sum():
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        step = max(step, float(np.median(np.minimum(gaps[:-1], gaps[1:]))))
    return step


def spread_over_cells(points: Floats, masses: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """A component's rows and masses, moved to their cells' corners along the axes where it is thin.

    Of the 2ᵏ corners, at most 2k are used: a set in which every two axes take all four signs.
    """
    thin = _thin_axes(points, masses, steps)
    if not len(thin):
        return points, masses
    signs = hadamard(1 << len(thin).bit_length())[:, 1 : len(thin) + 1]
    offsets = np.zeros((len(signs), len(steps)))
    offsets[:, thin] = signs * steps[thin] / 2
    present = masses > 0
    corners = (points[present, None] + offsets).reshape(-1, len(steps))
    return corners, masses[present].repeat(len(signs)) / len(signs)


def _thin_axes(points: Floats, masses: Floats, steps: Floats) -> Integers:
    """The axes whose spread, given the others, is under `WIDE_STEPS`: a slanted ridge counts."""
    units = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
    probabilities, widths = masses / masses.sum(), steps / units
    centred = (points - probabilities @ points) / units
    cov = (centred.T * probabilities) @ centred + np.diag(widths**2 / 12)
    precisions = np.linalg.pinv(cov, hermitian=True).diagonal()
    return np.flatnonzero(precisions * (WIDE_STEPS * widths) ** 2 > 1)
