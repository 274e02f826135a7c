"""What the choice of a sample's columns and rows needs to know of a file, in any format."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, Protocol

from ..._utils.typing import Floats

Kind = Literal["numbers", "booleans", "text", "empty"]


@dataclass(frozen=True)
class Heading:
    """For each column, its label (empty if the file gives none) and a distinct name.

    `index` has the columns that the file itself declares to be an index.
    """

    labels: list[str]
    names: list[str]
    index: Collection[int]

    @classmethod
    def of(cls, labels: list[str], index: Collection[int] = ()) -> "Heading":
        """A column without a label of its own gets a name from its position."""
        names: dict[str, None] = {}
        given = set(labels)
        for position, label in enumerate(labels, 1):
            name = label or f"x{position}"
            while name in names or (not label and name in given):
                name += f" ({position})"
            names[name] = None
        return cls(labels, list(names), index)


class Sheet(Protocol):
    """The cells of a file. A `row` counts the rows that `read` returned, from 0."""

    heading: Heading
    kinds: list[Kind]

    def read(self, axes: list[int]) -> Floats:
        """The finite values of these columns, in a new array, with NaN where there is none."""

    def place(self, row: int) -> str:
        """Where a user finds the row, such as "line 7"."""

    def fault(self, row: int, axis: int) -> str:
        """Where a cell without a value is, and what is wrong with it."""

    def check_summaries(self, points: Floats) -> None:
        """Refuse rows that only sum up the others. `points` has the sample's columns of `read`."""
