"""Threads respect the limits that a user or a container sets, and work at any time."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from mtp2core._utils import threads

V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Eight cores, and control groups made of the given files."""

    def make(membership, files):
        for name, content in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setattr(threads.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(threads, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(threads, "CONTROL_GROUPS", tmp_path)
    threads._cpu_quota.cache_clear()
    yield make
    threads._cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("setting", "count"),
    [("3", 3), ("1,1", 1), (" 4, 2 ", 4), ("", 8), ("0", 8), ("-2", 8), ("many", 8)],
)
def test_the_outer_level_of_omp_num_threads_counts(machine, monkeypatch, setting, count):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.thread_count(None) == count


@pytest.mark.parametrize(
    ("membership", "files", "count"),
    [
        ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/\n", {"cpu.max": "5000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "6400000 100000\n"}, 8),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 8),
        ("0::/a/b\n", {"a/cpu.max": "300000 100000\n", "a/b/cpu.max": "500000 100000\n"}, 3),
        ("0::/a\n", {"b/cpu.max": "100000 100000\n"}, 8),
        ("3:cpu,cpuacct:/docker/unmounted\n0::/\n", V1 | {"cpu/cpu.cfs_quota_us": "400000\n"}, 4),
        ("1:cpu:/\n", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, 8),
        ("nonsense\n0::/\n", {"cpu.max": "1 0\n"}, 8),
    ],
)
def test_a_cpu_quota_bounds_the_default(machine, membership, files, count):
    machine(membership, files)
    assert threads.thread_count(None) == count
    assert threads.thread_count(16) == 16


def test_the_error_of_the_first_failing_chunk_is_raised():
    def work(part):
        time.sleep(0.05 * (part.start == 1))
        if part.start:
            raise ValueError(part.start)

    with pytest.raises(ValueError, match=r"^1$"):
        threads.map_chunks(work, 9, n_threads=3, chunk=1)


def test_every_thread_handles_floating_point_errors_as_the_caller_does():
    meeting = threading.Barrier(2, timeout=60)

    def work(part):
        meeting.wait()
        return np.geterr()["over"]

    with np.errstate(over="ignore"):
        assert threads.map_chunks(work, 2, n_threads=2, chunk=1) == ["ignore"] * 2


def test_the_caller_does_the_work_if_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert threads.map_chunks(lambda part: part.stop, 5, n_threads=2, chunk=2) == [2, 4, 5]


def test_fits_work_after_the_main_thread_has_ended(tmp_path):
    script = """if True:
        import atexit, threading, numpy as np, mtp2core
        X = np.random.default_rng(0).integers(5, size=(600_000, 2))

        def fits():
            large = mtp2core.fit(X, shape="llc", n_threads=2)
            linear = mtp2core.fit(X[:12], shape="llc", method="frank-wolfe", oracle="lp")
            print(large.converged, linear.converged)

        threading.Thread(target=lambda: (threading.main_thread().join(), fits())).start()
        atexit.register(fits)
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.stdout.split(), done.stderr) == ([b"True"] * 4, b"")
