"""The solver and its certificate on concave heights along a line, against SLSQP."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from integral_twins import NumpyIntegral, divided_exp
from scipy.optimize import minimize
from scipy.sparse import csr_array

from mtp2core import TooLargeError
from mtp2core._mesh.integral import SimplexIntegral
from mtp2core._solvers import factor, newton
from mtp2core._solvers.certificate import depth_bound, upper_bound
from mtp2core._solvers.problem import Problem, Solution

SIZE = 12
PLACES = np.linspace(-2, 2, SIZE)


@cache
def solved(seed):
    """A problem, the depth of its solution, and its best log-likelihood."""
    weights = np.random.default_rng(seed).dirichlet(np.ones(SIZE))
    rows = -np.diff(np.eye(SIZE), 2, axis=0)
    segments = np.column_stack([np.arange(SIZE - 1), np.arange(1, SIZE)]).astype(np.int32)
    integral = SimplexIntegral(PLACES[:, None], segments)
    best = minimize(
        lambda y: np.diff(PLACES) @ divided_exp(np.sort(y[segments], axis=1)) - weights @ y,
        -(PLACES**2),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda y: rows @ y},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    problem = Problem(PLACES[:, None], weights, csr_array(rows), integral, -(PLACES**2))
    return problem, depth_bound(1, weights.min(), np.inf), 1 - best.fun


def loglik(problem, heights):
    return problem.weights @ heights - np.log(problem.integral(heights))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", [None, np.cos(5 * PLACES)], ids=["cold", "infeasible"])
def test_optimum_and_bound_meet(seed, start):
    problem, depth, best = solved(seed)
    solution = newton.solve(problem, 1e-9, lambda: True, start, 1e-2)
    assert solution.converged
    assert (problem.constraints @ solution.heights).min() > -1e-8
    assert loglik(problem, solution.heights) == pytest.approx(best, abs=1e-8)
    assert upper_bound(problem, solution, depth) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_any_heights_and_multipliers_give_a_bound(seed):
    problem, depth, best = solved(seed)
    exact, rng = newton.solve(problem, 1e-9, lambda: True), np.random.default_rng(seed)
    for noise in 10.0 ** np.repeat(np.arange(-6, 2), 20):
        heights = exact.heights + noise * rng.normal(size=SIZE)
        multipliers = exact.multipliers + noise * rng.normal(size=SIZE - 2) / 10
        assert upper_bound(problem, Solution(heights, multipliers, False), depth) >= best - 1e-9


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize("repeats", range(4))
def test_constraints_may_have_any_count_and_length(lanes, repeats):
    """Sums of constraints are longer than they are, and change no solution."""
    problem, depth, best = solved(0)
    short = problem.constraints.toarray()
    mixed = csr_array(np.vstack([short[:repeats] + short[-1], short]))
    problem = replace(problem, constraints=mixed)
    solution = newton.solve(problem, 1e-9, lambda: True, lanes=lanes)
    assert loglik(problem, solution.heights) == pytest.approx(best, abs=1e-8)
    assert upper_bound(problem, solution, depth) == pytest.approx(best, abs=1e-8)


def test_a_pole_listed_twice_in_a_constraint_counts_as_the_sum():
    problem, depth, best = solved(0)
    poles = (np.arange(SIZE - 2)[:, None] + [1, 0, 1, 2]).astype(np.int32)
    starts = 4 * np.arange(SIZE - 1, dtype=np.int32)
    split = csr_array((np.tile([3.0, -1, -1, -1], SIZE - 2), poles.ravel(), starts))
    solution = newton.solve(replace(problem, constraints=split), 1e-9, lambda: True)
    assert upper_bound(problem, solution, depth) == pytest.approx(best, abs=1e-8)


def test_cautious_steps_reach_the_optimum_too(monkeypatch):
    monkeypatch.setattr(newton, "CAUTIOUS_AFTER", -1)
    problem, depth, best = solved(0)
    solution = newton.solve(problem, 1e-9, lambda: True)
    assert upper_bound(problem, solution, depth) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("correctors", [1, 2, 4])
def test_any_count_of_correctors_reaches_the_optimum(correctors, monkeypatch):
    monkeypatch.setattr(newton, "CORRECTORS", (correctors, correctors))
    problem, depth, best = solved(1)
    solution = newton.solve(problem, 1e-9, lambda: True)
    assert upper_bound(problem, solution, depth) == pytest.approx(best, abs=1e-8)


def test_an_integral_in_python_serves_too_and_its_errors_come_through(monkeypatch):
    problem, depth, best = solved(0)
    segments = np.column_stack([np.arange(SIZE - 1), np.arange(1, SIZE)]).astype(np.int32)
    problem = replace(problem, integral=NumpyIntegral(PLACES[:, None], segments))
    solution = newton.solve(problem, 1e-9, lambda: True)
    assert upper_bound(problem, solution, depth) == pytest.approx(best, abs=1e-8)

    def fail_in_the_next_step():
        monkeypatch.setattr(NumpyIntegral, "__call__", lambda *_: 1 / 0)
        return True

    with pytest.raises(ZeroDivisionError):
        newton.solve(problem, 1e-9, fail_in_the_next_step)


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(factor, "WORTH_HALVING", 0)
    places = np.linspace(-2, 2, 300)
    segments = np.column_stack([np.arange(299), np.arange(1, 300)]).astype(np.int32)
    problem = Problem(
        places[:, None],
        np.random.default_rng(0).dirichlet(50 * np.exp(-(places**2))),
        csr_array(-np.diff(np.eye(300), 2, axis=0)),
        SimplexIntegral(places[:, None], segments),
        -(places**2),
    )
    one, two = (newton.solver(count)(problem, 1e-8, lambda: True) for count in (1, 2))
    assert upper_bound(problem, two, 1e6) == pytest.approx(loglik(problem, two.heights), abs=1e-7)
    np.testing.assert_array_equal(one.heights, two.heights)
    np.testing.assert_array_equal(one.multipliers, two.multipliers)


def test_an_overflow_gives_no_bound():
    problem, depth, _ = solved(0)
    assert (
        upper_bound(problem, Solution(np.full(SIZE, 1e4), np.ones(SIZE - 2), False), depth)
        == np.inf
    )


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_a_refusal_ends_the_solve(steps):
    problem, depth, best = solved(0)
    answers = iter([True] * steps + [False])
    solution = newton.solve(problem, 1e-9, lambda: next(answers))
    assert not solution.converged
    assert upper_bound(problem, solution, depth) > best


def test_without_rows_the_moments_match():
    problem = replace(solved(0)[0], constraints=csr_array((0, SIZE)))
    gradient = np.empty(SIZE)
    problem.integral(newton.solve(problem, 1e-14, lambda: True).heights, gradient)
    np.testing.assert_allclose(gradient, problem.weights, rtol=1e-5)


def test_a_factor_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(factor, "MAX_FACTOR_BYTES", 100)
    with pytest.raises(TooLargeError, match="coarser resolution"):
        newton.solve(solved(0)[0], 1e-9, lambda: True)
