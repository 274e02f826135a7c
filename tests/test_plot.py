import io
import sys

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


def test_pairs_in_one_axes_or_in_a_grid():
    density = on_lattice([[0, 2, 1], [3, 0, 0], [4, 4, 3]], bowl, names=tuple("abc"))
    for ax in (Figure().add_subplot(), Figure().subplots(3, 3)):
        axes = density.plot(ax)
        assert [panel.get_xlabel() for panel in axes[2]] == ["a", "b", "c"]
        assert axes[2, 0].get_ylabel() == "c"


def test_a_file_is_written(tmp_path):
    plot.save_plot(tilted_box([0.0, 0.0]).smoothed(), tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_refusals(monkeypatch):
    with pytest.raises(ValueError, match="'pairs'"):
        scattered(3).plot(kind="tent")
    with pytest.raises(TypeError, match="data="):
        scattered(2).plot(np.zeros((5, 2)))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"mtp2core\[plot\]"):
        scattered(2).plot()
