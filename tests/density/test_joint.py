"""The joint cdf, the Rosenblatt transform, conditional means and entropy."""

import numpy as np
import pytest
from made_densities import bowl, flat_simplex, on_lattice, scattered, tent_over, tilted_box, wrap
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import mtp2core
from mtp2core._density.box_tree import BoxTree
from mtp2core._mesh.simplex_tent import SimplexTent


def tilted_cube(rates):
    """Independent truncated exponentials on a lattice's one cube, and their laws."""
    d = len(rates)
    cube = on_lattice(np.vstack([np.zeros(d), np.eye(d), np.ones(d)]), lambda u: -u @ rates)
    return cube, stats.truncexpon(rates, -1, 0.5 / rates)


def independent(kind, rates):
    rates = np.array(rates)
    if kind == "lattice":
        return tilted_cube(rates)
    return tilted_box(rates), stats.truncexpon(rates, scale=1 / rates)


@pytest.mark.parametrize("kind", ["simplices", "lattice"])
@pytest.mark.parametrize("rates", [[2.0], [0.5, 3.0], [3e6, 1.0], [1.0, 40, 2], [1.0, 2, 3, 0.1]])
def test_independent_axes_in_closed_form(kind, rates):
    density, laws = independent(kind, rates)
    uniforms = np.random.default_rng(0).random((50, len(rates)))
    rows = laws.ppf(uniforms)
    assert_allclose(density.cdf(rows), uniforms.prod(axis=1), atol=1e-8)
    assert_allclose(density.sf(rows), (1 - uniforms).prod(axis=1), atol=1e-8)
    assert_allclose(density.rosenblatt(rows), uniforms, atol=1e-8)
    assert_allclose((density.inverse_rosenblatt(uniforms) - rows) / laws.std(), 0, atol=1e-6)
    masses = -np.expm1(-laws.args[0])
    entropies = -laws.logpdf(laws.ppf(0)) + 1 - rates * (1 - masses) / masses
    assert_allclose(density.entropy(), entropies.sum(), atol=1e-8)
    for axis in range(len(rates)) if len(rates) > 1 else ():
        means = density.conditional_mean(axis, np.delete(rows, axis, axis=1))
        assert_allclose(means, density.mean()[axis], rtol=1e-8)


def test_a_cube_in_seven_dimensions():
    cube, laws = tilted_cube(np.linspace(0.5, 4, 7))
    uniforms = np.random.default_rng(0).random((20, 7)) ** 0.2
    rows = laws.ppf(uniforms)
    assert_allclose(cube.rosenblatt(rows), uniforms)
    assert_allclose(cube.inverse_rosenblatt(uniforms), rows)
    assert_allclose(cube.entropy(), laws.entropy().sum())
    assert_allclose(cube.conditional_mean(6, rows[:, :6]), laws.mean()[6])
    pair = cube.marginal([5, 1])
    assert_allclose(pair.cdf(rows[:, [5, 1]]), uniforms[:, 5] * uniforms[:, 1])
    assert_allclose(pair.conditional_mean(0, rows[:, 1]), laws.mean()[5])


@pytest.mark.parametrize("d", [2, 3, 5])
def test_a_flat_simplex_in_closed_form(d):
    density = flat_simplex(d)
    rows = density.sample(40, 0)
    left = 1 - rows.cumsum(axis=1)
    expected = stats.beta(1, np.arange(d, 0, -1)).cdf(rows / (left + rows))
    assert_allclose(density.rosenblatt(rows), expected, rtol=1e-10)
    assert_allclose(density.inverse_rosenblatt(expected), rows, atol=1e-9)
    assert_allclose(density.conditional_mean(-1, rows[:, :-1]), left[:, -2] / 2)
    assert_allclose(density.sf(rows / 3), (1 - rows.sum(axis=1) / 3) ** d, atol=0.004 * (d > 4))
    assert_allclose(density.marginal(0).entropy(), stats.beta(1, d).entropy(), atol=1e-6)


def loose_slivers():
    """Triangles that do not meet edge to edge, with slivers and a pole 10⁷ nats deep."""
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5], [0.5, -1e-9], [2, 0.3], [0.25, 0.25]]
    heights = [0, -1, -3, -2, -1.5, -0.5, -1e7, -0.75]
    triangles = [[0, 2, 3], [0, 1, 4], [4, 1, 2], [0, 5, 1], [1, 6, 2], [0, 7, 4]]
    return wrap(SimplexTent.normalised(np.array(points), np.array(heights), np.array(triangles)))


TENTS = {
    "plane": lambda: scattered(2, 2000),
    "slivers": loose_slivers,
    "space": lambda: scattered(3),
    "four": lambda: scattered(4, 12),
    "lattice": lambda: on_lattice([[0, 2, 1], [3, 0, 0], [4, 4, 3]], bowl),
    "chains": lambda: on_lattice(np.vstack([np.tri(7, 6, -1), [2, 1, 2, 0, 1, 1]]), bowl),
    "marginal": lambda: scattered(3).marginal([2, 0]),
    "conditional": lambda: scattered(3).conditional({1: 0.2}),
}


@pytest.fixture(scope="module", params=TENTS)
def density(request):
    return TENTS[request.param]()


def test_cdf_against_draws(density):
    draws = density.sample(100_000, 1)
    rows = draws[:12] + density.std() / 2
    assert_allclose(density.cdf(rows), (draws <= rows[:, None]).all(2).mean(1), atol=0.007)
    rows[:, 1:] = np.inf
    assert_allclose(density.cdf(rows), density.marginal(0).cdf(rows[:, 0]), atol=0.004)


def test_draws_become_independent_uniforms(density):
    uniforms = density.rosenblatt(density.sample(500, 0))
    assert stats.kstest(uniforms, "uniform").pvalue.min() > 1e-3
    assert_allclose(np.corrcoef(uniforms.T), np.eye(density.d), atol=0.17)


def test_the_inverse_transform_is_undone(density):
    uniforms = np.random.default_rng(0).random((100, density.d))
    uniforms[:20, -1] = np.append(np.logspace(-12, -3, 10), 1 - np.logspace(-12, -3, 10))
    rows = density.inverse_rosenblatt(uniforms)
    assert_allclose(density.rosenblatt(rows), uniforms, atol=1e-9)
    assert np.isfinite(density.logpdf(rows)).all()


def test_the_corners_of_the_unit_cube_reach_the_ends_of_the_support(density):
    d = density.d
    uniforms = np.vstack([np.zeros(d), np.ones(d), np.arange(d) % 2, np.full((2, d), 0.5)])
    uniforms[-2:, -1] = [0, 1]
    rows = density.inverse_rosenblatt(uniforms)
    if density.d == len(density._section.free):  # a marginal's density falls to 0 at its edge
        assert np.isfinite(density.logpdf(rows)).all()
    assert_allclose(rows[:2, 0], density.marginal(0).ppf([0, 1]), atol=1e-6)
    line = density.conditional(dict(enumerate(rows[-1, :-1])))
    assert_allclose(rows[-2:, -1], line.ppf([0, 1]), atol=1e-6)


def test_quasi_random_points_give_the_moments():
    density = scattered(2, 300)
    rows = density.inverse_rosenblatt(stats.qmc.Sobol(2, seed=0).random(1 << 14))
    assert_allclose(rows.mean(axis=0), density.mean(), atol=5e-4)  # plain draws are within 1e-2
    assert_allclose(np.cov(rows.T), density.cov(), atol=3e-3)


def test_numbers_that_are_no_probabilities(density):
    uniforms = np.full((4, density.d), 0.5)
    uniforms[0, 0], uniforms[1:, 1] = 1.5, [-0.1, np.nan, np.inf]
    rows = density.inverse_rosenblatt(uniforms)
    assert np.isnan(rows[0]).all() and np.isnan(rows[:, 1:]).all()
    assert_allclose(rows[1:, 0], density.marginal(0).median())
    assert density.inverse_rosenblatt([]).shape == (0, density.d)
    assert density.inverse_rosenblatt(np.full((1, 2, density.d), 0.5)).shape == (1, 2, density.d)


def test_many_conditionals_agree_with_each_one(density):
    rows = density.sample(3, 0)
    each = [density.conditional(dict(enumerate(row[:-1]))) for row in rows]
    means = [line.mean()[0] for line in each]
    assert_allclose(density.conditional_mean(-1, rows[:, :-1]), means, atol=1e-9)
    grids = [np.linspace(line.ppf(0), row[-1], 2001) for line, row in zip(each, rows, strict=True)]
    areas = [
        integrate.trapezoid(line.pdf(grid), grid) for line, grid in zip(each, grids, strict=True)
    ]
    assert_allclose(density.rosenblatt(rows)[:, -1], areas, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in TENTS if name != "marginal"])
def test_entropy_against_draws(name):
    density = TENTS[name]()
    for each in (density, density.marginal(0)):
        logs = each.logpdf(each.sample(3000, 0))
        assert abs(each.entropy() + logs.mean()) < 4 * stats.sem(logs)


def test_the_plane_is_exact():
    """The four quadrants at any point hold all the mass, and the slope of the cdf is known."""
    density = scattered(2, 300)
    rows = np.vstack([density.sample(200, 0), density.points[:50]])
    margins = [density.marginal(axis).cdf(rows[:, axis]) for axis in range(2)]
    assert_allclose(sum(margins) - density.cdf(rows) + density.sf(rows), 1, rtol=1e-13)
    step = [1e-6, 0]
    slopes = (density.cdf(rows + step) - density.cdf(rows - step))[:200] / 2e-6
    expected = density.marginal(0).pdf(rows[:200, 0]) * density.rosenblatt(rows[:200])[:, 1]
    assert_allclose(slopes, expected, atol=1e-8)


def test_a_section_millions_of_nats_deep():
    box = tilted_box([5e6, 2.0])
    law = stats.truncexpon(2, scale=0.5)
    assert_allclose(box.conditional_mean(1, [0.5, 1]), law.mean(), rtol=1e-8)
    assert_allclose(box.rosenblatt([0.7, 0.3]), [1, law.cdf(0.3)], rtol=1e-8)
    assert_allclose(box.inverse_rosenblatt([1, law.cdf(0.3)]), [1, 0.3], rtol=1e-8)


def test_rows_outside_or_missing():
    box, inf, nan = tilted_box([0.0, 0.0]), np.inf, np.nan
    rows = [[0.5, inf], [0.5, -3], [2, 0.5], [-inf, 0.5], [1e308, 1e308], [0.5, nan], [nan, 0.5]]
    assert_allclose(box.cdf(rows), [0.5, 0, 0.5, 0, 1, nan, nan])
    expected = [[0.5, 1], [0.5, 0], [1, nan], [0, nan], [1, nan], [0.5, nan], [nan, nan]]
    assert_allclose(box.rosenblatt(rows), expected)
    assert_allclose(box.conditional_mean(1, [0, 1, 2, -inf, nan]), [0.5, 0.5, nan, nan, nan])


def test_shapes_and_far_rows(density):
    d = density.d
    assert density.cdf([]).shape == density.conditional_mean(0, []).shape == (0,)
    assert density.rosenblatt([]).shape == (0, d)
    assert density.rosenblatt(np.zeros((2, 3, d))).shape == (2, 3, d)
    assert density.cdf(np.zeros(d)).shape == ()
    assert np.isnan(density.conditional_mean(0, np.full((2, d - 1), [[1e308], [-np.inf]]))).all()
    assert np.isnan(density.rosenblatt(np.full((2, d), [[1e308], [-np.inf]]))[:, 1:]).all()


def test_a_result_does_not_depend_on_its_company():
    density = scattered(2, 2000)
    rows = density.sample(5000, 0)
    assert_array_equal(density.cdf(rows, n_threads=2)[::500], density.cdf(rows[::500]))
    assert_array_equal(density.rosenblatt(rows, n_threads=2)[7], density.rosenblatt(rows[7]))


def test_a_frame_may_hold_the_predicted_column():
    density = scattered(2, names=("a", "b"))
    frame = pytest.importorskip("pandas").DataFrame({"b": [0.1, 0.3], "a": [9.0, 9.0]})
    assert_array_equal(
        density.conditional_mean("a", frame), density.conditional_mean(0, [0.1, 0.3])
    )


def test_too_many_axes_for_the_joint_cdf():
    tree = BoxTree(np.zeros((1, 66)), 65, np.zeros((1, 1), np.int32), np.ones(1), np.ones(1))
    with pytest.raises(mtp2core.TooLargeError, match="64 axes"):
        tree.integrate(np.zeros((1, 65)), 0, 1)


def test_units_do_not_matter():
    plain, scale = scattered(2), np.array([1e-150, 1e140])
    scaled, rows = tent_over(plain.points * scale, plain.heights), plain.sample(20, 0)
    assert_allclose(scaled.cdf(rows * scale), plain.cdf(rows))
    assert_allclose(scaled.rosenblatt(rows * scale), plain.rosenblatt(rows))
    assert_allclose(scaled.inverse_rosenblatt(plain.rosenblatt(rows)), rows * scale)
    assert_allclose(scaled.entropy(), plain.entropy() + np.log(scale).sum())


@pytest.mark.parametrize("shape", ["mtp2", "llc", "logconcave"])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_every_observed_row_has_a_conditional(shape, offset):
    X = np.random.default_rng(0).gamma(2, size=(12, 2)).round(1) @ [[1, 0.5], [0, 1]] + offset
    density = mtp2core.fit(X, shape=shape)
    X = X[density.pdf(X) > 0]
    for x, y in X:
        low, high = density.conditional({0: x}).ppf([0, 1])
        assert low - 1e-5 <= y <= high + 1e-5
        assert low - 1e-5 <= density.conditional_mean(1, x) <= high + 1e-5
    assert np.isfinite(density.rosenblatt(X)).all()


def test_the_conditional_at_a_corner_is_the_limit_from_inside():
    point = flat_simplex(2).conditional({0: 1})
    assert_allclose([point.mean()[0], point.std()[0], *point.sample(3, 0)[:, 0]], 0, atol=1e-7)
    assert_allclose(point.pdf(point.median()) * np.ptp(point.ppf([0, 1])), 1, rtol=1e-6)
    wedge = tent_over([[0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 1, 0]], [0] * 6)
    assert_allclose(wedge.conditional({0: 1}).var(), [1 / 12, 0], atol=1e-7)
    assert_allclose(tilted_box([1.0, 1.0]).conditional({0: 1}).ppf([0, 1]), [0, 1], atol=0)


@pytest.mark.parametrize("d", [2, 3, 7])
def test_the_conditional_mean_at_a_corner_is_the_limit_from_inside(d):
    """On the simplex 0 ≥ x₁ ≥ x₂ ≥ … ≥ −1, an axis is uniform between its neighbours."""
    ordered = on_lattice(2 * np.tri(d + 1, d, -1), lambda points: np.zeros(len(points)))
    given = np.outer([-1, -1 - 1e-6], np.ones(d - 1))
    assert_allclose(ordered.conditional_mean(-1, given), [-1, np.nan], atol=1e-7)
    assert_allclose(ordered.conditional_mean(0, np.zeros(d - 1)), 0, atol=1e-7)
    assert_allclose(flat_simplex(d).conditional_mean(-1, np.eye(d - 1)), 0, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda f: f.conditional_mean(0, np.zeros((4, 3))), ValueError, r"\(m, 2\)"),
        (lambda f: f.conditional_mean([0, 1], [0]), TypeError, "position"),
        (lambda f: f.marginal(0).conditional_mean(0, []), ValueError, "mean"),
        (lambda f: f.marginal([0, 1]).entropy(), ValueError, "one dimension"),
        (lambda f: f.cdf([0, 0]), ValueError, r"\(m, 3\)"),
        (lambda f: f.rosenblatt([0, 0, 0], n_threads=0), ValueError, "n_threads"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call(flat_simplex(3))


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_inverse_transform_of_a_conditional_at_a_corner(offset):
    point = tent_over(np.eye(4, 3) + offset, np.zeros(4)).conditional({0: 1 + offset})
    rows = point.inverse_rosenblatt([[0.3, 0.6], [0, 1], [1, 0]])
    assert_allclose(rows - offset, 0, atol=1e-7 + 1e-13 * offset)
