"""How scans use a GPU: its choice, its launches, its failures and its share among tasks and workers."""

import sys
import threading
import time
import warnings
from dataclasses import replace
from types import ModuleType

import cuda_shim
import distributed
import numpy as np
import pytest
from cuda_shim.kernels import RawKernel
from cuda_shim.machine import CUDADriverError

import scan
from gpu_kernels.cuda import CudaBackend, CudaModule
from gpu_kernels.layout import layout
from gpu_kernels.records import Control
from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import Settings
from scan._codegen.lowering import lower
from scan._errors import ScanError
from scan._integrate import backends
from scan._integrate.kernels import step_cost
from scan._integrate.monitor import TaskMonitor
from scan._model.load import load_model
from scan._run.job import ScanClassifier
from scan._run.plan import Resources, choose_tiling, group_tiles
from scan._run.request.checking import make_spec

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")


def unseen(name):
    """A model that this process has neither checked nor timed."""
    return scan.Model.from_toml(f"{load_model(name).text}\n# {time.monotonic_ns()}\n")


def fail_in(monkeypatch, kernel, error, when=lambda count: True):
    launch = RawKernel.__call__

    def failing(self, grid, block, args):
        if self.name == kernel and when(int(args[0])):
            raise error
        launch(self, grid, block, args)

    monkeypatch.setattr(RawKernel, "__call__", failing)


@pytest.mark.parametrize(
    ("side", "gpu_time", "chosen"), [(64, 1e-4, "native"), (50_000, 1e-4, "cuda"), (50_000, 10, "native")]
)
def test_auto_takes_a_gpu_only_where_it_is_measured_to_gain(side, gpu_time, chosen, monkeypatch, capsys):
    launch = CudaModule.launch
    monkeypatch.setattr(CudaModule, "launch", lambda *arguments: launch(*arguments) * gpu_time)
    monkeypatch.setattr("scan._classify.engine.backend_choice._POINTS_ON_A_GPU", 512)
    monkeypatch.setattr("scan._classify.engine.backend_choice._LONGEST_WINDOW", 512)
    axes = {"delta": f"0.1:1:{side}", "theta": f"1:30:{side}"}
    spec = make_spec(unseen("schouten-discrete-death"), axes, settings=Settings())
    with cuda_shim.installed():
        assert ScanClassifier(spec.resolved()).engine.backend == chosen
    assert ("times as fast as the GPU" in capsys.readouterr().err) == (gpu_time > 1)


def test_auto_says_why_it_passes_over_a_gpu_but_not_that_there_is_none(monkeypatch):
    backends._warn_once.cache_clear()
    with cuda_shim.installed(devices=0), warnings.catch_warnings():
        warnings.simplefilter("error")
        assert scan.run("ricker").attrs["backend"] == "native"
    with cuda_shim.installed(), pytest.warns(UserWarning, match=r"GPU is not used: CuPy 14\.0\.1.*upgrade"):
        monkeypatch.setattr(sys.modules["cupy"], "__version__", "14.0.1")
        assert scan.run("ricker").attrs["backend"] == "native"


@pytest.mark.parametrize(
    ("options", "kernel"), [({"exponents": 2}, "exponents"), ({"invasion": True}, "propagate")]
)
class TestFurtherRates:
    def scan(self, options):
        axes = {"delta": "0.5:0.9:6", "theta": "12:22:12"}
        return scan.run("schouten-discrete-death", axes, backend="cuda", effort="quick", **options)

    def test_a_timeout_is_our_error(self, options, kernel, monkeypatch):
        fail_in(monkeypatch, kernel, CUDADriverError(702))
        with cuda_shim.installed(), pytest.raises(ScanError, match=r"GPU 0 failed.*display"):
            self.scan(options)

    def test_a_lack_of_memory_halves_the_batches(self, options, kernel, monkeypatch):
        with cuda_shim.installed() as machine:
            roomy = self.scan(options)
            assert max(launch.count for launch in machine.launches if launch.kernel == kernel) > 2
            fail_in(monkeypatch, kernel, CUDADriverError(2), lambda count: count > 2)
            assert self.scan(options).equals(roomy)


def test_the_check_against_the_cpu_has_no_part_in_the_forecast():
    spec = make_spec(unseen("ricker"), {"r": "1:4:300"}, settings=Settings("cuda", effort="quick"))
    monitors = [TaskMonitor(300), TaskMonitor(300)]
    with cuda_shim.installed():
        spec = spec.resolved()
        for monitor in monitors:  # only the first has the check
            Engine(spec.binding.system, spec.settings).classify(spec.points_at(range(300)), monitor)
    assert monitors[0].ticks_spent == monitors[1].ticks_spent > 0


@pytest.mark.parametrize("options", [{}, {"exponents": 1}])
def test_a_launch_is_bounded_by_the_steps_that_it_takes_and_no_bit_changes(options, monkeypatch):
    """The stiffer points take hundreds of steps a year, where the longest step would make it two."""
    model, axes = load_model("abel-pachepsky-ode"), {"rho": np.geomspace(20, 3000, 40)}
    program = lower(model._system, controlled=True)
    row, most_steps = layout(Control, program.sizes).rows["allowance"].start, 10_000
    limits = replace(CudaBackend.limits, speed_together=most_steps * step_cost(program), launch_seconds=1)
    limits = replace(limits, speed_alone=limits.speed_together)
    launch, taken = RawKernel.__call__, []

    def counted(self, grid, block, args):
        if self.name not in ("advance", "measure", "exponents", "propagate"):
            return launch(self, grid, block, args)
        left = args[4].host[row]
        unlimited = np.isinf(left).all()
        left[...] = before = np.minimum(left, 1e9)
        launch(self, grid, block, args)
        taken.append((before - left).sum() if len(left) > 1 else 0)  # one point's year cannot be cut
        left[...] = np.inf if unlimited else left

    def run():
        taken.clear()
        return scan.run(model, axes, backend="cuda", tolerance=1e-5, max_time=32, **options)

    with cuda_shim.installed():
        run()  # the check against the CPU happens once
        monkeypatch.setattr(RawKernel, "__call__", counted)
        whole = run()
        assert max(taken) > 5 * most_steps
        monkeypatch.setattr(CudaBackend, "limits", limits)
        assert run().equals(whole)
    assert most_steps / 10 < max(taken) <= 1.05 * most_steps


def test_a_task_in_its_tail_lets_the_next_begin_on_its_gpu():
    entered = threading.Event()

    def next_task():
        with backend.acquire():
            entered.set()

    with cuda_shim.installed():
        backend, thread = CudaBackend(), threading.Thread(target=next_task)
        spec = make_spec("ricker", {"r": "1:4:20"}, settings=Settings("cuda", effort="quick")).resolved()
        with backend.acquire():
            thread.start()
            assert not entered.wait(0.2)
            Engine(spec.binding.system, spec.settings).classify(spec.points_at(range(20)))
            assert entered.wait(60)
        thread.join()


@pytest.mark.parametrize(("threads", "dask_cuda", "used"), [(4, True, 1), (1, False, 1), (4, False, 2)])
def test_a_worker_keeps_to_its_own_gpus(threads, dask_cuda, used, monkeypatch):
    if dask_cuda:
        monkeypatch.setitem(sys.modules, "dask_cuda", ModuleType("dask_cuda"))
    options = {"processes": False, "n_workers": 1, "threads_per_worker": threads, "dashboard_address": None}
    with (
        cuda_shim.installed(devices=4) as machine,
        distributed.Client(set_as_default=False, host="127.0.0.1", protocol="tcp", **options) as client,
    ):
        scan.run("ricker", {"r": "1:4:400"}, backend="cuda", effort="quick", scheduler=client)
        assert CudaBackend().devices == used
    assert {launch.device for launch in machine.launches} <= set(range(used))


@pytest.mark.parametrize("threads_a_gpu", [1, 2])
def test_every_gpu_gets_a_task(threads_a_gpu):
    resources = Resources(frozenset(["cuda"]), 4 * threads_a_gpu, batch_points=2**22, gpus=4)
    tiling = choose_tiling((2048, 2048), resources)
    assert len(group_tiles(range(tiling.count), tiling, resources)) == 4


@pytest.mark.parametrize(
    ("folder", "in_memory"), [("C:\\Users\\Zoë\\Temp", "1"), ("C:\\Users\\Zoe\\Temp", None)]
)
def test_nvrtc_is_given_no_windows_path_that_it_cannot_open(folder, in_memory, monkeypatch):
    environment = {}
    monkeypatch.setattr("gpu_kernels.cuda.os", type("os", (), {"environ": environment}))
    monkeypatch.setattr(
        "gpu_kernels.cuda.sys", type("sys", (), {"platform": "win32", "modules": sys.modules})
    )
    monkeypatch.setattr("gpu_kernels.cuda.tempfile", type("tempfile", (), {"gettempdir": lambda: folder}))
    with cuda_shim.installed():
        CudaBackend()
    assert environment.get("CUPY_CACHE_IN_MEMORY") == in_memory
