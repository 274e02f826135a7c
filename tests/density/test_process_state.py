"""A density and the state of its process: the collector, NumPy's settings, and other threads."""

import ctypes
import gc
import pickle
import sys
import threading

import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tent_over
from numpy.testing import assert_array_equal

POINT = ctypes.c_double * 6  # room for a row of any of them
DENSITIES = {
    "line": lambda: scattered(1),
    "plane": lambda: scattered(2),
    "steep": lambda: tent_over([[0, 0], [1, 0], [0, 1], [1, 1], [3, 3]], [0, -1, -1, -1, -2000]),
    "space": lambda: scattered(3, 12),
    "lattice": lambda: on_lattice([[0, 2], [3, 0], [4, 4], [0, 0]], bowl),
    "unlisted lattice": lambda: on_lattice([[0] * 6, *np.eye(6, dtype=int), [1] * 6], bowl),
}


def low_level_value(density, row):
    logpdf = density.low_level_logpdf()
    return logpdf.function(len(row), POINT(*row), logpdf.user_data)


def queries(density):
    """Functions that between them build every table, at rows inside, far outside and tiny."""
    d = density.d
    rows = np.vstack([density.points[:2], density.points.mean(axis=0), np.full((1, d), 1e-310)])
    rows = np.vstack([rows, np.full(d, 60.0), np.full(d, -1e300)])
    line, tailed = density.marginal(0), density.with_tails()
    calls = [
        lambda: density.pdf(rows),
        lambda: density.grad_logpdf(rows),
        lambda: density.sample(3, rng=0),
        density.cov,
        density.entropy,
        density.mode,
        lambda: line.pdf(rows[:, 0]),
        lambda: line.cdf(rows[:, 0]),
        lambda: line.isf([1e-300, 0.5]),
        lambda: tailed.pdf(rows),
        lambda: tailed.grad_logpdf(rows),
        lambda: density.with_tails("auto").share,
        lambda: low_level_value(density, rows[2]),
    ]
    if d <= 3:
        calls += [
            lambda: density.cdf(rows),
            lambda: density.sf(rows),
            lambda: density.rosenblatt(rows),
            lambda: density.inverse_rosenblatt([[0.5] * d, [1e-30] * d]),
            lambda: density.highest_density_level([0.5, 1]),
        ]
    if d <= 2:
        calls.append(lambda: density.smoothed().pdf(rows))
    if d > 1:
        calls += [
            lambda: density.conditional_mean(0, rows[:, 1:]),
            lambda: density.conditional_ppf(0, rows[:, 1:], [0, 1e-300, 0.5]),
            lambda: tailed.conditional_mean(0, rows[:, 1:]),
            lambda: tailed.conditional_ppf(0, rows[:, 1:], [1e-300, 0.5]),
            lambda: density.conditional({0: rows[2, 0]}).sample(3, rng=0),
        ]
    return calls


def answers(density):
    return [call() for call in queries(density)]


@pytest.fixture(scope="module", params=DENSITIES)
def case(request):
    """A density's pickle, which holds none of its tables, and its answers."""
    density = DENSITIES[request.param]()
    return pickle.dumps(density), answers(density)


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


def test_a_dropped_density_leaves_no_cycle(case):
    gc.collect()
    gc.disable()
    try:
        answers(pickle.loads(case[0]))
        assert gc.collect() == 0
    finally:
        gc.enable()


def test_no_query_raises_a_floating_point_error(case):
    density = pickle.loads(case[0])
    with np.errstate(all="raise"):
        assert_same(answers(density), case[1])
        assert np.geterr()["under"] == "raise"


def test_threads_share_a_density_while_its_tables_are_built(case):
    calls = queries(pickle.loads(case[0]))
    together, found = threading.Barrier(3, timeout=60), []

    def work():
        results = []
        for call in calls:
            together.wait()
            results.append(call())
        found.append(results)

    threads = [threading.Thread(target=work) for _ in range(together.parties)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert len(found) == len(threads)
    for results in found:
        assert_same(results, case[1])


@pytest.mark.parametrize("form", ["marginal", "with_tails", "smoothed"])
def test_rvs_without_a_seed_follows_the_global_generator(form):
    density = scattered(2)
    law = density.marginal(0) if form == "marginal" else getattr(density, form)()
    state = np.random.get_state()
    first, second = law.rvs(3), law.rvs(3)
    np.random.set_state(state)
    assert_array_equal(law.rvs(3), first)
    assert_array_equal(law.rvs(3, np.random), second)
    assert (first != second).all()
