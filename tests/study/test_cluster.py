"""Studies on local Dask clusters. What is sent to a worker is defined in the test."""

import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats
from small_studies import run, timeless, wait_until

from mtp2core import study

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def local_cluster(folder, n_workers=1, threads=1, processes=False):
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=threads,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        silence_logs=50,
    )


def run_on(scheduler, folder, **changes):
    return run(folder / "rows.csv", workers=None, scheduler=scheduler, **changes)


def has_rows(folder):
    return (folder / "rows.csv").exists() and study.read(folder / "rows.csv")


def test_threaded_workers_by_address_and_by_client(tmp_path):
    serial = timeless(run(tmp_path / "serial.csv", replicates=4))
    with local_cluster(tmp_path, threads=4) as cluster, distributed.Client(cluster) as client:
        filters = warnings.filters.copy()
        run_on(cluster.scheduler_address, tmp_path)
        assert timeless(run_on(client, tmp_path, replicates=4)) == serial
        assert cluster.workers[0].state.executed_count == len(serial)
        assert warnings.filters == filters
        wait_until(lambda: not cluster.scheduler.tasks)
        assert client.submit(abs, -1).result() == 1


def test_a_distribution_that_will_not_unpickle(tmp_path):
    class Unloadable:
        rvs, logpdf = stats.norm().rvs, stats.norm().logpdf

        def __reduce__(self):
            return __import__, ("a_module_of_the_caller",)

    truths = {"bad": Unloadable(), "good": stats.norm()}
    with local_cluster(tmp_path, n_workers=2) as cluster:
        rows = run_on(cluster.scheduler_address, tmp_path, distributions=truths)
    assert all("a_module_of_the_caller" in row["error"] for row in rows[:8])
    assert all(row["status"] == "ok" for row in rows[8:])


def test_only_the_replicate_that_kills_its_worker_fails(tmp_path):
    def fatal(estimate, truth, X):
        return os._exit(1) if len(X) == 11 else 0

    grid = {"sizes": [11, 10, 12], "shapes": "kde", "replicates": 1, "metrics": {"fatal": fatal}}
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        # After this time, a local cluster closes for good a worker that happens to be restarting.
        "distributed.deploy.lost-worker-timeout": "1h",
    }
    with (
        dask.config.set(settings),
        local_cluster(tmp_path, threads=3, processes=True) as cluster,
    ):
        rows = run_on(cluster.scheduler_address, tmp_path, **grid)
    assert [row["status"] for row in rows] == ["failed", "ok", "ok"]
    assert "worker died" in rows[0]["error"]


def test_workers_that_join_later_share_the_work(tmp_path):
    def worker_name(estimate, truth, X):
        time.sleep(0.05)
        return distributed.get_worker().name

    grid = {"shapes": "kde", "replicates": 20, "metrics": {"worker": worker_name}}
    with ThreadPoolExecutor() as pool, local_cluster(tmp_path, n_workers=0) as cluster:
        job = pool.submit(run_on, cluster.scheduler_address, tmp_path, **grid)
        wait_until(lambda: cluster.scheduler.tasks)
        cluster.scale(1)
        wait_until(lambda: has_rows(tmp_path))
        cluster.scale(3)
        assert {row["worker"] for row in job.result(60)} == {0, 1, 2}


def test_a_cluster_without_workers_is_given_up(tmp_path):
    with (
        local_cluster(tmp_path, n_workers=0) as cluster,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.9s"}),
        pytest.raises(ConnectionError, match="no workers"),
    ):
        run_on(cluster.scheduler_address, tmp_path)
    assert not has_rows(tmp_path)


def test_a_lost_scheduler_ends_the_study_and_fails_no_row(tmp_path):
    with ThreadPoolExecutor() as pool:
        with local_cluster(tmp_path) as cluster:
            job = pool.submit(run_on, cluster.scheduler_address, tmp_path, replicates=500)
            wait_until(lambda: has_rows(tmp_path))
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            job.result(60)
    kept = study.read(tmp_path / "rows.csv")
    assert {row["status"] for row in kept} == {"ok"}
    rows = run(tmp_path / "rows.csv", replicates=2 + max(row["replicate"] for row in kept))
    assert all(row in rows for row in kept)


def test_a_time_limit_stops_a_row_on_a_worker(tmp_path):
    grid = {"shapes": [], "replicates": 1, "distances": [], "time_limit": 2}
    own = {"mine": lambda X: time.sleep(100 * (len(X) - 10))}
    with local_cluster(tmp_path, threads=2) as cluster:
        rows = run_on(cluster.scheduler_address, tmp_path, estimators=own, **grid)
    assert [row["status"] for row in rows] == ["ok", "failed"]
    assert "time limit" in rows[1]["error"]
