"""Redraw the paper's figure and Table 1: three estimates of a standard Gaussian in the plane."""

import argparse
from pathlib import Path

import numpy as np

from .. import Density
from .._fit import fit_quietly
from .._utils.checks import whole_number
from .._utils.extras import require
from .._utils.typing import Floats
from ._reader import Options, read_table
from ._status import Status, say
from ._tables import aligned

TITLES = {"logconcave": "log-concave", "mtp2": "MTP2", "llc": "LLC"}
RESOLUTION = 0.1  # to which the paper rounds the sample for LLC
GRID_LINES, GRID_REACH = 50, 10.0  # the authors' grid, on [−10, 10]²
LOSSES = (
    "paper: L2²",
    "paper: 2 Hellinger²",
    "paper: sup",
    "integral: L2",
    "integral: Hellinger",
    "integral: sup",
    "integral: KL",
    "loglik",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The rows marked 'paper' follow the authors' code: sums over a 50 × 50 grid on [-10, 10]². "
        "Exit codes are those of `mtp2core fit`."
    )
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="a CSV of two columns (default: draw)")
    add("--plot", type=Path, metavar="FIGURE.png", help="draw the (first) sample's estimates")
    add("--n", type=int, help="points to draw (default: 55)")
    add("--seed", type=int, help="fixes the draws (default: 0)")
    add("--replicates", type=int, metavar="R", help="give means and standard errors of R samples")


def run(args: argparse.Namespace) -> int:
    """Fit the three shapes to each sample, and print their losses. Returns the exit code."""
    samples = _samples(args)
    losses = []
    unconverged = 0
    first_warnings: dict[type, str] = {}  # each kind of warning is said once
    for number, points in enumerate(samples):
        fits = []
        for shape, title in TITLES.items():
            resolution = RESOLUTION if shape == "llc" else None
            density, raised = fit_quietly(points, shape=shape, resolution=resolution)
            fits.append(density)
            for warning in raised:
                first_warnings.setdefault(type(warning), f"{title}: {warning}")
        unconverged += sum(not density.converged for density in fits)
        losses.append([_losses(density) for density in fits])
        if args.plot is not None and number == 0:
            _draw(points, fits, args.plot)
        if (number + 1) % 20 == 0:
            say(f"{number + 1} of {len(samples)} samples")
    print(_table(np.array(losses)))
    for message in first_warnings.values():
        say(f"warning: {message}")
    return Status.NOT_CONVERGED if unconverged else Status.DONE


def _samples(args: argparse.Namespace) -> list[Floats]:
    """The (n, 2) sample in the file, or else each replicate's standard Gaussian draws."""
    if args.file is None:
        from ..study import draw

        n, count = (55 if args.n is None else args.n), args.replicates
        count = 1 if count is None else whole_number(count, "--replicates")
        return [draw("gaussian", n, number, seed=args.seed or 0) for number in range(count)]
    if (args.n, args.seed, args.replicates) != (None, None, None):
        raise ValueError("--n, --seed and --replicates are for drawn samples: drop them or FILE")
    if args.plot is not None and args.plot.resolve() == args.file.resolve():
        raise ValueError(f"--plot {args.plot} would overwrite the input; rename it")
    points = read_table(args.file.read_bytes(), Options(), lambda note: say(f"note: {note}")).points
    if points.shape[1] != 2:
        raise ValueError(f"the experiment needs 2 numeric columns, not {points.shape[1]}")
    return [points]


def _losses(density: Density) -> list[float]:
    """The figures that `LOSSES` names, for a fit against the standard Gaussian in the plane."""
    from scipy.stats import multivariate_normal

    from ..metrics import distances

    truth, line = multivariate_normal(np.zeros(2)), np.linspace(-GRID_REACH, GRID_REACH, GRID_LINES)
    grid = np.dstack(np.meshgrid(line, line))
    fitted, true = density.pdf(grid), truth.pdf(grid)
    area = (2 * GRID_REACH / GRID_LINES) ** 2  # as the authors have it: 4% below the true cell
    return [
        area * ((fitted - true) ** 2).sum(),
        area * ((np.sqrt(fitted) - np.sqrt(true)) ** 2).sum(),
        np.abs(fitted - true).max(),
        *(distance.value for distance in distances(density, truth)),
        density.loglik,
    ]


def _table(losses: Floats) -> str:
    """The table of (samples, shapes, losses) figures: one sample's, or means ± standard errors.

    Differences between shapes are paired by sample, so their errors are small.
    """
    header = ["", *TITLES.values()]
    if len(losses) == 1:
        cells = [[f"{value:.6f}" for value in row] for row in losses[0].T]
    else:
        header += ["MTP2 - log-concave", "LLC - MTP2"]
        losses = np.hstack([losses, np.diff(losses, axis=1)])
        errors = losses.std(axis=0, ddof=1) / np.sqrt(len(losses))
        cells = [
            [f"{mean:.5f} ± {error:.5f}" for mean, error in row]
            for row in np.dstack([losses.mean(axis=0).T, errors.T])
        ]
    return aligned([header, *([name, *row] for name, row in zip(LOSSES, cells, strict=True))])


def _draw(points: Floats, fits: list[Density], path: Path) -> None:
    """Each density as a surface, as in the paper, above its highest-density regions."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(12, 8), layout="constrained")
    poles = np.vstack([density.points for density in fits])
    low, high = poles.min(axis=0) - 0.2, poles.max(axis=0) + 0.2
    grid = np.meshgrid(*np.linspace(low, high, 120).T)
    top = np.exp(max(density.heights.max() for density in fits))
    for place, density in enumerate(fits, 1):
        above = figure.add_subplot(2, 3, place, projection="3d", zlim=(0, top))
        values = density.pdf(np.dstack(grid))
        style = {"cmap": "viridis", "vmin": 0, "vmax": top, "antialiased": False}
        above.plot_surface(*grid, values, rstride=1, cstride=1, linewidth=0, **style)
        above.set_title(TITLES[density.shape])
        below = density.plot(figure.add_subplot(2, 3, 3 + place), data=points)
        below.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    figure.savefig(path, dpi=80)
