"""`out` as a URL, against a mock S3 server on loopback."""

import os

import pytest
import xarray as xr
from scan_helpers import SMALL, SMALL_KEYWORDS, assert_same_bits, cli

import scan
from scan._store.folder import open_folder
from scan._store.lease import lease


@pytest.fixture(scope="module")
def s3():
    with pytest.MonkeyPatch.context() as patch:
        # Nothing may reach a real account: no settings of the user's, no search for credentials.
        for name in list(os.environ):
            if name.upper().startswith(("AWS_", "FSSPEC_")) or name.upper().endswith("_PROXY"):
                patch.delenv(name)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, os.devnull)
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")

        import fsspec
        import s3fs
        from moto.server import ThreadedMotoServer

        patch.setitem(fsspec.config.conf, "s3", {})
        server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        server.start()
        patch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*server.get_host_and_port()))
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(use_listings_cache=False)
        assert system.s3.meta.endpoint_url.startswith("http://127.0.0.1:")
        system.mkdir("scans")
        yield system
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


def test_a_url_is_written_resumed_guarded_and_replaced(s3, finished, capsys):
    url = "s3://scans/small.zarr"
    assert cli(capsys, "run", *SMALL, "--out", url, "--workers=1")[0] == 0
    s3.pipe(f"{url}/lyapunov/c.1.0", b"damaged")
    code, summary, _ = cli(capsys, "run", url)
    assert code == 0 and "4,200 computed" not in summary and "complete" not in summary
    assert_same_bits(scan.open(url), scan.open(finished))
    assert (xr.open_zarr(url).period == scan.open(finished).period).all()

    with lease(open_folder(url), print), pytest.raises(scan.InputError, match="another run"):
        scan.run("ricker", **SMALL_KEYWORDS, out=url)
    with pytest.raises(scan.InputError, match="different scan"):
        scan.run("ricker", params={"r": 2.2}, out=url)
    assert scan.run("ricker", params={"r": 2.2}, out=url, overwrite=True).period == 2
    assert not s3.exists(f"{url}/a/zarr.json") and not s3.exists(f"{url}/.writer")


def test_other_objects_are_left_alone(s3):
    s3.pipe("scans/data/thesis.tex", b"mine")
    for url in ("s3://scans/data", "s3://scans/data/thesis.tex"):
        with pytest.raises(scan.InputError, match="not a regimescan store"):
            scan.run("ricker", out=url, overwrite=True)
    assert s3.find("scans/data") == ["scans/data/thesis.tex"]


def test_a_missing_bucket_is_a_short_message(s3, capsys):
    code, _, errors = cli(capsys, "run", "ricker", "--out", "s3://no-such-bucket/s.zarr")
    assert code == 1 and "cannot write to s3://no-such-bucket/s.zarr" in errors
