"""Tells the chaos of a flow from that of RK4 at a step beyond its limit of stability."""

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.launcher import Launcher, started
from scan._classify.outcomes import Reason, Regime
from scan._integrate.columns import to_host
from scan._integrate.evidence import Batch
from scan._integrate.inputs import Inputs
from scan._integrate.kernels import Kernels
from scan._integrate.monitor import Monitor
from scan._integrate.sizes import batch_size

_SKIPPED, _SAMPLES, _APART = 2**14, 128, 127  # in steps
_GROSS = 0.05  # the relative error of a single step
_FEWEST = 3  # such steps among the samples; one may have met a switch


def withdraw_false_chaos(
    launcher: Launcher, inputs: Inputs, values: dict[str, Array], monitor: Monitor | None
) -> None:
    [chaotic] = (values["regime"] == Regime.CHAOS).nonzero()
    if not len(chaotic):
        return
    with launcher.kernels(launcher.step, monitor) as kernels:
        size = max(1, batch_size(kernels, inputs.span) // 8)
        marks = [to_host(_is_unstable(kernels, batch)) for batch in started(kernels, inputs, chaotic, size)]
    false = chaotic[np.concatenate(marks)]
    values["regime"][false], values["reason"][false] = Regime.UNRESOLVED, Reason.STEP_TOO_LONG
    for name in ("lyapunov", "lyapunov_error"):
        values[name][false] = np.nan


def _is_unstable(kernels: Kernels, batch: Batch) -> Array:
    """One step against two halves, from states all along the orbit."""
    xp, active = kernels.xp, kernels.program.active
    kernels.advance(batch, batch.tangent, _SKIPPED)
    states = to_host(kernels.trace(batch, _SAMPLES, _APART)).swapaxes(0, 1).reshape(kernels.program.rows, -1)
    parameters = np.tile(to_host(batch.parameters), _SAMPLES)
    start, whole, halves = (kernels.start(parameters, states) for _ in range(3))
    kernels.advance(whole, whole.tangent, 1)
    kernels.but(step=kernels.step / 2).advance(halves, halves.tangent, 2)
    x, a, b = (run.state[:active] for run in (start, whole, halves))
    logged = xp.asarray(np.array(kernels.program.log[:active])[:, None])
    gross = (abs(a - b) > _GROSS * xp.where(logged, 1, abs(x) + abs(a) + abs(b))).any(axis=0)
    return gross.reshape(_SAMPLES, -1).sum(axis=0) >= _FEWEST
