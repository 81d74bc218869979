"""A real scheduler and real worker processes, all on loopback."""

import contextlib
import os
import subprocess
import threading

import distributed
import pytest
from scan_helpers import SMALL_KEYWORDS, assert_same_bits, cli, marks, started, wait_until

import scan

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and two workers that each have a working folder of their own."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with contextlib.ExitStack() as stack:
        scheduler = distributed.LocalCluster(n_workers=0, protocol="tcp", scheduler_port=0, **loopback)
        stack.enter_context(scheduler)
        address = scheduler.scheduler_address
        options = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        workers = []
        for _ in range(2):
            home = tmp_path_factory.mktemp("worker")
            worker = started("worker", address, *options, "--nthreads=1", module="dask", cwd=home, **QUIET)
            workers.append(stack.enter_context(worker))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_a_client_gives_the_same_bits_in_memory_and_stays_open(cluster, finished):
    client, _ = cluster
    assert_same_bits(scan.run("ricker", **SMALL_KEYWORDS, scheduler=client), scan.open(finished))
    assert client.status == "running"


def test_workers_that_cannot_see_the_store_are_reported_at_the_start(cluster):
    import fsspec

    with pytest.raises(scan.InputError, match=r"worker tcp.*cannot see the store"):
        scan.run("ricker", **SMALL_KEYWORDS, out="memory://unseen.zarr", scheduler=cluster[0])
    assert not fsspec.filesystem("memory").find("unseen.zarr")


def test_a_backend_that_the_workers_lack_is_an_error(cluster, tmp_path):
    client, _ = cluster
    client.run(lambda: os.environ.update(CUDA_VISIBLE_DEVICES=""))
    with pytest.raises(scan.InputError, match=r"worker tcp.*cuda"):
        scan.run("ricker", backend="cuda", out=tmp_path / "s.zarr", scheduler=client)
    assert not list(tmp_path.iterdir())


def test_killing_a_worker_loses_nothing(cluster, long_scan, tmp_path, capsys, monkeypatch):
    (client, workers), (arguments, undisturbed) = cluster, long_scan
    monkeypatch.chdir(tmp_path)  # a relative path must mean the same to the workers
    done_at_kill = []

    def kill_one():
        wait_until(lambda: marks(tmp_path / "long.zarr"))
        workers[0].kill()
        done_at_kill.append(len(marks(tmp_path / "long.zarr")))

    killer = threading.Thread(target=kill_one, daemon=True)
    killer.start()
    code, _, errors = cli(capsys, *arguments, "--out=long.zarr", "--scheduler", client.scheduler.address)
    assert code == 0 and "2 threads" in errors
    assert 0 < done_at_kill[0] < len(marks("long.zarr")) and len(client.nthreads()) == 1
    assert_same_bits(scan.open("long.zarr"), undisturbed)
