"""Rows that sum up a table are found as one block, and rows of data are not taken for them."""

import re

import numpy as np
import pytest
import table_reading

X = np.random.default_rng(0).normal([0, 10], size=(60, 2)).round(3)
SUM, MEAN, SD, COUNT = X.sum(axis=0), X.mean(axis=0), X.std(axis=0, ddof=1), [60, 60]
LOW, HIGH = X.min(axis=0), X.max(axis=0)
NONE = [np.nan, np.nan]


def table(footer, labels=None, digits=4):
    rows = [*zip(labels or [f"plot {k}" for k in range(60)], X, strict=True), *footer]
    lines = [f"{label},{a:.{digits}f},{b:.{digits}f}" for label, (a, b) in rows]
    return "\n".join(["name,a,b", *lines, ""]).replace("nan", "")


def read(content, **options):
    table, notes = table_reading.read(content, **options)
    return table.points, notes


def advice(content, **options):
    with pytest.raises(ValueError, match="of totals") as refusal:
        read(content, **options)
    return int(re.search(r"--skip-footer (\d+)", str(refusal.value))[1])


FOOTERS = [
    [("Sum", SUM), ("Avg", MEAN)],
    [("Total", SUM), ("Count", COUNT)],
    [("Mean", MEAN), ("SD", SD)],
    [("Total", SUM), ("Average", MEAN)],
    [("SD", SD.round(2))],
    [("N", COUNT), ("Min.", LOW), ("Max.", HIGH)],
    [("Min", [-9, 0]), ("Max", [9, 20])],
    [("TOTAL (n = 60):", SUM), ("Std. Dev.", SD), ("Target", [0, 12])],
    [("Total yield", SUM)],
    [("Razem", SUM), ("Średnia", MEAN)],
    [("Liczba", COUNT), ("Średnia", MEAN), ("Odchylenie", SD)],
    [("", SUM), ("", MEAN), ("", HIGH)],
    [("Summary", NONE), ("Total", [np.nan, SUM[1]]), ("Median", np.median(X, axis=0))],
    [("Mean", MEAN), ("Source: own work", NONE)],
    [("count", COUNT), ("mean", MEAN), ("std", SD), ("min", LOW), ("25%", LOW / 2), ("max", HIGH)],
]


@pytest.mark.parametrize("footer", FOOTERS, ids=lambda rows: " ".join(row[0] for row in rows))
def test_the_advice_leaves_exactly_the_data(footer):
    content = table(footer)
    assert advice(content) == len(footer)
    points, notes = read(content, skip_footer=len(footer))
    assert np.array_equal(points, X)
    assert "totals" not in notes


def test_the_advice_counts_lines_as_the_flag_does():
    content = table(FOOTERS[0]).replace("Sum", ",,\n\nSum").replace("Avg", "# also\nAvg") + ",,\n"
    assert np.array_equal(read(content, skip_footer=advice(content))[0], X)


def test_labels_may_stand_in_an_index_or_in_place_of_a_value():
    indexed = table(FOOTERS[2], labels=list(range(1, 61))).replace("name", "id")
    assert advice(indexed) == advice(indexed, drop_missing=True) == 2
    unlabelled = "a,b\n" + "".join(f"{a},{b}\n" for a, b in X) + "Total,600\nAverage,10\n"
    assert advice(unlabelled) == 2
    assert np.array_equal(read(unlabelled, drop_missing=True)[0], X)


def test_a_footer_that_is_too_short_is_obeyed_with_a_note():
    points, notes = read(table(FOOTERS[3]), skip_footer=1)
    assert len(points) == 61
    assert "--skip-footer 2" in notes
    points, notes = read(table(FOOTERS[3]), skip_footer=0)
    assert len(points) == 62
    assert "totals" not in notes


@pytest.mark.parametrize("last", [["SC", "SD"], ["Lena", "Max"], ["Up", "Mean Girls"], ["S", "N"]])
def test_a_name_that_resembles_a_statistic_is_data(last):
    labels = ["N", "S"] * 29 + last
    assert np.array_equal(read(table([], labels))[0], X)
    assert advice(table([("Total", SUM)], labels)) == 1


def test_groups_that_are_named_like_statistics_are_data():
    assert np.array_equal(read(table([], ["minimum", "median", "maximum"] * 20))[0], X)


@pytest.mark.parametrize("row", [0, 30, 55])
def test_a_total_with_data_below_it_is_fitted_with_a_note(row):
    points, notes = read(table([], ["Subtotal" if k == row else "x" for k in range(60)]))
    assert np.array_equal(points, X)
    assert f"line {row + 2} looks like a row of totals" in notes


@pytest.mark.parametrize("decimals", [0, 1, 3])
def test_plain_samples_have_no_summaries(decimals):
    rng = np.random.default_rng(decimals)
    for _ in range(30):
        points = rng.gamma(2, size=(rng.integers(8, 40), rng.integers(1, 4))).round(decimals)
        lines = [",".join("abc"[: points.shape[1]]), *(",".join(map(str, x)) for x in points)]
        found, notes = read("\n".join(lines))
        assert np.array_equal(found, points)
        assert "totals" not in notes
