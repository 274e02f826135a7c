"""Why a fit stops, what its log shows, and that "converged" means close."""

import logging
import re

import numpy as np
import pytest
from samples import gaussian
from validity import faults

import mtp2core
from mtp2core import ConvergenceWarning
from mtp2core._path import limits
from mtp2core._path.stop import StopReason

STEP = re.compile(r"(.+?) +cost +(\d+) stated, +(\d+) metered; loglik (\S+), bound ([^;]+).*")


def logged(caplog, X, **options):
    caplog.clear()
    with caplog.at_level(logging.DEBUG, logger="mtp2core"):
        return mtp2core.fit(X, **options), caplog.messages


@pytest.mark.parametrize(("shape", "d"), [("mtp2", 1), ("mtp2", 2), ("llc", 2), ("logconcave", 3)])
def test_the_log_follows_the_bracket_and_changes_nothing(shape, d, caplog):
    X = gaussian(40, d)
    density, (first, *lines, last) = logged(caplog, X, shape=shape)
    plain = mtp2core.fit(X, shape=shape)
    assert (density.loglik, density.gap, density.n_iter) == (plain.loglik, plain.gap, plain.n_iter)

    steps = [STEP.fullmatch(line).groups() for line in lines]
    logliks, bounds = np.array([step[3:] for step in steps], float).T
    assert first.startswith("preparation") and StopReason.ARRIVED.value in last
    assert (logliks[1:] >= logliks[:-1]).all() and (bounds[1:] <= bounds[:-1]).all()
    assert logliks[-1] == pytest.approx(density.loglik, abs=1e-6)
    assert bounds[-1] == pytest.approx(density.loglik + density.gap, abs=1e-7)


def test_the_log_says_what_spoke_for_each_step(caplog):
    _, (_, *lines, _) = logged(caplog, gaussian(40, 2))
    rounds = [line.split("; ")[2] for line in lines if line.startswith("round")]
    assert rounds[0] == "trial" and "trial" not in rounds[1:]
    assert any(motive.startswith("expected") for motive in rounds)


def test_a_fit_logs_nothing_above_debug(caplog):
    with caplog.at_level(logging.INFO, logger="mtp2core"):
        mtp2core.fit(gaussian(20, 2))
    assert caplog.messages == []


def test_the_log_names_max_iter_as_the_cause(caplog):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert StopReason.HALTED.value in logged(caplog, gaussian(40, 2), max_iter=3)[1][-1]


def test_a_fit_well_below_a_gaussian_has_not_converged_and_says_by_how_much(set_limits, caplog):
    set_limits(LATTICE_POINTS={6: 300}, SUM_SIMPLICES={7: 0}, PROVEN_LATTICE=0)
    X = gaussian(2000, 7)
    with pytest.warns(ConvergenceWarning, match="nats short") as caught:
        density, lines = logged(caplog, X)
    assert not density.converged and StopReason.BELOW_GAUSSIAN.value in lines[-1]

    # These columns' best Gaussian is MTP2 as it is.
    best = -np.linalg.slogdet(2 * np.pi * np.e * np.cov(X.T, bias=True))[1] / 2
    stated = float(re.search(r"at least (\S+) nats", str(caught[0].message))[1])
    assert stated == pytest.approx(best - density.loglik, rel=0.06)
    assert stated > np.sqrt(7 / 2 / len(X))


def test_the_only_exact_solve_is_run_whatever_it_is_said_to_cost(monkeypatch):
    X = np.random.default_rng(0).integers(2, size=(300, 7))
    monkeypatch.setattr("mtp2core._path.costs.lattice_solve", lambda points, d: 1e9)
    density = mtp2core.fit(X)
    assert density.converged and density.gap <= limits.EXACT and density.loglik >= 0


@pytest.mark.filterwarnings("ignore::mtp2core.ShapeWarning")
def test_each_shape_is_about_as_likely_as_the_narrower_one_on_two_clusters():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 2)) + 6 * (rng.random((20_000, 1)) < 0.4)
    llc, mtp2, logconcave = (mtp2core.fit(X, shape=s) for s in ("llc", "mtp2", "logconcave"))
    assert mtp2.loglik > llc.loglik - 0.1 / np.sqrt(len(X))
    assert logconcave.loglik > mtp2.loglik - 0.1 / np.sqrt(len(X))
    assert mtp2.converged and faults(mtp2, X) == []
