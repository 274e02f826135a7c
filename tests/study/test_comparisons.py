"""Rates, paired differences, and the command that reports them."""

import math

import numpy as np
import pytest
from scipy import stats
from small_studies import run

from mtp2core import study
from mtp2core.cli import main

SIZES = [30, 100, 2000]


def made_rows(values, shape="llc", **cells):
    """From (sizes, replicates) Hellinger distances."""
    cells = {"distribution": "mine", "shape": shape, "status": "ok", "seed": 0} | cells
    return [
        cells | {"n": n, "replicate": number, "hellinger": value}
        for n, replicates in zip(SIZES, values, strict=False)
        for number, value in enumerate(replicates)
    ]


def test_a_rate_and_its_error_against_repeated_studies():
    noise = np.random.default_rng(0).gamma([[5], [10], [40]], [[0.2], [0.1], [0.025]], (300, 3, 12))
    studies = noise * np.power(SIZES, -0.4)[:, None]
    found = [study.rates(made_rows(values))[0] for values in studies]
    slopes, errors = np.transpose([(rate["slope"], rate["slope_se"]) for rate in found])
    assert list(found[0]) == ["distribution", "shape", "slope", "slope_se"]
    assert slopes == pytest.approx(np.polyfit(np.log(SIZES), np.log(studies.mean(axis=2).T), 1)[0])
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.12)


@pytest.mark.parametrize("values", [[[1, 2]], [[1, 2], [0, 0]], [[1, 2], [1, math.inf]]])
def test_a_rate_that_does_not_exist(values):
    [rate] = study.rates(made_rows(values))
    assert np.isnan([rate["slope"], rate["slope_se"]]).all()


@pytest.mark.parametrize(
    ("sizes", "slope"),
    [((30, 100), -1), ([None, 1999], -1), ((100, None), -0.5), (np.array([50, 1e6]), -0.5)],
)
def test_a_rate_over_a_range_of_sizes(sizes, slope):
    [rate] = study.rates(made_rows([[1 / 30], [1 / 100], [0.1 / 2000**0.5]]), sizes=sizes)
    assert rate["slope"] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("sizes", "error", "words"),
    [
        (100, TypeError, "least and the greatest"),
        (("30", "100"), TypeError, "least and the greatest"),
        (SIZES, ValueError, "least and the greatest"),
        ((100, 30), ValueError, "least and the greatest"),
        ((30, math.nan), ValueError, "least and the greatest"),
        ((40, 50), ValueError, r"choose sizes from \[30, 100\]"),
    ],
)
def test_a_bad_range_of_sizes(sizes, error, words):
    with pytest.raises(error, match=words):
        study.rates(made_rows([[1], [2]]), sizes=sizes)


def test_a_contrast_pairs_by_seed_and_replicate_whatever_is_missing():
    rng = np.random.default_rng(0)
    base, other = rng.random((2, 2, 1, 6))
    rows = [
        row
        for seed in (0, 1)
        for row in made_rows(base[seed], "kde", seed=seed) + made_rows(other[seed], seed=seed)
    ]
    rows[0]["status"] = "failed"
    rows.pop()
    rng.shuffle(rows)
    [cell] = study.contrast(rows, "kde")
    differences = (other - base).ravel()[1:-1]
    figures = {"difference": differences.mean(), "difference_se": stats.sem(differences)}
    assert cell == pytest.approx({"distribution": "mine", "n": 30, "shape": "llc"} | figures)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["kde"], "baseline.*llc"), (["llc", "helinger"], "hellinger"), (["llc", "kl"], "no row has")],
)
def test_refusals(arguments, words):
    with pytest.raises(ValueError, match=words):
        study.contrast(made_rows([[1, 2]]), *arguments)


def test_the_picture_holds_the_means(tmp_path):
    pytest.importorskip("matplotlib")
    rows = made_rows([[1, 3], [0.5, 0.7]], r"_$\x$") + made_rows([[4, 6]], distribution="other")
    figure = study.plot(rows[::-1])
    first, second = figure.axes
    assert first.lines[0].get_xydata() == pytest.approx(np.array([[30, 2], [100, 0.6]]))
    assert first.get_legend().get_texts()[0].get_text().endswith("slope -1.00")
    assert (second.get_title(), second.get_xscale(), second.get_yscale()) == ("other", "log", "log")
    figure.savefig(tmp_path / "names.svg")


def test_the_report(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    path, plot = tmp_path / "rows.csv", tmp_path / "rates.png"
    flags = "--distribution=laplace:d=1 --sizes=1,10,20 --shapes=mtp2,kde --replicates=2"
    assert main(["study", str(path), *flags.split(), "--workers=1", "--distances=kl"]) == 3
    capsys.readouterr()
    before = path.read_bytes()
    assert main(["report", str(path), "--baseline=kde", f"--plot={plot}"]) == 0
    printed = capsys.readouterr()
    means, rates, differences = (part.splitlines() for part in printed.out.split("\n\n"))
    assert means[1].split() == ["distribution", "n", "shape", "ok", "kl", "seconds"]
    kl = np.reshape([row["kl"] for row in run(path, distances="kl")], (2, 2, 2)).mean(axis=2)
    assert float(rates[-1].split()[2]) == pytest.approx(np.log2(kl[1, 0] / kl[0, 0]), rel=0.01)
    assert float(differences[-1].split()[3]) == pytest.approx(kl[1, 0] - kl[1, 1], rel=0.01)
    assert "4 of 12 failed" in printed.err
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert main(["report", str(path), "--baseline=llc"]) == 2
    assert main(["report", str(path), "--sizes=15,99"]) == 0
    assert capsys.readouterr().out.split()[-3:] == ["laplace:d=1", "mtp2", "-"]
    assert path.read_bytes() == before


@pytest.mark.parametrize(("content", "words"), [("", "no finished row"), ("x\n1\n", "not the CSV")])
def test_the_report_of_another_file(tmp_path, capsys, content, words):
    (tmp_path / "rows.csv").write_text(content)
    assert main(["report", str(tmp_path / "rows.csv")]) == 2
    assert words in capsys.readouterr().err
