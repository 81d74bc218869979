"""`orbit`, `trajectory` and `point`."""

import json
from pathlib import Path

import numpy as np
import pytest
from analysis_models import CUBIC, HARVEST
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import scan
from scan._analysis.orbit import local_maxima
from scan._classify.outcomes import Regime
from scan._integrate.kernels import ModelKernels


def test_a_map_gives_its_equilibria_and_cycles_even_beside_a_bifurcation():
    a = np.array([1.999, 2.002, 2.1, 2.8, 3.5])
    ds = scan.orbit(CUBIC, {"a": a}, samples=64)
    np.testing.assert_allclose(ds.x[0], (a[0] - 1) ** 0.5, rtol=1e-6)
    for k in (1, 2):
        # The 2-cycle solves x^4 - a x^2 + 1 = 0, and its multiplier is 9 - 2 a^2.
        cycle = np.sqrt(np.sort(np.roots([1, -a[k], 1])))
        np.testing.assert_allclose(np.sort(ds.x[k]), np.repeat(cycle, 32), rtol=1e-4)
        assert ds.lyapunov[k] == pytest.approx(np.log(abs(9 - 2 * a[k] ** 2)) / 2, rel=0.03)
    chaos = ds.x[3].values
    np.testing.assert_allclose(chaos[1:], 2.8 * chaos[:-1] - chaos[:-1] ** 3, atol=1e-12)
    assert ds.regime[4] == Regime.DIVERGENT
    assert ds.x[4].isnull().all()


def test_further_starts_add_the_other_branch():
    ds = scan.orbit(CUBIC, {"a": [1.25]}, samples=2, starts=3)
    assert set(ds.x.values.round(5).ravel()) == {-0.5, 0.5}


def test_a_flow_gives_its_maxima_and_an_equilibrium_its_value():
    ds = scan.orbit("lorenz", {"rho": [10, 28, 160]}, samples=40, step=0.002)
    np.testing.assert_allclose(ds.z[0], 9, rtol=1e-6)
    assert ds.z[1].count() > 20
    assert 29 < ds.z[1].min() < 36 < 42 < ds.z[1].max() < 48.5  # the range of Lorenz's map

    def rates(_, u):
        return 10 * (u[1] - u[0]), u[0] * (160 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]

    def peak(t, u):
        return rates(t, u)[2]

    peak.direction = -1
    peaks = solve_ivp(rates, (0, 40), [1, 1, 1], "DOP853", events=peak, rtol=1e-8).y_events[0][-8:, 2]
    gaps = np.abs(ds.z[2].dropna("sample").values[:, None] - peaks)
    assert gaps.min(axis=0).max() < 0.02
    assert gaps.min(axis=1).max() < 0.02


def test_maxima_fall_between_the_samples():
    peaks = local_maxima(np.sin(np.arange(0, 60, 0.3)))
    assert len(peaks) == 10
    np.testing.assert_allclose(peaks, 1, atol=3e-4)  # the samples themselves miss by up to 1e-2


def test_the_diagram_has_the_exponent_beneath_it():
    ds = scan.orbit(CUBIC, {"a": np.linspace(1.2, 2.9, 20)}, samples=16)
    ax = scan.plot(ds, ax=Figure().add_subplot())
    assert sorted(ax.lines[0].get_ydata()) == sorted(ds.x.values.ravel())
    np.testing.assert_array_equal(ax.child_axes[-1].lines[0].get_ydata(), ds.lyapunov)


@pytest.mark.parametrize("axes", [{}, {"a": [1, 2], "unit": [1, 2]}])
def test_an_orbit_diagram_needs_one_axis(axes):
    with pytest.raises(scan.InputError, match="one axis"):
        scan.orbit(CUBIC, axes)


def grown(n, time, r=2):
    return n / (n + (1 - n) * np.exp(-r * time))


def test_a_seasonal_trajectory_matches_the_solved_year():
    ds = scan.trajectory(HARVEST, time=30, skip=2)
    n = [0.1]
    for _ in range(80):
        n.append(grown(0.5 * grown(n[-1], 0.5), 0.5))
    assert ds.time.values.tolist() == list(range(2, 33))
    np.testing.assert_allclose(ds.n, n[2:33], rtol=1e-7)
    np.testing.assert_allclose(ds.settled_n, n[-1], rtol=1e-7)

    time, before = ds.season_time.values, grown(n[-1], 0.5)
    harvested = np.arange(len(time)) > np.flatnonzero(np.isclose(time, 0.5))[0]
    expected = np.where(harvested, grown(before / 2, time - 0.5), grown(n[-1], time))
    assert time[-1] == pytest.approx(1)
    np.testing.assert_allclose(ds.season_n, expected, rtol=1e-7)
    assert ds.season_n.max() == pytest.approx(before)


@pytest.mark.parametrize("options", [{"time": 0}, {"time": float("nan")}, {"skip": -1}, {"time": 1e12}])
def test_a_bad_span_is_refused(options):
    with pytest.raises(scan.InputError):
        scan.trajectory(CUBIC, **options)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for model in (CUBIC, HARVEST):
        (tmp_path / f"{model.name}.toml").write_text(model.text)
    return tmp_path


def test_point_prints_strict_json(files, command):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    status, out, _ = command("point cubic.toml --set a=1.25 --starts 3 --json")
    record = json.loads(out, parse_constant=refuse)
    assert (status, record["regime"], record["period"], record["attractors"]) == (0, "equilibrium", 1, 2)
    assert record["lyapunov"] == pytest.approx(np.log(0.5), rel=1e-3)
    assert record["cycle_time"] is None
    # The corner starts lie beyond sqrt(a), so their first step changes the sign.
    assert [start["mean_x"] for start in record["starts"]] == pytest.approx([0.5, 0.5, -0.5])
    assert record["parameters"] == {"a": 1.25, "unit": 1}


@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("cubic.toml --set a=2.1 --starts 4", "cycle, period 2"),
        ("cubic.toml --set a=4", "divergent"),
        ("harvest.toml --set kept=0.1", "extinction of stock"),
        ("lorenz --x x --y z", "chaos"),
    ],
)
def test_point_names_the_label_and_draws_it(files, command, line, label):
    status, out, _ = command(f"point {line} --plot point.svg --dpi 30")
    assert status == 0
    assert out.splitlines()[0].endswith(label)
    assert label in (files / "point.svg").read_text()


def test_orbit_and_plot_write_their_pictures(files, command):
    assert command("orbit cubic.toml --axis a=1:3:12 --out orbit.pdf --dpi 30")[0] == 0
    scan.run(CUBIC, {"a": "1:3:4", "x": "0.1:1:3", "unit": [1, 2]}, out="cubic.zarr")
    assert command("plot cubic.zarr --field basin --sel unit=2 --dpi 30")[:2] == (0, "cubic-basin.png\n")
    assert (files / "orbit.pdf").read_bytes().startswith(b"%PDF")
    assert (files / "cubic-basin.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("orbit cubic.toml --axis a=1:3:12 --field xx", "'x'"),
        ("orbit cubic.toml --axis a=1:3:12 --limits 3", "LOW:HIGH"),
        ("orbit cubic.toml --axis a=1:3:12 --out orbit.gif", ".png"),
        ("point cubic.toml --set a=-1 --plot point.png", "domain"),
        ("point cubic.toml --set aa=1", "'a'"),
        ("plot absent.zarr", "absent.zarr"),
        ("audit absent.zarr", "absent.zarr"),
    ],
)
def test_mistakes_exit_with_two_and_write_nothing(files, command, line, message):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert message in err
    assert {path.suffix for path in files.iterdir()} == {".toml"}


def test_states_named_like_results_get_an_underscore():
    model = scan.Model.from_toml(
        'name = "clash"\nkind = "map"\nparameters = { a = 1 }\nstate = { period = 0, sample = 0 }\n'
        'next = { period = "period/2 + a", sample = "sample/2 + 2*a" }'
    )
    diagram, course = scan.orbit(model, {"a": [3]}, samples=1), scan.trajectory(model, time=1)
    assert [diagram[name].item() for name in ("period", "period_", "sample_")] == pytest.approx([1, 6, 12])
    assert course.period_.values.tolist() == [0, 1]


def test_an_orbit_with_events_is_recorded_in_smaller_batches_if_memory_runs_out(monkeypatch):
    model, axes = Path(__file__).parents[1] / "data" / "models" / "threshold-spray.toml", {"ET": "0.3:0.6:4"}
    expected, trace_jumps, sizes = scan.orbit(model, axes), ModelKernels.trace_jumps, []

    def with_room_for_one(kernels, batch, steps):
        sizes.append(len(batch))
        if len(batch) > 1:
            raise MemoryError
        return trace_jumps(kernels, batch, steps)

    monkeypatch.setattr(ModelKernels, "trace_jumps", with_room_for_one)
    assert scan.orbit(model, axes).identical(expected)
    assert max(sizes) > 1
