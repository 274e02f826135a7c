"""Run rows in processes that can be killed, since nothing else can stop a call into compiled code.

Each process is a fresh interpreter and not a fork, which Windows lacks, and which hangs beside the
threads of libraries such as polars or JAX. Starting one takes a second or two, so it serves one row
after another until it is killed. It answers each task with `BEGUN`, and then with the result.
"""

import contextlib
import math
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._utils.threads import after_fork, start_thread
from ._system import ProcessTree, start_python

Task = Callable[[Callable[[], None]], Any]  # it calls its argument to start the clock

BEGUN = "begun"
POLL_SECONDS = 0.1  # between two looks at whether a silent process is still there
IDLE_SECONDS = 10.0  # a remote worker is not told that a study has ended, so it waits this long
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class ProcessDied(Exception):
    """The process ended without an answer."""


@dataclass(frozen=True)
class Isolation:
    """One study's way to run a task in another process, for at most `time_limit` seconds.

    It can be pickled. Its copies in one process share a `_Pool`, which they find by the `token`.
    """

    time_limit: float = math.inf
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    def run(self, task: Task) -> Any:
        """The result of a picklable task, or `TimeoutError`, or `ProcessDied`.

        After an error its process has been killed, with all that it started.
        """
        process = _pool.take(self.token)
        try:
            result = process.run(task, self.time_limit)
        except BaseException:
            _pool.discard(process)
            raise
        _pool.give_back(process)
        return result

    def close(self) -> None:
        """Kill the study's processes, busy or not, and start no more."""
        _pool.close(self.token)


class _Process:
    """Our side of an interpreter that runs `serve`. Only `kill` may be called by other threads."""

    def __init__(self, token: uuid.UUID) -> None:
        self.token = token
        self.idle_since: float | None = None  # None while it is in use
        self._process, self._connection = start_python(__name__, "serve", os.environ | ONE_THREAD)
        self._tree: ProcessTree | None = None
        self._tree_lock = threading.Lock()
        self._has_started = False

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, task: Task, time_limit: float) -> Any:
        """As `Isolation.run`. Starting the process and loading the task are not timed."""
        if not self._has_started:
            self._await_start()
        try:
            self._connection.send(task)
        except OSError:
            raise ProcessDied from None
        answer = self._receive(math.inf)
        return self._receive(time_limit) if answer == BEGUN else answer

    def _await_start(self) -> None:
        """Wait until the interpreter has started, and tie its life to ours."""
        try:
            pid = self._receive(math.inf)
        except ProcessDied:
            raise ChildProcessError(
                f"{sys.executable} could not import mtp2core in a new process: see its message on "
                "stderr, or use workers=1 and no time limit"
            ) from None
        with self._tree_lock:
            self._tree = ProcessTree(self._process, pid)
        self._has_started = True

    def _receive(self, seconds: float) -> Any:
        """The next message, if it comes within this time."""
        deadline = time.monotonic() + seconds
        try:
            # What the process forked keeps the connection open, so its end is no sign of a death.
            while not self._connection.poll(min(max(deadline - time.monotonic(), 0), POLL_SECONDS)):
                if not self.is_alive() and not self._connection.poll():
                    raise ProcessDied
                if time.monotonic() >= deadline and not self._connection.poll():
                    break
            else:
                return self._connection.recv()
        except (EOFError, OSError):
            raise ProcessDied from None
        raise TimeoutError(
            f"it ran past the time limit of {seconds:g} s: raise the limit, and retry the failed "
            "rows"
        )

    def kill(self) -> None:
        """End it and all that it started. A thread that is in `run` gets `ProcessDied`."""
        with self._tree_lock:
            tree, self._tree = self._tree, None
            if tree is not None:
                tree.kill()
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """Kill it, and close the connection."""
        self.kill()
        self._connection.close()


class _Pool:
    """All the processes that this one has started, each of which serves a single study."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._processes: list[_Process] = []
        self._closed: set[uuid.UUID] = set()
        self._is_watched = False

    def take(self, token: uuid.UUID) -> _Process:
        """An idle process of this study, or a new one. The caller gives it back or discards it."""
        with self._lock:
            if token in self._closed:
                raise ProcessDied
            for process in self._processes:
                if process.token == token and process.idle_since is not None and process.is_alive():
                    process.idle_since = None
                    return process
            self._processes.append(_Process(token))
            self._is_watched = self._is_watched or start_thread(self._watch) is not None
            return self._processes[-1]

    def give_back(self, process: _Process) -> None:
        """Mark a process as idle, or discard it if its study has ended meanwhile."""
        with self._lock:
            process.idle_since = time.monotonic()
            if process.token in self._closed:
                self.discard(process)

    def discard(self, process: _Process) -> None:
        """Kill a process, and forget it."""
        with self._lock:
            self._processes.remove(process)
            process.close()

    def close(self, token: uuid.UUID) -> None:
        """Kill this study's processes, and refuse to start more for it."""
        with self._lock:
            self._closed.add(token)
            for process in [each for each in self._processes if each.token == token]:
                if process.idle_since is None:
                    process.kill()  # the thread that took it will discard it
                else:
                    self.discard(process)

    def _watch(self) -> None:
        """Discard each process that stays idle too long, until none is left."""
        while True:
            time.sleep(POLL_SECONDS)
            with self._lock:
                for process in self._processes.copy():
                    since = process.idle_since
                    if since is not None and time.monotonic() - since > IDLE_SECONDS:
                        self.discard(process)
                if not self._processes:
                    self._is_watched = False
                    return


_pool = _Pool()


def _forget_pool() -> None:
    """In a forked child, leave the parent's processes to the parent."""
    global _pool
    _pool = _Pool()


after_fork(_forget_pool)


def serve(connection: Any) -> None:
    """In the new process: send its id, and then answer each task until the connection closes."""
    with contextlib.suppress(EOFError, ConnectionError):
        connection.send(os.getpid())
        while True:
            result = connection.recv()(lambda: connection.send(BEGUN))
            for stream in (sys.stdout, sys.stderr):  # it may be killed as soon as it has answered
                with contextlib.suppress(AttributeError, OSError, ValueError):
                    stream.flush()
            connection.send(result)
