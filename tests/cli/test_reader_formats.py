"""Compressed files, .npy and Parquet give the numbers that were saved, or a clear refusal."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
from decimal import Decimal

import numpy as np
import pytest
from table_reading import read

from mtp2core import TooLargeError
from mtp2core.cli._reader import source

POINTS = np.random.default_rng(0).lognormal(size=(40, 2))
CSV = ("a,b\n" + "".join(f"{x},{y}\n" for x, y in POINTS.tolist())).encode()
CODECS = [gzip, bz2, lzma]


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def parquet(*columns):
    """From pairs of a label and values."""
    arrow = pytest.importorskip("pyarrow")
    labels, values = zip(*columns, strict=True)
    buffer = io.BytesIO()
    table = arrow.table(list(values), names=labels)
    pytest.importorskip("pyarrow.parquet").write_table(table, buffer, row_group_size=16)
    return buffer.getvalue()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("content", [CSV, npy(POINTS)], ids=["csv", "npy"])
def test_a_compressed_file_is_read_under_any_name(codec, content, tmp_path):
    path = tmp_path / "table"
    path.write_bytes(codec.compress(content[:100]) + codec.compress(content[100:]))
    assert np.array_equal(read(path)[0].points, POINTS)


@pytest.mark.parametrize("codec", CODECS)
def test_a_damaged_archive_gives_no_rows(codec):
    packed = codec.compress(CSV)
    for damaged in (packed[:-5], packed[:200] + bytes(8) + packed[208:]):
        with pytest.raises(ValueError, match="damaged or cut short"):
            read(damaged)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("block", [1, 7, 1 << 16])
def test_streams_are_read_past_their_padding(codec, block, monkeypatch):
    monkeypatch.setattr(source, "BLOCK", block, raising=False)
    cut = CSV.index(b"\n", 500) + 1
    streams = [codec.compress(part) for part in (CSV[:cut], b"", CSV[cut:])]
    assert np.array_equal(read(bytes(4).join(streams) + bytes(512))[0].points, POINTS)


@pytest.mark.parametrize("codec", CODECS)
def test_nothing_after_the_first_stream_is_dropped(codec):
    first, second = codec.compress(CSV), codec.compress(CSV.partition(b"\n")[2])
    other = (gzip if codec is lzma else lzma).compress(b"1,2\n")
    flipped = second[:200] + bytes([second[200] ^ 1]) + second[201:]
    for rest in (b"?" + second[1:], bytes(8) + second[8:], flipped, second[:1], b"1,2\n", other):
        with pytest.raises(ValueError, match="damaged or cut short"):
            read(first + rest)


@pytest.mark.parametrize("codec", CODECS)
def test_unpacking_stops_at_the_limit(codec, monkeypatch):
    monkeypatch.setattr(source, "MAX_UNPACKED", len(CSV))
    assert len(read(codec.compress(CSV))[0].points) == len(POINTS)
    with pytest.raises(TooLargeError, match="unpack it first"):
        read(codec.compress(CSV + b"\n"))
    assert len(read(CSV + b"\n")[0].points) == len(POINTS)


def test_a_tar_archive_is_not_taken_for_its_table():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("table.csv")
        member.size = len(CSV)
        archive.addfile(member, io.BytesIO(CSV))
    with pytest.raises(ValueError, match="tar archive"):
        read(buffer.getvalue())


@pytest.mark.parametrize(
    "array",
    [
        POINTS,
        POINTS[:, 0],
        POINTS.T.copy().T,
        POINTS.astype(">f4"),
        POINTS > 1,
        np.int8(9 * POINTS),
    ],
)
def test_arrays_of_any_layout_and_real_type(array, tmp_path):
    np.save(tmp_path / "table.npy", array)
    assert np.array_equal(read(tmp_path / "table.npy")[0].points, array.reshape(len(array), -1))


def test_records_are_read_by_name():
    records = np.rec.fromarrays([np.arange(40), ["p"] * 40, *POINTS.T], names="id,tag,a,w")
    table, notes = read(npy(records), weights="w")
    assert table.names == ("a",)
    assert np.array_equal(np.column_stack([table.points, table.weights]), POINTS)
    assert "text: 'tag'" in notes and "index: 'id'" in notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (npy([[0.5, 1], [2, np.inf]]), {}, r"row 1 \(counting from 0\), column 'x2'.*--drop"),
        (npy([[0.5, 1], [2, -3]]), {"weights": "2"}, "row 1 .* the weight -3 is negative"),
        (npy([5, 2**53 + 1]), {}, "cannot hold exactly"),
        (npy(POINTS.astype(object)), {}, "unsafe to load"),
        (npy(POINTS + 1j), {"columns": ["1"]}, "does not hold real numbers"),
        (npy(np.ones((2, 2, 2))), {}, "one row a point"),
        (npy(np.ones((2, 2000))), {}, "transpose"),
        (npy(np.ones((0, 10**9))), {}, "no rows"),
        (npy(POINTS)[:-1], {}, "damaged or cut short"),
        (npy(POINTS) * 2, {}, "as one array"),
        (npy(POINTS).replace(b"shape", b"shade"), {}, "header .* is damaged"),
        (npy(POINTS), {"skip": 1}, "--skip has no meaning"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_of_arrays(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_parquet_from_pandas(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pytest.importorskip("pandas").DataFrame(POINTS, columns=["a", "b"]).assign(tag="p")
    frame.iloc[[7, 1, 30, 4]].to_parquet(tmp_path / "table.parquet")
    table, notes = read(tmp_path / "table.parquet")
    assert table.names == ("a", "b")
    assert np.array_equal(table.points, POINTS[[7, 1, 30, 4]])
    assert "text: 'tag'" in notes and "ignored as an index" in notes


INDEXES = {
    "floats": {None: POINTS[:, 0] / 2},
    "named": {"age": POINTS[:, 0] / 2},
    "a run": {"t": np.roll(np.arange(40), 1)},
    "repeated": {None: np.arange(40) % 3},
    "missing": {"key": [None] * 40},
    "long integers": {"key": 2**60 + np.arange(40) ** 2},
    "two levels": {"year": 2000 + np.arange(40) // 4, "quarter": np.arange(40) % 4},
}


@pytest.mark.parametrize("levels", INDEXES.values(), ids=INDEXES)
def test_the_index_that_pandas_declares_is_left_out(levels):
    pytest.importorskip("pyarrow")
    pandas = pytest.importorskip("pandas")
    index = [pandas.Index(values, name=name) for name, values in levels.items()]
    table, notes = read(pandas.DataFrame(POINTS, columns=["a", "b"]).set_index(index).to_parquet())
    assert table.names == ("a", "b") and np.array_equal(table.points, POINTS)
    assert "ignored as an index" in notes


def test_a_declared_index_is_read_when_it_is_named():
    pytest.importorskip("pyarrow")
    frame = pytest.importorskip("pandas").DataFrame(POINTS, columns=["a", "b"]).set_index("a")
    assert np.array_equal(read(frame.to_parquet(), columns=["a", "b"])[0].points, POINTS)
    assert np.array_equal(read(frame.to_parquet(), weights="a")[0].weights, POINTS[:, 0])
    with pytest.raises(ValueError, match="only an index holds numbers"):
        read(frame.assign(b="p").to_parquet())


@pytest.mark.parametrize("columns", [None, ["a", "b"]])
def test_a_type_that_pyarrow_lacks_spoils_no_other_column(columns):
    pytest.importorskip("pyarrow")
    polars = pytest.importorskip("polars")
    hashes = polars.Series([2**100] * 40, dtype=polars.Int128)
    buffer = io.BytesIO()
    polars.DataFrame({"a": POINTS[:, 0], "hash": hashes, "b": POINTS[:, 1]}).write_parquet(buffer)
    table, notes = read(buffer.getvalue(), columns=columns)
    assert np.array_equal(table.points, POINTS)
    assert "save it as Float64" in notes
    with pytest.raises(ValueError, match=r"'hash'.*leave it out"):
        read(buffer.getvalue(), columns=["hash"])


def test_periods_are_dates_to_a_command_that_has_not_imported_pandas():
    pytest.importorskip("pyarrow")
    pandas = pytest.importorskip("pandas")
    months = pandas.period_range("2020-01", periods=40, freq="M")
    content = pandas.DataFrame({"a": POINTS[:, 0], "month": months}).to_parquet()
    command = [sys.executable, "-m", "mtp2core", "fit", "-"]
    result = subprocess.run(command, input=content, capture_output=True, check=True, timeout=300)
    assert b"ignored as text: 'month'" in result.stderr


def test_joined_parquet_files_are_not_read_as_the_first():
    with pytest.raises(ValueError, match="as one table"):
        read(parquet(("a", POINTS[:, 0])) + parquet(("a", POINTS[:, 1])))


def test_parquet_nulls_decimals_and_repeated_labels():
    prices = [Decimal("0.07"), Decimal("1.10"), Decimal("54.35")]
    content = parquet(("a", [7, None, 2]), ("a", prices), ("ok", [True, None, False]))
    with pytest.raises(ValueError, match=r"row 1 .*column 'a'"):
        read(content)
    table, _ = read(content, columns=["2", "1", "ok"], drop_missing=True)
    assert table.points.tolist() == [[0.07, 7, 1], [54.35, 2, 0]]


def test_refusals_of_parquet(monkeypatch):
    for large in (2**53 + 1, Decimal(2**53 + 1)):
        with pytest.raises(ValueError, match="cannot hold exactly"):
            read(parquet(("a", [large, None])))
    content = parquet(("a", POINTS[:, 0]), ("b", POINTS[:, 1]))
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(content[:-9])
    monkeypatch.setattr(source, "MAX_UNPACKED", POINTS.nbytes - 1)
    with pytest.raises(TooLargeError, match="fewer --columns"):
        read(content)
    assert np.array_equal(read(content, columns=["b"])[0].points, POINTS[:, 1:])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ModuleNotFoundError, match=r"mtp2core\[parquet\]"):
        read(content)


def test_a_flipped_bit_in_a_page_with_a_checksum_is_refused():
    arrow = pytest.importorskip("pyarrow")
    buffer = io.BytesIO()
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pytest.importorskip("pyarrow.parquet").write_table(
        arrow.table({"a": POINTS[:, 0]}), buffer, write_page_checksum=True, **plain
    )
    content = bytearray(buffer.getvalue())
    assert np.array_equal(read(bytes(content))[0].points, POINTS[:, :1])
    content[content.index(POINTS[7, 0].tobytes()) + 6] ^= 1
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        read(bytes(content))
