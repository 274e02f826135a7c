"""Fits that have their shape by construction: LLC off a small lattice, and MTP2 beyond the plane.

No finite problem is known to give these estimates, so families of valid densities race. Tents on
ever finer lattices (`lattices`) suit many rows and smooth densities. Sums of a few atoms (`sums`)
have no step, so they suit few rows, sharp peaks and columns of unlike scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from ..._mesh.tent import Tent
from ..._sample.checked import Sample
from ..._task import Task
from .. import limits as lattice_limits
from . import lattices, products, sums
from .frame import Frame, Refit, Trial
from .limits import Limits

CHEAP_GAIN = 1e-4  # nats; less is not worth even a cheap refinement

# For each tent that is still in use: how to fit it to a like sample, and the promise that it left.
_recipes: WeakKeyDictionary[Tent, tuple[Refit, float]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Fit:
    """A valid density, and how much better one could still be found.

    Attributes
    ----------
    loglik
        Its mean log-likelihood on the sample.
    promise
        An estimate, and no bound, of the nats that the next refinement of any family that could
        lead would gain. It still counts a refinement that the limits forbid.
    """

    loglik: float
    promise: float
    _trial: Trial

    @property
    def tent(self) -> Tent:
        """Normalised, and finite at every row. It is built when first asked for."""
        tent = self._trial.build()
        if self._trial.refit is not None:
            _recipes[tent] = self._trial.refit, self.promise
        return tent


def fits(sample: Sample, shape: str, task: Task, start: Tent | None = None) -> Iterator[Fit]:
    """The best fit after each refinement, of which each is a few times dearer than the last.

    The first is uniform. `start` is a tent of the same shape, and saves time if it came from here.
    Raises TooLargeError at once if even the coarsest lattice is too large.
    """
    lattice_limits.require_dimension(sample.d)
    frame = Frame(sample, llc=shape == "llc")
    limits = Limits.of(sample.n, frame.size, sample.d, task)
    coarsest = lattices.Layout.coarsest(frame)
    if not coarsest.within(lattice_limits.most_points(sample.d)):
        raise lattice_limits.refusal("even the coarsest lattice over", coarsest.bounds)
    return _race(frame, lattices.flat(frame, coarsest, limits, task), limits, task, start)


def _race(
    frame: Frame, flat: Trial, limits: Limits, task: Task, start: Tent | None
) -> Iterator[Fit]:
    """Refine every family that may yet overtake the best fit."""
    best = measured(frame, flat)
    yield replace(best, promise=np.inf)
    if start is not None and (resumed := _resumed(frame, start, limits, task)):
        best = max(resumed, best, key=lambda fit: fit.loglik)
        yield replace(best, promise=resumed.promise)

    families = [Family(trials) for trials in _families(frame, limits, task)]
    leader = flat
    while not task.stopped():
        front = leader
        while (family := _most_promising(families, leader)) and not task.stopped():
            family.advance()
            leader = max(leader, family.latest or leader, key=lambda trial: trial.loglik)
            if not any(each.is_due(leader, limits.care) for each in families):
                break
        if leader is not front:
            best = max(best, measured(frame, leader), key=lambda fit: fit.loglik)
        promise = max(each.promise(leader) for each in families)
        yield replace(best, promise=np.inf if task.stopped() else promise)
        if _most_promising(families, leader) is None:
            return


@dataclass
class Family:
    """A series of ever finer fits, and how far it has come."""

    trials: Iterator[Trial]
    latest: Trial | None = None
    ended: bool = False

    def advance(self) -> None:
        trial = next(self.trials, None)
        self.ended = trial is None
        self.latest = trial or self.latest

    def promise(self, leader: Trial) -> float:
        """What the next refinement would gain, as far as that helps to overtake the leader."""
        if (trial := self.latest) is None:
            return 0.0 if self.ended else np.inf
        reach = trial.promise if self.ended else max(trial.reach, trial.promise)
        return float(np.clip(trial.loglik + reach - leader.loglik, 0, trial.promise))

    def is_due(self, leader: Trial, care: float) -> bool:
        """Whether to refine it unasked. A cheap lead is worth following much further."""
        if self.latest is leader and leader.cheap:
            care = max(care / 40, min(care, CHEAP_GAIN))
        return not self.ended and (self.latest is None or self.promise(leader) > care)


def _most_promising(families: list[Family], leader: Trial) -> Family | None:
    """Of those that can go on. None if it promises far less than the leader still does."""
    running = [family for family in families if not family.ended]
    chosen = max(running, key=lambda family: family.promise(leader), default=None)
    return chosen if chosen and chosen.promise(leader) > leader.promise / 10 else None


def _families(frame: Frame, limits: Limits, task: Task) -> list[Iterator[Trial]]:
    families = [lattices.refinements(frame, limits, task)]
    if not frame.llc:
        families.append(lattices.on_levels(frame, limits, task))
    elif not limits.clipped:
        families.append(products.over_groups(frame, limits, task))
    if limits.simplices and not (frame.llc and lattices.resolve(frame, limits)):
        families.append(sums.refinements(frame, limits, task))
    return families


def _resumed(frame: Frame, start: Tent, limits: Limits, task: Task) -> Fit | None:
    """The start's mesh, solved for this sample.

    What that gains shows how unlike the two samples are, so it adds to the start's promise.
    """
    if start not in _recipes or task.stopped():
        return None
    refit, promise = _recipes[start]
    trial = refit(frame, limits, task)
    if trial is None:
        return None
    fit = measured(frame, trial)
    gain = abs(fit.loglik - frame.sample.loglik(start, task.n_threads))
    return replace(fit, promise=promise + gain)


def measured(frame: Frame, trial: Trial) -> Fit:
    """A trial as a fit of the user's sample, whose tent is built at most once."""
    trial = replace(trial, build=cache(trial.build))
    if frame.faithful and not trial.rough:
        return Fit(trial.loglik - frame.log_volume, trial.promise, trial)
    return Fit(frame.sample.loglik(trial.build(), 1), trial.promise, trial)
