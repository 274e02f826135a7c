"""What is built, and that the tests run on the code of the checkout."""

import json
import os
import shutil
import subprocess
import sys
from fnmatch import fnmatch
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

from mtp2core._build import sources

CHECKOUT = Path(__file__).resolve().parents[1]


def test_wheels_are_built_for_linux_macos_and_windows():
    project = pytest.importorskip("tomllib").loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))
    wheels = project["tool"]["cibuildwheel"]
    platforms = ["manylinux_x86_64", "manylinux_aarch64", "macosx_arm64", "win_amd64", "win32"]
    built = [
        platform
        for platform in platforms
        if fnmatch(f"cp312-{platform}", wheels["build"])
        and not any(fnmatch(f"cp312-{platform}", skipped) for skipped in wheels["skip"])
    ]
    assert built == platforms[:-1]


@pytest.fixture
def checkout(tmp_path):
    """A small checkout with the real guards, and beside it the copy that pip would install."""
    checkout = tmp_path / "checkout"
    files = {
        "mtp2core/__init__.py": "from . import _build",
        "mtp2core/_kernels/__init__.py": "",
        "mtp2core/_kernels/scan.pxd": "",
        "mtp2core/_fit.py": "",
        "src/scan.pyx": "",
        "src/lanes.h": "",
        "tests/test_one.py": "def test_import():\n    import mtp2core._fit",
    }
    for name in ("mtp2core/_build/__init__.py", "mtp2core/_build/sources.py", "tests/conftest.py"):
        files[name] = (CHECKOUT / name).read_text("utf-8")
    for name, content in files.items():
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout / name).write_text(content, "utf-8")

    installed = shutil.copytree(checkout / "mtp2core", tmp_path / "site" / "mtp2core")
    (installed / "_kernels" / f"scan{EXTENSION_SUFFIXES[0]}").touch()
    (installed / sources.RECORD).write_text(json.dumps(sources.kernel_digests(checkout)))
    return checkout


def python(checkout, *arguments):
    settings = {"PYTHONPATH": str(checkout.parent / "site"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command,
        cwd=checkout,
        env=os.environ | settings,
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.parametrize(
    "name", ["mtp2core/_fit.py", "mtp2core/_kernels/scan.pxd", "src/scan.pyx", "src/lanes.h"]
)
def test_a_file_that_is_edited_removed_or_added_makes_the_copy_stale(checkout, name):
    installed = checkout.parent / "site" / "mtp2core"
    assert sources.staleness(installed, checkout) is None
    (checkout / name).write_text("edited")
    assert f"in {name}. " in sources.staleness(installed, checkout)
    (checkout / name).unlink()
    assert f"in {name}. " in sources.staleness(installed, checkout)
    (checkout / name).touch()
    (checkout / name).with_stem("new").touch()
    assert "/new." in sources.staleness(installed, checkout)


def test_an_import_in_the_checkout_warns_of_a_stale_copy(checkout):
    strict_import = ["-S", "-W", "error::UserWarning", "-c", "import mtp2core._fit"]
    assert python(checkout, *strict_import).returncode == 0
    (checkout / "src/scan.pyx").write_text("edited")
    assert "differs from this checkout in src/scan.pyx" in python(checkout, *strict_import).stderr


def test_the_tests_refuse_to_run_on_a_stale_copy(checkout):
    # An editable install of the real package would answer to the name before the small copy does.
    code = (
        "import sys, pytest;"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in f.__module__];"
        "sys.exit(pytest.main(['tests']))"
    )
    assert python(checkout, "-c", code).returncode == 0
    (checkout / "mtp2core/_fit.py").write_text("edited = True")
    result = python(checkout, "-c", code)
    assert result.returncode == pytest.ExitCode.USAGE_ERROR
    assert "differs from this checkout in mtp2core/_fit.py" in result.stderr


def test_the_unbuilt_source_says_how_to_build_it(checkout):
    result = python(checkout, "-S", "-E", "-c", "import mtp2core")  # so nothing is installed
    assert "no compiled kernels" in result.stderr
    assert f'pip install "{checkout.resolve()}"' in result.stderr
