"""matplotlib artists whose edges are straight in the data, on axes of any scale.

matplotlib moves only the corners of a shape to the screen, and joins them there by straight lines.
On logarithmic axes that outlines another region. These artists add corners when they are drawn,
so the scale may be set before or after plotting. Importing this module imports matplotlib.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.contour import QuadContourSet
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from .._utils.typing import Floats

PIXEL_TOLERANCE = 0.25  # by which an edge on the screen may miss the image of the true edge
MAX_HALVINGS = 100  # of an edge; on a logarithmic axis, one that reaches 0 has no end
MAX_VERTICES = 1_000_000  # beyond so many, the edges are drawn as they stand
TESTED_FRACTIONS = (0.25, 0.5)  # of the way along an edge; the middle alone can miss an S-curve
IMAGE_SIDE = 600  # pixels of the image that replaces shaded triangles


class DataPolygon(Polygon):
    """A polygon whose sides follow the scale of the axes."""

    def get_path(self) -> Path:
        return _on_scale([super().get_path()], self.axes)[0]


class DataLines(LineCollection):
    """Polylines whose segments follow the scale of the axes."""

    def get_paths(self) -> Sequence[Path]:
        return _on_scale(super().get_paths(), self.axes)


class DataContours(QuadContourSet):
    """Contours whose segments follow the scale of the axes."""

    def get_paths(self) -> Sequence[Path]:
        return _on_scale(super().get_paths(), self.axes)


class DataLine(Line2D):
    """A polyline whose segments follow the scale of the axes. Its markers stay at its vertices."""

    def draw(self, renderer: Any) -> None:
        if _is_linear(self.axes):
            return super().draw(renderer)
        [path] = _on_scale([self.get_path()], self.axes)
        line = Line2D(*np.transpose(path.vertices))
        markers = Line2D(*np.transpose(self.get_xydata()), markevery=self.get_markevery())
        for part, unwanted in ((line, {"marker": ""}), (markers, {"linestyle": ""})):
            part.update_from(self)
            part.set(figure=self.figure, **unwanted)
            part.draw(renderer)
        return None


class DataMesh(TriMesh):
    """Shaded triangles. matplotlib shades them only on linear axes, so on others this is an image.

    `lifted` (N, 3) holds the x, y and height of each point, and `triangles` (T, 3) their numbers.
    `height` gives the same surface at any (m, 2) points, and -inf outside it.
    """

    def __init__(
        self, lifted: Floats, triangles: Any, height: Callable[[Floats], Floats], **options: Any
    ) -> None:
        super().__init__(Triangulation(lifted[:, 0], lifted[:, 1], triangles), **options)
        self.set_array(lifted[:, 2])
        self.autoscale_None()
        self._height, self._lowest = height, lifted[:, 2].min()

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        if _is_linear(ax):
            return super().draw(renderer)
        ticks = (np.arange(IMAGE_SIDE) + 0.5) / IMAGE_SIDE
        pixels = np.dstack(np.meshgrid(ticks, ticks)).reshape(-1, 2)
        heights = self._height((ax.transAxes + ax.transData.inverted()).transform(pixels))
        image = BboxImage(ax.bbox, cmap=self.cmap, origin="lower")
        image.set_norm(self.norm)
        image.set_data(np.ma.masked_less(heights, self._lowest).reshape(IMAGE_SIDE, IMAGE_SIDE))
        image.set(figure=self.figure, alpha=self.get_alpha(), visible=self.get_visible())
        return image.draw(renderer)


def _is_linear(ax: Any) -> bool:
    """Whether straight lines in the data are straight on the screen, or there are no axes yet."""
    return ax is None or ax.transScale.is_affine


def _on_scale(paths: Sequence[Path], ax: Any) -> Sequence[Path]:
    """The same paths of straight edges, each edge halved until it is drawn truly on the axes."""
    if _is_linear(ax) or not sum(map(len, paths)):
        return paths
    joined = Path.make_compound_path(*(path for path in paths if len(path)))
    vertices, codes = np.asarray(joined.vertices), np.asarray(joined.codes)
    owners = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    for _ in range(MAX_HALVINGS):
        is_coarse = (_edge_errors(vertices, ax) > PIXEL_TOLERANCE) & (codes[1:] != Path.MOVETO)
        ends = np.flatnonzero(is_coarse) + 1
        if not len(ends) or len(vertices) > MAX_VERTICES:
            break
        vertices = np.insert(vertices, ends, vertices[ends - 1] / 2 + vertices[ends] / 2, axis=0)
        codes, owners = np.insert(codes, ends, Path.LINETO), np.insert(owners, ends, owners[ends])
    starts = np.searchsorted(owners, np.arange(1, len(paths)))
    return list(map(Path, np.split(vertices, starts), np.split(codes, starts)))


def _edge_errors(vertices: Floats, ax: Any) -> Floats:
    """The pixels by which each edge of a (V, 2) polyline misses its image; 0 if out of view."""

    def on_screen(points: Floats) -> Floats:
        with np.errstate(all="ignore"):  # a logarithmic scale may make NaN of what is not positive
            return np.nan_to_num(ax.transData.transform(points), nan=-1e9, neginf=-1e9, posinf=1e9)

    images = on_screen(vertices)
    misses = [
        on_screen(vertices[:-1] + fraction * np.diff(vertices, axis=0))
        - (images[:-1] + fraction * np.diff(images, axis=0))
        for fraction in TESTED_FRACTIONS
    ]
    # A scale is monotone on each axis, so an edge's image lies in the box around its ends.
    lows, highs = np.minimum(images[:-1], images[1:]), np.maximum(images[:-1], images[1:])
    in_view = ((highs >= ax.bbox.min) & (lows <= ax.bbox.max)).all(axis=1)
    return np.abs(misses).max(axis=(0, 2)) * in_view
