"""Count the steps of a fit, tell the caller about them, and end the fit when asked."""

import math
import multiprocessing
import shutil
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

DELAY = 1.0  # seconds; a fit that ends sooner shows no bar unless one was asked for
REDRAW = 0.1  # seconds between two drawings of the bar
CELLS = 16  # characters across the bar


@dataclass(frozen=True)
class Progress:
    """The state of a running fit, as its `callback` sees it.

    Attributes
    ----------
    step : int
        The number of solver steps taken so far.
    loglik : float
        The best mean log-likelihood of a valid density so far; -inf until there is one.
    gap : float
        A proven bound on how far that is from the optimum; inf until there is one.
    """

    step: int
    loglik: float
    gap: float


def proven_gap(bound: float, loglik: float, rounding: float) -> float:
    """How far `bound` is above `loglik`. One that is below it by over `rounding` proves nothing."""
    return max(float(bound - loglik), 0.0) if bound - loglik >= -rounding else math.inf


class Bar:
    """One line on stderr. It fills as the gap falls to `target`, or as `max_iter` runs out."""

    def __init__(self, target: float, max_iter: int | None, delay: float) -> None:
        self._target, self._max_iter = target, max_iter
        self._start = time.monotonic()
        self._due = self._start + delay
        self._width = 0

    @property
    def is_shown(self) -> bool:
        return self._width > 0 or time.monotonic() >= self._due

    def update(self, progress: Progress) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + REDRAW
        line = f"mtp2core [{self._cells(progress)}] {now - self._start:.0f} s  step {progress.step}"
        if math.isfinite(progress.loglik):
            line += f"  loglik {progress.loglik:.6f}"
        if math.isfinite(progress.gap):
            line += f"  gap {progress.gap:.1e}"
        line = line[: shutil.get_terminal_size().columns - 1]
        print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
        self._width = len(line)

    def erase(self) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)

    def _cells(self, progress: Progress) -> str:
        shares = [progress.step / self._max_iter] if self._max_iter else []
        if progress.gap <= self._target:
            shares.append(1.0)
        elif progress.gap < 1:
            shares.append(math.log(progress.gap) / math.log(self._target))
        if not shares:  # nothing says how far there is to go, so a mark just moves along
            return ("." * (progress.step % CELLS) + "#").ljust(CELLS, ".")
        return ("#" * int(CELLS * max(shares))).ljust(CELLS, ".")


def make_bar(progress: bool | None, target: float, max_iter: int | None) -> Bar | None:
    """A bar if one was asked for, or by default if this fit has a terminal to itself."""
    if progress is not None:
        return Bar(target, max_iter, 0.0) if progress else None
    alone = (
        threading.current_thread() is threading.main_thread()
        and multiprocessing.parent_process() is None
    )
    try:
        terminal = sys.stderr.isatty()
    except (AttributeError, ValueError):  # stderr is None, or closed
        terminal = False
    return Bar(target, max_iter, DELAY) if alone and terminal else None


class Halted(Exception):
    """The caller has ended the fit. The piece of work that was under way is dropped."""


class Monitor:
    """The caller's end of a fit. `halted_by` names what refused a step, once anything has."""

    def __init__(
        self, max_iter: int | None, callback: Callable[[Progress], object] | None, bar: Bar | None
    ) -> None:
        self._max_iter, self._callback, self._bar = max_iter, callback, bar
        self._loglik, self._gap = -math.inf, math.inf
        self.steps = 0
        self.halted_by = ""

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.erase()

    @property
    def is_watched(self) -> bool:
        """Whether anyone would hear a `report`."""
        return self._callback is not None or (self._bar is not None and self._bar.is_shown)

    def proceed(self) -> bool:
        """Count a step, or raise `Halted`."""
        if self.steps == self._max_iter:
            self.halted_by = f"max_iter={self._max_iter}"
            raise Halted
        if not self._announce():
            self.halted_by = "the callback"
            raise Halted
        self.steps += 1
        return True

    def report(self, loglik: float, bound: float) -> None:
        self._loglik = float(loglik)
        self._gap = proven_gap(bound, loglik, 1e-9)

    def finish(self, loglik: float, gap: float) -> None:
        """Show the result to a callback that has not asked to stop."""
        self._loglik = loglik
        self._gap = gap
        if self.halted_by != "the callback":
            self._announce()

    def _announce(self) -> bool:
        """Whether the callback lets the fit go on."""
        if self._bar is None and self._callback is None:
            return True
        progress = Progress(self.steps, self._loglik, self._gap)
        if self._bar is not None:
            self._bar.update(progress)
        if self._callback is not None:
            try:
                self._callback(progress)
            except StopIteration:
                return False
        return True
