"""Tell from the top of a file its delimiter, its header and where its data start."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from .numbers import is_boolean, is_missing, is_number, is_unit, resembles_number
from .options import Note, Options
from .records import SPACE, UNSPLIT, Record, Records, is_blank, is_comment, split_records
from .text import Text

HEAD_ROWS = 400  # rows that are examined; titles may fill up to half of them
HEAD_SIZE = 1 << 20  # characters that are examined at most, beyond which the line is finished

_CANDIDATES = ("\t", ";", "|", SPACE, ",")  # in order of preference
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")

NumberedRecord = tuple[int, Record]  # the line on which it starts, and its cells


@dataclass(frozen=True)
class TextLayout:
    """A file's records of data, and a label for each column, empty where it gives no name."""

    body: Records
    labels: list[str]
    has_header: bool


def find_layout(text: Text, options: Options, note: Note) -> TextLayout:
    """The layout that the `options` give, with the rest inferred from the top of the text."""
    text = text.starting_at(options.skip + 1)
    head = text.head(HEAD_SIZE)
    given = options.delimiter
    if declared := re.match(r'"?sep=([^\w"\n])"?[,;\t]*\n', head):  # Excel's hint
        given = given or declared[1]
        text = text.starting_at(text.first_line + 1)
        head = head[declared.end() :]

    delimiter = given or _delimiter(head, options.decimal)
    may_be_decimal = delimiter == "," and options.decimal != "." and options.header is not False
    if not given and may_be_decimal and _is_one_named_column(head):
        note("one name heads the file, so its commas are decimal marks; --delimiter , splits there")
        delimiter = UNSPLIT
    rows = _rows(head, delimiter, text.first_line)
    if not rows:
        raise ValueError(f"the file is empty{' after --skip' if options.skip else ''}")

    width = _usual_width(_lower_half(rows))
    if options.header is None:
        header, start = _header_and_start(rows, width, delimiter, note)
    else:
        header, start = (rows[0], 1) if options.header else (None, 0)
    if start == len(rows):
        raise ValueError("the file has a header but no rows of data")
    if not given and _may_be_one_column(rows, start, header, delimiter):
        line, cells = max(rows[start:], key=lambda row: len(row[1]))
        raise ValueError(
            f"line {line}, {delimiter.join(cells)!r}, may be one number or several; "
            f"pass --delimiter none for one column, or --delimiter '{delimiter}'"
        )
    labels = [""] * width if header is None else _labels(header, rows[start:], width, delimiter)
    body = Records(text.starting_at(rows[start][0]), delimiter)
    return TextLayout(body, labels, header is not None)


def clean_label(cell: str) -> str:
    """On one line, in composed characters, and with nothing that a terminal would act on."""
    printable = "".join(letter if letter.isprintable() else " " for letter in cell)
    return " ".join(unicodedata.normalize("NFC", printable).split())


def _rows(head: str, delimiter: str, first_line: int = 1) -> list[NumberedRecord]:
    """The first `HEAD_ROWS` records that are neither blank nor Markdown's code fences."""
    numbered = split_records([head], delimiter, first_line)
    filled = (row for row in numbered if not is_blank(row[1]) and not row[1][0].startswith("```"))
    return list(islice(filled, HEAD_ROWS))


def _lower_half(rows: list[NumberedRecord]) -> list[Record]:
    """Records that stand for the data: those with a value, but not the first ones, or titles."""
    records = [cells for _, cells in rows if not is_comment(cells) and any(map(_is_value, cells))]
    return records[len(records) // 2 :] if len(records) > 4 else records


def _is_value(cell: str) -> bool:
    """Whether the cell is a number or a boolean."""
    return is_number(cell) or is_boolean(cell)


def _usual_width(records: list[Record]) -> int:
    """The commonest number of cells in a record, and the largest of several that tie."""
    counts = Counter(map(len, records))
    return max(counts, key=lambda width: (counts[width], width), default=1)


def _delimiter(head: str, decimal: str | None) -> str:
    """Of the delimiters that split most rows, the one that leaves most digits in numbers."""
    splits = {}
    for candidate in _CANDIDATES:
        if candidate not in head:
            continue
        rows = [
            cells
            for _, cells in _rows(head, candidate)
            if not is_comment(cells) and re.search(r"(?i)\d|true|false", "".join(cells))
        ]
        rows = rows[len(rows) // 2 :]
        split = [cells for cells in rows if len(cells) > 1 and any(map(_is_value, cells))]
        if 2 * len(split) > len(rows):
            splits[candidate] = [cell for cells in rows for cell in cells]
    if decimal == "," and '"' not in head:
        splits.pop(",", None)
    if SPACE in splits:
        # Spaces also part a label's words, so they lose if a word has another delimiter by a digit.
        words = "\n".join(cell for cell in splits[SPACE] if not _is_value(cell))
        if (words and "\t" in splits) or any(
            re.search(rf"\d[{other}]|[{other}][-+]?\d", words) for other in splits.keys() - {SPACE}
        ):
            del splits[SPACE]

    def digits(candidate: str) -> int:
        """The number of characters that this delimiter leaves within values."""
        return sum(sum(map(str.isalnum, cell)) for cell in splits[candidate] if _is_value(cell))

    if splits:
        return max(splits, key=digits)
    # One column, unless its cells are no numbers and a delimiter would make the message clearer.
    if _lower_half(_rows(head, UNSPLIT)):
        return UNSPLIT
    return max(",;\t|", key=head.count)


def _is_one_named_column(head: str) -> bool:
    """Whether a single name stands directly above numbers like 54,7, as R's write.csv2 has it."""
    lines = [line.strip() for line in head.strip().split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    name, *cells = [line for line in lines if not is_comment([line])] or [""]
    numbers = [cell for cell in cells if not is_missing(cell)]
    if not numbers or not cells[0] or not all(map(_DECIMAL_COMMA.fullmatch, numbers)):
        return False
    quoted = re.fullmatch(r'"[^"]+"', name) is not None
    if not (quoted or "," not in name) or resembles_number(name.strip('"')) or is_missing(name):
        return False

    # The name may also be a title over two columns, or stand over R's unquoted row numbers.
    if not all("," in number for number in numbers):
        return True
    counted = all(number.startswith(f"{row},") for row, number in enumerate(numbers, 1))
    return not counted and (quoted or " " not in name)


def _header_and_start(
    rows: list[NumberedRecord], width: int, delimiter: str, note: Note
) -> tuple[NumberedRecord | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    numeric = _numeric_axes(rows, width)
    start = _first_data_row(rows, width, numeric)
    above = [index for index in range(start) if not is_comment(rows[index][1])]
    if len(above) > 1:
        upper, (line, lower) = rows[above[-2]][1], rows[above[-1]]
        if len(upper) in (width, width - 1) and _count_filled(upper) >= _count_filled(lower):
            if _is_units(_cells_at(lower, numeric)):
                note(f"line {line} is taken for a row of units, and ignored")
                above.pop()
            elif _count_filled(lower) == 1 < _count_filled(upper) and (
                len(lower) == 1 or width > 2
            ):
                start = above.pop()  # a lone word under the names is an unreadable row
    header = _as_header(rows[above[-1]], width, delimiter, rows[start][1]) if above else None
    if header is None and start > 0:
        header = _commented_header(rows[start - 1], width, delimiter)
    if header is None and _has_numbered_names(rows[start:], numeric):
        header, start = rows[start], start + 1
    titles = [line for line, _ in rows if line < (header or rows[start])[0]]
    if titles:
        lines = (
            f"line {titles[0]} is" if len(titles) == 1 else f"lines {titles[0]}-{titles[-1]} are"
        )
        note(f"{lines} taken for a title, and ignored")
    return header, start


def _numeric_axes(rows: list[NumberedRecord], width: int) -> list[int]:
    """The columns in which at least half of the filled cells of `_lower_half` are values."""
    sample = [cells for cells in _lower_half(rows) if len(cells) == width]
    numeric = [
        axis
        for axis, cells in enumerate(zip(*sample, strict=True))
        if 2 * sum(map(_is_value, cells)) >= max(sum(not is_missing(cell) for cell in cells), 1)
    ]
    if numeric:
        return numeric
    if len(rows) == 1:
        raise ValueError("the file has no rows of numbers, only a header or a title")
    line, cells = rows[len(rows) // 2]
    raise ValueError(
        f"no column holds plain numbers: line {line} starts with {cells[0][:40]!r}. Remove any "
        "units or signs from the cells, or pass --skip if the table starts further down"
    )


def _first_data_row(rows: list[NumberedRecord], width: int, numeric: list[int]) -> int:
    """The first row of numbers, or a damaged row just above it, which must not pass for a title."""

    def is_clean(record: Record) -> bool:
        """Whether the numeric columns hold some value, and otherwise only missing ones."""
        cells = _cells_at(record, numeric)
        filled = [cell for cell in cells if not is_missing(cell)]
        return len(cells) == len(numeric) and bool(filled) and all(map(_is_value, filled))

    def is_damaged(record: Record) -> bool:
        """Whether a record that is not clean still looks more like data than like names."""
        cells = _cells_at(record, numeric)
        if not cells or _is_units(cells):
            return False
        if all(is_missing(cell) or resembles_number(cell) for cell in cells):
            return True
        return len(record) == width and any(map(_is_value, cells))

    records = [cells for _, cells in rows]
    clean = (index for index, record in enumerate(records) if is_clean(record))
    start = next(clean, len(records) - 1)
    for index in reversed(range(start)):
        if is_damaged(records[index]):
            start = index
        elif not is_comment(records[index]):
            break
    return start


def _cells_at(record: Record, axes: list[int]) -> Record:
    """The record's cells in these columns, as far as it reaches. A comment has none."""
    return [] if is_comment(record) else [record[axis] for axis in axes if axis < len(record)]


def _count_filled(record: Record) -> int:
    return sum(bool(cell.strip()) for cell in record)


def _is_units(cells: Record) -> bool:
    """Whether some cells are filled, and all of those are units such as kg or (%)."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return bool(filled) and all(map(is_unit, filled))


def _as_header(
    row: NumberedRecord, width: int, delimiter: str, first: Record
) -> NumberedRecord | None:
    """The last line above the data, unless it is a title."""
    count = len(row[1])
    if delimiter == "\t" and count == 1 and len(words := row[1][0].split()) == width:
        return row[0], words  # names typed with spaces, over columns aligned with tabs
    if (
        count == 1 and width > 1
    ):  # it may name one column beside R's row names, or a stray delimiter
        named = width == 2 and (
            _count_filled(first) == 1 or not is_number(first[0]) or first[0] == "1"
        )
        return row if named else None
    return row if delimiter != SPACE or count in (width, width - 1) else None


def _commented_header(row: NumberedRecord, width: int, delimiter: str) -> NumberedRecord | None:
    """Names behind a #, as numpy.savetxt writes them."""
    line, cells = row
    first = cells[0].lstrip("# ")
    names = first.split() if delimiter == SPACE else [first, *cells[1:]]
    named = is_comment(cells) and len(names) == width and not any(map(is_number, names))
    return (line, names) if named else None


def _has_numbered_names(rows: list[NumberedRecord], numeric: list[int]) -> bool:
    """Whether the first row is the 0, 1, … that pandas writes for columns without names."""
    line, cells = rows[0]
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))] and 0 in numeric:
        return True

    def integers(record: Record) -> list[int]:
        """The record's numeric cells if all are integers, or else none."""
        picked = [record[axis].strip() for axis in numeric if axis < len(record)]
        whole = all(re.fullmatch(r"-?\d{1,18}", cell) for cell in picked)
        return list(map(int, picked)) if whole else []

    first, rest = integers(cells), [integers(record) for _, record in rows[1:]]
    if not first or len(rest) < 4 or first != list(range(first[0], first[0] + len(numeric))):
        return False
    positions = first[0] in ((0, 1) if len(first) > 1 else (0,)) and not any(rest)
    years = len(first) > 1 and 1800 < first[0] < 2200
    if positions or (years and not any(row and 1800 < row[0] < 2200 for row in rest)):
        raise ValueError(
            f"line {line} may be data, or numbers that name the columns; "
            "pass --header or --no-header"
        )
    return False


def _may_be_one_column(
    rows: list[NumberedRecord], start: int, header: NumberedRecord | None, delimiter: str
) -> bool:
    """Whether rows like 3,05 that no header explains show any sign of being single numbers."""
    if header is not None and len(header[1]) > 1:
        return False
    records = [cells for _, cells in rows[start:]]
    lines = [delimiter.join(cells) for cells in records]
    if delimiter not in (",", SPACE) or not all(is_number(x) or is_missing(x) for x in lines):
        return False
    ragged = len(set(map(len, records))) > 1
    padded = any(re.match(r"0\d", cell) for cells in records for cell in cells[1:])
    return start > 0 or ragged or padded


def _labels(
    header: NumberedRecord, rows: list[NumberedRecord], width: int, delimiter: str
) -> list[str]:
    """A label for each column, from the header and the `rows` below it, most of `width` cells.

    A header that is one name short stands over R's row names. Any other mismatch is an error,
    unless the extra cells are empty.
    """
    line, cells = header
    labels = [clean_label(cell) for cell in cells]
    usual = [record for _, record in rows if len(record) == width]
    if len(labels) >= width:
        if not any(labels[width:]):
            return labels[:width]
        if any(len(record) == len(labels) for _, record in rows):
            return labels
    elif all(is_blank(record[len(labels) :]) for record in usual):
        return labels
    elif len(labels) == width - 1:  # as R writes a table with row names
        firsts = [record[0] for record in usual]
        named = all(first.isdecimal() or not is_number(first) for first in firsts)
        if named and len(set(firsts)) == len(firsts):
            return ["", *labels]
    commas = "; decimal commas need quotes or another delimiter" if delimiter == "," else ""
    raise ValueError(
        f"line {line} has {len(labels)} names, but the rows below it have {width} cells{commas}. "
        f"If it is a title, pass --skip {line}"
    )
