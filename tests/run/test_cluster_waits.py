"""No wait for a cluster is silent or endless. The scheduler and its worker are in this process."""

import asyncio
import threading
import time

import distributed
import pytest
from scan_helpers import cli

import scan
from scan._run import cluster_waits


@pytest.fixture
def cluster(monkeypatch):
    """One that has no worker."""
    monkeypatch.setattr(cluster_waits, "QUIET_SECONDS", 0.5)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **loopback
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster.scheduler_address, set_as_default=False) as client:
        yield client


def test_the_wait_for_a_first_worker_is_announced_and_ends(cluster, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster_waits, "LONGEST_SECONDS", 1)
    code, _, errors = cli(
        capsys, "run", "ricker", "--out", tmp_path / "s", "--scheduler", cluster.scheduler_address
    )
    assert code == 1 and "no workers; waiting up to 1 s" in errors
    assert "error: the cluster has no workers, after 1 s" in errors and not list(tmp_path.iterdir())


def test_the_wait_is_announced_again_until_a_worker_comes(cluster, client, monkeypatch):
    monkeypatch.setattr(cluster_waits, "REMINDER_SECONDS", 0)
    said = []

    def say(line):
        said.append(line)
        if len(said) == 2:
            cluster.scale(1)

    cluster_waits.await_workers(client, say)
    assert len(said) >= 2 and "30 minutes" in said[0] and client.nthreads()


def test_tasks_that_no_worker_is_left_for_are_not_awaited_for_ever(client, monkeypatch):
    monkeypatch.setattr(cluster_waits, "LONGEST_SECONDS", 1)
    said = []
    with pytest.raises(scan.ScanError, match=r"no workers.*tiles are kept"):
        next(cluster_waits.completed(client, said.append, [client.submit(abs, -1)]))
    assert len(said) == 1


def test_a_slow_task_is_no_reason_to_give_up(cluster, client, monkeypatch):
    cluster.scale(1)
    client.wait_for_workers(1, timeout=120)
    monkeypatch.setattr(cluster_waits, "LONGEST_SECONDS", 1)
    [future] = cluster_waits.completed(client, print, [client.submit(time.sleep, 2)])
    assert future.status == "finished"


def test_a_worker_that_never_answers_is_not_awaited_for_ever(cluster, client, monkeypatch):
    async def dawdle():
        await asyncio.sleep(600)

    cluster.scale(1)
    client.wait_for_workers(1, timeout=120)
    monkeypatch.setattr(cluster_waits, "LONGEST_SECONDS", 3)
    said = []
    with pytest.raises(scan.ScanError, match="not every worker has answered"):
        cluster_waits.ask_workers(client, said.append, dawdle)
    assert len(said) == 1


def test_the_wait_ends_when_the_scheduler_goes(cluster, client):
    closer = threading.Thread(target=cluster.close)
    with pytest.raises(scan.ScanError, match="lost the cluster"):
        cluster_waits.await_workers(client, lambda line: closer.ident or closer.start())
    closer.join()


@pytest.mark.filterwarnings("ignore:falling back")  # the worker's own, which would go to its log
def test_a_worker_that_falls_back_to_numpy_is_named(cluster, client, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    cluster.scale(1)
    with pytest.warns(UserWarning, match=r"worker tcp.*NumPy.*no-such-compiler.*CXX"):
        assert scan.run("ricker", params={"r": 1.5}, scheduler=client).attrs["backend"] == "numpy"
