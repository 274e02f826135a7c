"""What the user says about a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

Note = Callable[[str], object]


@dataclass(frozen=True)
class Options:
    """The flags of the same names. None leaves a matter to be told from the file."""

    columns: Sequence[str] | None = None
    weights: str | None = None
    drop_missing: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip: int = 0
    skip_footer: int | None = None
