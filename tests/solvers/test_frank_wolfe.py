import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import osqp
import pytest
import scipy.optimize
from geometry_twins import grid
from scipy.sparse import csr_array

import mtp2core
from mtp2core._mesh.integral import SimplexIntegral
from mtp2core._solvers import frank_wolfe, linear_oracle, quadratic_oracle
from mtp2core._solvers.certificate import upper_bound
from mtp2core._solvers.problem import Problem
from mtp2core.geometry import lnatural_inequalities

ORACLES = ["osqp", "lp"]


def line_problem(weights):
    n = len(weights)
    points = np.arange(n, dtype=float)[:, None]
    segments = np.column_stack([np.arange(n - 1), np.arange(1, n)]).astype(np.int32)
    rows = lnatural_inequalities(points) if n > 2 else csr_array((0, n))
    interior_point = -((points[:, 0] - n / 2) ** 2) / n
    weights = np.divide(weights, np.sum(weights))
    return Problem(
        points, weights, rows, SimplexIntegral(points, segments), interior_point, depth=100.0
    )


def samples():
    rng = np.random.default_rng(0)
    plane = rng.normal(size=(9, 2))
    return {
        "mtp2": (plane, None, {"shape": "mtp2"}),
        "weighted": (plane[:6], rng.exponential(size=6), {"shape": "mtp2"}),
        "logconcave": (plane[:7], None, {"shape": "logconcave"}),
        "llc": (plane, None, {"shape": "llc", "resolution": 0.4}),
        "llc in space": (rng.integers(0, 3, (12, 3)), None, {"shape": "llc"}),
        "binary": (rng.integers(0, 2, (20, 4)), None, {"shape": "mtp2"}),
        "line": (rng.gamma(2, size=30), None, {}),
    }


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("name", samples())
def test_both_methods_prove_the_same_optimum(name, oracle, capfd):
    X, weights, options = samples()[name]
    newton = mtp2core.fit(X, weights, **options)
    other = mtp2core.fit(X, weights, method="frank-wolfe", oracle=oracle, **options)
    assert other.converged
    assert other.gap <= 1e-6
    assert -newton.gap - 1e-9 <= newton.loglik - other.loglik <= other.gap + 1e-9
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("weights", [[1, 1], [1, 0, 0, 0, 1], [3, 0, 1, 0, 3]])
def test_weight_at_both_ends_gives_the_uniform_density(oracle, weights):
    problem = line_problem(weights)
    solution = frank_wolfe.solver(oracle)(problem, 1e-10, lambda: True)
    assert solution.converged
    np.testing.assert_allclose(solution.heights, -np.log(len(weights) - 1), atol=1e-4)
    assert upper_bound(problem, solution, 100) == pytest.approx(-np.log(len(weights) - 1), abs=1e-9)


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_start_may_miss_the_rows(oracle):
    problem = line_problem([1, 0, 0, 0, 1])
    solve = frank_wolfe.solver(oracle)
    solution = solve(problem, 1e-8, lambda: True, np.array([0, 0, -3.0, 0, 0]), 1e-6)
    assert solution.converged
    np.testing.assert_allclose(solution.heights, -np.log(4), atol=1e-3)


@pytest.mark.parametrize("oracle", ORACLES)
def test_an_unreachable_tolerance_ends_the_solve(oracle):
    problem, steps = line_problem([1, 5, 2, 7, 1, 2]), []
    solution = frank_wolfe.solver(oracle)(problem, 1e-300, lambda: not steps.append(0))
    assert len(steps) < 100
    assert upper_bound(problem, solution, 100) - problem.weights @ solution.heights < 1e-8


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("name", ["mtp2", "llc"])
def test_a_fit_cut_short_has_an_honest_gap(name, oracle):
    X, _, options = samples()[name]
    with pytest.warns(mtp2core.ConvergenceWarning):
        short = mtp2core.fit(X, method="frank-wolfe", oracle=oracle, max_iter=1, **options)
    assert short.loglik < mtp2core.fit(X, **options).loglik <= short.loglik + short.gap


def test_each_solve_ends_at_the_budget(monkeypatch):
    monkeypatch.setattr(linear_oracle, "LARGE_PROGRAM", 1)
    monkeypatch.setattr(linear_oracle, "BUDGET", 2)
    problem = line_problem(np.random.default_rng(0).poisson(40 * np.hanning(30)) + 1)

    def count(solve, *start):
        steps = []
        solve(problem, 1e-9, lambda: not steps.append(0), *start)
        return len(steps)

    solve = frank_wolfe.solver("lp")
    assert [count(solve), count(solve, problem.interior_point), count(solve)] == [2, 2, 2]
    monkeypatch.setattr(linear_oracle, "BUDGET", 10)
    assert count(solve) > 2


def osqp_ends_with(status, monkeypatch):
    result = SimpleNamespace(info=SimpleNamespace(status_val=status), x=None, y=None)
    monkeypatch.setattr(osqp.OSQP, "solve", lambda self, raise_error: result)


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_failing_oracle_still_leaves_a_density(oracle, monkeypatch):
    osqp_ends_with(osqp.SolverStatus.OSQP_NON_CVX, monkeypatch)
    failure = SimpleNamespace(status=4, message="")
    monkeypatch.setattr(scipy.optimize, "linprog", lambda *_, **__: failure)
    X, _, options = samples()["llc"]
    with pytest.warns(mtp2core.ConvergenceWarning):
        failed = mtp2core.fit(X, method="frank-wolfe", oracle=oracle, **options)
    assert failed.loglik < mtp2core.fit(X, **options).loglik <= failed.loglik + failed.gap


def test_an_interrupt_that_osqp_catches_reaches_the_caller(monkeypatch):
    osqp_ends_with(osqp.SolverStatus.OSQP_SIGINT, monkeypatch)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            frank_wolfe.solver("osqp")(line_problem([1, 2, 1]), 1e-6, lambda: True)
    finally:
        signal.signal(signal.SIGINT, previous)


def test_threads_take_turns_in_osqp_and_agree(monkeypatch):
    inside, solve = threading.Lock(), osqp.OSQP.solve

    def alone(self, raise_error):
        assert inside.acquire(blocking=False)
        try:
            return solve(self, raise_error)
        finally:
            inside.release()

    monkeypatch.setattr(osqp.OSQP, "solve", alone)
    X = np.random.default_rng(1).normal(size=(20, 2))

    def heights(_):
        return mtp2core.fit(X, shape="llc", resolution=0.2, method="frank-wolfe").heights

    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(heights, range(6)):
            np.testing.assert_array_equal(found, heights(0))


@pytest.mark.parametrize("oracle", ORACLES)
def test_too_large_a_mesh_is_refused(oracle, monkeypatch):
    monkeypatch.setattr(linear_oracle, "MAX_CONSTRAINTS", 10)
    monkeypatch.setattr(quadratic_oracle, "MAX_ENTRIES", 10)
    with pytest.raises(mtp2core.TooLargeError, match="newton"):
        mtp2core.fit(grid(4, 4), shape="llc", method="frank-wolfe", oracle=oracle)


@pytest.mark.filterwarnings("ignore::mtp2core.ConvergenceWarning")
@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("seed", [0, 27])
def test_tiny_weights_sink_their_tails(seed, oracle, capfd):
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 8)
    X, weights = rng.normal(size=(n, 2)), 10 ** rng.uniform(-12, 0, n)
    newton = mtp2core.fit(X, weights, shape="logconcave")
    other = mtp2core.fit(X, weights, shape="logconcave", method="frank-wolfe", oracle=oracle)
    assert newton.heights.min() < -1000
    assert other.loglik == pytest.approx(newton.loglik, abs=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_flat_first_target_is_not_magnified(oracle):
    X = np.array([[-1, -1], [4, 0], [1, 0], [-4, -1]]) / 2
    density = mtp2core.fit(X, shape="llc", method="frank-wolfe", oracle=oracle)
    assert density.converged
    assert density.loglik == pytest.approx(-np.log(7 / 4), abs=1e-6)  # uniform on the support
