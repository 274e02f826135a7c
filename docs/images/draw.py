"""Redraw shapes.png, fit.png, deliveries.png and quantiles.png. Run it from the top folder."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mtp2core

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


for draw in (shapes, fit, deliveries, quantiles):
    draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=100)
