"""The EM algorithm for a mixture of shape-constrained densities.

The memberships move for many steps. So those take rough fits, and once these stop gaining, fits
that end as soon as they are within EM's own tolerance. Only the last step takes full fits. A
component is refitted only if its weights have moved, or if more care is due.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from .. import Density, NoEstimateError, ShapeWarning
from .._fit import fit_quietly
from .._sample.checked import make_sample
from .._sample.contradictions import contradiction
from .._utils import checks
from .._utils.typing import Floats, Shape
from ._ties import spread_over_cells

# Probability. A row that belongs to a component less than this is left out of its fit: it would
# widen the support and slow the solver, for a gain in loglik of about its own size.
LEAST_MEMBERSHIP = 1e-3
ROUGH_GAP = 0.03  # nats; where a rough fit stops, until EM's own gains are smaller
ROUGH_STEPS = 16  # solver steps; where it stops if no such gap is proven by then


class Care(IntEnum):
    """How far a component's fit is taken."""

    ROUGH = 0
    CLOSE = 1
    FULL = 2


@dataclass(frozen=True)
class Component:
    """A fit, its warnings, and the rows' weights that it was last brought up to date with."""

    density: Density
    cautions: list[Warning]
    scores: Floats  # its log-density at the rows
    masses: Floats
    care: Care


@dataclass(frozen=True)
class Mixture:
    """The state after a step."""

    components: list[Component]
    shares: Floats
    loglik: float
    steps: int = 0
    converged: bool = False

    @property
    def care(self) -> Care:
        return min(component.care for component in self.components)


@dataclass(frozen=True)
class EM:
    """EM on distinct points, whose weights sum to 1."""

    points: Floats
    weights: Floats
    resolution: Floats  # the step to which each column is recorded
    names: tuple[str, ...] | None
    shape: Shape
    tol: float
    max_iter: int
    n_threads: int | None

    def run(self, memberships: Floats) -> Mixture:
        """The mixture of full fits that is reached from (count, n) memberships."""
        latest = None
        steps = 0
        for care in (Care.ROUGH, Care.CLOSE) if len(memberships) > 1 else (Care.FULL,):
            gain = math.inf
            while gain >= self.tol and steps < self.max_iter - 1:
                before = latest.loglik if latest else -math.inf
                latest, memberships = self._step(latest, memberships, care, gain / 2)
                gain = latest.loglik - before
                steps += 1

        if not (latest and gain < self.tol and latest.care is Care.FULL):
            before = latest.loglik if latest else -math.inf
            latest, _ = self._step(latest, memberships, Care.FULL, 0.0)
            gain = min(gain, latest.loglik - before)
            steps += 1
        return replace(latest, steps=steps, converged=gain < self.tol)

    def _step(
        self, last: Mixture | None, memberships: Floats, care: Care, gap: float
    ) -> tuple[Mixture, Floats]:
        """Refit, and find the new memberships. A rough fit stops at the `gap`."""
        count = len(memberships)

        # The M step. No row may be left out of every component.
        kept = memberships >= min(LEAST_MEMBERSHIP, 0.05 / count)
        masses = np.where(kept, memberships, 0) * self.weights
        components = [
            self._refit(last.components[label], masses[label], care, gap, self.tol / count)
            if last
            else self._fit(masses[label], care, gap, None)
            for label in range(count)
        ]
        shares = np.maximum(masses.sum(axis=1), np.finfo(np.float64).tiny)
        shares /= shares.sum()

        # The E step.
        joint = np.log(shares)[:, None] + [component.scores for component in components]
        scores = np.logaddexp.reduce(joint)
        return Mixture(components, shares, float(self.weights @ scores)), np.exp(joint - scores)

    def _refit(
        self, old: Component, masses: Floats, care: Care, gap: float, tol: float
    ) -> Component:
        """A better component, or else the old one: with either, the step loses nothing."""
        finishing = old.care < care

        # The last E step gained about twice this squared distance, and a refit would gain less.
        moved = ((np.sqrt(masses) - np.sqrt(old.masses)) ** 2).sum()
        if 4 * moved < tol and not finishing:
            return old

        # The likelihood is unbounded as a component shrinks onto a few rows, so stop it there.
        members = (masses / self.weights).sum()
        try:
            new = self._fit(masses, care, gap, old.density) if members > old.density.d else None
        except NoEstimateError:
            new = None
        if new is None:
            return self._fit(old.masses + masses, care, gap, old.density) if finishing else old

        present = masses > 0
        gain = masses[present] @ (new.scores[present] - old.scores[present])
        return new if gain > 0 or finishing else replace(old, masses=masses)

    def _fit(self, masses: Floats, care: Care, gap: float, start: Density | None) -> Component:
        rows, weights = spread_over_cells(self.points, masses, self.resolution)
        density, cautions = fit_quietly(
            self._named(rows),
            weights,
            shape=self.shape,
            tol=min(gap, ROUGH_GAP) if care is Care.ROUGH else None,
            max_iter=ROUGH_STEPS if care is Care.ROUGH else None,
            n_threads=self.n_threads,
            progress=None if care is Care.FULL else False,
            enough=self.tol if care is Care.CLOSE else None,
            start=start,
            copies=1 if rows is self.points else len(rows) // int(np.count_nonzero(masses)),
        )

        # The corners of a row's cell are one piece of evidence against the shape, not several.
        if rows is not self.points:
            cautions = [each for each in cautions if not isinstance(each, ShapeWarning)]
            if misfit := contradiction(make_sample(self._named(self.points), masses), self.shape):
                cautions.append(misfit)
        scores = density.logpdf(self.points, n_threads=self.n_threads)
        if care is Care.CLOSE and density.gap > self.tol:  # nothing stopped it
            care = Care.FULL
        return Component(density, cautions, scores, masses, care)

    def _named(self, rows: Floats) -> ArrayLike:
        return rows if self.names is None else checks.with_names(rows, self.names)
