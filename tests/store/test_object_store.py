"""`out` as a URL, against a mock S3 server on loopback."""

import contextlib
import logging
import os
import threading
import warnings

import pytest
import xarray as xr
from scan_helpers import SMALL, SMALL_KEYWORDS, assert_same_bits, cli, contents

import scan
from scan._store.folder import open_folder
from scan._store.lease import lease

TINY = {"axes": {"r": [1.5, 2.2]}, "workers": 1}
STATUSES = {"AccessDenied": "403 Forbidden", "InternalError": "500 Error", "SlowDown": "503 Slow Down"}


class Faults:
    """Stands before the server. Its rule sees each request, and may answer with an S3 error code."""

    def __init__(self):
        self.server, self.rule = None, None

    @contextlib.contextmanager
    def answering(self, rule):
        self.rule = rule
        try:
            yield
        finally:
            self.rule = None

    def __call__(self, environ, start_response):
        request = "{REQUEST_METHOD} {PATH_INFO}?{QUERY_STRING}".format(**environ)
        if not (code := self.rule and self.rule(request)):
            return self.server(environ, start_response)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        if code == "ignored":
            start_response("200 OK", [])
            return [b"<DeleteResult/>"]
        start_response(STATUSES[code], [])
        return [f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()]


def deletes(request):
    return request.startswith("DELETE") or request.endswith("?delete")


@pytest.fixture(scope="module")
def faults():
    return Faults()


@pytest.fixture(scope="module")
def s3(faults):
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
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        patch.setitem(fsspec.config.conf, "s3", {})
        patch.setattr("botocore.retryhandler.delay_exponential", lambda **_: 0.001)
        patch.setenv("AWS_MAX_ATTEMPTS", "2")
        patch.setattr(logging.getLogger("werkzeug"), "disabled", True)
        faults.server = DomainDispatcherApplication(create_backend_app)
        server = make_server("127.0.0.1", 0, faults, threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(use_listings_cache=False)
        assert system.s3.meta.endpoint_url.startswith("http://127.0.0.1:")
        system.mkdir("scans")
        yield system
        s3fs.S3FileSystem.clear_instance_cache()
        server.shutdown()


@pytest.fixture
def objects(s3):
    """The bucket's objects, reached without the client that is being tested."""
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

    class Objects:
        def put(self, key, data):
            backend.put_object("scans", key, data)

        def under(self, prefix):
            keys = backend.get_bucket("scans").keys
            return {key.removeprefix(prefix): keys[key].value for key in keys if key.startswith(prefix)}

        def copy(self, store, prefix):
            for key, data in contents(store).items():
                self.put(f"{prefix}/{key}", data)
            return f"s3://scans/{prefix}"

    return Objects()


def test_a_broken_upload_is_pending_and_no_floats_are_fetched_to_learn_it(s3, objects, faults, finished):
    url = objects.copy(finished, "broken.zarr")
    s3.rm_file(f"{url}/lyapunov/c.0.0")
    objects.put("broken.zarr/period/c.1.0", b"damaged")
    rows, requests = xr.open_zarr(finished).regime.encoding["chunks"][0], []
    with faults.answering(requests.append), pytest.warns(UserWarning, match="lyapunov|period") as caught:
        regime = scan.open(url).regime.values
    assert len(caught) == 2 and not regime[: 2 * rows].any() and regime[2 * rows :].all()
    assert not [request for request in requests if "/mean_x/c.2.0" in request]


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


@pytest.mark.parametrize("name", ["run[1].zarr", "run?.zarr", "*"])
def test_a_url_is_never_a_pattern(objects, finished, name):
    parent = f"patterns-{len(name)}"
    objects.copy(finished, f"{parent}/run1.zarr")
    url = objects.copy(finished, f"{parent}/{name}")
    assert scan.run("ricker", **TINY, out=url, overwrite=True).period.values.tolist() == [1, 2]
    assert objects.under(f"{parent}/run1.zarr/") == contents(finished)
    assert not [key for key in objects.under(f"{parent}/{name}/") if key.startswith(("a/", "."))]


@pytest.mark.parametrize("name", ["thesis.tex?versionId=1", "thesis::1.zarr"])
def test_a_url_that_would_be_read_as_another_is_refused(objects, name):
    objects.put("misread/thesis.tex", b"mine")
    with pytest.raises(scan.InputError, match="choose a name without"):
        scan.run("ricker", out=f"s3://scans/misread/{name}", overwrite=True)
    assert objects.under("misread/") == {"thesis.tex": b"mine"}


def test_partial_in_a_url_hides_nothing(objects, finished):
    url = objects.copy(finished, "first.partial.zarr")
    with pytest.raises(scan.InputError, match="different scan"):
        scan.run("ricker", **TINY, out=url)
    assert objects.under("first.partial.zarr/") == contents(finished)
    objects.put("download/thesis.partial", b"mine")
    with pytest.raises(scan.InputError, match="not a regimescan store"):
        scan.run("ricker", **TINY, out="s3://scans/download", overwrite=True)


def test_a_prefix_with_only_a_file_manager_s_notes_is_empty(objects):
    for key in ("browsed/", "browsed/.DS_Store", "browsed/Thumbs.db"):
        objects.put(key, b"")
    assert scan.run("ricker", **TINY, out="s3://scans/browsed").period.values.tolist() == [1, 2]


def test_a_store_with_an_empty_root_is_replaced(objects, finished):
    url = objects.copy(finished, "cut.zarr")
    objects.put("cut.zarr/zarr.json", b"")
    assert scan.run("ricker", **TINY, out=url, overwrite=True).period.values.tolist() == [1, 2]
    assert not objects.under("cut.zarr/a/")


def test_overwrite_reaches_the_last_page_of_a_listing(objects, faults, finished):
    url = objects.copy(finished, "long.zarr")
    for tile in range(1100):
        objects.put(f"long.zarr/regime/c.{tile}.0", b"old")
    failures = ["InternalError"]

    def second_page_fails_once(request):
        return failures.pop() if failures and "continuation-token" in request else None

    with faults.answering(second_page_fails_once):
        assert scan.run("ricker", **TINY, out=url, overwrite=True).period.values.tolist() == [1, 2]
    assert not failures and b"old" not in objects.under("long.zarr/").values()


def test_a_file_on_the_last_page_of_a_listing_is_seen(objects, faults):
    for number in range(1000):
        objects.put(f"crowded/._{number}", b"")
    objects.put("crowded/thesis.tex", b"mine")
    with pytest.raises(scan.InputError, match="not a regimescan store"):
        scan.run("ricker", out="s3://scans/crowded", overwrite=True)
    with (
        faults.answering(lambda request: "continuation-token" in request and "InternalError"),
        pytest.raises(scan.ScanError, match="cannot read s3://scans/crowded"),
    ):
        scan.run("ricker", out="s3://scans/crowded", overwrite=True)
    assert len(objects.under("crowded/")) == 1001


@pytest.mark.parametrize("code", ["InternalError", "SlowDown"])
def test_passing_server_errors_change_nothing(objects, faults, finished, code):
    url, failed = objects.copy(finished, f"{code}.zarr"), set()

    def each_request_fails_once(request):
        if request not in failed:
            failed.add(request)
            return code

    with faults.answering(each_request_fails_once), warnings.catch_warnings(action="error"):
        ds = scan.run("ricker", **TINY, out=url, overwrite=True).load()
    assert {request.split()[0] for request in failed} >= {"GET", "PUT", "POST"}
    assert_same_bits(ds, scan.run("ricker", **TINY))


def test_an_outage_ends_the_run_and_the_same_process_resumes_it(objects, faults):
    url, down = "s3://scans/outage.zarr", []

    def fails_from_the_first_tile(request):
        down.extend([request] * ("/lyapunov/c" in request))
        return down and "InternalError"

    with (
        faults.answering(fails_from_the_first_tile),
        pytest.raises(scan.ScanError, match=f"cannot write to {url}"),
    ):
        scan.run("ricker", **TINY, out=url)
    assert ".writer" in objects.under("outage.zarr/")
    assert_same_bits(scan.run("ricker", **TINY, out=url), scan.run("ricker", **TINY))


@pytest.mark.parametrize("code", ["InternalError", "AccessDenied"])
def test_a_server_error_is_not_taken_for_a_lost_chunk(objects, faults, finished, code):
    url = objects.copy(finished, f"unreadable-{code}.zarr")
    with faults.answering(lambda request: "/lyapunov/c.0" in request and code):
        with pytest.raises(scan.ScanError, match=f"cannot read {url}"):
            scan.open(url).lyapunov.load()
        with pytest.raises(scan.ScanError, match=f"cannot read {url}"):
            scan.run(url)
    assert objects.under(f"unreadable-{code}.zarr/") == contents(finished)


def test_old_chunks_that_a_server_keeps_never_pass_as_the_new_scan_s(objects, faults, finished):
    url = objects.copy(finished, "kept.zarr")
    with (
        faults.answering(lambda request: deletes(request) and "ignored"),
        pytest.raises(scan.ScanError, match="cannot remove"),
    ):
        scan.run("ricker", **TINY, out=url, overwrite=True)
    assert objects.under("kept.zarr/").items() >= contents(finished).items()


def test_a_lease_that_cannot_be_removed_is_reported_and_not_awaited(objects, faults):
    folder, said = open_folder("s3://scans/stuck.zarr"), []
    with faults.answering(lambda request: deletes(request) and "ignored"):
        with lease(folder, said.append):
            pass
        assert "cannot remove s3://scans/stuck.zarr/.writer" in said[0]
        with pytest.raises(scan.ScanError, match=r"cannot remove .*\.writer"), lease(folder, said.append):
            pass


def test_a_slow_server_is_not_awaited_in_silence(s3, faults, monkeypatch):
    monkeypatch.setattr("scan._store.folder._SLOW_SERVER_SECONDS", 0.01)
    said, heard = [], threading.Event()

    def answers_after_the_warning(request):
        heard.wait(10)

    with faults.answering(answers_after_the_warning), warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: (said.append(str(message)), heard.set())
        assert open_folder("s3://scans/slow.zarr").read("zarr.json") is None
    assert "still waiting for s3://scans/slow.zarr" in said[0]
