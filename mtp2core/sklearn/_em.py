"""The EM algorithm for a mixture of shape-constrained densities.

The memberships move for many steps. So those take rough fits, and once these stop gaining, fits
that end as soon as they are within EM's own tolerance. Only the last step takes full fits. A
component is refitted only if its weights have moved, or if it needs a more accurate fit.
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


class Accuracy(IntEnum):
    """How far a component's fit is taken: to `ROUGH_GAP`, to EM's tolerance, or as `fit` would."""

    ROUGH = 0
    CLOSE = 1
    FULL = 2


@dataclass(frozen=True)
class Component:
    """A fit, its warnings, and the rows' weights that it was last brought up to date with."""

    density: Density
    warnings: list[Warning]
    scores: Floats  # its log-density at the rows
    masses: Floats
    accuracy: Accuracy


@dataclass(frozen=True)
class EMState:
    """The mixture after an EM step: its components, their (count,) proportions, and its loglik."""

    components: list[Component]
    proportions: Floats
    loglik: float
    steps: int = 0
    converged: bool = False

    @property
    def accuracy(self) -> Accuracy:
        """That of the least accurate component."""
        return min(component.accuracy for component in self.components)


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

    def run(self, memberships: Floats) -> EMState:
        """The mixture of full fits that is reached from (count, n) memberships."""
        latest = None
        steps = 0
        stages = (Accuracy.ROUGH, Accuracy.CLOSE) if len(memberships) > 1 else (Accuracy.FULL,)
        for accuracy in stages:
            gain = math.inf
            while gain >= self.tol and steps < self.max_iter - 1:
                before = latest.loglik if latest else -math.inf
                latest, memberships = self._step(latest, memberships, accuracy, gain / 2)
                gain = latest.loglik - before
                steps += 1

        if not (latest and gain < self.tol and latest.accuracy is Accuracy.FULL):
            before = latest.loglik if latest else -math.inf
            latest, _ = self._step(latest, memberships, Accuracy.FULL, 0.0)
            gain = min(gain, latest.loglik - before)
            steps += 1
        return replace(latest, steps=steps, converged=gain < self.tol)

    def _step(
        self, last: EMState | None, memberships: Floats, accuracy: Accuracy, gap: float
    ) -> tuple[EMState, Floats]:
        """One EM step from (count, n) memberships: the new mixture, and its memberships.

        A membership is the probability that a row belongs to a component. A rough fit stops at
        `gap`, in nats. The method is that of Cule, Samworth and Stewart (2010), Maximum likelihood
        estimation of a multi-dimensional log-concave density, JRSS B 72, section 6.
        """
        count = len(memberships)

        # The M step. No row may be left out of every component.
        kept = memberships >= min(LEAST_MEMBERSHIP, 0.05 / count)
        masses = np.where(kept, memberships, 0) * self.weights
        components = [
            self._refit(last.components[label], masses[label], accuracy, gap, self.tol / count)
            if last
            else self._fit(masses[label], accuracy, gap, None)
            for label in range(count)
        ]
        proportions = np.maximum(masses.sum(axis=1), np.finfo(np.float64).tiny)
        proportions /= proportions.sum()

        # The E step.
        joint = np.log(proportions)[:, None] + [component.scores for component in components]
        scores = np.logaddexp.reduce(joint)
        state = EMState(components, proportions, float(self.weights @ scores))
        return state, np.exp(joint - scores)

    def _refit(
        self, old: Component, masses: Floats, accuracy: Accuracy, gap: float, tol: float
    ) -> Component:
        """A better component, or else the old one: with either, the step loses nothing."""
        finishing = old.accuracy < accuracy

        # The last E step gained about twice this squared distance, and a refit would gain less.
        moved = ((np.sqrt(masses) - np.sqrt(old.masses)) ** 2).sum()
        if 4 * moved < tol and not finishing:
            return old

        # The likelihood is unbounded as a component shrinks onto a few rows, so stop it there.
        members = (masses / self.weights).sum()
        try:
            new = self._fit(masses, accuracy, gap, old.density) if members > old.density.d else None
        except NoEstimateError:
            new = None
        if new is None:
            return self._fit(old.masses + masses, accuracy, gap, old.density) if finishing else old

        present = masses > 0
        gain = masses[present] @ (new.scores[present] - old.scores[present])
        return new if gain > 0 or finishing else replace(old, masses=masses)

    def _fit(
        self, masses: Floats, accuracy: Accuracy, gap: float, start: Density | None
    ) -> Component:
        """One component's fit to the points with (n,) `masses`, from the guess `start`.

        A rough fit stops at `gap`, in nats, if that is under `ROUGH_GAP`.
        """
        rows, weights = spread_over_cells(self.points, masses, self.resolution)
        density, warnings = fit_quietly(
            self._named(rows),
            weights,
            shape=self.shape,
            tol=min(gap, ROUGH_GAP) if accuracy is Accuracy.ROUGH else None,
            max_iter=ROUGH_STEPS if accuracy is Accuracy.ROUGH else None,
            n_threads=self.n_threads,
            progress=None if accuracy is Accuracy.FULL else False,
            enough=self.tol if accuracy is Accuracy.CLOSE else None,
            start=start,
            copies=1 if rows is self.points else len(rows) // int(np.count_nonzero(masses)),
        )

        # The corners of a row's cell are one piece of evidence against the shape, not several.
        if rows is not self.points:
            warnings = [each for each in warnings if not isinstance(each, ShapeWarning)]
            sample = make_sample(self._named(self.points), masses)
            if violation := contradiction(sample, self.shape):
                warnings.append(violation)
        scores = density.logpdf(self.points, n_threads=self.n_threads)
        if accuracy is Accuracy.CLOSE and density.gap > self.tol:  # nothing stopped it
            accuracy = Accuracy.FULL
        return Component(density, warnings, scores, masses, accuracy)

    def _named(self, rows: Floats) -> ArrayLike:
        """The (m, d) rows with the sample's column names, so that a fit takes those on."""
        return rows if self.names is None else checks.with_names(rows, self.names)
