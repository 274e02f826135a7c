"""The CSV of a study. A row is one line, and exists once its line end is in the file."""

import contextlib
import csv
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

Row = dict[str, Any]
Path = str | os.PathLike[str]

KEY = ("distribution", "n", "shape", "replicate")
DISTANCES = ("hellinger", "l2", "sup", "kl")
COLUMNS: dict[str, type] = {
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
HEADER = (",".join(COLUMNS) + "\n").encode()
FORMULA_MARKS = ("=", "+", "-", "@", "'")  # the last, so that the escape can be undone
MAX_TEXT = 2000  # characters of a cell; the csv module refuses to read a huge one


def key_of(row: Row) -> tuple[Any, ...]:
    return tuple(row[column] for column in KEY)


def read(path: Path) -> list[Row]:
    """The finished rows of a study's CSV, as dictionaries with None for an empty cell.

    It is safe while the study runs. ``pandas.DataFrame(rows)`` takes the result.
    """
    with open(path, "rb") as file:
        return _parse(file.read(), path)


def _parse(content: bytes, path: Path) -> list[Row]:
    lines = content.replace(b"\r\n", b"\n")
    if not (lines.startswith(HEADER) or HEADER.startswith(lines)):
        raise ValueError(f"{path} exists and is not the CSV of a study: choose another file name")
    rows = []
    for number, line in enumerate(lines.split(b"\n")[1:-1], 2):
        if not line:
            continue
        try:
            cells = zip(COLUMNS.items(), next(csv.reader([line.decode()])), strict=True)
            row = {column: _value(cell, kind) for (column, kind), cell in cells}
            if None in key_of(row):
                raise ValueError("an empty label")
        except (ValueError, csv.Error):
            raise ValueError(
                f"line {number} of {path} is damaged: delete it, and the study will redo that row"
            ) from None
        rows.append(row)
    return rows


def _value(cell: str, kind: type) -> Any:
    return kind(cell.removeprefix("'")) if cell else None


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value[:MAX_TEXT].replace("\0", " ")
    return "'" + text if text.lstrip().startswith(FORMULA_MARKS) else text


class Journal:
    """A study's file, held by this process alone. Nothing is written before the first `append`."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        file.seek(0)
        content = file.read()
        self.rows = _parse(content, path)
        self._file = file
        self._whole: int | None = content.rfind(b"\n") + 1

    def append(self, row: Row) -> None:
        if self._whole is not None:
            self._file.truncate(self._whole)  # drops a line that a kill tore
            self._file.write(b"" if self._whole else HEADER)
            self._whole = None
        line = io.StringIO()
        # Quotes keep a cell whole in a spreadsheet that splits on semicolons too.
        writer = csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_cell(row.get(column)) for column in COLUMNS)
        encoded = line.getvalue().encode(errors="backslashreplace")
        self._file.write(encoded)
        self._file.flush()
        self.rows += _parse(HEADER + encoded, "the new row")


@contextlib.contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Lock the file, so that a second study cannot double its rows."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError(f"{path} is not a regular file: a study must be able to read it back")
    with open(path, "a+b") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ValueError(f"another study is writing to {path}: let it end first") from None
            except OSError:
                pass  # some network file systems have no locks
        yield Journal(file, path)
