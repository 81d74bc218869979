import os
import pty
import re
import shutil
import subprocess
import sys

import cuda_shim
import numpy as np
import pytest
from scan_helpers import SMALL, cli, started

import scan
from scan._analysis import gpu_checks
from scan._cli.doctor import compare
from scan._model.load import catalogue_names

COMMANDS = [
    "run",
    "explore",
    "plot",
    "curves",
    "point",
    "orbit",
    "audit",
    "export",
    "info",
    "models",
    "source",
    "doctor",
]


def test_help_lists_the_commands_and_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "scan", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert re.findall(r"^  (\w+)  +[A-Z]", done.stdout, re.MULTILINE) == COMMANDS
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "rich", "dask", "zarr", "matplotlib"}


def test_run_puts_the_summary_on_stdout_and_draws(tmp_path, capsys):
    out, picture = tmp_path / "s.zarr", tmp_path / "map.png"
    code, summary, errors = cli(
        capsys, "run", "ricker", "--axis=r=1.2,1.5,1.8,2.2", "--out", out, "--plot", picture
    )
    assert code == 0 and picture.read_bytes().startswith(b"\x89PNG")
    assert re.search(r"equilibrium +75.00 % +3\n +cycle +25.00 % +1\n", summary)
    assert f"backend {scan.open(out).attrs['backend']}" in summary and "points/s" in summary
    assert "\r" not in errors and "\x1b" not in errors

    code, report, _ = cli(capsys, "info", out)
    assert code == 0 and "4 of 4 points; complete" in report and re.search(r"equilibrium +75.00 %", report)


def test_run_without_a_store_says_that_nothing_is_kept(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, summary, errors = cli(capsys, "run", "ricker", "--axis=r=2.6923:2.6925:50", "--max-time=64")
    assert code == 0 and "Nothing was kept" in errors and not list(tmp_path.iterdir())
    assert "unresolved" in summary and "raise --max-time" in summary


def test_a_terminal_gets_a_bar_with_rate_and_time_left():
    screen, terminal = pty.openpty()
    shown = b""
    with started(
        "run", *SMALL, stderr=terminal, env={**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    ) as process:
        os.close(terminal)
        try:
            while data := os.read(screen, 4096):
                shown += data
        except OSError:  # how Linux says that the other end has closed
            pass
        assert process.wait() == 0
    os.close(screen)
    assert re.search(rb"100.00 %.*points/s, \d:\d\d:\d\d left", shown)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rickr --axis r=1:2:3", "did you mean 'ricker'"),
        ("ricker --axis rr=1:2:3", "did you mean 'r'"),
        ("ricker --axis r", "NAME=START:STOP:COUNT"),
        ("ricker --axis r=", "NAME=START:STOP:COUNT"),
        ("ricker --axis r=0:2:3:log", "zero"),
        ("ricker --axis r=1,2 --axis r=3,4", "twice"),
        ("ricker --axis r=1,2 --set r=1", "both varied and set"),
        ("ricker --set r=a --set a=r", "(?i)circ"),
        ("ricker --set r=9**9**9**9", "setting r"),
        ("ricker --points nowhere.csv", "nowhere.csv"),
        ("ricker --axis r=1,2 --plot map.jpg", "png"),
        ("ricker --axis r=1,2 --plot nowhere/map.png", "no folder"),
        ("ricker --plot map.png", "more than one point"),
        ("ricker --backend nativ", "native"),
        ("ricker --precision 16", "precision"),
        ("ricker --workers many", "workers"),
        ("ricker --max-time -1", "max.time"),
        ("lorenz --step 0", "step"),
        ("ricker --axes r=1,2", "--axis"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(tmp_path, capsys, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    code, results, errors = cli(capsys, "run", *arguments.split(), "--out", "s.zarr")
    assert (code, results) == (2, "") and re.search(message, errors) and len(errors) < 400
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", ["info nowhere.zarr", "models --toml", "source ricker --backend numpy"])
def test_other_commands_refuse_mistakes_too(capsys, arguments):
    code, results, errors = cli(capsys, *arguments.split())
    assert (code, results) == (2, "") and errors.startswith("error: ")


def test_models_lists_describes_and_prints(capsys):
    assert [line.split()[0] for line in cli(capsys, "models")[1].splitlines()] == catalogue_names()
    assert re.search(r"^sigma +10 ", cli(capsys, "models", "lorenz")[1], re.MULTILINE)
    assert list(scan.Model.from_toml(cli(capsys, "models", "henon", "--toml")[1]).parameters) == ["a", "b"]


def test_the_native_source_compiles_as_printed(capsys, tmp_path):
    code, source, _ = cli(capsys, "source", "ricker", "--backend=native", "--precision=32")
    compiler = ["c++"] if shutil.which("c++") else [sys.executable, "-m", "ziglang", "c++"]
    compiler += ["-std=c++17", "-O0", "-w", "-c", "-o", os.devnull, "-x", "c++", "-"]
    done = subprocess.run(compiler, input=source, cwd=tmp_path, text=True, capture_output=True, check=False)
    assert code == 0 and len(source) > 1000 and done.returncode == 0, done.stderr


def test_doctor_reports_every_backend(capsys):
    code, report, _ = cli(capsys, "doctor")
    assert code == 0 and re.findall(r"^(\w+) +(?:works|absent)", report, re.MULTILINE) == [
        "cuda",
        "native",
        "numpy",
    ]
    assert re.search(r"native against numpy.* ok ", report)


def test_doctor_tries_a_gpu_in_both_precisions(capsys, monkeypatch):
    monkeypatch.setattr(gpu_checks, "CASES", {"map": gpu_checks.CASES["map"]})
    monkeypatch.setattr(gpu_checks, "_LONGEST_SIDE", 1)
    with cuda_shim.installed():
        code, report, _ = cli(capsys, "doctor")
    found = re.findall(r"map, float(\d+) +ok .* agree; points a second: cuda [\d,]+, native [\d,]+", report)
    assert (code, found) == (0, ["64", "32"])


@pytest.mark.parametrize("wrong", [{"regime": np.array([2, 5])}, {"lyapunov": np.array([-1, -0.9])}])
def test_doctor_notices_a_backend_that_disagrees(wrong):
    right = {"regime": np.array([2, 2]), "period": np.array([1, 1]), "lyapunov": np.array([-1.0, -1.0])}
    assert compare(right, right)[0] and not compare(right, right | wrong)[0]
