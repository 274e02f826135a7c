"""The colours of a picture, and the legend and the key that say what they mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.extras import require
from .._utils.typing import Floats
from ._labels import AxisNames, legend_text

MASSES = (0.99, 0.9, 0.75, 0.5, 0.25, 0.1)  # of the shaded regions, from the outside in
STRENGTHS = (0.14, 0.27, 0.43, 0.61, 0.8, 1.0)  # of the colour in each region; the rest is white
COLORS = ("#2171b5", "#cb181d", "#238b45", "#6a51a3", "#b8860b", "#525252")  # of overlays, in turn
DATA_COLOR = "#d94801"

_MARK = "mtp2core.density"  # starts the id of one artist for each density on the axes


@dataclass(frozen=True)
class Style:
    """How one density is drawn. `layer` counts the densities that the axes held before it.

    `columns` has the density's column for each axis of the picture.
    """

    color: Floats  # red, green and blue
    data_color: Any
    layer: int
    columns: list[int]

    @property
    def ink(self) -> Floats:
        """A darker colour, for lines on top of the shades."""
        return 0.55 * self.color

    @property
    def shades(self) -> Floats:
        """A colour for each of `MASSES`."""
        return 1 - np.outer(STRENGTHS, 1 - self.color)


def checked_color(color: Any) -> Floats:
    """The red, green and blue of anything that matplotlib takes for a colour."""
    colors = require("matplotlib.colors", "plot")
    if not colors.is_color_like(color):
        raise ValueError(f"color must be one colour, such as 'red' or '#2171b5', not {color!r}")
    return np.array(colors.to_rgb(color))


def _entries(ax: Any) -> list[Any]:
    """The lines by which `add_entry` recorded the earlier densities on the axes."""
    return [line for line in ax.lines if (line.get_gid() or "").startswith(_MARK)]


def names_shown(ax: Any, d: int) -> AxisNames | None:
    """What the axes show of earlier densities of this dimension, if they hold any."""
    records = [line.mtp2core_names for line in _entries(ax)]
    return next((names for names in reversed(records) if len(names) == d), None)


def next_style(ax: Any, color: Floats | None, label: str | None, columns: list[int]) -> Style:
    """The given colour, or else the next in turn. Data take it too, unless they stand alone."""
    layer = len(_entries(ax))
    if color is None and label is None and layer == 0:
        return Style(checked_color(COLORS[0]), DATA_COLOR, layer, columns)
    if color is None:
        color = checked_color(COLORS[layer % len(COLORS)])
    return Style(color, 0.55 * color, layer, columns)


def add_entry(ax: Any, style: Style, label: str | None, shown: AxisNames) -> None:
    """Record a density on the axes, as an empty line that any later legend lists too."""
    text = None if label is None else legend_text(label)
    (entry,) = ax.plot([], [], color=style.color, label=text, gid=f"{_MARK}.{style.layer}")
    entry.mtp2core_names = shown
    if label is not None:
        ax.legend(loc="best" if ax.axison else "upper left")


def add_key(ax: Any, style: Style) -> None:
    """A bar of the shades, with the mass inside each contour. Hidden axes hold it inside."""
    colors = require("matplotlib.colors", "plot")
    edges = np.arange(len(MASSES) + 1)
    scale = require("matplotlib.cm", "plot").ScalarMappable(
        colors.BoundaryNorm(edges, len(MASSES)), colors.ListedColormap(style.shades)
    )
    if ax.axison:
        bar = ax.figure.colorbar(scale, ax=ax, fraction=0.05, pad=0.02, aspect=24)
    else:
        below_legend = ax.inset_axes([0.06, 0.26, 0.92, 0.06])
        bar = ax.figure.colorbar(scale, cax=below_legend, orientation="horizontal")
    bar.set_ticks(edges[:-1], labels=[f"{mass:.0%}" for mass in MASSES], usetex=False)
    bar.ax.tick_params(labelsize="small" if ax.axison else "x-small")
    bar.minorticks_off()
    bar.set_label("mass inside the contour", fontsize="small")
