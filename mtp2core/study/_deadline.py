"""Run a row in a forked process, since nothing else can stop a call into compiled code."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NoReturn

WATCH_SECONDS = 0.5  # how long a process may outlive its parent, or be dead unnoticed


class ProcessDied(Exception):
    """The process ended without an answer."""


def within(seconds: float, work: Callable[[], Any]) -> Any:
    """The result of `work`, or `TimeoutError`, or `ProcessDied`.

    In each case its process ends, with all that it started.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)
    parent = os.getpid()
    _flush()
    with receiver, sender:
        child = os.fork()
        if not child:
            _serve(work, sender, parent)
        try:
            with contextlib.suppress(OSError):  # both set the group, since either may run first
                os.setpgid(child, child)
            return _answer(receiver, child, seconds)
        finally:
            with contextlib.suppress(OSError):
                os.killpg(child, signal.SIGKILL)
            with contextlib.suppress(ChildProcessError):
                os.waitpid(child, 0)


def _answer(receiver: Connection, child: int, seconds: float) -> Any:
    deadline = time.monotonic() + seconds
    # Other forks inherit the pipe, so that its end would be no sign of a death.
    while not receiver.poll(min(max(deadline - time.monotonic(), 0), WATCH_SECONDS)):
        if os.waitpid(child, os.WNOHANG)[0] and not receiver.poll():
            raise ProcessDied
        if time.monotonic() >= deadline and not receiver.poll():
            raise TimeoutError(
                f"it ran past the time limit of {seconds:g} s: raise the limit, and retry the "
                "failed rows"
            )
    return receiver.recv()


def _serve(work: Callable[[], Any], sender: Connection, parent: int) -> NoReturn:
    try:
        os.setpgid(0, 0)
        end_with(parent, lambda: os.killpg(0, signal.SIGKILL))
        result = work()
        _flush()
        sender.send(result)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def end_with(parent: int, end: Callable[[], object]) -> None:
    """Start a thread that calls `end` once this process's parent is gone, however it went."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        end()

    threading.Thread(target=watch, daemon=True).start()


def _flush() -> None:
    """A fork would print its parent's buffers again, and never its own."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
