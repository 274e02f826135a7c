"""Run the studies of open-questions.md, print its tables and redraw its pictures.

    python docs/open_questions.py FOLDER [--workers N]

The rows are kept in FOLDER, so a run that was stopped resumes.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from mtp2core import study

IMAGES = Path(__file__).with_name("images")
TITLES = {"logconcave": "log-concave", "mtp2": "MTP2", "llc": "LLC", "kde": "gaussian_kde"}
SHAPES = ["logconcave", "mtp2", "llc"]
SIZES = [50, 200, 1000, 5000, 20_000, 100_000]
HUGE = [1_000_000, 10_000_000]
BOTH = "gaussian:rho=0.5"  # MTP2 and LLC
ONLY_MTP2 = "gaussian:rho=0.8,stretch=3"


class Even:
    """A Gaussian whose samples are scrambled Sobol' points, with next to no sampling noise."""

    def __init__(self, gaussian):
        self.cov, self.logpdf = gaussian.cov, gaussian.logpdf

    def rvs(self, size, random_state):
        points = stats.qmc.Sobol(2, seed=random_state).random_base2((size - 1).bit_length())
        return stats.norm.ppf(points[:size] + 2.0**-31) @ np.linalg.cholesky(self.cov).T


def values(rows, shape, column="hellinger"):
    """(sizes, replicates) values of one column. The rows are in the grid's order."""
    mine = [row[column] for row in rows if row["shape"] == shape]
    return np.reshape(mine, (len({row["n"] for row in rows}), -1))


def with_error(sample, digits=4):
    return f"{np.mean(sample):.{digits}f} ± {stats.sem(sample):.{digits}f}"


def table(sizes, columns, digits=4):
    print("\n| n |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for n, *cells in zip(sizes, *columns.values(), strict=True):
        print(f"| {n:,} |", " | ".join(with_error(cell, digits) for cell in cells), "|")


def curve(ax, sizes, samples, **style):
    means, errors = zip(*((np.mean(each), stats.sem(each)) for each in samples), strict=True)
    ax.errorbar(sizes, means, errors, marker="o", markersize=3, **style)
    ax.set(xscale="log", yscale="log", xlabel="n")


def save(figure, name):
    for ax in figure.axes:
        ax.legend()
        ax.grid(alpha=0.3)
    figure.savefig(IMAGES / name, dpi=90)


def rates(run):
    rows = run("rates", BOTH, SIZES, list(TITLES), 30)
    errors = {title: values(rows, shape) for shape, title in TITLES.items()}
    table(SIZES, errors)
    for first in (0, 2):
        logs = np.log(SIZES[first:])
        slopes = (np.polyfit(logs, np.log(each[first:]), 1)[0] for each in errors.values())
        cells = " | ".join(with_error(each, 3) for each in slopes)
        print(f"| slope from n = {SIZES[first]:,} | {cells} |")
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    ax = figure.add_subplot(ylabel="Hellinger distance")
    for title, each in errors.items():
        curve(ax, SIZES, each, label=title)
    save(figure, "rates.png")


def misspecification(run):
    rows = run("misspecified", ONLY_MTP2, SIZES, ["mtp2", "llc"], 20)
    # The best LLC density makes x₁ and x₂ − x₁ independent, and keeps the law of each.
    shear = np.array([[1, 0], [-1, 1]])
    cov = shear @ study.distribution(ONLY_MTP2).cov @ shear.T
    square = cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1])
    hellinger = np.sqrt(1 - (1 - square) ** 0.25 / (1 - square / 4) ** 0.5)
    deficit = -np.log1p(-square) / 2
    columns = {TITLES[shape]: values(rows, shape) for shape in ("mtp2", "llc")}
    lost = values(rows, "mtp2", "loglik") - values(rows, "llc", "loglik")
    table(SIZES, columns | {"loglik, MTP2 − LLC": lost})
    print(f"| limit | 0 | {hellinger:.4f} | {deficit:.4f} |")
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    ax = figure.add_subplot(ylabel="Hellinger distance")
    for number, (title, each) in enumerate(columns.items(), 1):
        curve(ax, SIZES, each, label=title, color=f"C{number}")
    ax.axhline(hellinger, color="gray", linestyle=":", label="the limit of LLC")
    save(figure, "misspecified.png")


def mesh(run):
    sizes = [1000, 20_000, 100_000, *HUGE]
    usual, huge = run("rates", BOTH, sizes[:3], SHAPES, 30), run("rates", BOTH, HUGE, SHAPES, 3)
    even = run("even", {"even": Even(study.distribution(BOTH))}, sizes, SHAPES, 3)
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    ax, columns = figure.add_subplot(ylabel="Hellinger distance"), {}
    for number, shape in enumerate(SHAPES):
        title = TITLES[shape]
        columns[title] = [*values(usual, shape), *values(huge, shape)]
        columns[f"{title}, even"] = values(even, shape)
        curve(ax, sizes, columns[title], label=title, color=f"C{number}")
        curve(ax, sizes, values(even, shape), label=f"{title}, even", color=f"C{number}", ls="--")
    table(sizes, columns, 5)
    save(figure, "mesh.png")

    default = values(run("rates", BOTH, [200, 1000], "mtp2", 10), "mtp2")
    proven = values(run("proven", BOTH, [200, 1000], "mtp2", 10, options={"tol": 1e-3}), "mtp2")
    table([200, 1000], {"default": default, "`tol=1e-3`": proven, "difference": proven - default})


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)

    def run(name, distributions, sizes, shapes, replicates, options=None):
        grid = {"distributions": distributions, "sizes": sizes, "shapes": shapes}
        path = args.folder / f"{name}.csv"
        rows = study.run(path, replicates=replicates, options=options, workers=args.workers, **grid)
        for row in rows:
            if row["status"] != "ok":
                print(row["status"], *(row[key] for key in ("n", "shape", "replicate", "error")))
        return rows

    for question in (rates, misspecification, mesh):
        question(run)


if __name__ == "__main__":
    main()
