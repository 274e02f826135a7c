"""Refuse at once an output that would fail, or destroy a file, only after a long fit."""

import io
from collections.abc import Mapping
from pathlib import Path

from .._utils.extras import require


def check_paths(source: Path, outputs: Mapping[str, Path | None]) -> None:
    """Each flag's file must have a folder to go in, and a name of its own."""
    taken = {source.resolve(): "the input"}
    for flag, path in outputs.items():
        if path is None:
            continue
        if path.is_dir():
            raise ValueError(f"{flag} needs the name of a file, but {path} is a folder")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} cannot write {path}: there is no folder {path.parent}")
        if path.resolve() in taken:
            raise ValueError(f"{flag} {path} would overwrite {taken[path.resolve()]}; rename it")
        taken[path.resolve()] = f"the file of {flag}"


def check_plot(path: Path) -> None:
    """Write a tiny picture to memory, since a format may need a program such as LaTeX."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(0.2, 0.2))
    suffix = path.suffix[1:].lower()
    if suffix and suffix not in figure.canvas.get_supported_filetypes():
        raise unknown_format(path)
    figure.text(0, 0, "x")
    try:
        figure.savefig(io.BytesIO(), format=suffix or None)
    except Exception as error:  # each backend fails in its own way
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"--plot cannot write {path} on this machine ({cause}). "
            "Install what is missing, or use another format, such as .png, .svg or .pdf"
        ) from None


def unknown_format(path: Path) -> ValueError:
    return ValueError(f"--plot {path} must end in a format, such as .png, .svg or .pdf")
