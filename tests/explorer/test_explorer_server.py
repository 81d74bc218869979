"""The command, and who its server answers."""

import contextlib
import http.client
import re
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from explorer_browser import PATIENCE, until
from explorer_tools import MODEL, served, startup_of

import scan
from scan._cli.app import invoke
from scan._explorer.model_file import WatchedModel, carried_over

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def get(address, path=None, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=PATIENCE)
    try:
        connection.request("GET", path or parts.path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


@pytest.fixture(scope="module")
def address():
    with served(startup_of(axes={})) as address:
        yield address


def test_every_path_needs_the_token(address):
    own = urlsplit(address).path
    status, page = get(address)
    scripts = re.findall(r'<script[^>]* src="([^"]+)"', page)
    assert status == 200 and scripts and all(get(address, script)[0] == 200 for script in scripts)
    wrong = own[:-2] + ("0/" if own[-2] != "0" else "1/")
    for path in (
        "/",
        "/ws",
        wrong,
        own[:-2] + "/",
        own[:-1] + "0/",
        scripts[0].replace(own, "/"),
        "/%C3%A9/",
    ):
        status, body = get(address, path)
        assert status == 403 and "token" in body and own.strip("/") not in body


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # the far end of a tunnel
        ({"Host": "elsewhere.test"}, 403),
        ({"Host": "localhost.elsewhere.test"}, 403),
        ({"Origin": "http://elsewhere.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9001"}, 403),
    ],
)
def test_other_hosts_and_origins_are_refused(address, headers, status):
    assert get(address, **headers)[0] == status
    session = re.search(r'"token":\s*"([^"]+)"', get(address)[1])[1]
    opening = UPGRADE | headers | {"Sec-WebSocket-Protocol": f"bokeh, {session}"}
    assert get(address, urlsplit(address).path + "ws", **opening)[0] == (101 if status == 200 else 403)


def test_it_listens_on_loopback_and_ctrl_c_ends_it_in_the_middle_of_its_work():
    axes = ["--axis=delta=0.55:0.6:1024", "--axis=theta=17:19:1024", "--effort=thorough"]  # minutes of chaos
    start = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import scan.__main__ as m"
    )
    command = [sys.executable, "-c", f"{start}; m.main()", "explore", MODEL, *axes, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            address, process = server.stdout.readline().strip(), psutil.Process(server.pid)
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/", address)
            sockets = getattr(process, "net_connections", None) or process.connections
            assert [c.laddr.ip for c in sockets() if c.status == "LISTEN"] == ["127.0.0.1"]
            assert get(address)[0] == 200
            idle = process.cpu_times().user
            until(lambda: process.cpu_times().user > idle + 0.5)
            server.send_signal(signal.SIGINT)
            assert server.wait(20) == 130
            assert "Traceback" not in server.stderr.read()
        finally:
            server.kill()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--axis delta=0:1 --axis theta=1:2 --axis q=0:1", "a map has two axes"),
        ("--axis delta=0.1,0.2", "needs a range"),
        ("--axis delta=0:1:5000", "2 to 1024 points"),
        ("--axis delta=0:1:log", "cannot reach or cross zero"),
        ("--axis delt=0:1", "did you mean 'delta'"),
        ("--step 0.1", "a map has no step"),
        ("--exponents 9", "only 2 Lyapunov exponents"),
        ("--workers 0", "workers must be"),
    ],
)
def test_a_mistake_in_the_options_is_named(options, cause, capsys):
    assert invoke(["explore", MODEL, *options.split(), "--no-browser"]) == 2
    assert cause in capsys.readouterr().err


def test_a_store_takes_no_options_that_would_change_it(tmp_path, capsys):
    scan.run(MODEL, {"delta": [0.2, 0.3]}, out=tmp_path / "s.zarr")
    assert invoke(["explore", str(tmp_path / "s.zarr"), "--set", "q=0", "--no-browser"]) == 2
    assert "opens as it was scanned" in capsys.readouterr().err


def test_a_port_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert invoke(["explore", MODEL, "--port", str(port), "--no-browser"]) == 2
    assert f"cannot listen on port {port}" in capsys.readouterr().err


def test_without_the_extra_it_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert invoke(["explore", MODEL]) == 1
    assert 'pip install ".[explore]"' in capsys.readouterr().err


def test_ctrl_c_while_pages_load_prints_no_traceback():
    start = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import scan.__main__ as m"
    )
    command = [sys.executable, "-c", f"{start}; m.main()", "explore", MODEL, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = urlsplit(server.stdout.readline().strip())
            with contextlib.ExitStack() as stack:
                # Nothing reads the answers, and the buffers are small, so the large script stays under way.
                for _ in range(3):
                    client = stack.enter_context(socket.socket())
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
                    client.connect((address.hostname, address.port))
                    request = (
                        f"GET {address.path}static/js/bokeh.js HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n"
                    )
                    client.sendall(request.encode())
                client.recv(1)
                server.send_signal(signal.SIGINT)
                assert server.wait(20) == 130
            assert server.stderr.read().endswith("Ctrl-C ends the explorer.\n")
        finally:
            server.kill()


def test_python_starts_and_stops_an_explorer():
    axes = {"delta": (0.1, 0.2), "theta": np.geomspace(1, 4, 3)}
    for given in ((scan.models(MODEL), axes), (scan.run(MODEL, {"delta": [0.2, 0.3]}),)):
        explorer = scan.explore(*given, browser=False, block=False)
        try:
            assert get(explorer.address)[0] == 200 and explorer.address in explorer._repr_html_()
        finally:
            explorer.close()
        with pytest.raises(ConnectionError):
            get(explorer.address)
    with pytest.raises(scan.InputError, match="even or geometric"):
        scan.explore(MODEL, {"delta": [0.1, 0.2, 0.7]})


@pytest.mark.parametrize(
    ("name", "text", "data"),
    [
        (
            "m.toml",
            'kind = "map"\nlet.r = { file = "my data.csv", column = "r" }\nstate.x = 0.5\nnext.x = "r[0]*x"',
            ("my data.csv", "r\n{}\n1\n"),
        ),
        ("m.ode", "table r rates\nx(t+1)=r(0)*x\nx(0)=0.5\ndone\n", ("rates", "2\n0\n1\n{}\n1\n")),
    ],
    ids=["toml", "ode"],
)
def test_an_edit_of_a_models_data_is_taken_up(tmp_path, name, text, data):
    table = tmp_path / data[0]
    table.write_text(data[1].format(0.25))
    (tmp_path / name).write_text(text)
    watched = WatchedModel(startup_of(tmp_path / name, {}, populations={"all": "x"}))
    watched.check()
    table.unlink()
    watched.check()
    assert "before that edit" in watched.error
    table.write_text(data[1].format(0.625))
    watched.check()
    assert not watched.error and "0.625" in watched.startup.initial_view.model.text


def test_an_edit_keeps_the_axes_and_values_that_still_apply():
    view = startup_of(params={"q": 0.02, "rho": 30}).initial_view
    renamed = scan.Model(re.sub(r"\b(theta|q)\b", r"\1_2", view.model.text))
    new = carried_over(view, renamed)
    assert (new.model, new.names, new.values) == (renamed, ("delta",), {"rho": 30})
