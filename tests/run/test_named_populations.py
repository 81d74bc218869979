"""`--populations`, and the note that leads to it."""

import json

import pytest
from scan_helpers import cli, marks

import scan
from scan._run.request.populations import with_populations

# x dies out if a < 1, and n if populations < 1: a parameter may bear the option's name.
TEXT = """kind = "map"  # a comment
[parameters]
a = 2
populations = 2
[state]
x = 0.3
n = [0.1, 0.1]
[let]
Both = "x + sum(n)"
[next]
x = "a*x/(1 + x)"
n = "lambda i: populations*n[i]/(1 + n[i])"
[outputs]
first = "n[0]"
"""
MODEL = scan.Model.from_toml(TEXT)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "two.toml").write_text(TEXT)
    return tmp_path / "two.toml"


@pytest.mark.parametrize(
    "populations",
    [
        ["x", "n", "Both"],
        "X, n,both",
        ["x", "n=max(n[0], n[1]),Both"],
        {"x": "x", "n": "n[0]", "Both": "x + n[1]"},
    ],
)
def test_what_is_named_can_die_out(populations):
    ds = scan.run(MODEL, {"a": [0.5, 2], "populations": [0.5, 2]}, populations=populations, backend="numpy")
    assert ds.extinct.attrs["flag_meanings"] == "x n Both"
    assert ds.extinct.values.tolist() == [[0b111, 0b001], [0b010, 0]]
    assert ds.attrs["model"].startswith(TEXT)


def test_they_follow_the_models_own():
    once = with_populations(MODEL, "x")
    assert with_populations(once, ["x", "x = x"]) is once
    assert [p.name for p in with_populations(once, "first")._system.populations] == ["x", "first"]


def test_they_are_stored_and_the_scan_resumes(capsys, file, tmp_path):
    command = ["run", file, "--axis", "a=0.5,2", "--backend=numpy", "--out", store := tmp_path / "s.zarr"]
    assert cli(capsys, *command, "--populations", "x")[0] == 0
    for again in ([*command, "--populations", "x"], ["run", store]):
        marks(store)[0].unlink()
        code, out, _ = cli(capsys, *again)
        assert code == 0 and "--populations" not in out
        assert scan.open(store).extinct.values.tolist() == [1, 0]
    for other, message in (
        (command, "populations.x"),
        (["run", store, "--populations", "n"], "fixes the scan"),
    ):
        code, _, error = cli(capsys, *other)
        assert code == 2 and message in error


def test_points_orbits_and_trajectories_take_them(capsys, file, tmp_path):
    options = ["--backend=numpy", "--populations", "prey=x"]
    assert json.loads(cli(capsys, "point", file, "--set=a=0.5", "--json", *options)[1])["extinct"] == ["prey"]
    assert (
        cli(capsys, "orbit", file, "--axis=a=0.5,2", "--field=prey", "--out", tmp_path / "o.png", *options)[0]
        == 0
    )
    assert scan.orbit(MODEL, {"a": [0.5, 2]}, populations=["x"], backend="numpy").extinct.values.tolist() == [
        1,
        0,
    ]
    assert scan.trajectory(MODEL, params={"a": 0.5}, populations=["x"], backend="numpy").extinct == 1


def test_a_state_that_goes_to_zero_is_mentioned(capsys, file, tmp_path):
    command = ["run", file, "--axis", "a=0.2,0.5,2", "--backend=numpy", "--out", tmp_path / "s.zarr"]
    for arguments in (command, command, ["info", tmp_path / "s.zarr"]):
        out = cli(capsys, *arguments)[1]
        assert "x at 2 points" in out and "--populations x" in out
    assert "--populations x" in cli(capsys, "point", file, "--set=a=0.5", "--backend=numpy")[1]
    assert "--populations" not in cli(capsys, "point", file, "--backend=numpy")[1]


@pytest.mark.parametrize(
    ("populations", "message"),
    [
        ("xx", "did you mean 'x'"),
        ("a", "a is a parameter"),
        ("x + n[0]", "NAME=EXPRESSION"),
        ("x,", "NAME=EXPRESSION"),
        ("p=x, p=n[0]", "p is already 'x'"),
        ("p=a", "must depend on a state"),
        ({"p": 1}, "needs an expression"),
        ([1], "a list of names"),
    ],
)
def test_mistakes_are_named(populations, message):
    with pytest.raises(scan.InputError, match=message):
        scan.run(MODEL, populations=populations)
