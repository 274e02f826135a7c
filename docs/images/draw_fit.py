"""Redraw fit.png: an MTP2 fit of 60 correlated Gaussian points."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mtp2core

X = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 60)
density = mtp2core.fit(X)

figure = Figure(figsize=(9, 3.8), layout="constrained")
density.plot(figure.add_subplot(1, 2, 1), data=X)
tent = figure.add_subplot(1, 2, 2, projection="3d", elev=42, azim=-75)
density.plot(tent, data=X, kind="tent")
figure.savefig(Path(__file__).with_name("fit.png"), dpi=90)
