import numpy as np
import pytest
from scipy import stats

from mtp2core.cli import main


def table(capsys):
    lines = capsys.readouterr().out.splitlines()[1:]
    return {line[:20].strip(): line[20:].replace("±", "").split() for line in lines}


def test_the_corners_of_a_square(tmp_path, capsys):
    """Every estimate is uniform on the square, so the authors' sums can be done by hand."""
    pytest.importorskip("matplotlib")
    (tmp_path / "square.csv").write_text("x,y\n-1,-1\n-1,1\n1,-1\n1,1\n")
    assert (
        main(["experiment", str(tmp_path / "square.csv"), "--plot", str(tmp_path / "f.png")]) == 0
    )
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    line = np.linspace(-10, 10, 50)
    fitted, true = (np.outer(p, p) for p in ((abs(line) < 1) / 2, stats.norm.pdf(line)))
    found = table(capsys)
    for name, expected in {
        "paper: L2²": 0.16 * ((fitted - true) ** 2).sum(),
        "paper: 2 Hellinger²": 0.16 * ((fitted**0.5 - true**0.5) ** 2).sum(),
        "paper: sup": abs(fitted - true).max(),
        "integral: KL": np.log(np.pi / 2) + 1 / 3,
    }.items():
        assert np.array(found[name], float) == pytest.approx([expected] * 3, rel=5e-3)


def test_replicates_give_paired_differences(capsys):
    assert main(["experiment", "--n", "6", "--replicates", "2"]) == 0
    concave, mtp2, llc, first, second = np.array(table(capsys)["loglik"][::2], float)
    assert [first, second] == pytest.approx([mtp2 - concave, llc - mtp2], abs=2e-5)
    assert first < 0


def test_a_file_of_the_wrong_width(tmp_path, capsys):
    (tmp_path / "one.csv").write_text("x\n0.5\n2\n1.5\n")
    assert main(["experiment", str(tmp_path / "one.csv")]) == 2
    assert "2 numeric columns" in capsys.readouterr().err
