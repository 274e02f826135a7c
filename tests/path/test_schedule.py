"""The choice of steps, among sources whose costs and results are scripted."""

import itertools
import math

import pytest

from mtp2core._path.bracket import Bracket
from mtp2core._path.fit import Fit
from mtp2core._path.plan import StoppingRule
from mtp2core._path.schedule import Account, Schedule
from mtp2core._path.source import FixedSteps, Gives, Result, Step, affordable_size, next_mesh_size

RULE = StoppingRule(1e-2, 1e-2, min_gain_per_cost=1e-6, min_gain=1e-4)


def fits(name, logliks, costs):
    steps = (
        Step(cost, lambda loglik=loglik: Result(Fit(loglik, None)))
        for loglik, cost in zip(logliks, costs, strict=False)
    )
    return FixedSteps(name, Gives.FITS, steps)


def bounds(name, values, costs):
    steps = (
        Step(cost, lambda value=value: Result(bound=value))
        for value, cost in zip(values, costs, strict=False)
    )
    return FixedSteps(name, Gives.BOUNDS, steps)


def geometric(first, ratio):
    return (first * ratio**k for k in itertools.count())


def default_fit(sources, shortfall=lambda loglik: 0.0):
    """The bracket at which a default fit stops, and the name and cost of each step."""
    bracket, done, spent = Bracket(Fit(-10.0, None)), [], 0.0
    accounts = [Account(source, bracket, source.gives) for source in sources]
    schedule = Schedule(accounts, RULE)
    while len(done) < 200:
        schedule.choose(spent, bracket.gap, lambda: shortfall(bracket.lower))
        option = schedule.next
        if option is None or (schedule.is_settled and bracket.gap <= RULE.tolerance):
            return bracket, done
        result = option.step.run()
        schedule.observe(option, result, option.cost)
        if result.fit:
            bracket.offer(result.fit)
        bracket.cap(result.bound)
        spent += option.cost
        done.append((option.payer.source.name, option.cost))
    raise AssertionError("the fit did not stop")


def test_a_fit_goes_on_past_its_tolerance_until_little_is_left_to_gain():
    sources = [fits("mesh", geometric(-1, 0.25), geometric(1, 2)), bounds("bound", [5e-3], [1])]
    assert -RULE.min_gain < default_fit(sources)[0].lower < -RULE.min_gain / 100


def test_a_source_that_gains_nothing_gets_no_more_work_than_its_rivals():
    sources = [
        fits("stuck", itertools.repeat(-1.0), geometric(10, 4)),
        fits("useful", geometric(-2, 0.5), itertools.repeat(50)),
        bounds("bound", geometric(1, 0.5), itertools.repeat(50)),
    ]
    bracket, done = default_fit(sources)
    wasted = sum(cost for name, cost in done if name == "stuck")
    assert bracket.gap <= RULE.tolerance and wasted < sum(cost for _, cost in done) / 2


def test_a_source_far_behind_gets_no_turns_while_a_narrow_gap_closes_slowly():
    sources = [
        fits("exact", [0.0, 0.0], [10, 10]),
        fits("far behind", itertools.repeat(-9.0), itertools.repeat(50)),
        bounds("bound", geometric(0.03, 0.95), itertools.repeat(50)),
    ]
    bracket, done = default_fit(sources)
    assert bracket.gap <= RULE.tolerance and done.count(("far behind", 50)) <= 2


def test_a_bound_that_stalls_for_a_while_is_not_abandoned():
    sources = [
        fits("mesh", itertools.repeat(0.0), itertools.repeat(10)),
        bounds("bound", [1.0] * 6 + [1e-3], itertools.repeat(10)),
    ]
    bracket, done = default_fit(sources)
    assert bracket.gap == 1e-3 and len(done) < 25


def test_a_dear_step_waits_until_the_work_before_it_is_comparable():
    sources = [
        fits("mesh", itertools.repeat(0.0), geometric(1, 2)),
        bounds("dear", [1e-3], [10_000]),
        bounds("cheap", itertools.repeat(1.0), itertools.repeat(100)),
    ]
    *before, last = default_fit([sources[0], sources[2], sources[1]])[1]
    assert last[0] == "dear" or ("dear", 10_000) in before
    spent = itertools.takewhile(lambda step: step[0] != "dear", before)
    assert sum(cost for _, cost in spent) >= 5000


@pytest.mark.parametrize(("attainable", "reached"), [(-math.inf, -1.0), (-0.996, -0.995)])
def test_a_known_shortfall_carries_a_fit_over_a_plateau(attainable, reached):
    logliks = [-1.0] * 5 + [-0.995] * 9
    sources = [fits("mesh", logliks, itertools.repeat(10)), bounds("bound", [-0.994], [1])]
    bracket, _ = default_fit(sources, lambda loglik: max(attainable - loglik, 0))
    assert bracket.lower == reached


def test_a_step_is_sized_to_its_allowance_but_still_makes_progress():
    def cost(size):
        return size**2

    assert 70 < affordable_size(cost, 100**2, 10, 1000) <= 100
    assert affordable_size(cost, 1, 10, 1000) == 10
    assert next_mesh_size(cost, math.inf, 100, 10_000) == 400
    assert next_mesh_size(cost, 1, 100, 10_000) == 200
    assert next_mesh_size(cost, math.inf, 100, 120) == 0
