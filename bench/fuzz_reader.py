"""Fuzz the file reader of `mtp2core fit`.

Each round writes a random table in a random dialect, and checks three things. The file gives back
exactly its numbers, or is refused. A damaged copy gives a finite table, or is refused. NumPy's
quick reader changes no number, note or message. Some rounds compress the file or save it as .npy.
Any other exception, any warning, a wrong number or a slow read is a fault, and exits with 1.
"""

import argparse
import bz2
import csv
import gzip
import io
import lzma
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from unittest.mock import patch

import numpy as np

from mtp2core.cli._reader import Options, delimited, read_table, text

SLOW = 2.0  # seconds of CPU for one file of a few kilobytes

NAMES = ["x", "größe", "wait (s)", "a, b", "=SUM(A1)", "длина", "mass", "y;z", 'the "best"']
WORDS = ["Ann Lee", "Room 12", "2024-01-31", "a;b", "a, b", "5' tall", "two\nlines", "ok", "Zoë"]
SHARDS = [
    *(b'"', b",", b";", b"\t", b" ", b"|", b"\n", b"\r", b"\0", b"# ", b"-", b".", b"e", b"_"),
    *(b"NA", b"inf", b"1e999", b"9" * 400, b"1,234", b"1.234", b"TRUE", b"Total", b"sep=;\n"),
    *(b"\xff\xfe", b"\xef\xbb\xbf", b"\x81", b"```", "٣".encode(), "²".encode(), "−".encode()),
    *(
        b"\f",
        b"\x1c",
        b"\x1f",
        "\xa0".encode(),
        b'""',
        b"0x1p3",
        b"1d2",
        b"nan",
        b"9007199254740993",
    ),
]


def random_file(rng: random.Random) -> tuple[bytes, list[list[float]]]:
    """A file as someone might save it, and the numbers in it."""
    n, d = rng.choice([3, 5, 12, 40]), rng.randint(1, 4)
    digits, scale = rng.choice([0, 1, 2, 3, 6]), 10 ** rng.randint(0, 5)
    cells = [[f"{rng.gauss(0, scale):.{digits}f}" for _ in range(d)] for _ in range(n)]
    points = [[float(cell) for cell in row] for row in cells]
    delimiter = rng.choice(",;\t| ")
    if delimiter != "," and d > 1 and rng.random() < 0.4:
        cells = [[cell.replace(".", ",") for cell in row] for row in cells]
    header = rng.sample(NAMES, d) if rng.random() < 0.8 else []
    if rng.random() < 0.3:
        place = rng.randint(0, d)
        for row in cells:
            row.insert(place, rng.choice(WORDS))
        if header:
            header.insert(place, "label")
    if header and rng.random() < 0.2:
        header, cells = ["", *header], [[str(i), *row] for i, row in enumerate(cells, 1)]
    rows = [header, *cells] if header else cells
    if header and rng.random() < 0.2:
        rows = [["Survey of the north"], [], *rows]
    if rng.random() < 0.2:
        rows.insert(rng.randrange(len(rows)), [])
    buffer = io.StringIO()
    quoting = csv.QUOTE_ALL if delimiter == " " and header[:1] == [""] else rng.choice([0, 0, 1])
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", "cp1251"])
    return buffer.getvalue().encode(encoding, "replace"), points


def repacked(data: bytes, points: list[list[float]], rng: random.Random) -> bytes:
    """The same table as an array or in a compressed file."""
    if rng.random() < 0.5:
        buffer = io.BytesIO()
        np.save(buffer, points)
        return buffer.getvalue()
    return rng.choice([gzip, bz2, lzma]).compress(data)


def damaged(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        start = rng.randint(0, len(data))
        stop = start + rng.choice([0, 0, 1, 3, 30, len(data) // 2])
        shard = rng.choice([b"", rng.choice(SHARDS), rng.randbytes(2), data[start:stop] * 3])
        data = data[:start] + shard + data[stop:]
    return data[:20_000]


def random_options(rng: random.Random) -> Options:
    choices = {
        "columns": [["1"], ["2", "x"], ["3", "1"]],
        "weights": ["1", "2", "mass"],
        "drop_missing": [True],
        "encoding": ["utf-16", "cp1251", "ascii"],
        "delimiter": [",", ";", " ", "\t", "^"],
        "decimal": [".", ","],
        "header": [True, False],
        "skip": [1, 3, 100],
        "skip_footer": [0, 1, 100],
    }
    return Options(**{key: rng.choice(v) for key, v in choices.items() if rng.random() < 0.1})


def transcript(data: bytes, options: Options) -> list[object]:
    """All that a user would see of the reading."""
    seen: list[object] = []
    try:
        table = read_table(data, options, seen.append)
    except ValueError as error:
        return [*seen, str(error)]
    weights = None if table.weights is None else table.weights.tobytes()
    return [*seen, table.points.tobytes(), weights, table.names]


def quick_reader_agrees(data: bytes, options: Options, chunk: int) -> bool:
    """With short chunks, the quick reader takes over in the middle of a small file."""
    with patch.object(text, "CHUNK", chunk):
        quick = transcript(data, options)
        with patch.object(delimited, "read_clean", return_value=None):
            return quick == transcript(data, options)


def outcome(data: bytes, options: Options, expected: list[list[float]] | None) -> str:
    start = time.process_time()
    try:
        table = read_table(data, options, lambda note: None)
    except Exception as error:
        # Our refusals are plain ValueErrors, raised by a `raise` statement of the reader's own.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        if type(error) is ValueError and "_reader" in frame.filename and "raise" in frame.line:
            return "refused"
        return f"FAULT: {error!r} in {frame.name}"
    if time.process_time() - start > SLOW:
        return "FAULT: slow"
    present = table.points if table.weights is None else table.points[table.weights > 0]
    if not np.isfinite(present).all() or len(set(table.names)) != table.points.shape[1]:
        return "FAULT: invalid table"
    return "read" if expected in (None, table.points.tolist()) else "FAULT: wrong numbers"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("error")
    rng, counts = random.Random(args.seed), Counter[str]()
    deadline = time.monotonic() + args.seconds
    while time.monotonic() < deadline:
        data, points = random_file(rng)
        if rng.random() < 0.1:
            data = repacked(data, points, rng)
        trials = [("whole", data, Options(), points)]
        trials += [("damaged", damaged(data, rng), random_options(rng), None) for _ in range(3)]
        for kind, content, options, expected in trials:
            result = f"{kind}, {outcome(content, options, expected)}"
            chunk = rng.choice([1, 30, 200])
            if "FAULT" not in result and not quick_reader_agrees(content, options, chunk):
                result = f"{kind}, FAULT: the quick reader differs in chunks of {chunk}"
            counts[result] += 1
            if "FAULT" in result and counts[result] <= 3:
                print(result, options, content, sep="\n  ", file=sys.stderr)
    for result, count in sorted(counts.items()):
        print(f"{count:9,}  {result}")
    return int(any("FAULT" in result for result in counts))


if __name__ == "__main__":
    sys.exit(main())
