"""Run the studies of open-questions.md, print its tables and redraw its pictures.

    python docs/open_questions.py FOLDER [--workers N]

The rows are kept in FOLDER, so a run that was stopped resumes.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats

from mtp2core import Density, study

IMAGES = Path(__file__).with_name("images")
TITLES = {"logconcave": "log-concave", "mtp2": "MTP2", "llc": "LLC", "kde": "gaussian_kde"}
SHAPES = ["logconcave", "mtp2", "llc"]
SIZES = [50, 200, 1000, 5000, 20_000, 100_000]
HUGE = [1_000_000, 10_000_000]
BOTH = "gaussian:rho=0.5"  # MTP2 and LLC
ONLY_MTP2 = "gaussian:rho=0.8,stretch=3"
REPLICATES = 20
FEW = 3  # replicates of the huge samples, and of the even ones
RAYS = 1024
FAR = 10.0  # standard deviations; no support reaches so far


class Even:
    """A Gaussian whose samples are scrambled Sobol' points, with next to no sampling noise."""

    def __init__(self, gaussian):
        self.cov, self.logpdf = gaussian.cov, gaussian.logpdf

    def rvs(self, size, random_state):
        points = stats.qmc.Sobol(2, seed=random_state).random_base2((size - 1).bit_length())
        return stats.norm.ppf(points[:size] + 2.0**-31) @ np.linalg.cholesky(self.cov).T


def mass_outside(estimate, truth, _):
    """The mass of a centred planar Gaussian outside the estimate's support. NaN for a KDE.

    In whitened coordinates it is the mean over directions of exp(−r² / 2), where r is the distance
    from the centre to the support's edge. The support is convex, so bisection finds r.
    """
    if not isinstance(estimate, Density):
        return np.nan
    angles = 2 * np.pi * np.arange(RAYS) / RAYS
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(truth.cov).T
    radii = np.zeros(RAYS)
    for step in FAR / 2.0 ** np.arange(1, 21):
        radii += step * np.isfinite(estimate.logpdf((radii + step)[:, None] * rays))
    return np.exp(-(radii**2) / 2).mean()


def with_parts(row):
    """The row, with the Hellinger distance split so that hellinger² = outside² + inside²."""
    if row["status"] == "failed" or row["shape"] == "kde":
        return row
    square = row["mass_outside"] / 2
    return row | {"outside": np.sqrt(square), "inside": np.sqrt(row["hellinger"] ** 2 - square)}


def titled(rows, suffix=""):
    return [row | {"shape": TITLES[row["shape"]] + suffix} for row in rows]


def column(cells, shape, name):
    return [
        cell | {"value": cell[name], "se": cell[f"{name}_se"]}
        for cell in cells
        if cell["shape"] == shape
    ]


def means(rows, measure="hellinger"):
    cells = study.summarise(rows)
    return {cell["shape"]: column(cells, cell["shape"], measure) for cell in cells}


def line(label, cells, digits):
    figures = (f"{cell['value']:.{digits}f} ± {cell['se']:.{digits}f}" for cell in cells)
    print(f"| {label} |", " | ".join(figures).replace("-", "−"), "|")


def table(columns, digits=4):
    print("\n| n |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for cells in zip(*columns.values(), strict=True):
        line(f"{cells[0]['n']:,}", cells, digits)


def slope_line(rows, measures, least):
    """A table's line of slopes, with a cell for each measure and shape."""
    cells = [cell for measure in measures for cell in study.rates(rows, measure, (least, None))]
    slopes = [cell | {"value": cell["slope"], "se": cell["slope_se"]} for cell in cells]
    line(f"slope from n = {least:,}", slopes, 3)


def save(figure, name):
    figure.savefig(IMAGES / name, dpi=90)


def random_rows(run, sizes):
    """The three shapes' rows for the truth that has them all, at `sizes` and the huge sizes."""
    rows = run("rates", BOTH, sizes, SHAPES, REPLICATES) + run("rates", BOTH, HUGE, SHAPES, FEW)
    return titled(rows)


def rates(run):
    rows = titled(run("rates", BOTH, SIZES, list(TITLES), REPLICATES))
    table(means(rows))
    slope_line(rows, ["hellinger"], SIZES[0])
    save(study.plot(rows), "rates.png")

    rows = random_rows(run, SIZES)
    parts = ("outside", "inside")
    columns = {part: means(rows, part) for part in parts}
    table(
        {f"{part}, {title}": columns[part][title] for part in parts for title in columns[part]}, 5
    )
    slope_line(rows, parts, SIZES[2])


def misspecification(run):
    rows = titled(run("misspecified", ONLY_MTP2, SIZES, ["mtp2", "llc"], REPLICATES // 2))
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
    rows = random_rows(run, sizes)
    even = run("even", {"even": Even(study.distribution(BOTH))}, sizes + HUGE, SHAPES, FEW)
    rows += [row | {"distribution": BOTH} for row in titled(even, ", even")]
    columns = means([row for row in rows if row["n"] in HUGE], "inside")
    titles = [TITLES[shape] + suffix for shape in SHAPES for suffix in ("", ", even")]
    table({title: columns[title] for title in titles}, 5)
    figure = study.plot(rows, "inside")
    figure.set_size_inches(8, 5.5)  # room for six names
    save(figure, "mesh.png")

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
        measures = {"distances": "hellinger", "metrics": {"mass_outside": mass_outside}}
        rows = study.run(
            path, replicates=replicates, options=options, workers=args.workers, **grid, **measures
        )
        for row in rows:
            if row["status"] != "ok":
                print(row["status"], *(row[key] for key in ("n", "shape", "replicate", "error")))
        return [with_parts(row) for row in rows]

    for question in (rates, misspecification, mesh):
        question(run)


if __name__ == "__main__":
    main()
