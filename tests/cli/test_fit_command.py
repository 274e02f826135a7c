"""`mtp2core fit`, from its arguments to its output and exit code."""

import io
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import mtp2core
from mtp2core import cli

CHECKOUT = Path(__file__).resolve().parents[2]
POINTS = [[0, 1], [1, 0], [3, 4], [2, 2], [1, 2], [2, 1]]
WEIGHTS = [1, 2, 1, 3, 2, 0.5]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"p,{x},{y},{w}" for (x, y), w in zip(POINTS, WEIGHTS, strict=True)]
    Path("data.csv").write_text("\n".join(["tag,a,b,w", *rows]))
    Path("holes.csv").write_text("a,b\n0,1\n1,0\n2,NA\n3,4\n")
    Path("rising.csv").write_text("a,b\n0.5,1\n1,2\n4,8\n")
    np.savetxt("wide.csv", np.random.default_rng(0).standard_normal((50, 40)), delimiter=",")


def run(capsys, line):
    try:
        status = cli.main(["fit", *line.split()])
    except SystemExit as stop:  # argparse's own refusals
        status = stop.code
    return status, *capsys.readouterr()


def test_json_is_the_fit_of_the_columns_and_nothing_else(capsys):
    line = "data.csv --columns b,a --weights w --shape llc --tol 1e-7 --json"
    status, out, _ = run(capsys, line)
    density = mtp2core.fit(np.fliplr(POINTS), WEIGHTS, shape="llc", tol=1e-7)
    expected = {"n": 6, "d": 2, "shape": "llc", "loglik": density.loglik, "gap": density.gap}
    assert (status, json.loads(out)) == (0, expected | {"converged": True})
    assert run(capsys, line)[1] == out


def test_the_report_the_saved_fit_and_the_plot(capsys):
    status, out, err = run(capsys, "data.csv --weights w --shape llc -o fit.npz --plot fit.png")
    density = mtp2core.load("fit.npz")
    assert status == 0 and density.names == ("a", "b")
    assert f"{density.loglik:.6f}" in out and "converged  yes" in out
    assert "ignored as text: 'tag'" in err
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_standard_input_and_dropped_rows(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("holes.csv").read_bytes())))
    status, out, err = run(capsys, "- --drop-missing --shape llc --json")
    assert (status, json.loads(out)["n"]) == (0, 3)
    assert "dropped 1 of 4 rows" in err


def test_a_fit_that_stops_short_is_still_reported(capsys):
    status, out, err = run(capsys, "data.csv --columns a,b --max-iter 1 --json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, result["converged"]) == (3, False)
    assert "warning" in err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("absent.csv", 2, "absent.csv: No such file"),
        (".", 2, "error: ."),
        ("holes.csv", 2, "line 4, column 'b'"),
        ("data.csv --columns a,z", 2, "no column 'z'"),
        ("data.csv --columns a,tag", 2, "line 2, column 'tag'"),
        ("data.csv --tol 0", 2, "positive number"),
        ("data.csv --max-iter 0", 2, "at least 1"),
        ("data.csv --encoding klingon", 2, "klingon"),
        ("data.csv -o data.csv", 2, "overwrite the input"),
        ("data.csv -o absent/fit.npz", 2, "no folder absent"),
        ("data.csv --plot fit.docx", 2, ".png"),
        ("data.csv --columns a,b --resolution 100", 4, "finer resolution"),
        ("rising.csv", 4, "line"),
        ("wide.csv --shape llc", 5, "error"),
    ],
)
def test_errors_have_a_code_and_a_message(capsys, line, status, message):
    code, out, err = run(capsys, line)
    assert (code, out) == (status, "")
    assert message in err


@pytest.mark.parametrize("command", ["fit data.csv -o fit.npz", "experiment"])
def test_a_format_that_needs_latex_is_refused_before_the_fit(capsys, monkeypatch, command):
    monkeypatch.setenv("PATH", "")
    assert cli.main([*command.split(), "--plot", "fit.pgf"]) == 2
    assert "use another format" in capsys.readouterr().err
    assert not list(Path().glob("fit.*"))


@pytest.mark.filterwarnings("ignore")
def test_a_shape_warning_is_printed_whatever_the_filters(capsys, monkeypatch):
    def doubtful_fit(*args, **options):
        warnings.warn('use shape="logconcave"', mtp2core.ShapeWarning, stacklevel=2)
        return mtp2core.fit(*args, **options)

    monkeypatch.setattr(cli.fit, "fit", doubtful_fit)
    status, _, err = run(capsys, "data.csv --columns a")
    assert status == 0
    assert "warning: use --shape logconcave" in err


def test_a_sample_that_contradicts_the_shape_is_fitted_with_a_warning(capsys):
    points = np.random.default_rng(0).standard_normal((300, 2)) @ [[1, -0.9], [0, 0.4]]
    np.savetxt("opposed.csv", points, header="price demand")
    status, _, err = run(capsys, "opposed.csv")
    assert status == 0
    assert "warning" in err and "'price'" in err and "--shape logconcave" in err


@pytest.mark.parametrize("name", ["tol=3", "it's shape=llc"])
def test_a_column_is_not_printed_as_a_flag(capsys, name):
    points = np.random.default_rng(0).standard_normal((300, 2)) @ [[1, -0.9], [0, 0.4]]
    np.savetxt("opposed.csv", points, delimiter=",", header=f"{name},b", comments="")
    err = run(capsys, "opposed.csv")[2]
    assert f"column {name!r}" in err and "--shape logconcave" in err


@pytest.mark.parametrize("line", ["{}.csv", "data.csv -o {}/fit.npz", "data.csv {}"])
def test_no_message_can_steer_a_terminal(capsys, line):
    status, _, err = run(capsys, line.format("a\x1b[2J"))
    assert status == 2
    assert "\x1b" not in err and r"a\x1b[2J" in err


def test_an_interrupt_is_no_traceback(capsys, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(cli.fit, "fit", interrupt)
    assert run(capsys, "data.csv")[0] == 130


def test_the_shipped_sample_fits_from_the_checkout():
    command = [sys.executable, "-m", "mtp2core", "fit", "examples/sample.csv", "--json"]
    result = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["gap"] <= 1e-6
