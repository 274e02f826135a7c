"""A study's means against n, on logarithmic axes."""

import math
from typing import TYPE_CHECKING, Any

from .._utils.extras import require
from .._utils.text import printable
from ._comparisons import Sizes, curves, slope_and_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANEL = (5.5, 4.2)  # inches
MAX_COLUMNS = 3
MARKERS = "osD^vP*"  # with the ten colours, they tell 70 shapes apart


def plot(rows: Any, measure: str = "hellinger", sizes: Sizes = None) -> "Figure":
    """Draw each shape's mean against n, on logarithmic axes. It needs the ``plot`` extra.

    Parameters
    ----------
    rows, measure, sizes
        As for `rates`. A mean that is not positive and finite is left out.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each distribution. A bar spans a standard error either way, and the legend
        gives the slopes of `rates`. The figure is not pyplot's: call its ``savefig``, or make it a
        notebook's result.

    Raises
    ------
    ValueError
        If there is no mean to draw.
    """
    drawn = {}
    # The order of a file's rows differs from run to run, and must not decide the colours.
    for key, curve in sorted(curves(rows, measure, sizes).items(), key=lambda item: str(item[0])):
        if points := {n: point for n, point in curve.items() if 0 < point[0] < math.inf}:
            drawn[key] = points, slope_and_error(curve)[0]
    if not drawn:
        raise ValueError(f"no mean of {measure} is positive and finite: draw another measure")
    names, shapes = (list(dict.fromkeys(labels)) for labels in zip(*drawn, strict=True))

    columns = min(len(names), MAX_COLUMNS)
    lines = math.ceil(len(names) / columns)
    size = (PANEL[0] * columns, PANEL[1] * lines)
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    panels = {name: figure.add_subplot(lines, columns, at) for at, name in enumerate(names, 1)}
    for (name, shape), (points, slope) in drawn.items():
        number = shapes.index(shape)
        label = _literal(shape) + ("" if math.isnan(slope) else f", slope {slope:.2f}")
        style = {"color": f"C{number}", "marker": MARKERS[number % len(MARKERS)], "markersize": 4}
        means, errors = zip(*points.values(), strict=True)
        panels[name].errorbar(list(points), means, errors, label=label, capsize=2, **style)
    for name, ax in panels.items():
        ax.set(xscale="log", yscale="log", xlabel="n")
        ax.set(title=_literal(name), ylabel=f"mean {_literal(measure)}")
        _plain_ticks(ax)
        ax.grid(alpha=0.3)
        # Older matplotlib drops a label that starts with "_", so the labels are set afterwards.
        legend = ax.legend(ax.containers, ["shape"] * len(ax.containers))
        for text, bars in zip(legend.get_texts(), ax.containers, strict=True):
            text.set_text(bars.get_label())
    return figure


def _plain_ticks(ax: Any) -> None:
    """Powers of ten alone would leave a short axis with one label or none."""
    ticker = require("matplotlib.ticker", "plot")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        if high < 1000 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:,.10g}")
            axis.set_minor_formatter(ticker.NullFormatter())


def _literal(name: object) -> str:
    """A name as matplotlib must be given it, so as not to read it as a formula."""
    return printable(str(name)).replace("$", r"\$")
