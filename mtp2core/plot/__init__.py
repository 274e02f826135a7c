"""Pictures of a density. They need matplotlib, from the extra ``plot``."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._utils.arguments import Names, query_rows
from .._utils.checks import one_of
from .._utils.errors import TooLargeError, ignoring_underflow
from .._utils.extras import require
from .._utils.typing import Floats
from . import _outlines
from ._labels import aligned, axis_titles, label_axes, label_pairs
from ._legend import MASSES, Style, add_entry, add_key, checked_color, names_shown, next_style
from ._view import BULK_DRAWS, View

__all__ = ["plot", "save_plot"]

MAX_MARKS = 2000  # data points drawn; more would only hide the fit
MAX_PAIRS_DIMENSION = 12  # beyond it the panels are too small to read
DRAWS, BINS = 400_000, 72  # of the histogram that stands in for a density that is not a tent
PLATEAU_RIPPLE = 1e-3  # nats; what a solver leaves on a plateau, which should get one shade
TAIL_MASSES = (1e-3, 1e-5, 1e-7)  # beyond the points at which a curve's spacing changes
TENT_DEPTH = 5.0  # nats below the lowest of some draws, at which a far-reaching tent is cut off
HISTOGRAM_SMOOTHING = 0.17  # standard deviations, along the histogram's narrowest direction


@runtime_checkable
class Drawable(Protocol):
    """What every picture needs of a density. Any other member only improves the picture."""

    d: int
    names: Names

    def pdf(self, Z: ArrayLike) -> Floats: ...
    def sample(self, size: int, rng: Any = None) -> Floats: ...
    def mean(self) -> Floats: ...
    def std(self) -> Floats: ...


@ignoring_underflow
def plot(
    density: Drawable,
    ax: Any = None,
    *,
    data: ArrayLike | None = None,
    kind: str | None = None,
    color: Any = None,
    label: str | None = None,
    key: bool = True,
) -> Any:
    """Draw a fit, or a marginal, conditional or smoothed density.

    Parameters
    ----------
    density
        What to draw.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure. For ``"pairs"``, a (d, d) array of axes or one to
        divide. For ``"tent"``, 3-D axes give a surface and plain ones the view from above.
    data : array_like or data frame, shape (n, d), optional
        Points to mark. Of more than 2,000, a fixed random choice is drawn.
    kind : {"curve", "contour", "pairs", "tent"}, optional
        By default the density's curve in d = 1, its highest-density regions in d = 2, and pairs of
        marginals beyond. ``"tent"`` is a fit's log-density with its creases, in d ≤ 2.
    color : matplotlib color, optional
        By default each density on the same axes takes the next colour, starting with blue.
    label : str, optional
        The density's entry in a legend, which is drawn. Valid mathtext is set as a formula.
    key : bool
        Whether shaded regions get a bar that gives their masses.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        The axes, or a (d, d) array of them for ``"pairs"``.

    See Also
    --------
    save_plot : Write the picture to a file.

    Notes
    -----
    The contours enclose the smallest regions that hold 10, 25, 50, 75, 90 and 99% of the mass.
    Those of the first density on the axes are shaded, and later ones are drawn over them as lines.
    A later density's columns are matched to the axes by name.

    The limits leave out any part of the support, and any data, that lie far from all the mass.

    Examples
    --------
    >>> import mtp2core
    >>> X = [[0, 0], [1, 0], [1, 1], [3, 2]]
    >>> ax = mtp2core.fit(X).plot(data=X, label="MTP2")
    """
    kind = _kind(density, kind)
    marks = _marks(density, data)
    color = None if color is None else checked_color(color)
    if ax is None:
        ax = _new_axes(require("matplotlib.pyplot", "plot").figure, density.d, kind)
    elif not hasattr(ax, "figure") and not (kind == "pairs" and np.shape(ax) == (density.d,) * 2):
        grid = f" or a {density.d} × {density.d} array of them" if kind == "pairs" else ""
        raise TypeError(f"ax must be matplotlib axes{grid}; pass points to mark as data=")

    if kind == "pairs":
        ax = _divide(ax, density.d) if hasattr(ax, "figure") else np.asarray(ax)
    keyed = ax[0, -1] if kind == "pairs" else ax  # pairs leave that corner free
    earlier = names_shown(keyed, density.d)
    columns, shown = aligned(density.names, earlier or [[]] * density.d)
    style = next_style(keyed, color, label, columns)
    marks = marks[:, columns]

    view = View.around(density.sample(BULK_DRAWS, rng=0)[:, columns], marks)

    if kind == "pairs":
        _pairs(density, ax, marks, style, view)
    elif ax.name == "3d" and kind == "tent" and density.d == 2:
        _tent_surface(density, ax, marks, style, view)
    else:
        with view.framing(ax):
            if kind == "tent":
                (_line_tent if density.d == 1 else _tent_from_above)(
                    density, ax, marks, style, view
                )
            else:
                (_curve if kind == "curve" else _contour)(density, ax, marks, style)

    if shown != earlier:  # or else the labels stay, and they may be the caller's own by now
        _label(ax, kind, axis_titles(shown))
    add_entry(keyed, style, label, shown)
    if key and kind in ("contour", "pairs") and style.layer == 0:
        add_key(keyed, style)
    return ax


@ignoring_underflow
def save_plot(
    density: Drawable,
    path: str | os.PathLike[str],
    *,
    data: ArrayLike | None = None,
    kind: str | None = None,
    color: Any = None,
    label: str | None = None,
    key: bool = True,
) -> None:
    """Write `plot`'s picture to a file, in the format of its suffix. No window is opened."""
    kind = _kind(density, kind)
    ax = _new_axes(require("matplotlib.figure", "plot").Figure, density.d, kind)
    plot(density, ax, data=data, kind=kind, color=color, label=label, key=key)
    np.ravel(ax)[0].figure.savefig(path, dpi=120)


def _kind(density: Drawable, kind: str | None) -> str:
    """The checked kind of picture, or the default for the density's dimension."""
    if not isinstance(density, Drawable):
        raise TypeError(f"density must be a fit or come from one, not {type(density).__name__}")
    if density.d > MAX_PAIRS_DIMENSION:
        raise TooLargeError(
            f"a picture holds at most {MAX_PAIRS_DIMENSION} axes, not {density.d}: "
            "plot marginal(axes) for some of them"
        )
    kinds = {1: ["curve"], 2: ["contour", "pairs"]}.get(density.d, ["pairs"])
    if density.d <= 2 and hasattr(density, "heights"):
        kinds.append("tent")
    return kinds[0] if kind is None else one_of(kind, f"kind, for this d = {density.d},", kinds)


def _marks(density: Drawable, data: ArrayLike | None) -> Floats:
    """The (k, d) data points to mark, with the density's columns: at most `MAX_MARKS`."""
    rows = query_rows([] if data is None else data, density.d, density.names, "data")[0]
    if len(rows) <= MAX_MARKS:
        return rows
    return rows[np.random.default_rng(0).choice(len(rows), MAX_MARKS, replace=False)]


def _new_axes(new_figure: Any, d: int, kind: str) -> Any:
    """The axes that a kind of picture needs, in a figure that `new_figure` makes."""
    size = (min(2.1 * d + 0.6, 16),) * 2 if kind == "pairs" else (5.6, 4.6)
    figure = new_figure(figsize=size, layout="constrained")
    if kind == "pairs":
        return figure.subplots(d, d)
    return figure.add_subplot(projection="3d" if kind == "tent" and d == 2 else None)


def _label(ax: Any, kind: str, titles: list[str]) -> None:
    """Label the axes of a picture with the titles of the columns that it shows."""
    if kind == "pairs":
        label_pairs(ax, titles)
    elif len(titles) == 1:
        label_axes(ax, titles[0], "density" if kind == "curve" else "log-density")
    else:
        label_axes(ax, *titles)


def _scatter(ax: Any, marks: Floats, style: Style) -> None:
    """Mark (k, 2) points, or (k, 3) on 3-D axes. The more there are, the smaller the marks."""
    if len(marks):
        size = float(np.clip(1000 / len(marks), 1, 16))
        rim = {"edgecolors": "white", "linewidths": size / 40}  # for the darkest shades
        ax.scatter(*marks.T, s=size, color=style.data_color, zorder=3, **rim)


def _rug(ax: Any, marks: Floats, style: Style) -> None:
    """Mark (k, 1) points by ticks along the bottom of the axes."""
    if len(marks):
        heights, across = np.full(len(marks), 0.03), ax.get_xaxis_transform()
        ax.plot(marks[:, 0], heights, "|", color=style.data_color, alpha=0.6, transform=across)


def _curve_grid(density: Any) -> Floats:
    """Sorted points that span a bounded law of one column, and are dense where its mass is."""
    low, high = density.ppf([0, 1])
    lower, upper = density.ppf(TAIL_MASSES), density.isf(TAIL_MASSES)
    start, stop = lower[0], upper[0]
    # Steps that grow outwards follow a cliff, however far the support reaches beyond it.
    steps = (stop - start) * np.geomspace(1e-5, 10, 13)
    parts = [np.linspace(start, stop, 160), lower[-1] - steps, upper[-1] + steps, [low, high]]
    parts += [np.linspace(tail[:-1], tail[1:], 10).ravel() for tail in (lower, upper)]
    if low > 0:  # for a logarithmic axis
        parts.append(np.geomspace(low, stop, 60))
    return np.unique(np.concatenate(parts).clip(low, high))


def _curve(density: Any, ax: Any, marks: Floats, style: Style) -> None:
    """The density of one column as a shaded curve."""
    if hasattr(density, "ppf") and np.isfinite(density.ppf([0, 1])).all():
        grid = _curve_grid(density)
        if hasattr(density, "points"):
            grid = np.union1d(grid, density.points)
        values, grid = np.pad(density.pdf(grid), 1), np.pad(grid, 1, "edge")
    else:
        grid = density.mean() + density.std() * np.linspace(-4.5, 4.5, 300)
        values = density.pdf(grid)
    ax.fill_between(grid, values, color=style.color, alpha=0.2, linewidth=0)
    (curve,) = ax.plot(grid, values, color=style.color)
    curve.sticky_edges.y.append(0)  # no margin below 0, yet room for a later, taller curve
    _rug(ax, marks, style)


def _line_tent(density: Any, ax: Any, marks: Floats, style: Style, view: View) -> None:
    """The log-density of one column, with a marker at each knot."""
    from ._artists import DataLine

    lifted = _lifted(density, style)[np.argsort(density.points[:, 0])]
    slopes = np.diff(lifted[:, 1]) / np.diff(lifted[:, 0]) * density.std()
    bent = np.pad(-np.diff(slopes) > _outlines.LEAST_BEND, 1, constant_values=True)
    floor = _floor(density, style, view)
    segments, kept = _outlines.segments_above(np.stack([lifted[:-1], lifted[1:]], axis=1), floor)
    knots = np.vstack([segments[:, 0], segments[-1, 1]])
    marked = (bent & (lifted[:, 1] >= floor))[kept[0] : kept[-1] + 2].tolist()
    line = DataLine(*knots.T, marker="o", markevery=marked, markersize=4)
    line.set(color=style.color)
    ax.add_line(line)
    _rug(ax, marks, style)


def _floor(density: Any, style: Style, view: View) -> float:
    """The height below which a tent is not drawn: -inf, unless it reaches out of view."""
    if view.holds(density.points[:, style.columns]):
        return -np.inf
    return float(density.logpdf(density.sample(BULK_DRAWS, rng=0)).min()) - TENT_DEPTH


def _contour(density: Any, ax: Any, marks: Floats, style: Style) -> None:
    """The highest-density regions in the plane: exact for a fit, and else from a histogram."""
    if hasattr(density, "heights"):
        _regions(density, ax, style)
        _support(ax, density.points[:, style.columns], style)
    else:
        _histogram(ax, density.sample(DRAWS, rng=0)[:, style.columns], style)
    _scatter(ax, marks, style)


def _lifted(density: Any, style: Style) -> Floats:
    """A fit's (N, d + 1) poles in the order of the picture's axes, each with its height last."""
    return np.column_stack([density.points[:, style.columns], density.heights])


def _regions(density: Any, ax: Any, style: Style) -> None:
    """The exact highest-density regions of a tent."""
    lifted = _lifted(density, style)
    levels = np.log(density.highest_density_level(MASSES))
    # Where a plateau makes several regions one, it is shaded for the largest of their masses.
    distinct = np.diff(levels, prepend=-np.inf) > PLATEAU_RIPPLE
    for level, shade in zip(levels[distinct], style.shades[distinct], strict=True):
        region = _outlines.region_above(lifted, density.simplices, level - PLATEAU_RIPPLE)
        if style.layer == 0:
            _polygon(ax, region, facecolor=shade, edgecolor="white", linewidth=0.5)
        else:
            _polygon(ax, region, fill=False, edgecolor=style.color, linewidth=1)


def _support(ax: Any, points: Floats, style: Style) -> None:
    """Outline the convex hull of (N, 2) poles."""
    corners = points[_outlines.outline(points)]
    dashes = "--" if style.layer else "-"  # among lines, it must not pass for a contour
    _polygon(ax, corners, fill=False, edgecolor=style.ink, linewidth=1, linestyle=dashes)


def _polygon(ax: Any, corners: Floats, **options: Any) -> None:
    """Draw the polygon with these (k, 2) corners, if there are any."""
    from ._artists import DataPolygon

    if len(corners):
        ax.add_patch(DataPolygon(corners, **options))


def _histogram(ax: Any, draws: Floats, style: Style) -> None:
    """The highest-density regions of (m, 2) draws."""
    from scipy.ndimage import gaussian_filter

    from ._artists import DataContours

    low, width = draws.min(axis=0), np.ptp(draws, axis=0)
    cells = np.minimum((draws - low) / width * BINS, BINS - 1).astype(int)
    counts = np.bincount(cells @ [1, BINS], minlength=BINS**2).reshape(BINS, BINS)
    narrowest = np.sqrt(abs(np.linalg.eigvalsh(np.cov(cells.T))[0]))
    counts = gaussian_filter(counts / len(draws), HISTOGRAM_SMOOTHING * narrowest)
    ranked = np.sort(counts, axis=None)[::-1]
    levels, distinct = np.unique(
        ranked[np.searchsorted(ranked.cumsum(), MASSES)], return_index=True
    )
    # Carry the outer bins to the edge of the draws, and drop to 0 there so that the lines close.
    steps = np.r_[-0.01, 0, np.arange(BINS) + 0.5, BINS, BINS + 0.01]
    centres = low + width * steps[:, None] / BINS
    counts = np.pad(np.pad(counts, 1, "edge"), 1)
    if style.layer == 0:
        shades = list(style.shades[distinct])
        DataContours(ax, *centres.T, counts, [*levels, 1], filled=True, colors=shades)
    else:
        DataContours(ax, *centres.T, counts, levels, colors=[tuple(style.color)], linewidths=1)


def _tent_parts(density: Any, style: Style, view: View) -> tuple[Floats, Any, Floats, Floats]:
    """A planar tent above its `_floor`.

    Returns its (N, 3) lifted points, its (T, 3) triangles, the (C, 2, 3) ends of its creases, and
    the (C,) widths to draw them with.
    """
    lifted, simplices = _lifted(density, style), density.simplices
    edges, bends = _outlines.creases(lifted, simplices, density.std()[style.columns])
    floor = _floor(density, style, view)
    creases, kept = _outlines.segments_above(lifted[edges], floor)
    widths = np.clip(np.sqrt(bends[kept]), 0.25, 1.2)
    return *_outlines.triangles_above(lifted, simplices, floor), creases, widths


def _tent_from_above(density: Any, ax: Any, marks: Floats, style: Style, view: View) -> None:
    """A planar log-density as shades, with its creases and the outline of its support."""
    from ._artists import DataLines, DataMesh

    lifted, simplices, creases, widths = _tent_parts(density, style, view)
    colormap = require("matplotlib.colors", "plot").LinearSegmentedColormap
    logpdf = partial(_logpdf_as_shown, density, style)
    mesh = DataMesh(lifted, simplices, logpdf, cmap=colormap.from_list("", style.shades))
    ax.add_collection(mesh, autolim=False)
    ax.add_collection(DataLines(list(creases[..., :2]), colors=[style.ink], linewidths=widths))
    _support(ax, density.points[:, style.columns], style)
    _scatter(ax, marks, style)


def _tent_surface(density: Any, ax: Any, marks: Floats, style: Style, view: View) -> None:
    """A planar log-density on 3-D axes.

    matplotlib has no depth buffer, so the creases and marks on the far side are left out.
    """
    lifted, simplices, creases, widths = _tent_parts(density, style, view)
    simplices = _outlines.anticlockwise(lifted[:, :2], simplices)  # for even lighting
    art = require("mpl_toolkits.mplot3d.art3d", "plot")
    ax.computed_zorder = False
    surface = ax.plot_trisurf(
        *lifted.T[:2],
        simplices,
        lifted[:, 2],
        color=style.shades[2],
        linewidth=0,
        antialiased=False,
    )
    surface.set_zorder(1)
    ax.set_zlabel("log-density")
    ax.set_proj_type("ortho")

    logpdf = partial(_logpdf_as_shown, density, style)
    seen = _in_view(logpdf, ax, creases.mean(axis=1))
    if seen.any():
        lines = art.Line3DCollection(creases[seen], linewidths=widths[seen], zorder=2)
        lines.set_color(style.ink)
        ax.add_collection(lines)
    marks = np.column_stack([marks, logpdf(marks)])
    marks = marks[marks[:, 2] >= lifted[:, 2].min() - PLATEAU_RIPPLE]
    _scatter(ax, marks[_in_view(logpdf, ax, marks)], style)


def _logpdf_as_shown(density: Any, style: Style, points: Floats) -> Floats:
    """The log-density at (m, d) points whose columns are in the order of the picture's axes."""
    return density.logpdf(points[:, np.argsort(style.columns)])


def _in_view(logpdf: Callable[[Floats], Floats], ax: Any, lifted: Floats) -> Any:
    """Which points of the tent face the camera: a concave surface hides just the others."""
    up, around = np.radians([ax.elev, ax.azim])
    towards = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1)
    nearer = lifted + 1e-4 * towards * spans / ax.get_box_aspect()
    return nearer[:, 2] > logpdf(nearer[:, :2])


def _pairs(density: Any, axes: Any, marks: Floats, style: Style, view: View) -> None:
    """Each marginal on the diagonal of (d, d) axes, and each pair's regions below it."""
    d = density.d
    draws = density.sample(DRAWS, rng=0)[:, style.columns]
    limits = view.limits(np.vstack([draws, marks[np.isfinite(marks).all(axis=1)]]))
    limits += np.diff(limits) * [-0.04, 0.04]
    if style.layer:  # keep the earlier densities in view
        spans = np.hstack([limits, [panel.get_xlim() for panel in axes.diagonal()]])
        limits = np.column_stack([spans.min(axis=1), spans.max(axis=1)])
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
            continue
        if column < row:
            _histogram(panel, draws[:, [column, row]], style)
            _scatter(panel, marks[:, [column, row]], style)
            panel.set_ylim(limits[row])
        elif hasattr(density, "marginal"):
            _curve(_marginal(density, style.columns[row]), panel, marks[:, [row]], style)
        else:
            panel.hist(
                draws[:, row],
                BINS,
                density=True,
                histtype="stepfilled",
                color=style.color,
                alpha=0.3,
            )
        panel.set_xlim(limits[column])
        panel.tick_params(
            labelbottom=row == d - 1, labelleft=not column, left=row > column or not row
        )


def _marginal(density: Any, column: int) -> Any:
    """The law of one column. A name is used if it can be, since a position may look like one."""
    names = density.names or ()
    is_named = bool(names) and names.count(names[column]) == 1
    return density.marginal(names[column] if is_named else column)


def _divide(ax: Any, d: int) -> Any:
    """A (d, d) array of panels inside the axes, which an earlier picture may have made."""
    axes = np.empty((d, d), object)
    if not ax.axison and len(ax.child_axes) == d * d:
        axes.flat[:] = ax.child_axes
        return axes
    ax.set_axis_off()
    for row, column in np.ndindex(d, d):
        axes[row, column] = ax.inset_axes([column / d, (d - 1 - row) / d, 0.92 / d, 0.92 / d])
    return axes
