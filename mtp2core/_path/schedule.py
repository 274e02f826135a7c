"""The one rule that says which source works next."""

import math
from dataclasses import dataclass, replace

from .source import Default, Plan, Source

LEAST_SHARE = 0.05  # of all the work, for each source; it bounds the cost of a wrong forecast
DEFERENCE = 12  # times the merit of a due piece; one that is needed anyway then goes before it


@dataclass(frozen=True)
class Piece:
    """A source's next piece, as it bears on its bracket. `fit` and `bound` are gains in nats."""

    source: Source
    work: float
    fit: float
    bound: float

    def is_due(self, default: Default) -> bool:
        """Whether a default fit wants this better fit, however small its gap is."""
        return self.fit > min(default.price * self.work, default.negligible)


class Schedule:
    """The work that has been done, and the choice of the next piece.

    Attributes
    ----------
    spent
        The work of all the sources together.
    next
        The piece to do now. None if no source has any.
    is_settled
        Whether no piece is due that the limits allow.
    is_gaining
        Whether any piece would gain more than is negligible, allowed or not.
    fall
        The nats that the next piece of a separate bounding plan would gain.
    """

    def __init__(self) -> None:
        self.spent = 0.0
        self.next: Piece | None = None
        self.is_settled = False
        self.is_gaining = True
        self.fall = 0.0
        self._shares: dict[Source, float] = {}

    def choose(self, fitting: Plan, bounding: Plan | None) -> None:
        """Set the `next` piece. The plans are one, unless light rows give the bound its own."""
        default = fitting.default
        pieces = _pieces(fitting)
        self.is_gaining = any(piece.fit > default.negligible for piece in pieces)
        due = [piece for piece in pieces if piece.is_due(default) and piece.work < math.inf]
        self.is_settled = not due
        if bounding is not None and bounding is not fitting:
            # Each plan counts for its own end of the gap. A bound on the floored rows proves
            # nothing, and leads to a better fit only as far as it undercuts the other plan's.
            bounds = [replace(piece, fit=0.0) for piece in _pieces(bounding)]
            self.fall = max((piece.bound for piece in bounds), default=0.0)
            fits = [replace(piece, bound=max(piece.bound - self.fall, 0.0)) for piece in pieces]
            pieces = fits + bounds
        pieces = [piece for piece in pieces if piece.work < math.inf]

        starved = [piece for piece in pieces if self.share_after(piece) < LEAST_SHARE * self.spent]
        if due and fitting.bracket.gap > default.tolerance:  # the rest may make it needless
            bar = DEFERENCE * max(map(_merit, due))[0]
            due += [piece for piece in pieces if _merit(piece)[0] > bar]
        self.next = max(starved or due or pieces, key=_merit, default=None)

    def advance(self) -> None:
        """Do the `next` piece."""
        assert self.next is not None
        source = self.next.source
        self.spent += self.next.work
        self._shares[source] = self.share_after(self.next)
        source.advance()

    def share_after(self, piece: Piece) -> float:
        """All the work that a piece's source will have had, once the piece is done."""
        return self._shares.get(piece.source, 0.0) + piece.work


def _pieces(plan: Plan) -> list[Piece]:
    bracket = plan.bracket
    pieces = []
    for source in plan.sources:
        if (forecast := source.forecast()) is not None:
            fit = max(min(forecast.fit, forecast.reach - bracket.lower, bracket.gap), 0.0)
            pieces.append(Piece(source, forecast.work, fit, min(forecast.bound, bracket.gap)))
    return pieces


def _merit(piece: Piece) -> tuple[float, float]:
    """The most nats for its work, and of equals the cheapest."""
    return (piece.fit + piece.bound) / piece.work, -piece.work
