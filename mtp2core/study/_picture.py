"""A study's means against n, on logarithmic axes."""

import math
from typing import Any

from .._utils.extras import require
from .._utils.text import printable
from ._comparisons import curves, slope_and_error

PANEL = (5.5, 4.2)  # inches
MOST_COLUMNS = 3
MARKERS = "osD^vP*"  # with the ten colours, they tell 70 shapes apart


def picture(rows: Any, measure: str) -> Any:
    """A figure with a panel for each distribution. A bar spans a standard error either way."""
    drawn = {}
    for key, curve in curves(rows, measure).items():
        if points := {n: point for n, point in curve.items() if 0 < point[0] < math.inf}:
            drawn[key] = points, slope_and_error(curve)[0]
    if not drawn:
        raise ValueError(f"no mean of {measure} is positive and finite: draw another measure")
    names, shapes = (list(dict.fromkeys(labels)) for labels in zip(*drawn, strict=True))

    columns = min(len(names), MOST_COLUMNS)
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
        ax.legend(ax.containers, [bars.get_label() for bars in ax.containers])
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
    return printable(str(name)).replace("$", r"\$")
