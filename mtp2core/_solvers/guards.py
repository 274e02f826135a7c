"""Keep OSQP and HiGHS away from the caller's Ctrl-C, standard output and cores."""

import ctypes
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from .._utils.threads import after_fork, start_thread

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
    """Put back the stream that `osqp_turn` replaced, unless the user has since set another."""
    _stdout.thread = None
    if sys.stdout is _stdout:
        sys.stdout = _stdout.stream


def _reset_in_child() -> None:
    """A forked child has none of the threads that may have been inside OSQP."""
    global _one_run
    _one_run = threading.Lock()
    _restore_stdout()


after_fork(_reset_in_child)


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
    """The reader of the flag that OSQP's handler sets. It always gives 0 if the build hides it.

    The Windows build does, so there a Ctrl-C just after OSQP's last iteration is lost.
    """
    try:
        return ctypes.CDLL(library).osqp_is_interrupted
    except (OSError, AttributeError):
        return lambda: 0


def serial_linprog(*arguments: Any, options: dict[str, Any], **keywords: Any) -> Any:
    """`scipy.optimize.linprog` on one core, leaving the caller's own use of HiGHS as it was.

    HiGHS gives each thread that calls it a pool for life, and then refuses to run there with a
    pool of any other size. So it is called from a thread that ends with the call.
    """
    from scipy.optimize import linprog

    outcome: Future[Any] = Future()

    def solve() -> None:
        try:
            with _without_option_warning():
                result = linprog(*arguments, options=options | {"threads": 1}, **keywords)
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(result)

    thread = start_thread(solve)
    if thread is None:
        solve()
    else:
        try:
            thread.join()
        except KeyboardInterrupt:  # HiGHS cannot be stopped, and must not outlive the call
            outcome.exception()
            raise
    return outcome.result()


@contextmanager
def _without_option_warning() -> Iterator[None]:
    """Hide the warning with which SciPy passes the option "threads" on to HiGHS."""
    from scipy.optimize import OptimizeWarning

    message = "Unrecognized options detected: {'threads'"
    if getattr(sys.flags, "context_aware_warnings", False):  # the default of free-threaded Python
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message, OptimizeWarning)
            yield
        return

    # All threads share the filters here, so `catch_warnings` would undo the changes of others.
    ignored = ("ignore", re.compile(message), OptimizeWarning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, ignored)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(ignored)
