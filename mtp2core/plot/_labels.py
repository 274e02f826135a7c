"""The words in a picture, and which column of a density each axis shows."""

from collections.abc import Sequence
from typing import Any

from .._utils.arguments import Names
from .._utils.extras import require
from .._utils.text import printable

AxisNames = list[list[str]]  # for each axis, the names of the columns that are drawn along it


def aligned(names: Names, shown: AxisNames) -> tuple[list[int], AxisNames]:
    """The column to draw along each axis, and what the axes then show.

    A column goes to the axis that has its name. The others fill the free axes in their order.
    """
    free = list(range(len(shown)))
    if names is None:
        return free, shown
    matched = {}
    for axis, earlier in enumerate(shown):
        if namesakes := [column for column in free if names[column] in earlier]:
            matched[axis] = namesakes[0]
            free.remove(namesakes[0])
    columns = [matched[axis] if axis in matched else free.pop(0) for axis in range(len(shown))]
    return columns, [
        shown[axis] if axis in matched else [*shown[axis], names[column]]
        for axis, column in enumerate(columns)
    ]


def axis_titles(shown: AxisNames) -> list[str]:
    """Each axis's label: the names that it shows, or else x0, x1 and so on."""
    return [", ".join(names) if names else f"x{axis}" for axis, names in enumerate(shown)]


def label_axes(ax: Any, across: str, up: str) -> None:
    """A column's name is text, whatever dollar signs it holds."""
    ax.set_xlabel("\n".join(_lines(across)), parse_math=False, usetex=False)
    ax.set_ylabel("\n".join(_lines(up)), parse_math=False, usetex=False)


def label_pairs(axes: Any, titles: Sequence[str]) -> None:
    """Label the outer panels of a (d, d) array."""
    for row, title in enumerate(titles):
        for column in range(row + 1):
            up = "" if column else title if row else "density"
            label_axes(axes[row, column], titles[column] if row == len(titles) - 1 else "", up)


def legend_text(label: object) -> str:
    """A label that any legend can draw. It is a formula only where matplotlib can set it."""
    lines = _lines(str(label))
    return "\n".join(line if _can_be_set(line) else line.replace("$", r"\$") for line in lines)


def _lines(text: str) -> list[str]:
    """The lines of a text, with their control characters spelled out."""
    return [printable(line) for line in text.split("\n")]


def _can_be_set(line: str) -> bool:
    """Whether matplotlib can draw a line of text, parsing any formula in it."""
    settings = require("matplotlib", "plot").rcParams
    is_parsed = settings["text.parse_math"] and not settings["text.usetex"]
    if is_parsed and require("matplotlib.cbook", "plot").is_math_text(line):
        try:
            require("matplotlib.mathtext", "plot").MathTextParser("path").parse(line)
        except ValueError:
            return False
    return True
