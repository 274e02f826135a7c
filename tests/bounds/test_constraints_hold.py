"""An upper bound is true only if every member of the class meets every constraint of its round.

The constraints here are those of real fits. The members are written out in the user's coordinates,
and owe nothing to the package.
"""

import collections

import numpy as np
import pytest
from samples import gaussian
from scipy.special import logsumexp

import mtp2core
from mtp2core._bounds import cuts, relaxation
from mtp2core._bounds.relaxation import Relaxation
from mtp2core._kernels.cuts import meets_and_joins

pytestmark = pytest.mark.filterwarnings(
    "ignore::mtp2core.ConvergenceWarning", "ignore::mtp2core.ShapeWarning"
)

UNITS = np.array([1.0, 3.0, 0.4])  # unlike, so that LLC's diagonal is not that of the frame
# Of a member's largest value, for coefficients whose magnitudes sum to 1. A constraint may misplace
# a pole by 1e-11 of the sample's spread, and those among twins do.
ROUNDING = 1e-10


def quadratic(x, shape, rng):
    """A Gaussian. Its precision is diagonally dominant under LLC, and an M-matrix under MTP2."""
    d = x.shape[1]
    links = np.triu(rng.exponential(size=(d, d)), 1)
    links += links.T
    precision = np.diag(links.sum(axis=1) + 1e-3 * rng.random(d)) - links
    mixing = {
        "llc": np.eye(d),
        "mtp2": np.diag(np.exp(rng.normal(size=d))),
        "logconcave": rng.normal(size=(d, d)),
    }[shape]
    z = (x - x.mean(axis=0)) @ mixing
    return -np.einsum("ij,jk,ik->i", z, precision, z)


def stretched(x, shape, rng):
    """Coordinates about a random pole, in which an LLC function of them has the shape."""
    d = x.shape[1]
    z = rng.choice([-1, 1]) * (x - x[rng.integers(len(x))])
    if shape == "logconcave":
        return z @ rng.normal(size=(d, d))
    return z * np.exp(rng.normal(size=d if shape == "mtp2" else 1))


def logistic(x, shape, rng):
    """The law whose distribution function is 1 / (1 + Σ exp(−zᵢ))."""
    z = stretched(x, shape, rng)
    return -z.sum(axis=1) - (z.shape[1] + 1) * logsumexp(np.pad(-z, ((0, 0), (1, 0))), axis=1)


def minimum(x, shape, rng):
    """The least of some of 0, z₁, …, z_d: a hinge, or several that meet.

    It is linear nearly everywhere, so most constraints hold with equality, and any error shows.
    A linear term keeps its size in step with its slope, even if the hinge is at the sample's edge.
    """
    z = np.pad(stretched(x, shape, rng), ((0, 0), (1, 0)))
    some = z[:, rng.permutation(z.shape[1])[: rng.integers(2, z.shape[1] + 1)]]
    return some.min(axis=1) - some.mean(axis=1)


def sum_of_minima(x, shape, rng):
    return sum(minimum(x, shape, rng) for _ in range(5)) + x @ rng.normal(size=x.shape[1])


def worst_violation(problems, shape):
    """The most by which members of a shape miss any constraint, relative to their size."""
    rng, worst = np.random.default_rng(0), 0.0
    for poles, constraints in problems:
        members = [quadratic, logistic, sum_of_minima] * 5 + [minimum] * 60
        values = np.column_stack([member(poles, shape, rng) for member in members])
        sizes = np.outer(abs(constraints).sum(axis=1), abs(values).max(axis=0)) + 1e-300
        worst = max(worst, np.max(-(constraints @ values) / sizes, initial=0))
    return worst


@pytest.fixture
def rounds_of(monkeypatch, set_limits):
    """Fits a sample. Returns each round's (poles, constraints), and how many of each kind arose."""
    set_limits(RELAXATION_POLES={2: 2500, 3: 800}, DESCENT_POLES={3: 100}, GRID_OF_CUTS_ROWS=50)
    problems, made = [], collections.Counter()

    def watch(owner, name, note):
        original = getattr(owner, name)

        def watched(*arguments, **options):
            result = original(*arguments, **options)
            note(arguments[0], result)
            return result

        monkeypatch.setattr(owner, name, watched)

    def note_round(own, result):
        problems.append((own._sample.frame.outward(own.poles), result[0].constraints))
        if own.cells.size:  # without cells, a round only fits
            made["cuts"] += own.cuts.size
            made["three poles"] += (np.count_nonzero(own.cuts.coefficients, axis=1) == 5).sum()
            made["hidden"] += own.hidden_point_constraints.size

    watch(Relaxation, "_solved", note_round)
    watch(Relaxation, "add_grid", lambda own, _: made.update(grid=own.cells.size))
    watch(Relaxation, "_past_twins", lambda _, found: made.update(twins=found.size))
    watch(relaxation, "_edge_concavity_constraints", lambda _, found: made.update(edges=found.size))

    def fit(X, shape, steps):
        mtp2core.fit(X * UNITS[: X.shape[1]] + 2, shape=shape, tol=1e-7, max_iter=steps)
        return problems, made

    return fit


def with_twins(X):
    return np.vstack([X, X + 1e-6 * np.random.default_rng(1).standard_normal(X.shape)])


@pytest.mark.parametrize(
    ("shape", "X", "steps", "kinds"),
    [
        ("mtp2", with_twins(gaussian(20, 2)), 150, {"cuts", "twins"}),
        ("llc", with_twins(gaussian(20, 2)), 200, {"cuts", "twins"}),
        ("logconcave", with_twins(gaussian(20, 2)), 200, {"twins"}),
        ("mtp2", gaussian(20, 2, -0.6), 100, {"grid"}),
        ("mtp2", gaussian(200, 2, -0.5), 200, {"cuts", "grid"}),
        ("llc", gaussian(100, 2, -0.5), 130, {"cuts", "grid"}),
        ("mtp2", with_twins(gaussian(12, 3)), 250, {"cuts", "three poles", "twins"}),
        ("llc", with_twins(gaussian(12, 3)), 250, {"cuts", "twins"}),
        ("logconcave", gaussian(300, 3), 300, set()),
    ],
)
def test_members_of_the_class_meet_every_constraint(shape, X, steps, kinds, rounds_of):
    problems, made = rounds_of(X, shape, steps)
    assert {kind for kind, count in made.items() if count} >= kinds | {"edges", "hidden"}
    assert worst_violation(problems, shape) < ROUNDING
    if wider := {"llc": "mtp2", "mtp2": "logconcave"}.get(shape):
        assert worst_violation(problems, wider) > 0.01  # so the members do probe the cuts


def corners_drawn_apart(us, vs, diagonal):
    """The same parallelograms, 1% wider. The cuts are still 0 on every linear function."""
    which, slides, lows, highs = meets_and_joins(us, vs, diagonal)
    return which, slides, lows + (lows - highs) / 200, highs + (highs - lows) / 200


def slid_along_the_frame(us, vs, diagonal):
    return meets_and_joins(us, vs, np.ones(len(diagonal)))


def reversed_cuts(own, added):
    own.cuts = own.cuts.joined(own.cuts, added._replace(coefficients=-added.coefficients))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("shape", "owner", "name", "mistake"),
    [
        ("mtp2", cuts, "meets_and_joins", corners_drawn_apart),
        ("llc", cuts, "meets_and_joins", corners_drawn_apart),
        ("llc", cuts, "meets_and_joins", slid_along_the_frame),
        ("mtp2", Relaxation, "add_cuts", reversed_cuts),
    ],
)
def test_a_wrong_cut_is_caught(shape, owner, name, mistake, d, rounds_of, monkeypatch):
    monkeypatch.setattr(owner, name, mistake)
    problems, _ = rounds_of(gaussian(12, d, 0.7), shape, 150)
    assert worst_violation(problems, shape) > 1e5 * ROUNDING
