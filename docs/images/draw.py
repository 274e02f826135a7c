"""Redraw the manual's pictures of fits. Run it from the top folder."""

import itertools
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import mtp2core
from mtp2core._bounds.relaxation import Relaxation

FOLDER = Path(__file__).parent
TITLES = {
    "logconcave": "Log-concave: creases run any way",
    "mtp2": "MTP2: creases never fall",
    "llc": "LLC: along the axes or the diagonal",
}


def gaussian(n):
    return np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n)


def shapes():
    """One sample's log-density in each shape, from above."""
    X = gaussian(40).round(1)
    figure = Figure(figsize=(9.6, 2.9), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for panel, (shape, title) in zip(panels, TITLES.items(), strict=True):
        mtp2core.fit(X, shape=shape, tol=1e-8).plot(panel, data=X, kind="tent")
        panel.set_title(title, fontsize=11)
        panel.set_aspect("equal")
        panel.set_axis_off()
    return figure


def fit():
    """An MTP2 fit as regions and as a tent."""
    X = gaussian(60)
    density = mtp2core.fit(X)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    density.plot(figure.add_subplot(1, 2, 1), data=X)
    tent = figure.add_subplot(1, 2, 2, projection="3d", elev=42, azim=-75)
    density.plot(tent, data=X, kind="tent")
    return figure


def deliveries():
    """The tutorial's first picture."""
    train = np.genfromtxt("examples/deliveries.csv", delimiter=",", names=True)[:400]
    density = mtp2core.fit(train)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    density.plot(left, data=train)
    for km in (3, 8, 13):
        density.conditional({"km": km}).plot(right, label=f"{km} km")
    return figure


def quantiles():
    """The tutorial's last picture."""
    table = np.genfromtxt("examples/deliveries.csv", delimiter=",", names=True)
    km, levels = np.linspace(0, 30, 300), [0.95, 0.75, 0.5, 0.25, 0.05]
    curves = mtp2core.fit(table[:400]).with_tails("auto").conditional_ppf("minutes", km, levels)
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    ax = figure.add_subplot()
    ax.scatter(table["km"], table["minutes"], s=6, color="grey")
    ax.plot(km, curves, label=[f"{level:.0%}" for level in levels])
    ax.set(xlabel="km", ylabel="minutes")
    ax.legend(title="quantile")
    return figure


def creases(points, heights, triangles):
    """The (k, 2, 2) edges across which a planar tent bends, and how much its slope changes."""
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    rises = heights[triangles[:, 1:]] - heights[triangles[:, :1]]
    slopes = {}
    for triangle, side, rise in zip(triangles, sides, rises, strict=True):
        if abs(np.linalg.det(side)) > 1e-9:
            for edge in itertools.combinations(sorted(triangle), 2):
                slopes.setdefault(edge, []).append(np.linalg.solve(side, rise))
    bends = {edge: np.linalg.norm(two[0] - two[-1]) for edge, two in slopes.items()}
    edges = [edge for edge, bend in bends.items() if bend > 0.02]
    return points[np.array(edges)], np.array([bends[edge] for edge in edges])


def rounds():
    """The first two rounds of the fit that opens method.md, and its result."""
    X = np.random.default_rng(3).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 12)
    solve, found = Relaxation.solve, []

    def recorded(relaxation, *arguments):
        result = solve(relaxation, *arguments)
        frame, tent = relaxation._sample.frame, result.tent
        tent = frame.outward(tent.poles), tent.values, tent.simplices
        title = f"Round {len(found) + 1}: at most {result.bound + frame.log_jacobian:.4f}"
        found.append((title.replace("-", "−"), tent, result.triangulation.edges))
        return result

    with mock.patch.object(Relaxation, "solve", recorded):
        density = mtp2core.fit(X)
    title = f"The estimate: {density.loglik:.4f}".replace("-", "−")
    estimate = title, (density.points, density.heights, density.simplices), None

    figure = Figure(figsize=(9.6, 3.4), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for panel, (title, tent, edges) in zip(panels, [*found[:2], estimate], strict=True):
        if edges is not None:
            panel.add_collection(LineCollection(tent[0][edges], colors="0.8", linewidths=0.7))
            panel.scatter(*tent[0].T, s=14, color="white", edgecolors="0.3", zorder=3)
        else:
            panel.tripcolor(
                *tent[0].T, tent[2], np.zeros(len(tent[2])), cmap="Greys", vmin=-0.1, vmax=1
            )
        lines, bends = creases(*tent)
        is_falling = np.diff(lines, axis=1).prod(axis=2).ravel() < -1e-9
        colours = np.where(is_falling, "tab:red", "tab:blue")
        widths = np.clip(2 * bends**0.5, 0.8, 3)
        panel.add_collection(LineCollection(lines, colors=colours, linewidths=widths))
        panel.scatter(*X.T, s=16, color="black", zorder=4)
        panel.set_title(title, fontsize=11)
        panel.set_axis_off()
    return figure


for draw in (shapes, fit, deliveries, quantiles, rounds):
    draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=100)
