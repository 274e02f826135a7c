"""What is made of a study's rows, here and by other readers."""

import math

import pytest
from small_studies import run

from mtp2core import study


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """It has failed rows, empty cells, and numbers that are not finite."""
    path = tmp_path_factory.mktemp("summary") / "rows.csv"
    odd = {"nan": lambda e, t, X: math.nan if len(X) > 10 else 1, "inf": lambda *_: -math.inf}
    run(path, sizes=[1, 10, 20], metrics=odd | {"first": lambda e, t, X: X[0, 0]})
    return path


def like(cells):
    return [pytest.approx(cell, nan_ok=True) for cell in cells]


def test_polars_reads_numbers_as_numbers(path):
    schema = pytest.importorskip("polars").read_csv(path).schema
    text = {name for name, kind in schema.items() if not kind.is_numeric()}
    assert text == {"distribution", "shape", "status", "options", "fingerprint", "error"}


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow.csv"])
def test_a_data_frame_or_a_path_is_summarised(path, library):
    expected = like(study.summarise(study.read(path)))
    assert study.summarise(pytest.importorskip(library).read_csv(path)) == expected
    assert study.summarise(path) == expected == study.summarise(str(path))


def test_a_frame_of_text_is_summarised(path):
    frame = pytest.importorskip("polars").read_csv(path, infer_schema=False)
    assert study.summarise(frame) == like(study.summarise(path))


def test_a_repeated_row_counts_once(path):
    rows = study.read(path)
    redone = [row | {"seconds": 9.0} for row in rows]
    failed = [row | {"status": "failed"} for row in rows]
    assert study.summarise(failed + rows + redone + failed) == like(study.summarise(rows))
    reseeded = [row | {"seed": 1} for row in rows]
    assert {cell["replicates"] for cell in study.summarise(rows + reseeded)} == {4}
    with pytest.raises(ValueError, match="comes twice, with the kl"):
        study.summarise([*rows, rows[-1] | {"kl": 7.0}])


@pytest.mark.parametrize(
    ("rows", "error", "words"),
    [
        (3, TypeError, "data frame"),
        ({"n": [1]}, TypeError, "data frame"),
        ([[1, 2]], TypeError, "dictionary"),
        ([{"n": 5}], ValueError, "has no distribution"),
        ([{"kl": "high"}], ValueError, "must be a number"),
    ],
)
def test_refusals(rows, error, words):
    with pytest.raises(error, match=words):
        study.summarise(rows)
