"""Run the studies of open-questions.md, print its tables and redraw its pictures.

    python docs/open_questions.py FOLDER [--workers N]

The rows are kept in FOLDER, so a run that was stopped resumes.
"""

import argparse
from pathlib import Path

import numpy as np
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


def titled(rows, suffix=""):
    return [row | {"shape": TITLES[row["shape"]] + suffix} for row in rows]


def column(cells, shape, name):
    return [
        cell | {"value": cell[name], "se": cell[f"{name}_se"]}
        for cell in cells
        if cell["shape"] == shape
    ]


def means(rows):
    cells = study.summarise(rows)
    return {cell["shape"]: column(cells, cell["shape"], "hellinger") for cell in cells}


def line(label, cells, digits):
    figures = (f"{cell['value']:.{digits}f} ± {cell['se']:.{digits}f}" for cell in cells)
    print(f"| {label} |", " | ".join(figures).replace("-", "−"), "|")


def table(columns, digits=4):
    print("\n| n |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for cells in zip(*columns.values(), strict=True):
        line(f"{cells[0]['n']:,}", cells, digits)


def save(figure, name):
    figure.savefig(IMAGES / name, dpi=90)


def rates(run):
    rows = titled(run("rates", BOTH, SIZES, list(TITLES), 30))
    table(means(rows))
    for least in (SIZES[0], SIZES[2]):
        slopes = study.rates(rows, sizes=(least, None))
        cells = [column(slopes, title, "slope")[0] for title in TITLES.values()]
        line(f"slope from n = {least:,}", cells, 3)
    save(study.plot(rows), "rates.png")


def misspecification(run):
    rows = titled(run("misspecified", ONLY_MTP2, SIZES, ["mtp2", "llc"], 20))
    # The best LLC density makes x₁ and x₂ − x₁ independent, and keeps the law of each.
    shear = np.array([[1, 0], [-1, 1]])
    cov = shear @ study.distribution(ONLY_MTP2).cov @ shear.T
    square = cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1])
    hellinger = np.sqrt(1 - (1 - square) ** 0.25 / (1 - square / 4) ** 0.5)
    deficit = -np.log1p(-square) / 2
    lost = column(study.contrast(rows, "LLC", "loglik"), "MTP2", "difference")
    table(means(rows) | {"loglik, MTP2 − LLC": lost})
    print(f"| limit | 0 | {hellinger:.4f} | {deficit:.4f} |")
    figure = study.plot(rows)
    figure.axes[0].axhline(hellinger, color="gray", linestyle=":", label="the limit of LLC")
    figure.axes[0].legend()
    save(figure, "misspecified.png")


def mesh(run):
    sizes = [SIZES[2], *SIZES[-2:]]
    rows = titled(run("rates", BOTH, sizes, SHAPES, 30) + run("rates", BOTH, HUGE, SHAPES, 3))
    even = run("even", {"even": Even(study.distribution(BOTH))}, sizes + HUGE, SHAPES, 3)
    rows += [row | {"distribution": BOTH} for row in titled(even, ", even")]
    columns = means([row for row in rows if row["n"] in HUGE])
    titles = [TITLES[shape] + suffix for shape in SHAPES for suffix in ("", ", even")]
    table({title: columns[title] for title in titles}, 5)
    save(study.plot(rows), "mesh.png")

    default = run("rates", BOTH, SIZES[1:3], "mtp2", 10)
    proven = run("proven", BOTH, SIZES[1:3], "mtp2", 10, options={"tol": 1e-3})
    rows = [row | {"shape": "default"} for row in default]
    rows += [row | {"shape": "`tol=1e-3`"} for row in proven]
    gained = column(study.contrast(rows, "default"), "`tol=1e-3`", "difference")
    table(means(rows) | {"difference": gained})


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
