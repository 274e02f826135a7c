"""The distribution function of a smoothed density of one column, tabulated from its density."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._utils.typing import Floats

PANEL_NODES = 20  # of the polynomial on a panel; enough for a density that changes by MAX_RISE
MAX_RISE = 6.0  # nats across a panel, at most, so that a tail keeps its relative accuracy
TOLERANCE = 1e-12  # of a polynomial's last terms, relative to its density
UNDERFLOW = -746.0  # nats; float64 holds no smaller mass


class MassTable:
    """The tails of a log-concave density that was smoothed by a Gaussian of width `kernel_std`.

    The panels between the `edges` are halved until a polynomial follows the density on each. One
    edge must be the mean, so that no panel can hide the peak between its nodes.
    """

    def __init__(
        self, logpdf: Callable[[Floats], Floats], edges: Floats, kernel_std: float
    ) -> None:
        lefts, widths, terms = _panels(logpdf, edges, kernel_std)
        order = np.argsort(lefts)
        integrals = chebyshev.chebint(terms[:, order], lbnd=-1)
        masses = integrals.sum(axis=0)  # every Chebyshev polynomial is 1 at 1
        total = masses.sum()
        self._lefts, self._widths, self._integrals = lefts[order], widths[order], integrals / total
        self._below = np.append(0, np.cumsum(masses)) / total
        self._above = np.append(np.cumsum(masses[::-1])[::-1], 0) / total

    def tail(self, values: Floats, sign: int) -> Floats:
        """The mass below each value, or above it if `sign` is negative."""
        values = np.clip(values, self._lefts[0], self._lefts[-1] + self._widths[-1])
        panel = np.searchsorted(self._lefts, values, side="right") - 1
        place = 2 * (values - self._lefts[panel]) / self._widths[panel] - 1
        inside = chebyshev.chebval(place, self._integrals[:, panel], tensor=False)
        wanted, other = (self._below[panel] + inside, self._above[panel] - inside)[::sign]
        return np.clip(np.where(wanted < other, wanted, 1 - other), 0, 1)


def _panels(
    logpdf: Callable[[Floats], Floats], edges: Floats, kernel_std: float
) -> tuple[Floats, Floats, Floats]:
    """Each panel's left end, its width, and the Chebyshev terms of its density on [−1, 1]."""
    nodes = chebyshev.chebpts2(PANEL_NODES)
    to_terms = np.linalg.inv(chebyshev.chebvander(nodes, PANEL_NODES - 1))
    lefts, rights, kept = edges[:-1], edges[1:], []
    while len(lefts):
        widths = rights - lefts
        points = lefts + widths * (1 + nodes[:, None]) / 2
        logs = logpdf(points[..., None]) + np.log(widths / 2)
        tops = logs.max(axis=0)
        rises = tops - logs.min(axis=0)
        terms = to_terms @ np.exp(logs - tops)

        # The density has no detail finer than the Gaussian, or than the rounding of its argument.
        rounding = np.spacing(np.abs(points).max(axis=0)) / widths
        errors = np.abs(terms[-2:]).sum(axis=0)
        followed = (errors <= TOLERANCE + rises * rounding) | (widths <= kernel_std)
        done = (followed & (rises <= MAX_RISE)) | (rounding * PANEL_NODES > 1)
        empty = tops < UNDERFLOW
        kept.append(np.vstack([lefts, widths, terms * np.exp(tops)])[:, done & ~empty])

        lefts, rights = lefts[~done & ~empty], rights[~done & ~empty]
        middles = lefts + (rights - lefts) / 2
        lefts, rights = np.append(lefts, middles), np.append(middles, rights)
    table = np.hstack(kept)
    return table[0], table[1], table[2:]
