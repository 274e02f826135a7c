"""Keep OSQP and HiGHS away from the caller's Ctrl-C, standard output and cores."""

import ctypes
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

# OSQP swaps the process's handler of Ctrl-C for the length of a run, and keeps the old one in a
# single global. Two runs at once would leave its own in place for good.
_one_run = threading.Lock()


class _WithoutOsqp:
    """Stands in for `sys.stdout`, and passes on everything but one thread's messages from OSQP."""

    stream: Any = None
    thread: int | None = None

    def write(self, text: str) -> int:
        writer = sys._getframe().f_back
        from_osqp = writer is not None and writer.f_globals.get("__package__") == "osqp"
        if from_osqp and threading.get_ident() == self.thread:
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# It is never freed, because `print` in another thread uses it without holding a reference.
_stdout = _WithoutOsqp()


def _restore_stdout() -> None:
    _stdout.thread = None
    if sys.stdout is _stdout:
        sys.stdout = _stdout.stream


def _after_fork() -> None:
    """A forked child has none of the threads that may have been inside OSQP."""
    global _one_run
    _one_run = threading.Lock()
    _restore_stdout()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def osqp_turn() -> Iterator[None]:
    """Use OSQP alone and in silence. It prints errors and interrupts even when not verbose."""
    with _one_run:
        try:
            _stdout.thread = threading.get_ident()
            if sys.stdout is not None and sys.stdout is not _stdout:
                _stdout.stream = sys.stdout
                sys.stdout = _stdout
            yield
        finally:
            _restore_stdout()


def run_osqp(workspace: Any) -> Any:
    """Solve within an `osqp_turn`, and hand any Ctrl-C that OSQP caught to its rightful handler.

    The status misses a signal that comes after the last iteration. OSQP's own flag does not.
    """
    from osqp import SolverStatus

    result = workspace.solve(raise_error=False)
    was_interrupted = _interrupt_flag(workspace.ext.__file__)
    if result.info.status_val == SolverStatus.OSQP_SIGINT or was_interrupted():
        signal.raise_signal(signal.SIGINT)
    return result


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """The reader of the flag that OSQP's handler sets, if this build exports it."""
    try:
        return ctypes.CDLL(library).osqp_is_interrupted
    except (OSError, AttributeError):
        return lambda: 0


def serial_linprog(*arguments: Any, options: dict[str, Any], **keywords: Any) -> Any:
    """`scipy.optimize.linprog` on one core, leaving the caller's own use of HiGHS as it was.

    HiGHS gives each thread that calls it a pool for life, and then refuses to run there with a
    pool of any other size. So it is called from a thread that ends with the call.
    """
    from scipy.optimize import OptimizeWarning, linprog

    # SciPy passes the option on, with a warning. `catch_warnings` would race with other threads.
    message = re.compile("Unrecognized options detected: {'threads'")
    ignored = ("ignore", message, OptimizeWarning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, ignored)
    try:
        with ThreadPoolExecutor(1) as thread:
            call = thread.submit(linprog, *arguments, options=options | {"threads": 1}, **keywords)
            return call.result()
    finally:
        with suppress(ValueError):
            filters.remove(ignored)
