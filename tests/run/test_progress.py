"""A scan shows its progress from within a task, and says at once if it will be long."""

import threading

import pytest
from scan_helpers import started

from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import Settings
from scan._errors import InputError
from scan._integrate.monitor import TaskMonitor, TaskProgress
from scan._run import progress_reporter
from scan._run.forecast import Estimate, Forecast
from scan._run.plan import Resources
from scan._run.progress_reporter import ProgressReporter
from scan._run.request.checking import make_spec


def test_the_forecast_needs_no_finished_task():
    forecast = Forecast(1000, threads=2)
    assert forecast.estimate([TaskProgress(100, 0, 0, 100, 1)]).seconds_left is None
    estimate = forecast.estimate([TaskProgress(100, 1, 9, 50, 1), TaskProgress(100, 3, 7, 50, 1)])
    assert estimate.done == pytest.approx(40)
    assert estimate.seconds_left == pytest.approx(1.2 * (16 + 8 * 10) / 2)
    forecast.add_finished(900, busy=90, seconds=180)
    assert forecast.estimate([TaskProgress(100, 2, 8, 5, 1)]).seconds_left == pytest.approx(
        16
    )  # one thread is idle


@pytest.mark.parametrize("axis", ["2:4:5000", "1.5:1.99:5000"], ids=["mixed", "settling"])
def test_a_task_knows_early_how_much_of_its_work_is_left(axis):
    class Counting(TaskMonitor):
        """Counts ticks in place of seconds."""

        def spend(self, seconds, ticks=0, points=0):
            super().spend(float(ticks), ticks, points)
            history.append(self.progress())

    history = []
    spec = make_spec("ricker", {"r": axis}, settings=Settings("native")).resolved()
    Engine(spec.binding.system, spec.settings).classify(
        spec.points_at(range(5000)), monitor := Counting(5000)
    )
    end = monitor.progress()
    assert (end.left, end.open) == (0, 0)
    early = next(progress for progress in history if progress.trust == 1)
    assert early.open == 5000 and 0.5 < (early.busy + early.left) / end.busy < 2


def notices(model, backend, left, running, confidence=1, **options):
    spec = make_spec(model, {"mu": "1:2:256"}, settings=Settings(backend, **options)).resolved()
    reporter = ProgressReporter(spec, Resources(frozenset([backend]), 2, 128), 256, set(), print)
    return [line for _ in range(2) for line in reporter.notices(Estimate(1, left, confidence), running, 1)]


def test_a_long_scan_says_once_what_would_shorten_it():
    [line] = notices("abel-pachepsky-ode", "native", 7300, [])
    assert "about 2 hours" in line and "--effort quick" in line and "--tolerance 1e-5" in line
    [line] = notices("abel-pachepsky-ode", "native", 300, [], effort="quick")
    assert "about 5 minutes" in line and "--effort" not in line and "--tolerance" not in line
    assert not notices("abel-pachepsky-ode", "native", 50, [])
    assert not notices("abel-pachepsky-ode", "native", 300, [], confidence=0.1)


def test_a_forecast_that_proves_far_too_short_is_corrected():
    spec = make_spec("ricker", {"r": "1:2:256"}, settings=Settings("native")).resolved()
    reporter = ProgressReporter(spec, Resources(frozenset(["native"]), 2, 128), 256, set(), print)
    lines = [
        line for left in (120, 300, 1200, 1500) for line in reporter.notices(Estimate(1, left, 1), [], 1)
    ]
    assert [line.partition(".")[0] for line in lines] == [
        "This will take about 2 minutes",
        "This will take longer: about 20 minutes",
    ]


def test_numpy_names_its_last_points_and_how_to_get_a_compiler(monkeypatch):
    [line] = notices("abel-pachepsky-ode", "numpy", 30, [TaskProgress(256, 5, 30, 7, 1)])
    assert "last 7 points" in line and "--backend native" in line
    assert not notices("abel-pachepsky-ode", "numpy", 30, [TaskProgress(256, 5, 30, 250, 1)])
    assert not notices("abel-pachepsky-ode", "native", 30, [TaskProgress(256, 5, 30, 7, 1)])

    def absent(name):
        raise InputError("no compiler")

    monkeypatch.setattr(progress_reporter, "open_backend", absent)
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr("fallback_cpu.native.compiler.zig_command", lambda: None)
    assert (
        "pip install ziglang"
        in notices("abel-pachepsky-ode", "numpy", 30, [TaskProgress(256, 5, 30, 7, 1)])[0]
    )


def test_a_scan_of_days_says_so_before_any_task_ends(tmp_path):
    axes = [
        "--axis=mu=0.2:0.4:1000",
        "--axis=alpha=15:25:1000",
        "--max-time=1e7",
        "--out",
        tmp_path / "s.zarr",
    ]
    with started("run", "abel-pachepsky-ode", *axes) as process:
        guard = threading.Timer(300, process.kill)  # only so that a failure ends
        guard.start()
        line = next((line for line in process.stderr if "will take" in line), "")
        guard.cancel()
        assert "days" in line and not list(tmp_path.glob("s.zarr/regime/c*"))
