"""A study of eight quick rows, for the tests of studies to vary."""

import time

import pytest

from mtp2core import study

for module in ("joblib", "threadpoolctl", "tqdm"):
    pytest.importorskip(module)

GRID = {"distributions": "laplace:d=1", "sizes": [10, 20], "shapes": ["mtp2", "kde"]}


def run(path, **changes):
    return study.run(path, **(GRID | {"replicates": 2, "workers": 1} | changes))


def timeless(rows):
    return [row | {"seconds": None} for row in rows]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)


def is_alive(pid):
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
