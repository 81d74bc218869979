"""An `.ode` file as a user meets it: in every command and function."""

import json
import math
import pickle
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import scan
from scan._classify.outcomes import Regime
from scan._cli.app import invoke
from scan._run.request.checking import make_spec
from scan._run.request.models import find_model

RICKER = "# Ricker's map\npar Rate=1.5,K=2\ninit Pop=.3\nPop(t+1)=Pop*exp(Rate*(1-Pop/K))\ndone\n"
NUMPY = ["--backend", "numpy"]


@pytest.fixture(autouse=True)
def ricker(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    Path("ricker.ode").write_text(RICKER)


def test_a_scan_is_stored_with_its_translation_and_resumes(capsys):
    command = ["run", "ricker.ode", "--axis", "rate=1.5,2.2", "--set", "k=2*RATE", "--out", "s.zarr", *NUMPY]
    assert invoke(command) == 0
    ds = scan.open("s.zarr")
    assert ds.period.sel(Rate=[1.5, 2.2]).values.tolist() == [1, 2]  # the first flip is at 2
    assert ds.mean_Pop.values == pytest.approx([3, 4.4])  # the mean of any orbit is K
    capsys.readouterr()
    assert invoke(["models", "ricker.ode", "--toml"]) == 0
    assert capsys.readouterr().out == ds.attrs["model"]

    Path("ricker.ode").write_text("# More words\n" + RICKER)
    assert invoke([word.replace("rate=", "RATE=") for word in command]) == 0
    Path("ricker.ode").unlink()
    assert invoke(["run", "s.zarr", *NUMPY]) == 0
    assert capsys.readouterr().out.count("the store was complete") == 2
    assert invoke(["audit", "s.zarr"]) == 0


def test_the_other_commands(capsys):
    assert invoke(["point", "ricker.ode", "--set", "RATE=0.5", "--json", *NUMPY]) == 0
    assert json.loads(capsys.readouterr().out)["lyapunov"] == pytest.approx(math.log(0.5))
    assert invoke(["orbit", "ricker.ode", "--axis", "rate=1.5,2.2", "--dpi", "50", *NUMPY]) == 0
    assert Path("orbit.png").exists()
    assert invoke(["source", "ricker.ode", "--set", "rate=2"]) == 0
    assert invoke(["models", "ricker.ode"]) == 0
    assert "ricker (map)\nRicker's map" in capsys.readouterr().out


def test_the_python_functions():
    path = Path("ricker.ode")
    ds = scan.trajectory(path, params={"k": 1}, initial={"POP": 2}, time=1, backend="numpy")
    assert ds.Pop.values == pytest.approx([2, 2 * math.exp(-1.5)])
    assert scan.orbit(
        path, {"rate": [1.2, 1.5]}, samples=1, backend="numpy"
    ).Pop.values.ravel() == pytest.approx(2)
    assert scan.run(path, points={"RATE": [2.2]}, backend="numpy").regime.item() == Regime.CYCLE
    assert pickle.loads(pickle.dumps(find_model(path))) == find_model(path)


def test_letter_case_is_free_only_in_a_translation():
    saved = scan.Model.from_toml(find_model("ricker.ode").text)
    spec = make_spec(saved, {"Share": [0.5]}, params={"rate": "SHARE*k + 1e0"})
    assert (spec.dims, spec.assignments) == (("Share",), {"Rate": "Share*K + 1e0"})
    with pytest.raises(scan.InputError, match="given twice"):
        make_spec(saved, {"rate": [1], "RATE": [2]})
    with pytest.raises(scan.InputError, match="did you mean 'r'"):
        make_spec("ricker", {"R": [1]})


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.ode", RICKER.replace("\n", "\r\n").encode()),
        ("a.ODE", RICKER.replace("\n", "\r").encode("utf-8-sig")),
        ("a.ode.txt", RICKER.encode("utf-16")),
        ("a.ode", RICKER.replace("done\n", "").strip().encode()),
        ("a.ode", (RICKER + "caf\u00e9 (").encode("cp1252")),
    ],
)
def test_files_as_they_are_saved(name, data):
    Path(name).write_bytes(data)
    assert find_model(name) == find_model("ricker.ode")


def test_a_foreign_comment_after_an_equation_only_warns():
    Path("a.ode").write_bytes("x'=-x # \u0440\u043e\u0441\u0442".encode("cp1251"))
    with pytest.warns(UserWarning, match="comment in line 1"):
        assert list(find_model("a.ode").states) == ["x"]


def test_mistakes_and_warnings_name_the_file(capsys):
    Path("noisy.ode").write_text("x'=w\nwiener w\n")
    Path("half.ode").write_text("x'=a\npar a=1/2\n")
    Path("big.ode").write_text("#" * 5_000_001)
    assert [invoke(["models", name]) for name in ("noisy.ode", "rickr.ode", "big.ode", "half.ode")] == [
        2,
        2,
        2,
        0,
    ]
    said = capsys.readouterr().err
    for words in (
        "noisy.ode: line 2: wiener",
        "'ricker.ode'?",
        "5,000,000 bytes",
        "warning: half.ode: line 2",
    ):
        assert words in said


def test_the_manuals_example_has_the_right_threshold():
    """Pulsed harvesting leaves a logistic population alive if r*P exceeds -ln(1 - h)."""
    page = (Path(__file__).parents[3] / "docs" / "xppaut.md").read_text(encoding="utf-8")
    Path("harvest.ode").write_text(re.search(r"```text\n(.*?)```", page, re.DOTALL)[1])
    for line in re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].splitlines():
        assert invoke(shlex.split(line)[1:]) == 0
    ds = scan.open("harvest.zarr")
    margin = ds.r * 2 + np.log(1 - ds.h)
    assert ((ds.mean_N > 1e-6) == (margin > 0)).where(abs(margin) > 0.02, True).all()
