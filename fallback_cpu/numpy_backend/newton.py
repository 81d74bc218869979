"""The kernels of Newton's method for periodic orbits. newton.cuh and eigenvalue.cuh describe the methods."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import column_sum
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, copied
from gpu_kernels.arrays import Booleans, Floats, Integers
from gpu_kernels.layout import layout
from gpu_kernels.records import MOST_ITERATIONS, VANISHED, Eigenvalue, Jacobians, Survey


def _tick_where(
    stepper: Stepper, running: Booleans, x: Floats, v: Floats | None, weight: Floats | None
) -> None:
    y, w = x.copy(), copied(v)
    stepper.repeatable_tick(y, w, weight)
    np.copyto(x, y, where=running)
    if v is not None and w is not None:
        np.copyto(v, w, where=running)


def _linearise(
    stepper: Stepper, x: Floats, period: Floats, scale: Floats, logged: Booleans
) -> tuple[Floats, Floats]:
    """The scaled Jacobian and residual. `stepper` holds every point once for each column of the Jacobian."""
    size, count = scale.shape
    y, v = np.tile(x, size), (np.eye(size, dtype=x.dtype)[:, :, None] * scale[:, None]).reshape(size, -1)
    periods, weight = np.tile(period, size), np.tile(1 / scale, size)
    for index in range(int(period.max())):
        _tick_where(stepper, index < periods, y, v, weight)
    back = stepper.wrap_angles(np.tile(x, size) - y)[:size, :count]
    x, y = x[:size], y[:size, :count]
    factor = np.where(logged, np.exp(y - x), 1 / scale)
    return v.reshape(size, size, count) * factor[:, None], np.where(logged, 1 - factor, back * factor)


def _solve(matrix: Floats, right: Floats) -> Floats:
    """Gaussian elimination. LAPACK would refuse a whole batch for one singular matrix; this stays put."""
    rows = np.concatenate([matrix, right[:, None]], axis=1)
    size = len(rows)
    for k in range(size):
        for i in range(k + 1, size):
            swap = np.abs(rows[i, k]) > np.abs(rows[k, k])
            upper, lower = np.where(swap, rows[i], rows[k]), np.where(swap, rows[k], rows[i])
            rows[k], rows[i] = upper, lower - np.where(upper[k] == 0, 0, lower[k] / upper[k]) * upper
    solution = rows[:, size]
    for i in reversed(range(size)):
        rest = solution[i] - column_sum(rows[i, i + 1 : size] * solution[i + 1 :])
        solution[i] = np.where(rows[i, i] == 0, 0, rest / rows[i, i])
    return solution


def _is_surely_unstable(jacobian: Floats, x: Floats, logged: Booleans) -> Booleans:
    """Whether the Jacobian is unstable for certain, by the trace of its square."""
    living = np.where(logged, x > VANISHED, np.abs(x) > (1e-30 if x.dtype == np.float32 else 1e-280))
    entries = np.where(living[:, None], jacobian, 0)
    return np.abs(column_sum((entries * entries.swapaxes(0, 1)).reshape(-1, x.shape[1]))) > len(x) + 1


def refine(model: type[Model], *arguments: Any) -> None:
    """Moves each state onto the nearby periodic orbit, and surveys that. It does all in one launch."""
    parameters, state, control, [period], scale, jacobians, _, survey = arguments[:8]
    *stepping, tolerance, rounding = arguments[9:13]

    def stepper_at(points: Integers | Booleans, copies: int) -> Stepper:
        values, controls = (np.tile(array[:, points], copies) for array in (parameters, control))
        return stepper_for(model, Setup(values, None, controls, stepping[0], stepping[1], 0, copies))

    matrices, found = layout(Jacobians, model.sizes).view(jacobians), layout(Survey, model.sizes).view(survey)
    size, count = scale.shape
    logged = np.array(model.logged[:size])[:, None]
    start = state[:size].copy()
    busy, last_size = np.arange(count), np.full(count, np.inf)
    converged = np.zeros(count, bool)
    for iteration in range(MOST_ITERATIONS):
        if not len(busy):
            break
        stepper = stepper_at(busy, size)
        jacobian, gap = _linearise(stepper, state[:, busy], period[busy], scale[:, busy], logged)
        matrices.last[..., busy] = jacobian
        if iteration == 0:
            matrices.first[:] = matrices.last
        x = state[:size, busy]
        gone = logged & (x <= VANISHED)
        residual = np.where(gone, 0, np.abs(gap)).max(axis=0)
        move = _solve(jacobian - np.eye(size, dtype=x.dtype)[:, :, None], gap)
        reach = np.maximum(residual, np.where(gone, 0, np.abs(move)).max(axis=0))
        in_logs = np.where(move < -0.95, np.fmin(x, 0) + 2 * VANISHED, x + np.log1p(move))
        moving = residual > rounding
        if iteration == 0:
            moving &= ~((residual > tolerance) & _is_surely_unstable(jacobian, x, logged))
        moved = x + move * scale[:, busy]
        if model.controlled and model.tangents > 1:  # error control does not feel an exact zero
            moved = np.where(moved == 0, x * rounding, moved)
        state[:size, busy] = np.where(gone | ~moving, x, np.where(logged, in_logs, moved))
        converged[busy] = (residual <= rounding) | (moving & (reach <= tolerance))
        going = moving & (reach > tolerance) & (reach < np.fmin(4, 1.5 * last_size))
        busy, last_size = busy[going], reach[going]
    bound = np.fmin(scale * tolerance, np.abs(start) * 1e-3)
    x = state[:size]
    x[~logged & (np.abs(x) <= np.where(bound == 0, scale * rounding, bound))] = 0
    found.converged[:] = converged
    if converged.any():
        weight = np.where(logged, x > VANISHED, 1 / scale)[:, converged]
        stepper = stepper_at(converged, 1)
        surveyed = _survey(stepper, state[:, converged], period[converged], weight, 10 * tolerance)
        for name, values in surveyed.items():
            getattr(found, name)[..., converged] = values


def _survey(
    stepper: Stepper, start: Floats, period: Floats, weight: Floats, closeness: float
) -> dict[str, Floats]:
    """The least period of each orbit, and the extremes, sums and peaks of its observables."""
    model, x = stepper.model, start.copy()
    signals = list(model.signals)
    observed = np.empty((model.sizes.observables, len(period)), x.dtype)
    model.observe(x, observed)
    signal = observed[signals]
    low, high, total = (
        np.full_like(observed, np.inf),
        np.full_like(observed, -np.inf),
        np.zeros_like(observed),
    )
    least = np.zeros_like(period)
    peaks, change, first_change = np.zeros((3, *signal.shape), x.dtype)
    for index in range(int(period.max())):
        running = index < period
        _tick_where(stepper, running, x, None, None)
        model.observe(x, observed)
        low, high, total = (
            np.fmin(low, observed),
            np.fmax(high, observed),
            np.where(running, total + observed, total),
        )
        now, signal = observed[signals] - signal, observed[signals]
        first_change = now if index == 0 else first_change
        peaks += running & (change > 0) & (now <= 0)
        change = np.where(running, now, change)
        gap = column_sum(np.abs(stepper.wrap_angles(x - start))[: model.sizes.active] * weight)
        least[(least == 0) & (gap <= closeness)] = index + 1
    peaks += (change > 0) & (first_change <= 0)
    return {"least_period": least, "low": low, "high": high, "sum": total, "peaks": peaks}


def solve_for_cycle(model: type[Model], system: Floats) -> None:
    """Solves Newton's system for a flow's cycle. The solution replaces the right-hand side."""
    size = model.sizes.active + 1
    equations = system.reshape(size, size + 1, -1)
    system[size :: size + 1] = _solve(equations[:, :size], equations[:, size])


def dominant_eigenvalue(
    model: type[Model], matrix: Floats, left_out: Floats, work: Floats, result: Floats
) -> None:
    """The eigenvalue of largest modulus, without the states that are `left_out`."""
    size = model.sizes.active
    matrix = np.where((left_out[:, None] + left_out).reshape(size * size, -1) == 0, matrix, 0)
    if size <= 2:
        a, d = matrix[0], matrix[-1]
        middle = (a + d) / 2
        root = np.sqrt((a - middle) ** 2 + (matrix[1] * matrix[2] if size == 2 else 0) + 0j)
        dominant = middle + np.where(middle < 0, -root, root)
    else:
        finite = np.isfinite(matrix).all(axis=0)
        values = np.linalg.eigvals(np.where(finite, matrix, 0).T.reshape(-1, size, size)).astype(complex)
        dominant = np.where(finite, values[np.arange(len(values)), np.abs(values).argmax(axis=1)], np.nan)
    found = layout(Eigenvalue, model.sizes).view(result)
    found.log_radius[:] = np.log(np.abs(dominant))
    found.real[:], found.imaginary[:] = dominant.real, np.abs(dominant.imag)
