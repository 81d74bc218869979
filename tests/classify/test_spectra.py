"""Several Lyapunov exponents."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import lambertw

import scan
from benchmarks.curve_references import gourley_liu_root
from scan._classify.linear.characteristic import LinearSystem, leading_roots
from scan._cli.app import invoke


def model(kind, state, equations, **tables):
    return scan.Model.from_dict(
        kind=kind, state=state, **{"next" if kind == "map" else "rates": equations}, **tables
    )


def test_henon():
    ds = scan.run("henon", {"a": [1.4, 0.2]}, exponents=2)
    assert ds["spectrum"].dims == ("a", "exponent") and ds["exponent"].values.tolist() == [1, 2]
    assert ds["spectrum"][0].values == pytest.approx([0.4192, -1.6232], abs=0.008)
    assert ds["spectrum"].sum("exponent").values == pytest.approx(np.log(0.3), abs=1e-9)
    x = (np.sqrt(0.49 + 0.8) - 0.7) / 0.4
    assert ds["spectrum"][1].values == pytest.approx(
        np.log(sorted(abs(np.roots([1, 0.4 * x, -0.3])))[::-1]), abs=1e-9
    )
    assert ds["kaplan_yorke"].values == pytest.approx([1 + 0.4192 / 1.6232, 0], abs=0.005)


def test_lorenz_in_chaos_at_rest_and_on_a_cycle():
    ds = scan.run("lorenz", {"rho": [28, 0.5, 350]}, exponents=3)
    assert ds["spectrum"][0].values == pytest.approx([0.9056, 0, -14.572], abs=0.015)
    assert ds["spectrum"].sum("exponent").values == pytest.approx(-(11 + 8 / 3), abs=2e-3)
    assert ds["spectrum"][1].values == pytest.approx(sorted([*np.roots([1, 11, 5]), -8 / 3])[::-1], abs=1e-9)
    assert ds["kaplan_yorke"].values == pytest.approx([2.062, 0, 1], abs=0.002)


def test_a_cycles_exponents_keep_their_sum_where_a_multiplier_is_tiny_or_the_step_long():
    ds = scan.run("lorenz", {"rho": [100.5, 160, 350]}, exponents=3)
    assert ds["regime"].values.tolist() == [3] * 3
    assert ds["spectrum"].sum("exponent").values == pytest.approx(-(11 + 8 / 3), abs=1e-3)


def test_hyperchaos_and_a_dimension_that_needs_more():
    pair = model(
        "map", {"x": 0.3, "y": 0.4, "z": 1}, {"x": "4*x*(1 - x)", "y": "4*y*(1 - y)", "z": "x + z/16"}
    )
    few, enough = (scan.run(pair, exponents=count) for count in (2, 3))
    assert enough["spectrum"].values == pytest.approx(np.log([2, 2, 1 / 16]), abs=0.01)
    assert float(enough["kaplan_yorke"]) == pytest.approx(2.5, abs=0.01) and np.isnan(few["kaplan_yorke"])


def test_a_limit_cycle_has_its_floquet_exponents_even_when_stiff():
    rates = {"x": "a*x*(1 - x^2 - y^2) - y", "y": "x + a*y*(1 - x^2 - y^2)", "z": "x - 20*z"}
    ds = scan.run(
        model("flow", {"x": 0.5, "y": 0, "z": 0}, rates, parameters={"a": 1}),
        {"a": [0.01, 1]},
        exponents=3,
        step=0.1,
    )
    assert ds["spectrum"].values == pytest.approx(np.array([[0, -0.02, -20], [0, -2, -20]]), rel=1e-3)


def test_a_forced_oscillator_loses_its_friction_and_an_emptied_store_has_no_exponent():
    rates = {"x": "v", "v": "-sin(x) - 0.5*v + f*cos(2*t/3)", "b": "v^2"}
    forced = model(
        "seasonal",
        {"x": 0, "v": 0, "b": 0},
        rates,
        parameters={"f": 1},
        year="3*pi",
        events=[{"at": 0, "set": {"b": "b/2"}}, {"at": "3*pi", "set": {"b": "0"}}],
    )
    ds = scan.run(forced, {"f": [0.5, 1.5]}, exponents=3, effort="quick")
    assert ds["regime"].values.tolist() == [2, 5]
    assert ds["spectrum"][:, :2].sum("exponent").values == pytest.approx(-1.5 * np.pi, rel=1e-3)
    assert np.isnan(ds["spectrum"][:, 2]).all()


def test_the_extinct_and_the_conserved_have_no_exponent():
    rates = {"S": "-b*S*I + R", "I": "b*S*I - 2*I", "R": "2*I - R"}
    sirs = model("flow", {"S": 0.9, "I": 0.1, "R": 0}, rates, parameters={"b": 1}, populations={"I": "I"})
    ds = scan.run(sirs, {"b": [1, 4]}, exponents=2)
    assert ds["spectrum"].values == pytest.approx(np.array([[-1, np.nan], [-5 / 6, -5 / 6]]), nan_ok=True)
    with pytest.raises(scan.InputError, match="only 2 Lyapunov exponents"):
        scan.run(sirs, exponents=3)


def test_mackey_and_glass():
    ds = scan.run("mackey-glass", {"tau": [2, 8, 30]}, exponents=4)
    roots = sorted((-0.1 + lambertw(-0.8 * np.exp(0.2), k).real / 2 for k in range(-3, 3)), reverse=True)
    assert ds["spectrum"][0].values == pytest.approx(roots[:4], abs=1e-9)
    assert ds["spectrum"][1, 0] == 0 and ds["spectrum"][1, 1] < -1e-3
    assert (
        float(ds["spectrum"][2, 0]) == pytest.approx(float(ds["lyapunov"][2]), rel=0.1)
        and ds["spectrum"][2, 1] > 1e-3
    )
    assert abs(ds["spectrum"][2, 2]) < 3e-4  # along the flow
    assert ds["kaplan_yorke"].values[:2].tolist() == [0, 1] and 3 < ds["kaplan_yorke"][2] < 4


def test_a_slow_root_that_a_run_hides():
    deaths = {"mu_fj": 0.009, "mu_fa": 0.001}
    ds = scan.run("gourley-liu-migration", params={"D": 0.02, "r": 0.8, **deaths})
    root = gourley_liu_root(0.02, 0.8, -0.0023 + 0.02j, **deaths)
    assert root.real == pytest.approx(-0.002294, abs=1e-6)
    assert [float(ds["lyapunov"]), float(ds["cycle_time"])] == pytest.approx(
        [root.real, 2 * np.pi / root.imag], rel=1e-5
    )


def test_characteristic_roots_against_lamberts_function():
    random = np.random.default_rng(0)
    (a, b), delay = 3 * random.normal(size=(2, 300)), 10 ** random.uniform(-1, 1.5, 300)
    linear = LinearSystem(np.stack([a, b], 1)[:, None], np.stack([0 * delay, delay], 1), np.array([0, 0]))
    exact = np.array([a + lambertw(b * delay * np.exp(-a * delay), k).real / delay for k in range(-9, 10)]).T
    with np.errstate(all="ignore"):
        assert leading_roots(linear, 6).real == pytest.approx(-np.sort(-exact)[:, :6], abs=1e-7)


def test_the_rightmost_root_may_be_a_fast_one():
    """An oscillator of frequency 40 with weak feedback, through a delay of 64 of its turns."""
    linear = LinearSystem(
        np.array([[[0, 1, 0], [-1600, -0.2, 30]]]), np.array([[0, 0, 10.0]]), np.array([0, 1, 0])
    )
    with np.errstate(all="ignore"):
        root = leading_roots(linear, 1)[0, 0]
    assert (
        abs(root**2 + 0.2 * root + 1600 - 30 * np.exp(-10 * root)) < 1e-6
        and abs(root.imag) > 39
        and root.real > 0
    )


def test_a_store_holds_resumes_draws_and_exports_them(tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    scanning = [
        "run",
        "henon",
        "--axis=exponent=0.2:1.4:5",
        "--axis=b=0.1,0.3",
        "--set=a=exponent",
        "--starts=2",
        "--out=s.zarr",
    ]
    assert invoke([*scanning, "--exponents=2"]) == 0
    whole = scan.open("s.zarr").load()
    assert whole["spectrum"].dims == ("exponent", "b", "exponent_")
    next((tmp_path / "s.zarr" / "spectrum").glob("c.*")).unlink()
    assert invoke(["run", "s.zarr"]) == 0 and scan.open("s.zarr").identical(whole)
    assert invoke(scanning) == 2 and "exponents: 2 in the store" in capsys.readouterr().err
    assert (
        invoke(["plot", "s.zarr", "--field=spectrum"]) == 2 and "--sel exponent_=2" in capsys.readouterr().err
    )
    assert invoke(["plot", "s.zarr", "--field=spectrum", "--sel=exponent_=2"]) == 0
    assert invoke(["export", "s.zarr", "--out=s.csv", "--field=spectrum"]) == 0
    assert (tmp_path / "s.csv").read_text().startswith("exponent,b,spectrum.1,spectrum.2\n")
    drawn = scan.plot(whole, "spectrum", sel={"exponent_": 2}).images[-1].get_array()
    assert pytest.approx(whole["spectrum"][..., 1].values) == np.array(drawn).T
    assert len(scan.plot(whole.sel(b=0.3), "spectrum").lines) == 3  # with the line at zero
    plt.close("all")
