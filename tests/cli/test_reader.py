"""A file as people save it gives the numbers of the clean one, or a message with the cause."""

import gzip
import tracemalloc

import numpy as np
import pytest
from table_reading import read

from mtp2core.cli._reader import Options, delimited, read_table, records, text

ROWS = [[3.6, 79], [-1.85, 54], [0.333, 74.5], [2.283, 62], [4.5, 85], [2.9, 55], [4.7, 88]]
CLEAN = "size,wait\n" + "".join(f"{x},{y}\n" for x, y in ROWS)
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each(template, header=""):
    """The rows, written through a template of x, y and the row's number i."""
    lines = [template.format(x=x, y=y, i=i) for i, (x, y) in enumerate(ROWS, 1)]
    return "\n".join([header, *lines] if header else lines) + "\n"


NAMED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs, decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces, decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "aligned": each("{x:8} \t{y:6}  ", "    size  wait"),
    "padded quotes": each('"{x}" , "{y}" ', '"size" , "wait"'),
    "markdown": each("| {x} | {y} |", "| size | wait |\n|---|---|"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "excel hint": "sep=;\n" + EUROPEAN,
    "title": "Geyser data, 2024, final\n\n" + CLEAN,
    "title over semicolons": "Size, wait, all\nA, b, c\n" + EUROPEAN,
    "padded title": "Geyser,\n,\n" + CLEAN,
    "metadata": "Exported,2018\nRows,7\n" + CLEAN,
    "comments": "# made today\n" + CLEAN.replace("\n2.9", "\n# checked\n2.9"),
    "savetxt": each("{x:.18e} {y:.18e}", "# size wait"),
    "savetxt with commas": "# " + CLEAN,
    "units": "size,wait\nmin,(s)\n" + BODY,
    "group names": "Geyser,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n4.5", "\n\n  \n,\n4.5") + ",\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": each("{x},{y},", "size,wait"),
    "minus sign": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("79", "７９"),
    "r csv": each('"{i}",{x},{y}', '"","size","wait"'),
    "r table": each('"{i}" {x} {y}', '"size" "wait"'),
    "r table with names": each('"car {i}",{x},{y}', '"size","wait"'),
    "title as wide as the words": each("{i}\t{x}\t{y}", "A short title\n\tsize\twait"),
    "pandas index": each("{i}7,{x},{y}", ",size,wait"),
    "id": each("{x},{i}3,{y}", "size,subject_id,wait"),
    "text": each(
        'Room {i} B,{x},"a, ""b""\nc",{y},2024-01-0{i},TRUE', "room,size,remark,wait,on,ok"
    ),
    "text with spaces and tabs": each("Room {i}00\t{x}\t{y}", "room\tsize\twait"),
    "text with semicolons": each("{x},{y},a;{i}", "size,wait,tags"),
    "rare remarks": CLEAN.replace("wait", "wait,remark").replace("62", "62,late"),
}


@pytest.mark.parametrize("content", NAMED.values(), ids=NAMED)
@pytest.mark.parametrize("chunk", [1, 40, text.CHUNK])
def test_same_table_as_the_clean_file(content, chunk, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", chunk)
    table, _ = read(content)
    assert table.points.tolist() == ROWS
    assert table.names == ("size", "wait")


@pytest.mark.parametrize(
    "content",
    [BODY, BODY.replace(",", " "), EUROPEAN.partition("\n")[2], "A title\n" + BODY],
)
def test_without_a_header_the_first_row_is_data(content):
    table, _ = read(content)
    assert table.points.tolist() == ROWS
    assert table.names == ("x1", "x2")


@pytest.mark.parametrize(
    ("content", "options", "points"),
    [
        ("0,1\n1,1\n0,0\n1,0\n1,1\n0,1\n", {}, [[0, 1], [1, 1], [0, 0], [1, 0], [1, 1], [0, 1]]),
        ("a,b\nTRUE,false\nFalse,true\n", {}, [[1, 0], [0, 1]]),
        ("a,b\nTRUE,2\nFALSE,3.5\n", {"columns": ["b", "a"]}, [[2, 1], [3.5, 0]]),
        ("size\n1.5\n\n2.5\n", {}, [[1.5], [2.5]]),
        ('size\n"1,5"\n"2,25"\n', {}, [[1.5], [2.25]]),
        ('"x"\n67\n54,7\n', {}, [[67], [54.7]]),
        ('"x"\n67\n54,7\n-3,25\n1,5e-05\n', {}, [[67], [54.7], [-3.25], [1.5e-5]]),
        ('"size, cm"\n7,5\n54,7\n', {}, [[7.5], [54.7]]),
        ("size\n7,5\n54,7\n", {}, [[7.5], [54.7]]),
        ("Sizes\n7,5\n54,7\n", {"delimiter": ","}, [[7, 5], [54, 7]]),
        ("size\n1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("size\n1,5\n2,25\n", {"delimiter": records.UNSPLIT}, [[1.5], [2.25]]),
        ("a,b\n1.234,2.500\n3.000,4.125\n", {}, [[1.234, 2.5], [3, 4.125]]),
        ('a,b\n"12,345.5",1\n"2,345",2.5\n', {}, [[12345.5, 1], [2345, 2.5]]),
        ("a;b\n12.345,5;1\n2.345;2,5\n", {}, [[12345.5, 1], [2345, 2.5]]),
        ("a;b\n12\u202f345,5;1\n2\xa0345;2,5\n", {}, [[12345.5, 1], [2345, 2.5]]),
        ("a;b\n1.234;5\n980;3\n", {"decimal": ","}, [[1234, 5], [980, 3]]),
        ("a;b\n1.234;5\n980;3\n", {"decimal": "."}, [[1.234, 5], [980, 3]]),
        (",0,1\n0,2.5,3\n1,1.5,7\n", {}, [[2.5, 3], [1.5, 7]]),
        ("a,2020\n2.5,3\n1.5,7\n", {"header": True}, [[2.5, 3], [1.5, 7]]),
        ("a,b\n2.5,3\n1.5,7\nSource: us\n\n", {"skip_footer": 1}, [[2.5, 3], [1.5, 7]]),
        ("9,9\n2.5,3\n1.5,7\n", {"skip": 1}, [[2.5, 3], [1.5, 7]]),
        ("a,a\n2.5,3\n1.5,7\n", {"columns": ["2"]}, [[3], [7]]),
    ],
)
def test_values(content, options, points):
    assert read(content, **options)[0].points.tolist() == points


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("54", ""), "line 3, column 'wait': the cell is empty"),
        (CLEAN.replace("3.6,79", "NA,NA"), "line 2, column 'size': 'NA' is a missing"),
        (CLEAN.replace("3.6", "#N/A"), "line 2, column 'size': '#N/A'"),
        (CLEAN.replace("3.6", "about 3.6"), "line 2, column 'size': 'about 3.6' is not a number"),
        (CLEAN.replace("3.6,79", "3.6"), "line 2, column 'wait': the row ends"),
        (CLEAN.replace("3.6,79", "lost"), "line 2, column 'wait': the row ends"),
        (CLEAN.replace("3.6,79", "3.6kg,79s"), "line 2, column 'size'"),
        (CLEAN.replace("2.9", "2,9"), "line 7 has 3 cells"),
        (CLEAN.replace("54", "inf"), "line 3, column 'wait': 'inf' is not finite"),
        (CLEAN.replace("54", "1e999"), "line 3.*out of range"),
        (CLEAN.replace("54", "5_4"), "line 3.*not a number"),
        (CLEAN.replace("54", "5²"), "line 3.*not a number"),
        (CLEAN.replace("54", "9007199254740993"), "line 3.*too many digits"),
        (EUROPEAN.replace("2,9", "2.9"), "line 7.*decimal mark"),
        ("\n\nTitle\r\n" + CLEAN.replace("54", "?"), "line 6, column 'wait'"),
        (each('"a\nb",{x},{y}', "t,size,wait").replace("54", "?"), "line 4, column 'wait'"),
    ],
)
def test_a_bad_cell_is_named_or_its_row_is_dropped_and_counted(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
    table, notes = read(content, drop_missing=True)
    assert len(table.points) == len(ROWS) - 1
    assert all(point in ROWS for point in table.points.tolist())
    assert "dropped 1 of 7 rows" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("size,wait\n", "only a header"),
        ("a,b\nc,d\ne,f\n", "no column holds plain numbers"),
        (gzip.compress(gzip.compress(CLEAN.encode())), "compressed twice"),
        (b"PK\x03\x04...", "spreadsheet"),
        (bytes(range(256)) * 9, "not text"),
        (CLEAN.encode("utf-16")[:-1], "line 8 is not valid utf-16"),
        ("a;b\n1.234;5\n980;3\n", "line 2, column 'a'.*--decimal"),
        ('a,b\n"1,234",5.5\n980,3\n', "line 2, column 'a'.*--decimal"),
        (EUROPEAN.replace("2,283", "2.283"), "line 5, column 'size'.*--decimal"),
        ("size\n1,5\n2,25\n3,1\n", "one number or several"),
        ("Pairs of counts\n7,5\n2,25\n3,1\n", "one number or several"),
        ('"x"\n"7",5\n"2",25\n"3",1\n', "one number or several"),
        ("1,5\n2,05\n3,1\n", "one number or several"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "2 names.*4 cells"),
        ("a,b\n1,5,2\n1,5,4\n", "2 names.*3 cells"),
        ("0,1\n" + each("{x},{y}.5").replace(".5.5", ".5"), "--header or --no-header"),
        (each("c{i},{x},{y}", "country,2019,2020"), "--header or --no-header"),
        (each("{i},{x},{y}", "t,size,wait"), "'t' may be an index"),
        (each("{i},{x},{y}"), "'x1' may be an index"),
        (each("{x},{y},", "size,wait,depth"), "'depth' has no values"),
        (each("{x},{y}%", "size,wait"), "line 2, column 'wait': '79%'"),
        (each("{x},${y}", "size,wait"), "line 2, column 'wait'"),
        (CLEAN + "16.466,497.5\n", "line 9 looks like a row of totals"),
        (each("a,{x},{y}", "t,size,wait") + "Mean,2.4,71\n", "line 9 looks like a row of totals"),
        (each('{x},{y},"', "size,wait,ditto"), "line [28] has a quote"),
        (each("{x},{y},a", "size,wait,t").replace("62,a", '62,"a'), "line 5 has a quote"),
    ],
)
@pytest.mark.parametrize("drop_missing", [False, True])
def test_a_file_with_two_readings_or_none_is_refused(content, message, drop_missing):
    with pytest.raises(ValueError, match=message):
        read(content, drop_missing=drop_missing)


def beside_the_rows(cells, header="group,size,wait"):
    cells = cells.split("/")
    lines = [f"{cells[k % len(cells)]},{x},{y}" for k, (x, y) in enumerate(ROWS)]
    return "\n".join([header, *lines])


@pytest.mark.parametrize("header", ["group,size,wait", "", "group,1st,2nd"])
@pytest.mark.parametrize(
    "labels",
    [
        *("1st/2nd", "4th/5th/6th", "1er/2e", "5A/5B", "5B/5D", "12A/14C/3F", "1/2a/2b/3a"),
        *("18-24/65+", "<18/18–64/≥65", "0/1-5/6 to 10/11+", "child/65+", "$10-20k/$20k+/<$10k"),
    ],
)
def test_labels_that_hold_digits_are_text(labels, header):
    table, notes = read(beside_the_rows(labels, header))
    assert table.points.tolist() == ROWS
    assert "ignored as text" in notes


@pytest.mark.parametrize(
    "amounts",
    [
        "5A/6A",
        "3kg/500g",
        "12K/3M",
        "1.5A/2.5B",
        "$5/€6",
        "1/2/3+",
        "<1/<1/<1/<1/<1/2.5/3",
        "1/2/3-4",
    ],
)
def test_amounts_are_not_taken_for_labels(amounts):
    with pytest.raises(ValueError, match=r"column 'group'.*is not a number"):
        read(beside_the_rows(amounts))


def test_what_is_left_out_is_reported():
    _, notes = read("Title\n" + each("{i},a,{x},{y}", "id,tag,size,wait"))
    assert "line 1 is taken for a title" in notes
    assert "ignored as text: 'tag'" in notes
    assert "ignored as an index: 'id'" in notes


@pytest.mark.parametrize(("name", "first"), [("height", 58), ("Year", 1947), ("lag", -3)])
def test_a_run_that_starts_elsewhere_than_0_or_1_is_a_variable(name, first):
    rows = [[first + k, y] for k, (_, y) in enumerate(ROWS)]
    table, _ = read(f"{name},wait\n" + "".join(f"{x},{y}\n" for x, y in rows))
    assert table.points.tolist() == rows


def test_a_named_index_is_fitted():
    table, _ = read(each("{i},{x},{y}", "id,size,wait"), columns=["ID", "3"])
    assert table.points.tolist() == [[i, y] for i, (_, y) in enumerate(ROWS, 1)]


def test_legacy_code_pages_change_only_names():
    table, notes = read(CLEAN.replace("size", "größe").encode("cp1252"), columns=["größe"])
    assert table.names == ("größe",)
    assert "--encoding" in notes
    russian = CLEAN.replace("size", "размер").encode("cp1251")
    assert read(russian)[0].points.tolist() == ROWS
    assert read(russian, encoding="cp1251")[0].names == ("размер", "wait")


def test_names_cannot_steer_a_terminal():
    assert read(CLEAN.replace("size", "a\x1b[2Jb"))[0].names[0] == "a [2Jb"


def test_weights():
    table, _ = read("a,w,b\n1.5,2,3\nNA,0,1\n2.5,1,7\n", weights="w")
    assert table.names == ("a", "b")
    assert table.weights.tolist() == [2, 0, 1]
    with pytest.raises(ValueError, match="line 3, column 'w': the weight -2 is negative"):
        read("a,w\n1.5,2\n2.5,-2\n", weights="w")
    with pytest.raises(ValueError, match="named twice"):
        read("a,w\n1.5,2\n2.5,2\n", weights="w", columns=["a", "w"])


def test_a_long_file_is_read_exactly_and_keeps_its_line_numbers():
    points = np.random.default_rng(0).standard_normal((2 * records.BATCH + 5, 2))
    lines = ["x;y;tag", *(f"{x!r};{y!r};a".replace(".", ",") for x, y in points.tolist())]
    assert np.array_equal(read("\n".join(lines))[0].points, points)
    lines[-3] = "1,5;oops;a"
    with pytest.raises(ValueError, match=f"line {len(lines) - 2}, column 'y'"):
        read("\n".join(lines))


def test_a_column_whose_numbers_start_late_is_not_taken_for_text():
    late = "a,b\n" + "1.5,pending\n" * 1500 + "2.5,3.5\n" * 1500
    with pytest.raises(ValueError, match="line 2, column 'b'"):
        read(late)


LONG = {
    "commas": ("a,b", "{x},{y}"),
    "spaces": ("a b", "  {x}\t{y} "),
    "decimal commas": ("a;b", "{x};{y}"),
    "r": ('"","a","b","tag"', '"{i}",{x},{y},"St. Ann, north"'),
}


def long_file(dialect, n=3000):
    points = np.random.default_rng(0).standard_normal((n, 2))
    header, row = LONG[dialect]
    lines = [header, *(row.format(i=i, x=x, y=y) for i, (x, y) in enumerate(points.tolist()))]
    if dialect == "decimal commas":
        lines = [line.replace(".", ",") for line in lines]
    return points, lines


@pytest.mark.parametrize("dialect", LONG)
def test_clean_rows_go_to_the_compiled_reader(dialect, monkeypatch):
    """Only the first chunk, which shows the decimal mark, is read cell by cell."""
    points, lines = long_file(dialect)
    counts, read_clean = [], delimited.read_clean

    def counting(*args):
        values = read_clean(*args)
        counts.append(0 if values is None else len(values))
        return values

    monkeypatch.setattr(text, "CHUNK", 4000)
    monkeypatch.setattr(delimited, "read_clean", counting)
    assert np.array_equal(read("\r\n".join(lines))[0].points, points)
    assert len(counts) > 10 and all(counts[1:])


@pytest.mark.parametrize(
    ("dialect", "line", "message"),
    [
        ("commas", "1,2,3", "has 3 cells"),
        ("commas", "1,nan", "missing"),
        ("commas", "1,1e999", "out of range"),
        ("commas", "1,9007199254740993", "too many digits"),
        ("commas", '1,"2"5', "has a quote"),
        ("commas", "1,2 # sure", "not a number"),
        ("spaces", "1\xa0234", "the row ends"),
        ("spaces", "1\f2", "the row ends"),
        ("decimal commas", "1.5;2", "decimal mark"),
        ("decimal commas", "1.234;2", "decimals or for thousands"),
        ("r", '"7",1,2,"open', "has a quote"),
    ],
)
def test_a_fault_among_clean_rows_is_found_on_its_line(dialect, line, message, monkeypatch):
    _, lines = long_file(dialect)
    lines[500] = ""
    lines[900] = "# checked"
    lines[2500] = line
    monkeypatch.setattr(text, "CHUNK", 4000)
    with pytest.raises(ValueError, match=f"line 2501\\b.*{message}"):
        read("\n".join(lines))


def test_a_total_below_clean_rows_is_refused_or_skipped():
    points, lines = long_file("r")
    content = "\n".join([*lines, '"3000",1,2,"Total"\n'])
    with pytest.raises(ValueError, match="line 3002 looks like a row of totals"):
        read(content)
    assert np.array_equal(read(content, skip_footer=2001)[0].points, points[:1000])


def test_the_text_of_a_file_is_never_held_whole(tmp_path):
    _, lines = long_file("commas")
    path = tmp_path / "long.csv"
    path.write_text("\n".join(lines[1:] * 100))
    tracemalloc.start()
    try:
        table = read_table(path, Options(), print)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * table.points.nbytes < path.stat().st_size
