"""The one rule that says which source works next. docs/method.md states it under "Steering"."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .bracket import Bracket
from .gains import History
from .plan import StoppingRule
from .source import Gives, Result, Source, Step

ALLOWANCE = 2  # times all the work so far: the most that one step should cost
SMALL_WORK = 150  # any step may cost this much, and any source may use it before rivals are tried
TRIAL_STEPS = 3  # about how many steps a new source needs to show what it can do
TRIAL_GAP = 0.06  # nats; at this gap, trying a new source is worth as much work as has been done
FOLLOW_UP = 0.25  # of all the work so far: the most that a follow-up may cost before stopping
OPTIMISM = 2  # forecasts may be too low by this factor before any of the gap counts as unexplained
INDIRECT = 0.2  # the discount on a step whose result only guides other steps


class Account:
    """What the scheduler knows of one source.

    Attributes
    ----------
    bracket
        The bracket that the source reads and improves.
    counts
        Which of its results the caller gets. It is all of them, unless there are light rows.
    work
        Its metered work so far.
    fits, bounds
        Its own log-likelihoods, and its own bounds negated.
    """

    def __init__(self, source: Source, bracket: Bracket, counts: Gives) -> None:
        self.source = source
        self.bracket = bracket
        self.counts = counts & source.gives
        self.counts_fits = Gives.FITS in self.counts
        self.work = 0.0
        self.fits = History(source.is_random_search, source.error_decay)
        self.bounds = History()

    @property
    def is_untried(self) -> bool:
        """Whether it has yet to show a trend in its fits, or a first bound."""
        return not (self.fits.shows_a_trend if Gives.FITS in self.source.gives else self.bounds)

    @property
    def lag(self) -> float:
        """The nats by which its best result trails the bracket, at the end where that is least."""
        bracket = self.bracket
        return max(min(bracket.lower - self.fits.best, -bracket.upper - self.bounds.best), 0.0)

    def expected_gains(self) -> tuple[float, float]:
        """The nats by which its history says that it will raise the fit, and lower the bound."""
        bracket = self.bracket
        return (
            min(self.fits.gain_over(bracket.lower), bracket.gap),
            min(self.bounds.gain_over(-bracket.upper), bracket.gap),
        )


@dataclass(frozen=True)
class Option:
    """A proposed step, with what is expected of it.

    Attributes
    ----------
    account, payer
        The source that asks for the step, and the source that does it and is charged.
    fit_gain, bound_gain
        The nats by which the source should still move the ends of the bracket.
    unexplained
        The source's part of the gap that no forecast accounts for.
    """

    account: Account
    payer: Account
    step: Step
    fit_gain: float
    bound_gain: float
    unexplained: float

    @property
    def cost(self) -> float:
        """The step's stated cost."""
        return self.step.cost

    @property
    def stride_cost(self) -> float:
        """The work that the expected gain calls for: a stride, as in `gains.py`."""
        if self.account.source.is_random_search:
            return max(self.cost, self.account.work)
        return self.cost / self.step.stride

    @property
    def total_cost(self) -> float:
        """All the work that the payer will have had after the step."""
        return self.payer.work + self.cost

    @property
    def gives_fits(self) -> bool:
        """Whether the step should lead to a fit that the caller can get."""
        return self.account.counts_fits

    @property
    def gain_per_cost(self) -> float:
        """Expected nats for a unit of work.

        The unexplained gap is set against all the work that the payer has had, so that sources with
        no forecast take turns.
        """
        forecast = (self.fit_gain + self.bound_gain) / self.stride_cost
        rate = forecast + self.unexplained / self.total_cost
        return rate if self.account.counts else INDIRECT * rate

    @property
    def motive(self) -> str:
        """What speaks most for the step, in the words of the log."""
        gain = self.fit_gain + self.bound_gain
        if self.payer is not self.account:
            return f"for {self.account.source.name}"
        if self.account.is_untried:
            return "trial"
        if gain / self.stride_cost > self.unexplained / self.total_cost:
            return f"expected {gain:.0e}"
        return "open gap"


class Schedule:
    """The choice of the next step among the sources of one level.

    Attributes
    ----------
    next
        The step to do now. None if no source has one that the limits allow.
    is_settled
        Whether no step is worthwhile for its fit alone, and none is due as a trial.
    is_gaining
        Whether any source should still gain over `min_gain`, even one that a limit has stopped.
    """

    def __init__(self, accounts: list[Account], rule: StoppingRule) -> None:
        self.next: Option | None = None
        self.is_settled = False
        self.is_gaining = True
        self._accounts = {account.source: account for account in accounts}
        self._rule = rule

    def choose(self, spent: float, gap: float, shortfall: Callable[[], float]) -> None:
        """Set the `next` step.

        `spent` is all the work of the fit so far, `gap` is the distance between its best fit and
        its least bound, and `shortfall` finds a gain that a member of the class is known to make.
        """
        rule = self._rule
        allowance = max(ALLOWANCE * spent, SMALL_WORK)
        options = self._options(allowance)
        self.is_gaining = any(each.gives_fits and each.fit_gain > rule.min_gain for each in options)
        options = [option for option in options if option.cost < math.inf]
        for_fits = [option for option in options if option.gives_fits]

        worthwhile = [o for o in for_fits if rule.is_worthwhile(o.fit_gain, o.stride_cost)]
        trials = [option for option in options if self._is_due_as_trial(option, spent, gap)]
        if not (worthwhile or trials) and gap > rule.min_gain and shortfall() > 0:
            # Finer meshes must make that gain in the end, which a random search need not.
            for_fits = [o for o in self._options(SMALL_WORK) if o.gives_fits]
            for_fits = [o for o in for_fits if not o.account.source.is_random_search]
            worthwhile = for_fits = [o for o in for_fits if o.cost <= ALLOWANCE * allowance]
        self.is_settled = not (worthwhile or trials)

        # A gap that is finite and too wide is the first concern. Otherwise the fit is.
        if worthwhile and not rule.tolerance < gap < math.inf:
            best = max(worthwhile, key=_gain_per_cost)
            rivals = for_fits + [each for each in trials if not each.gives_fits]
            self.next = next((each for each in rivals if _may_spare(each, best)), best)
        else:
            affordable = [option for option in options if option.cost <= allowance]
            self.next = max(trials[:1] or affordable or options, key=_gain_per_cost, default=None)

    def observe(self, option: Option, result: Result, work: float) -> None:
        """Note what a step delivered, and its metered work."""
        account = option.payer
        account.work += work
        if result.fit is not None:
            account.fits.add(account.work, result.fit.loglik, option.step.stride)
        if Gives.BOUNDS in account.source.gives:
            account.bounds.add(account.work, -result.bound)

    def _is_due_as_trial(self, option: Option, spent: float, gap: float) -> bool:
        """Whether a step that has no forecast must be done before a default fit may stop.

        With no bound yet, every untried source is due in turn. Over the tolerance, so is a step
        that has been shown to halve the gap. Within it, a follow-up is due if it is cheap, and an
        untried source if the gap is wide for its cost.
        """
        rule, account = self._rule, option.account
        if math.isinf(gap):
            is_wanted = option.gives_fits or (account.counts and rule.target_gap < math.inf)
            return account.is_untried and bool(is_wanted)
        if gap > rule.tolerance:
            return bool(account.counts) and option.step.bound_gain > gap / 2
        if not (option.gives_fits and rule.min_gain < gap):
            return False
        if option.step.is_follow_up:
            return option.cost < FOLLOW_UP * spent
        stake = (gap - rule.min_gain) / TRIAL_GAP
        return account.is_untried and TRIAL_STEPS * option.cost < stake * spent

    def _options(self, allowance: float) -> list[Option]:
        """Each source's proposal, with the gains that its history and its own hints predict."""
        proposed = [
            (account, step, *account.expected_gains())
            for account in self._accounts.values()
            if (step := account.source.propose(allowance)) is not None
        ]
        options = []
        for account, step, fit_gain, bound_gain in proposed:
            bracket, gap = account.bracket, account.bracket.gap
            peers = [
                (other, rise, fall)
                for other, its_step, rise, fall in proposed
                if other.bracket is bracket and its_step.cost < math.inf
            ]
            if account.fits.best < bracket.lower:  # it cannot also gain what the bound will lose
                falls = [fall for peer, _, fall in peers if peer.bounds.shows_a_trend]
                fit_gain = min(fit_gain, gap - OPTIMISM * max(falls, default=0.0))
            options.append(
                Option(
                    account,
                    self._accounts[step.supplier or account.source],
                    step,
                    min(max(fit_gain, step.fit_gain), gap),
                    min(max(bound_gain, step.bound_gain), gap),
                    _unexplained(account, peers, gap),
                )
            )
        return options


def _gain_per_cost(option: Option) -> tuple[float, float]:
    """The most nats for the work, and of equals the source that has had the least."""
    return option.gain_per_cost, -option.total_cost


def _may_spare(option: Option, best: Option) -> bool:
    """Whether to try a new source before the `best` one, which has cost more than a trial.

    A random search needs a longer trial. The first bound waits longest, since its rounds gain from
    a good guide.
    """
    is_new = option.account.is_untried and option.payer is option.account
    trial = TRIAL_STEPS * option.cost * (1 + option.account.source.is_random_search)
    if not option.gives_fits:
        trial = max(trial, 2 * SMALL_WORK)
    return is_new and not option.step.is_follow_up and max(trial, SMALL_WORK) < best.total_cost


def _unexplained(account: Account, peers: list[tuple[Account, float, float]], gap: float) -> float:
    """A source's part of the gap that no expected gain accounts for.

    `peers` are the sources that can still work on its bracket, each with the nats by which it
    should raise the fit and lower the bound. An untried source may close all that they leave. The
    others at each end of the bracket divide it equally, but one that trails must first catch up:
    only the fraction gap / (gap + lag) of its progress would count.
    """
    if math.isinf(gap) or not peers:
        return 0.0
    accounts, rises, falls = zip(*peers, strict=True)
    unexplained = max(gap - OPTIMISM * (max(rises) + max(falls)), 0.0)
    if account.is_untried or not unexplained:
        return unexplained
    sharers = max(sum(peer.source.gives is account.source.gives for peer in accounts), 1)
    return unexplained / sharers * gap / (gap + account.lag)
