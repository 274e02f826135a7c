"""The default number of threads respects the limits that a user or a container sets."""

import os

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
