"""Translate the kernels to C for meson.build, in a few processes that each take many.

Cython takes several times longer to start than to translate a typical kernel.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from Cython.Compiler import Main

CHECKOUT = Path(__file__).resolve().parents[1]
MOST_PROCESSES = 4


def translate(module: str, folder: Path, shared: str, checked: bool) -> bool:
    """Write NAME.c from its NAME.pyx, for a module that ends in NAME. Return success."""
    name = module.rpartition(".")[2]
    draft = folder / f"{name}.draft.c"
    directives = {
        "language_level": 3,
        "wraparound": False,
        "cdivision": True,
        "freethreading_compatible": True,
        "boundscheck": checked,
        "initializedcheck": checked,
        "show_performance_hints": not checked,  # they would only advise against the checks
    }
    options = Main.CompilationOptions(
        Main.default_options,
        output_file=str(draft),
        include_path=[str(CHECKOUT)],
        compiler_directives=directives,
        shared_utility_qualified_name=shared,
    )
    (source,) = CHECKOUT.glob(f"src/**/{name}.pyx")
    result = Main.compile(str(source), options, full_module_name=module)
    if result.num_errors:
        return False

    # An unchanged file keeps its date, so an editable install does not compile it again.
    target = folder / f"{name}.c"
    if target.exists() and target.read_bytes() == draft.read_bytes():
        draft.unlink()
    else:
        draft.replace(target)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="+", help="the full name of each module")
    parser.add_argument("--folder", type=Path, required=True, help="where the C files go")
    parser.add_argument("--shared", required=True, help="the module with Cython's common code")
    parser.add_argument("--boundscheck", action="store_true", help="check every memoryview index")
    args = parser.parse_args()
    one = partial(translate, folder=args.folder, shared=args.shared, checked=args.boundscheck)
    with ProcessPoolExecutor(min(os.cpu_count() or 1, MOST_PROCESSES)) as pool:
        return 0 if all(pool.map(one, args.modules)) else 1


if __name__ == "__main__":
    sys.exit(main())
