"""The CPU time of a fit, with that of any threads and processes that it starts."""

import contextlib
import os
import time
from collections.abc import Callable
from typing import Any

from .._utils.extras import require
from .._utils.threads import after_fork

_running: set["Clock"] = set()
after_fork(_running.clear)


class Clock:
    """Held for the whole of a row, so that it knows whether another row shared its process."""

    def __enter__(self) -> "Clock":
        self._alone = True
        _running.add(self)
        if len(clocks := _running.copy()) > 1:
            for clock in clocks:
                clock._alone = False
        return self

    def __exit__(self, *error: object) -> None:
        _running.discard(self)

    def time(self, work: Callable[[], Any], *, may_spread: bool) -> tuple[Any, float]:
        """The result of `work`, and its CPU seconds.

        If it `may_spread` to other threads and processes, theirs count too, unless another row
        shared this process: they cannot then be told apart.
        """
        elsewhere = _seconds_elsewhere() if may_spread else 0.0
        start = time.thread_time()
        result = work()
        seconds = time.thread_time() - start
        if may_spread and self._alone:
            seconds += max(_seconds_elsewhere() - elsewhere, 0.0)
        return result, seconds


def _seconds_elsewhere() -> float:
    """The CPU time of this process's other threads, and of its descendants, living or ended.

    Windows keeps no account of the processes that have ended.
    """
    psutil = require("psutil", "study")
    ended = os.times()
    seconds = time.process_time() - time.thread_time() + ended.children_user + ended.children_system
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            used = process.cpu_times()
            seconds += used.user + used.system + used.children_user + used.children_system
    return seconds
