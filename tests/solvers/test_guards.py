"""What OSQP and HiGHS may do to the process. Each case runs in an interpreter of its own."""

import subprocess
import sys
import textwrap

import pytest

PRELUDE = """
import ctypes, os, signal, sys, threading, time, warnings
import numpy as np, osqp, scipy.optimize
import mtp2core

X = np.random.default_rng(0).normal(size=(12, 2))

def fit(oracle):
    return mtp2core.fit(
        X, shape="llc", resolution=0.4, method="frank-wolfe", oracle=oracle, n_threads=1
    )
"""

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def output_of(script):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    # Windows sends Ctrl-C to a whole console, so there the script gets one of its own.
    flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, creationflags=flags)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_ctrl_c_inside_osqp_is_raised_and_only_the_callers_output_appears():
    script = """
    solve = osqp.OSQP.solve

    def interrupt():
        print("from another thread")
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # a parent may ignore it
            os.kill(0, signal.CTRL_C_EVENT)
        else:
            os.kill(os.getpid(), signal.SIGINT)

    def endless(self, raise_error):
        self.update_settings(max_iter=2_000_000_000)
        threading.Timer(0.3, interrupt).start()
        return solve(self, raise_error)

    osqp.OSQP.solve = endless
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        fit("osqp")
    except KeyboardInterrupt:
        print("raised", sys.stdout is sys.__stdout__)
    """
    assert output_of(script) == "from another thread\nraised True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="OSQP is known to export its flag only there")
def test_ctrl_c_after_osqps_last_poll_is_not_lost():
    script = """
    solve = osqp.OSQP.solve

    def interrupted_late(self, raise_error):
        result = solve(self, raise_error)
        library = ctypes.CDLL(self.ext.__file__)
        library.osqp_start_interrupt_listener()
        signal.raise_signal(signal.SIGINT)
        library.osqp_end_interrupt_listener()
        return result

    osqp.OSQP.solve = interrupted_late
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        fit("osqp")
    except KeyboardInterrupt:
        print("raised")
    """
    assert output_of(script) == "raised\n"


@on_linux
def test_highs_starts_no_threads_on_a_machine_of_many_cores():
    script = """
    linprog = scipy.optimize.linprog

    def on_eight_cores(*arguments, options, **keywords):
        return linprog(*arguments, options={"threads": 4} | options, **keywords)

    scipy.optimize.linprog = on_eight_cores
    before = os.listdir("/proc/self/task"), warnings.filters.copy()
    converged = fit("lp").converged
    deadline = time.monotonic() + 10  # a thread is listed for a moment after it is joined
    while os.listdir("/proc/self/task") != before[0] and time.monotonic() < deadline:
        time.sleep(0.01)
    print(converged, (os.listdir("/proc/self/task"), warnings.filters) == before)
    """
    assert output_of(script) == "True True\n"


def test_a_pool_that_the_caller_gave_highs_does_not_stop_a_fit():
    script = """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scipy.optimize.linprog([1.0], options={"threads": 3})
    print(fit("lp").converged)
    """
    assert output_of(script) == "True\n"


def test_the_caller_can_give_highs_a_pool_after_a_fit():
    script = """
    fit("lp")
    warnings.simplefilter("ignore")
    result = scipy.optimize.linprog([1.0], bounds=(3, 5), options={"threads": 2})
    print(result.status, result.x, fit("lp").converged)
    """
    assert output_of(script) == "0 [3.] True\n"
