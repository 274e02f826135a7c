"""Tell whether an installed copy of the package was built from the sources of a checkout.

The build runs this file to record the kernels' sources, and the tests run it before they trust the
installed package, so it imports only the standard library.
"""

import hashlib
import json
from pathlib import Path

RECORD = "_kernels/sources.json"  # in an installed copy
KERNEL_SUFFIXES = (".pyx", ".pxi", ".h", ".c")
PACKAGE_SUFFIXES = (".py", ".pyi", ".pxd")


def staleness(installed: Path, checkout: Path) -> str | None:
    """How the package in the folder `installed` differs from the checkout, if it does."""
    built = _digests(installed, PACKAGE_SUFFIXES, "mtp2core")
    if (installed / RECORD).is_file():
        built |= json.loads((installed / RECORD).read_text("utf-8"))
    current = _digests(checkout / "mtp2core", PACKAGE_SUFFIXES, "mtp2core")
    current |= kernel_digests(checkout)

    changed = sorted({name for name, _ in built.items() ^ current.items()})
    if not changed:
        return None
    others = f" and {len(changed) - 1} more" if len(changed) > 1 else ""
    return (
        f"the copy of mtp2core that runs, {installed}, differs from this checkout in "
        f'{changed[0]}{others}. Build it again with: python -m pip install "{checkout}"'
    )


def kernel_digests(checkout: Path) -> dict[str, str]:
    return _digests(checkout / "src", KERNEL_SUFFIXES, "src")


def _digests(folder: Path, suffixes: tuple[str, ...], prefix: str) -> dict[str, str]:
    digests = {}
    for file in sorted(folder.rglob("*")):
        if file.suffix in suffixes and not file.name.startswith("."):
            name = f"{prefix}/{file.relative_to(folder).as_posix()}"
            digests[name] = hashlib.sha256(file.read_bytes()).hexdigest()
    return digests


if __name__ == "__main__":
    print(json.dumps(kernel_digests(Path(__file__).resolve().parents[2]), indent=0))
