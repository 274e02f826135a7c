"""What a study needs of the operating system, for POSIX and for Windows.

That is to lock a file, to start a Python process, and to make sure that a process ends.
"""

import contextlib
import errno
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from multiprocessing import connection
from typing import Any, BinaryIO

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes
else:
    import fcntl

REPLACES_OPEN_FILES = sys.platform != "win32"
WATCH_SECONDS = 0.5  # between two looks at whether a parent process is still there
# Windows keeps even readers from a locked byte, so that byte lies far past the end of any file.
LOCKED_BYTE = 1 << 40


def try_lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed, and still let others read it. False if it is locked already.

    A file system that has no locks, as on some networks, gives True.
    """
    try:
        if sys.platform == "win32":
            position = file.tell()
            file.seek(LOCKED_BYTE)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                file.seek(position)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno != (errno.EACCES if sys.platform == "win32" else errno.EWOULDBLOCK)
    return True


def start_python(
    module: str, function: str, environment: dict[str, str]
) -> tuple["subprocess.Popen[bytes]", Any]:
    """A new interpreter that calls ``module.function(connection)``, and our end of that connection.

    It has our `sys.path`, stdout and stderr, but not the terminal's Ctrl-C. `multiprocessing` would
    not do: it runs the user's main script again, and a Dask worker may not use it at all.
    """
    ours, theirs = multiprocessing.Pipe()
    program = (
        "import sys; handle, *sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
        f"from {__name__} import inherited_connection; from {module} import {function}; "
        f"{function}(inherited_connection(int(handle)))"
    )
    with theirs:
        handle = theirs.fileno()
        options: dict[str, Any]
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            options = {
                "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
                "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
            }
        else:
            options = {"pass_fds": [handle], "start_new_session": True}
        command = [sys.executable, "-c", program, str(handle), *map(str, sys.path)]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment, **options)
    return process, ours


def inherited_connection(handle: int) -> Any:
    """The new interpreter's end of the connection, which its own children will not inherit."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return connection.PipeConnection(handle)
    else:
        os.set_inheritable(handle, False)
        return connection.Connection(handle)


if sys.platform == "win32":
    _SYNCHRONIZE, _PROCESS_TERMINATE, _PROCESS_SET_QUOTA = 0x100000, 0x1, 0x100
    _EXTENDED_LIMIT_INFORMATION, _KILL_ON_JOB_CLOSE = 9, 0x2000
    _kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)

    class _JobLimits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set_sizes", ctypes.c_size_t * 2),
            ("process_limit", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("priority_classes", wintypes.DWORD * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory_limits", ctypes.c_size_t * 4),
        )

    def _call(name: str, *arguments: Any, returns: Any = wintypes.BOOL) -> Any:
        """Call a function of the Windows API that returns 0 if it fails."""
        function = _kernel32[name]
        function.restype = returns
        if not (result := function(*arguments)):
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    def _open_process(pid: int, rights: int) -> Any:
        return wintypes.HANDLE(_call("OpenProcess", rights, False, pid, returns=wintypes.HANDLE))

    class ProcessTree:
        """A process of `start_python` and all that it starts from now on, as a job object.

        Windows ends them when the job's only handle is closed, as it is when this process dies.
        `pid` is the interpreter's own: in a virtual environment, `process` only launches that.
        """

        def __init__(self, process: "subprocess.Popen[bytes]", pid: int) -> None:
            job = _call("CreateJobObjectW", None, None, returns=wintypes.HANDLE)
            self._job = wintypes.HANDLE(job)
            limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
            setting = _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
            _call("SetInformationJobObject", self._job, *setting)
            member = _open_process(pid, _PROCESS_TERMINATE | _PROCESS_SET_QUOTA)
            try:
                _call("AssignProcessToJobObject", self._job, member)
            finally:
                _call("CloseHandle", member)

        def kill(self) -> None:
            """End them all. Call it once."""
            _call("TerminateJobObject", self._job, 1)
            _call("CloseHandle", self._job)

    def wait_for_parent(pid: int) -> None:
        """Return once this process's parent has ended. Here `os.getppid` never changes."""
        with contextlib.suppress(OSError):  # it has ended already
            connection.wait([_open_process(pid, _SYNCHRONIZE).value])

else:

    class ProcessTree:
        """A process of `start_python` and all that it starts, as a process group.

        They also end if this process dies. A small guard process sees to that, when its standard
        input closes. A thread of the group could not, since it needs the GIL, which a row may hold.
        """

        def __init__(self, process: "subprocess.Popen[bytes]", pid: int) -> None:
            self._group = process.pid
            program = (
                "import os; os.read(0, 1)\n"
                f"try: os.killpg({self._group}, {signal.SIGKILL:d})\n"
                "except OSError: pass"
            )
            command = [sys.executable, "-I", "-S", "-c", program]
            self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

        def kill(self) -> None:
            """End them all. Call it once."""
            with contextlib.suppress(OSError):  # they have all ended already
                os.killpg(self._group, signal.SIGKILL)
            with self._guard:
                self._guard.kill()

    def wait_for_parent(pid: int) -> None:
        """Return once this process's parent has ended, and another has adopted it."""
        while os.getppid() == pid:
            time.sleep(WATCH_SECONDS)
