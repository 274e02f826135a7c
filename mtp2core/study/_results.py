"""The CSV of a study. A row is one line, and exists once its line end is in the file."""

import codecs
import contextlib
import csv
import io
import os
import re
import shutil
import tempfile
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, BinaryIO

from .._utils.text import printable
from . import _system

Row = dict[str, Any]
Key = tuple[Any, ...]
Path = str | os.PathLike[str]

KEY = ("distribution", "n", "shape", "replicate")
DISTANCES = ("hellinger", "l2", "sup", "kl")
COLUMNS: dict[str, type] = {  # any other column is a user's metric
    "distribution": str,
    "n": int,
    "shape": str,
    "replicate": int,
    "status": str,
    **dict.fromkeys(DISTANCES, float),
    "loglik": float,
    "gap": float,
    "n_iter": int,
    "seconds": float,
    **{f"{name}_error": float for name in DISTANCES},
    "seed": int,
    "options": str,
    "fingerprint": str,
    "error": str,
}
INDEX_COLUMN = re.compile(r"(Unnamed: [\d.]+)?")  # what pandas adds to a file that it writes back
FORMULA_MARKS = ("=", "+", "-", "@", "'")  # the last, so that the escape can be undone
MAX_TEXT = 2000  # characters of a field; the csv module refuses to read a huge one
REPLACE_SECONDS = 5.0  # to wait for a reader, or a virus scanner, to close the file


def key_of(row: Row) -> Key:
    """The labels that tell a row from the others of its file."""
    return tuple(row[column] for column in KEY)


def read(path: Path) -> list[Row]:
    """The finished rows of a study's CSV. It is safe to call while the study runs.

    Parameters
    ----------
    path : path-like
        The CSV, as `run` wrote it or as pandas wrote it back.

    Returns
    -------
    list of dict
        In the order of the file, with None for an empty cell. ``pandas.DataFrame`` takes it.
    """
    with open(path, "rb") as file:
        _, rows = _parse(file.read(), path)
    return rows


def _parse(content: bytes, path: Path) -> tuple[list[str], list[Row]]:
    """The header and the whole rows. A file that was cut within its header has neither."""
    lines = content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").split(b"\n")
    if len(lines) == 1:
        usual = _encode_header(COLUMNS).rstrip()
        if usual.startswith(lines[0][: len(usual)]):
            return [], []
    header = _parse_header(lines[0], path)
    rows = []
    for number, line in enumerate(lines[1:-1], 2):
        if not line:
            continue
        try:
            rows.append(_parse_row(line, header))
        except (ValueError, csv.Error) as error:
            raise ValueError(
                f"line {number} of {path} is damaged ({error}): "
                "mend it, or delete it and the study will redo that row"
            ) from None
    return header, rows


def _parse_header(line: bytes, path: Path) -> list[str]:
    """The columns' names, with "" for an index."""
    try:
        fields = _fields(line)
    except (ValueError, csv.Error):
        fields = []
    header = ["" if INDEX_COLUMN.fullmatch(field) else field.removeprefix("'") for field in fields]
    named = [column for column in header if column]
    if not set(COLUMNS) <= set(named) or len(set(named)) < len(named):
        raise ValueError(f"{path} exists and is not the CSV of a study: choose another file name")
    return header


def _parse_row(line: bytes, header: Sequence[str]) -> Row:
    """One line as {column: value}, or a `ValueError` that says what is wrong with it."""
    fields = _fields(line)
    if len(fields) != len(header):
        raise ValueError(f"it has {len(fields)} cells, not {len(header)}")
    row = {}
    for column, field in zip(header, fields, strict=True):
        if not column:
            continue
        try:
            row[column] = parse_field(field, COLUMNS.get(column, float))
        except ValueError:
            raise ValueError(f"its {column} is {field!r}") from None
    if None in key_of(row):
        raise ValueError("it has an empty label")
    return row


def _fields(line: bytes) -> list[str]:
    return next(csv.reader([line.decode()]))


def parse_field(field: str, kind: type) -> Any:
    """The value of a field's text, as `kind`: str, int or float. None if it is empty."""
    if not field:
        return None
    text = field.removeprefix("'")
    if kind is int:
        # pandas writes 53 as 53.0 in a column that has an empty field.
        return int(text.removesuffix(".0"))
    return kind(text)


def _escaped(text: str) -> str:
    """The text without control characters, and with a leading ' if it could be a formula."""
    text = printable(text)[:MAX_TEXT]
    return "'" + text if text.lstrip().startswith(FORMULA_MARKS) else text


def _encode_header(columns: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_escaped, columns))
    return line.getvalue().encode()


def _encode_row(values: Iterable[Any]) -> bytes:
    return (",".join(map(_encode_field, values)) + "\n").encode()


def _encode_field(value: Any) -> str:
    """A value as the text of a field.

    Text is always quoted, which keeps it whole in a spreadsheet that splits on semicolons too. An
    empty field has no quotes, and NaN has capitals, or else polars would read the column as text.
    """
    if isinstance(value, str):
        return '"' + _escaped(value).replace('"', '""') + '"'
    return "" if value is None else str(value).replace("nan", "NaN")


class ResultsFile:
    """A study's CSV, which this process alone has locked, and its `rows`.

    Nothing is written before the first `append`, so a study that is refused changes no byte.
    """

    def __init__(self, path: Path, metrics: Collection[str], files: contextlib.ExitStack) -> None:
        self._path = path
        self._files = files
        self._file = self._hold(path)
        self._file.seek(0)
        content = self._file.read()
        self._header, self.rows = _parse(content, path)
        self._dropped: Collection[Key] = ()
        self._begun = False

        # A kill may have torn the last line. Without rows, even the header is written afresh.
        self._complete_bytes = content.rfind(b"\n") + 1 if self.rows else 0
        if not self.rows:
            self._header = [*COLUMNS, *metrics]
        recorded = [column for column in self._header if column and column not in COLUMNS]
        if set(recorded) != set(metrics):
            raise ValueError(
                f"{path} holds rows made with the metrics {recorded}, not {list(metrics)}: "
                "restore those, or choose another file name"
            )

    def drop(self, keys: Collection[Key]) -> None:
        """Forget these rows. Their lines leave the file at the first `append`."""
        self._dropped = keys
        self.rows = [row for row in self.rows if key_of(row) not in keys]

    def append(self, row: Row) -> None:
        """Write and flush a row, and add it to `rows` as it will be read back."""
        if not self._begun:
            self._begin()
        line = _encode_row(row.get(column) for column in self._header)
        self._file.write(line)
        self._file.flush()
        self.rows.append(_parse_row(line, self._header))

    def _begin(self) -> None:
        """Before the first row: cut a torn last line, write any header, and remove dropped rows."""
        self._file.truncate(self._complete_bytes)
        if not self._complete_bytes:
            self._file.write(_encode_header(self._header))
        if self._dropped:
            self._rewrite()
        self._begun = True

    def _rewrite(self) -> None:
        """Swap in a copy without the dropped lines, so that a kill leaves one file or the other."""
        target = os.path.realpath(self._path)
        folder, name = os.path.split(target)
        descriptor, temporary = tempfile.mkstemp(prefix=f".{name}.", dir=folder)
        os.close(descriptor)
        try:
            copy = self._hold(temporary)
            self._file.seek(0)
            copy.write(self._file.readline())
            for line in self._file:
                if line.strip() and key_of(_parse_row(line, self._header)) not in self._dropped:
                    copy.write(line)
            copy.flush()
            os.fsync(copy.fileno())
            shutil.copymode(target, temporary)
            if _system.REPLACES_OPEN_FILES:
                os.replace(temporary, target)
                self._file = copy
            else:
                # Should another study lock it meanwhile, that one has a whole file, and we stop.
                copy.close()
                self._file.close()
                _replace_when_closed(temporary, target)
                self._file = self._hold(target)
        except BaseException:
            with contextlib.suppress(OSError):
                self._files.close()  # Windows cannot remove an open file
            with contextlib.suppress(FileNotFoundError):
                os.remove(temporary)
            raise

    def _hold(self, path: Path) -> BinaryIO:
        """Open and lock a file until the study ends, so that a second cannot double its rows."""
        file = self._files.enter_context(open(path, "a+b"))  # noqa: SIM115
        if not _system.try_lock(file):
            raise ValueError(f"another study is writing to {path}: let it end first")
        return file


def _replace_when_closed(source: str, target: str) -> None:
    """`os.replace` on Windows, which refuses for as long as any process has either file open."""
    deadline = time.monotonic() + REPLACE_SECONDS
    while True:
        try:
            return os.replace(source, target)
        except PermissionError:
            if time.monotonic() > deadline:
                raise PermissionError(
                    f"the failed rows of {target} cannot be replaced while another program has it "
                    "open: close that, and run again"
                ) from None
            time.sleep(REPLACE_SECONDS / 100)


@contextlib.contextmanager
def open_results(path: Path, metrics: Collection[str] = ()) -> Iterator[ResultsFile]:
    """Open or create a study's CSV, with these columns for metrics, and lock it meanwhile."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError(f"{path} is not a regular file: a study must be able to read it back")
    with contextlib.ExitStack() as files:
        yield ResultsFile(path, metrics, files)
