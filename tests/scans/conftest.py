import shutil

import pytest
from scan_helpers import SMALL_KEYWORDS

import scan


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A complete store, not to be changed."""
    path = tmp_path_factory.mktemp("finished") / "small.zarr"
    scan.run("ricker", **SMALL_KEYWORDS, out=path, workers=2)
    return path


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "small.zarr")


@pytest.fixture(scope="session")
def long_scan():
    """Arguments for a scan of four full batches, long enough to be disturbed, and its undisturbed result."""
    from scan._classify.engine.engine import Engine
    from scan._classify.engine.settings import Settings
    from scan._run.request.checking import make_spec

    spec = make_spec("ricker", settings=Settings("native")).resolved()
    rows = 4 * Engine(spec.binding.system, spec.settings).batch_points(spec.sample()) // 1000
    axes = {"a": f"1.2:2.2:{rows}", "b": "0.9:1.05:1000"}
    arguments = ["run", "ricker", *(f"--axis={name}={text}" for name, text in axes.items()), "--set=r=a*b"]
    return [*arguments, "--backend=native"], scan.run("ricker", axes, params={"r": "a*b"}, backend="native")
