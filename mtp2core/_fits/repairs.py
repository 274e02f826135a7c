"""Valid fits that are made from the tents of the rounds."""

from collections.abc import Callable

from .._bounds.rounds import Outcome, Rounds
from .._mesh.surface import Surface
from .._path.bracket import Bracket
from .._path.source import Forecast

LACKING = 0.4  # of the gap; about what a repaired fit falls short of the estimate


class Repairs:
    """A source of valid fits: a round's tent, brought into the class.

    `repair` takes the tent and its excess, and `work` says what that will take.
    """

    def __init__(
        self,
        rounds: Rounds,
        bracket: Bracket,
        repair: Callable[[Surface, float], None],
        work: Callable[[Surface, float], float],
    ) -> None:
        self._rounds = rounds
        self._bracket = bracket
        self._repair = repair
        self._work_of = work
        self._seen: Outcome | None = None
        self._repaired: Outcome | None = None
        self._work = 0.0
        self._has_earned = False

    def forecast(self) -> Forecast | None:
        """It expects the tent's lead. Once a repair has gained, a share of the gap too."""
        latest, bracket = self._rounds.latest, self._bracket
        if latest is None:
            return None
        if latest is self._repaired:  # so it needs another round first
            ahead = self._rounds.forecast()
            if ahead is None or not self._has_earned:
                return None
            return Forecast(ahead.work + self._work, LACKING * bracket.gap)
        if latest is not self._seen:
            self._seen = latest
            self._work = self._work_of(latest.round.tent, self._rounds.excess)
        lead = latest.repaired - bracket.lower
        doubt = bracket.gap if self._has_earned else min(bracket.rise / 2, bracket.gap)
        return Forecast(self._work, max(lead, LACKING * doubt))

    def advance(self) -> None:
        if self._rounds.latest is self._repaired:
            self._rounds.advance()
        self._repaired = latest = self._rounds.latest
        assert latest is not None
        before = self._bracket.lower
        self._repair(latest.round.tent, self._rounds.excess)
        self._has_earned |= self._bracket.lower > before
