"""Parquet files, through pyarrow."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np

from ..._utils.checks import as_floats
from ..._utils.extras import require
from ..._utils.typing import Floats
from . import source as sources
from .arrays import TypedSheet
from .layout import clean_label
from .options import Note
from .sheet import Kind
from .source import ByteSource

OLDEST_PYARROW = 15  # the first that verifies page checksums
MAGIC = b"PAR1"  # starts and ends a file
ENDING = 8  # bytes after the footer: its length, and the magic
SEARCHED_BYTES = 1 << 26  # bytes at the end of a file, in which the start of another is looked for


class ParquetSheet(TypedSheet):
    """Only the fitted columns are unpacked, and checked against any checksums of their pages."""

    def __init__(self, source: ByteSource, note: Note) -> None:
        self._arrow = require("pyarrow", "parquet")
        self._parquet = require("pyarrow.parquet", "parquet")
        if int(self._arrow.__version__.partition(".")[0]) < OLDEST_PYARROW:
            raise ValueError(
                f"pyarrow {self._arrow.__version__} cannot verify a Parquet file's checksums: "
                f"pip install 'pyarrow>={OLDEST_PYARROW}'"
            )
        self._source = source
        with self._open() as stream:
            file = self._with_known_types(stream, note)
            self._metadata, schema = file.metadata, file.schema_arrow
            self._labels = schema.names
            kinds = [self._kind(field) for field in schema]
        if _is_joined(source):
            raise ValueError("several Parquet files were joined; save all the rows as one table")
        super().__init__(self._labels, kinds, self._metadata.num_rows, _pandas_index(schema))

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        """The file's bytes. What pyarrow raises as it reads them becomes a refusal."""
        try:
            with self._source.open() as stream:
                yield stream
        except self._arrow.ArrowNotImplementedError as error:
            raise ValueError(
                f"pyarrow cannot read this Parquet file ({_first_line(error)}); "
                "upgrade pyarrow, or save the table as CSV"
            ) from None
        except (self._arrow.ArrowException, OSError, UnicodeError) as error:
            raise _damaged(error) from None

    def _with_known_types(self, stream: BinaryIO, note: Note) -> Any:
        """The open file. One type that pyarrow lacks, such as Int128, makes it refuse them all.

        Such types are named only in an optional entry of the footer, which is then hidden.
        """
        try:
            return self._parquet.ParquetFile(stream, pre_buffer=False)
        except self._arrow.ArrowNotImplementedError as error:
            cause = _first_line(error)
        stream.seek(-ENDING, os.SEEK_END)
        stream.seek(-ENDING - int.from_bytes(stream.read(4), "little"), os.SEEK_END)
        footer = stream.read().replace(b"ARROW:schema", b"ARROW:hidden")
        metadata = self._parquet.read_metadata(io.BytesIO(MAGIC + footer))
        file = self._parquet.ParquetFile(stream, metadata=metadata, pre_buffer=False)
        note(
            f"pyarrow lacks the type of a column ({cause}); to fit that one, save it as Float64. "
            "Here it counts as text, and any durations count as integers"
        )
        return file

    def read(self, axes: list[int]) -> Floats:
        if 8 * self._length * len(axes) > sources.MAX_UNPACKED:
            raise sources.past_the_limit("name fewer --columns, or call mtp2core.fit in Python")
        return super().read(axes)

    def _kind(self, field: Any) -> Kind:
        """What the column of this Arrow field holds. Dates and the like count as text."""
        # Until pandas is imported, its periods come as integers that carry their type's name.
        if b"ARROW:extension:name" in (field.metadata or {}):
            return "text"
        types = self._arrow.types
        if any(
            test(field.type) for test in (types.is_floating, types.is_integer, types.is_decimal)
        ):
            return "numbers"
        if types.is_boolean(field.type):
            return "booleans"
        return "empty" if types.is_null(field.type) else "text"

    def _column(self, axis: int, name: str) -> Floats:
        # Columns are asked for by label, and several may share one.
        label = self._labels[axis]
        earlier = self._labels[:axis].count(label)
        with self._open() as stream:
            file = self._parquet.ParquetFile(
                stream, metadata=self._metadata, pre_buffer=False, page_checksum_verification=True
            )
            table = file.read([label], use_threads=False)
        if len(table) != self._length:
            raise _damaged("its columns differ in length")
        column = table.column(table.schema.get_all_field_indices(label)[earlier])

        # Beside a null, Arrow would round large integers in silence.
        present = column.drop_null()
        if self._arrow.types.is_decimal(column.type):  # through text, which rounds correctly
            whole = column.type.scale == 0
            digits = present.cast("string")
            numbers = list(map(int, digits.to_pylist())) if whole else digits.cast("float64")
        else:
            numbers = present.to_numpy()
        values = np.full(self._length, np.nan)
        values[column.is_valid().to_numpy()] = as_floats(numbers, name)
        return values


def _pandas_index(schema: Any) -> list[int]:
    """The columns that pandas wrote for a frame's index."""
    with suppress(ValueError, TypeError, KeyError):  # other writers leave no such entry
        labels = list(schema.pandas_metadata["index_columns"])
        return [axis for axis, label in enumerate(schema.names) if label in labels]
    return []


def _is_joined(source: ByteSource) -> bool:
    """Whether one file follows another. The last footer would be applied to the first's values.

    The offsets in the footer would tell too, but pyarrow aborts if asked for damaged ones.
    """
    with source.open() as stream:
        stream.seek(max(source.size - SEARCHED_BYTES, 0))
        return MAGIC + MAGIC + b"\x15" in stream.read()


def _first_line(cause: object) -> str:
    return clean_label(str(cause).partition("\n")[0])


def _damaged(cause: object) -> ValueError:
    return ValueError(
        f"the Parquet file is damaged or cut short ({_first_line(cause)}); copy it again"
    )
