import io
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tent_over, tilted_box
from numpy.testing import assert_allclose

from mtp2core import plot

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(plot, "DRAWS", 20_000)


def test_the_shaded_regions_hold_their_masses():
    density, ax = scattered(2), Figure().add_subplot()
    draws = density.sample(20_000, 0)
    assert density.plot(ax, data=draws) is ax
    held = [patch.get_path().contains_points(draws).mean() for patch in ax.patches]
    assert_allclose(held, [*plot.MASSES, 1], atol=0.012)
    assert len(ax.collections[0].get_offsets()) == plot.MAX_MARKS


def test_the_curve_is_the_density():
    line = scattered(1)
    x, y = line.plot(Figure().add_subplot()).lines[0].get_data()
    assert_allclose(y[1:-1], line.pdf(x[1:-1]))


def test_only_true_creases_are_drawn():
    points = [[0, 0], [0, 1], [1, 0], [1, 1], [2, 0], [2, 1]]
    ax = tent_over(points, [0, 0, 1, 1, 0, 0]).plot(Figure().add_subplot(), kind="tent")
    [crease] = ax.collections[1].get_segments()
    assert sorted(crease.tolist()) == [[1, 0], [1, 1]]


@pytest.mark.parametrize(("d", "kind"), [(1, None), (1, "tent"), (2, None), (2, "tent")])
def test_names_stay_text(d, kind):
    """These names are not valid mathtext, so drawing them as such would raise."""
    names = (r"$\nosuch$ a", "b_$^$")[:d]
    ax = Figure(dpi=30).add_subplot(projection="3d" if (d, kind) == (2, "tent") else None)
    scattered(d, names=names).plot(ax, data=np.zeros((1, d)), kind=kind)
    ax.figure.savefig(io.BytesIO())
    assert ax.get_xlabel() == names[0]


def texts_in_svg(figure):
    picture = io.BytesIO()
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    return [node.text for node in ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("kind", ["contour", "pairs"])
def test_control_characters_are_spelled_out_in_an_svg(kind):
    figure = Figure()
    scattered(2, names=("a\x1b", "b\0")).plot(figure.add_subplot(), kind=kind, label="c\a\nd")
    assert {r"a\x1b", r"b\x00", r"c\x07", "d"} <= set(texts_in_svg(figure))


def test_a_label_is_a_formula_only_if_it_can_be_set():
    ax = Figure().add_subplot()
    for label in (r"$\x$", r"$\hat f$", "$5 & 10% of $_"):
        scattered(1).plot(ax, label=label)
    ax.legend()  # as a caller may, to move it
    texts = texts_in_svg(ax.figure)
    assert r"$\x$" in texts and "$5 & 10% of $_" in texts
    assert r"$\hat f$" not in texts and ax.get_legend().get_texts()[1].get_text() == r"$\hat f$"


def tilted_triangle(names):
    """One density, with its columns in the order of `names`."""
    columns = {"a": [0, 1, 0, 0.2], "b": [10, 10, 14, 11]}
    points = np.transpose([columns[name] for name in names])
    return tent_over(points, [0, -1, -2, 1], names=tuple(names))


@pytest.mark.parametrize("smooth", [False, True])
def test_an_overlay_is_matched_to_the_axes_by_name(smooth):
    ax = tilted_triangle("ab").plot(Figure().add_subplot())
    swapped = tilted_triangle("ba")
    (swapped.smoothed() if smooth else swapped).plot(ax, data=[[11, 0.5]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert ax.collections[-1].get_offsets().tolist() == [[0.5, 11]]
    assert ax.get_xlim()[1] < 5 < ax.get_ylim()[0]


@pytest.mark.parametrize("projection", [None, "3d"])
def test_swapped_columns_give_the_same_tent(projection):
    pictures = []
    for names, data in (("ab", [[0.1, 11]]), ("ba", [[11, 0.1]])):
        ax = Figure(dpi=40).add_subplot(projection=projection)
        tilted_triangle("ab").plot(ax, kind="tent")
        tilted_triangle(names).plot(ax, kind="tent", data=data)
        pixels = io.BytesIO()
        ax.figure.savefig(pixels, format="raw")
        pictures.append(np.frombuffer(pixels.getvalue(), np.uint8).astype(int))
    assert np.abs(pictures[0] - pictures[1]).mean() < 0.5  # of 255; edges are drawn in any order


def test_swapped_columns_go_to_their_panels():
    axes = tilted_triangle("ab").plot(Figure().add_subplot(), kind="pairs")
    tilted_triangle("ba").plot(axes, kind="pairs", data=[[11, 0.5]])
    assert [panel.get_xlabel() for panel in axes[1]] == ["a", "b"]
    assert axes[1, 0].collections[-1].get_offsets().tolist() == [[0.5, 11]]
    assert axes[1, 0].get_xlim()[1] < 5 < axes[1, 0].get_ylim()[0]
    for panel in axes.diagonal():
        assert_allclose(panel.lines[0].get_xydata(), panel.lines[1].get_xydata(), atol=1e-9)


def test_an_axis_is_labelled_with_all_that_it_shows():
    ax = Figure().add_subplot()
    for names in (None, ("a", "b"), None, ("b", "c")):
        scattered(2, names=names).plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a, c", "b")
    ax.set_xlabel("my own")
    assert scattered(2, names=("b", "a")).plot(ax).get_xlabel() == "my own"


def test_pairs_in_one_axes_or_in_a_grid():
    density = on_lattice([[0, 2, 1], [3, 0, 0], [4, 4, 3]], bowl, names=tuple("abc"))
    for ax in (Figure().add_subplot(), Figure().subplots(3, 3)):
        axes = density.plot(ax)
        assert [panel.get_xlabel() for panel in axes[2]] == ["a", "b", "c"]
        assert axes[2, 0].get_ylabel() == "c"


@pytest.mark.parametrize(("d", "kind"), [(1, "curve"), (1, "tent"), (2, "contour"), (2, "pairs")])
def test_overlays_have_their_own_colours_and_one_legend(d, kind):
    ax = Figure().add_subplot()
    for label, color in (("a", None), ("b", None), ("c", "lime")):
        drawn = plot.plot(scattered(d), ax, kind=kind, label=label, color=color)
    ax = drawn
    legend = (ax[0, -1] if kind == "pairs" else ax).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b", "c"]
    colors = [tuple(line.get_color()) for line in legend.get_lines()]
    assert len(set(colors)) == 3 and colors[2] == (0, 1, 0)
    if kind == "contour":  # only the first is shaded, so it hides nothing
        assert sum(patch.get_fill() for patch in ax.patches) == len(plot.MASSES)
        assert tuple(ax.patches[-2].get_edgecolor()) == (0, 1, 0, 1)
    else:
        lines = (ax[0, 0] if kind == "pairs" else ax).lines
        assert [tuple(line.get_color()) for line in lines if len(line.get_xdata())] == colors


def test_a_taller_curve_stays_in_view():
    ax = tent_over([[0], [10]], [0, 0]).plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    tent_over([[0], [1]], [0, 0]).plot(ax)
    bottom, top = ax.get_ylim()
    assert bottom == 0 and top >= 1


@pytest.mark.parametrize("flat", [False, True])
def test_the_key_gives_the_mass_inside_each_shade(flat):
    density = tilted_box([0.0, 0.0]) if flat else scattered(2)
    draws = density.sample(20_000, 0)
    ax = plot.plot(density, Figure().add_subplot(), color="green")
    ax.figure.draw_without_rendering()
    _, bar = ax.figure.axes
    masses = [float(text.get_text().rstrip("%")) / 100 for text in bar.get_yticklabels()]
    key = dict(zip(map(tuple, bar.collections[-1].get_facecolor()), masses, strict=True))
    for patch in ax.patches[:-1]:
        held = patch.get_path().contains_points(draws).mean()
        assert held == pytest.approx(key[patch.get_facecolor()], abs=0.012)
    assert len(plot.plot(density, Figure().add_subplot(), key=False).figure.axes) == 1


def test_a_file_is_written(tmp_path):
    plot.save_plot(tilted_box([0.0, 0.0]).smoothed(), tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_refusals(monkeypatch):
    with pytest.raises(ValueError, match="'pairs'"):
        scattered(3).plot(kind="tent")
    with pytest.raises(ValueError, match="color must be"):
        plot.plot(scattered(2), color="bleu")
    with pytest.raises(TypeError, match="data="):
        scattered(2).plot(np.zeros((5, 2)))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"mtp2core\[plot\]"):
        scattered(2).plot()


def is_painted(ax, points):
    """Whether the rendered picture is other than white at each point."""
    canvas = pytest.importorskip("matplotlib.backends.backend_agg").FigureCanvasAgg(ax.figure)
    canvas.draw()
    columns, rows = ax.transData.transform(points).astype(int).T
    return (np.asarray(canvas.buffer_rgba())[-1 - rows, columns, :3] < 250).any(axis=1).tolist()


@pytest.mark.parametrize("kind", ["contour", "tent"])
@pytest.mark.parametrize("scale", ["log", "symlog"])
@pytest.mark.parametrize("set_first", [False, True])
def test_edges_follow_the_scale_of_the_axes(kind, scale, set_first):
    """Each point is on the other side of the edge that joins the corners straight on the screen."""
    density = tent_over([[1, 100], [100, 1], [100, 100], [1000, 1000]], [0, 0, 1, -2])
    points = [[20, 20], [30, 350], [220, 60]]
    ax = Figure(dpi=50).add_subplot()
    if set_first:
        ax.set(xscale=scale, yscale=scale)
    density.plot(ax, kind=kind).set(xscale=scale, yscale=scale)
    assert is_painted(ax, points) == (density.pdf(points) > 0).tolist() == [False, False, False]
    assert is_painted(ax, [[20, 100], [100, 20]]) == [True, True]


def test_a_line_tent_follows_the_scale_of_its_axis():
    line = tent_over([[1], [1000]], [0, -3])
    ax = line.plot(Figure(dpi=50).add_subplot(), kind="tent")
    ax.set_xscale("log")
    points = [[30, line.logpdf(30)], [10**1.5, line.heights.mean()]]
    assert is_painted(ax, points) == [True, False]


@pytest.mark.parametrize(
    ("d", "kind", "projection"),
    [
        (1, "curve", None),
        (1, "tent", None),
        (2, "contour", None),
        (2, "pairs", None),
        (2, "tent", None),
        (2, "tent", "3d"),
    ],
)
def test_a_far_pole_without_mass_sets_no_limit(d, kind, projection):
    near = scattered(d)
    points = np.vstack([near.points, np.full(d, 1e4)])
    density = tent_over(points, [*near.heights, -1e6])
    ax = density.plot(Figure().add_subplot(projection=projection), kind=kind, data=points)
    ax = ax[1, 0] if kind == "pairs" else ax
    limits = [ax.get_xlim(), ax.get_ylim(), *([ax.get_zlim()] if projection else [])]
    assert np.abs(limits).max() < 30
    low, high = density.marginal(0).ppf([0.01, 0.99])
    assert limits[0][0] < low and high < limits[0][1]


def test_a_curve_falls_at_a_cliff():
    x, y = (
        tent_over([[0], [1], [1e4]], [0, 0, -1e16]).plot(Figure().add_subplot()).lines[0].get_data()
    )
    assert_allclose(np.interp([0.999, 1.001], x, y), [1, 0], atol=1e-9)


def test_labels_that_look_like_positions_raise_no_warning(recwarn):
    scattered(2, names=("1", "2")).plot(Figure().add_subplot(), kind="pairs")
    assert not recwarn
