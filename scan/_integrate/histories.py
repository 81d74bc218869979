"""The history with which a delay equation starts, as its kernels keep it."""

import math

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.interface import DeviceArray
from gpu_kernels.layout import layout
from gpu_kernels.records import FIRST_TICK, SMOOTH, TICK_CIRCLE, Ring, Segment, segments_in
from scan._codegen.program import Program
from scan._codegen.transforms.tracking import Tracking
from scan._errors import InputError
from scan._integrate.device import Device
from scan._model.graph import ZERO, evaluate, leaves

_PIECES_IN_A_STEP, _SPARE_SEGMENTS = 3, 64
_SAME_TIME = 2.0**-40  # of the longest delay
_MOST_ROWS = {32: 2**24, 64: 2**31 - 1}  # a kernel computes a row's number in its own precision
# A cubic is fitted at these shares of a segment. None is at an end, where the history may jump.
_SHARES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_CUBIC_FROM_SAMPLES = np.linalg.inv(np.vander(_SHARES, increasing=True))


def start_history(
    program: Program, device: Device, parameters: Floats, state: Floats, span: float, step: float
) -> tuple[DeviceArray, int]:
    """The history of some points, and its slots. A range check that fails in it is noted in the `state`."""
    count = state.shape[1]
    if program.tracking:
        with np.errstate(all="ignore"):
            first_rows, slots = _first_segments(program, program.tracking, parameters, state, step)
        if (rows := _ring_rows(program, slots)) > _MOST_ROWS[device.precision]:
            raise InputError(f"a delay is too many steps of {step:g} long for precision {device.precision}")
        history = device.zeros(rows, count)
        device.repeat_rows(device.upload(first_rows[:rows]), history[: len(first_rows)])
        return history, slots
    slots = 4 + math.ceil(span / step) if program.kind.has_delays else 0
    history = device.empty(slots * len(program.remembered) * 4, count)
    if history.shape[0]:
        node = np.zeros((len(program.remembered), 4, count))
        node[:, 0] = state[[*program.remembered]]
        device.repeat_rows(device.upload(node.reshape(-1, count)), history)
    return history, slots


def history_rows(program: Program, span: float, step: float) -> float:
    """About the most rows in a history, given the longest year or delay."""
    if program.tracking:
        return _ring_rows(program, _PIECES_IN_A_STEP * (span / step + program.usual_breaks) + _SPARE_SEGMENTS)
    return 4 * len(program.remembered) * (span / step + 5)


def copies_with_tangents(
    program: Program, history: Floats, age: int, step: float, tangents: Floats
) -> Floats:
    """A copy of a history of `age` ticks for each of the (vectors, active, points) tangents.

    The tangents' own histories are waves of different frequencies, so that they are independent.
    """
    count, remembered = history.shape[1], [*program.remembered]
    copies = np.tile(history, (len(tangents), 1, 1))
    for number, (copy, tangent) in enumerate(zip(copies, tangents, strict=True)):
        if program.tracking:
            segments = segments_in(copy, program.sizes)
            steps_back = ((FIRST_TICK + age - segments.tick) % TICK_CIRCLE) - segments.start / step
            wave = np.cos(math.sqrt(number) * steps_back)
            segments.shift[:] = segments.cubics[:, 1] = 0
            segments.cubics[:, 1, 0] = wave * tangent[remembered, None]
        else:
            nodes = copy.reshape(-1, len(remembered), 4, count) if remembered else np.empty((0, 0, 4, count))
            wave = np.cos(math.sqrt(number) * ((age - 1 - np.arange(len(nodes))) % max(len(nodes), 1)))
            nodes[:, :, 2], nodes[:, :, 3] = wave[:, None, None] * tangent[remembered], 0
    return copies.reshape(-1, count)


def _ring_rows(program: Program, slots: float) -> int:
    return layout(Ring, program.sizes).size + math.ceil(slots) * layout(Segment, program.sizes).size


def _first_segments(
    program: Program, tracking: Tracking, parameters: Floats, state: Floats, step: float
) -> tuple[Floats, int]:
    """The rows of the ring up to its open segment, and the slots that the whole ring needs."""
    span, count = program.longest_delays(parameters), state.shape[1]
    breaks = _break_times(tracking, parameters, span)
    starts = [(-span - 2 * step)[None], breaks]
    if leaves(tracking.histories.values(), "time"):
        grid = np.vstack([-span, -step * np.arange(1, span.max() / step)[:, None] + np.zeros(count)])
        grid[1:][grid[1:] < step / 4 - span] = np.inf
        for time in breaks:  # a cubic that is fitted to a sliver is mostly rounding error
            grid[1:][abs(grid[1:] - time) < step / 4] = np.inf
        starts.append(np.where(grid < 0, grid, np.inf))
    times = np.vstack([*starts, np.zeros(count)])
    order = np.argsort(times, axis=0)
    is_break = np.zeros(len(times), bool)
    is_break[1 : 1 + len(breaks)] = is_break[-1] = True
    times = np.take_along_axis(times, order, axis=0)

    rows = np.zeros((_ring_rows(program, len(times)), count))
    ring, segments, is_used = (
        layout(Ring, program.sizes).view(rows),
        segments_in(rows, program.sizes),
        times <= 0,
    )
    segments.tick[is_used], segments.start[is_used] = FIRST_TICK, times[is_used]
    segments.order[is_used] = np.where(is_break[order], 0, SMOOTH)[is_used]
    lengths, is_past = np.diff(times, axis=0), times[:-1] < 0
    moments = np.maximum(np.where(is_past, times[:-1] + lengths * _SHARES[:, None, None], 0), -span)
    inputs = {"param": parameters, "state": state, "time": [moments]}
    for row, values in zip(tracking.histories, evaluate([*tracking.histories.values()], inputs), strict=True):
        samples = np.broadcast_to(values, moments.shape)
        if row in program.remembered:
            cubic = segments.cubics[program.remembered.index(row), 0, :, :-1]
            cubic[:] = np.where(is_past, _fitted_cubics(samples, lengths), 0)
        elif row in program.range_checks.values():
            state[row] = (samples * is_past).max(axis=(0, 1))

    ring.span[:], ring.open[:], ring.tick[:], ring.conditions[:] = span, is_past.sum(axis=0), FIRST_TICK, 1
    ring.capacity[:] = _capacity(program, parameters, span, step, np.isfinite(breaks).sum(axis=0))
    return rows, int(ring.capacity.max())


def _break_times(tracking: Tracking, parameters: Floats, span: Floats) -> Floats:
    """(breaks, points): the times at which a history may jump or bend, or infinity in place of one."""
    inputs, margin = {"param": parameters}, _SAME_TIME * span
    times = [time + 0 * span for time in evaluate(tracking.history_breaks, inputs)]
    latest = -span
    while tracking.history_repeats and (latest < -margin).any():
        [found] = evaluate([tracking.history_repeats.following], inputs | {"season": [latest + margin]})
        latest = np.where(found > latest, found, 0)
        times.append(latest)
    found = np.sort(np.reshape(times, (-1, len(span))), axis=0)
    is_new = np.diff(found, axis=0, prepend=-np.inf) > margin
    return np.where(is_new & (found > margin - span) & (found < -margin), found, np.inf)


def _fitted_cubics(samples: Floats, lengths: Floats) -> Floats:
    """The four coefficients, in the time since each segment's start. A constant comes out exactly."""
    rises = samples - samples[0]
    terms = [sum(w * rise for w, rise in zip(weights, rises, strict=True)) for weights in _CUBIC_FROM_SAMPLES]
    return np.array([samples[0] + terms[0], *(terms[power] / lengths**power for power in (1, 2, 3))])


def _capacity(
    program: Program, parameters: Floats, span: Floats, step: float, history_breaks: Floats
) -> Floats:
    """The segments that each point may need within its longest delay."""
    steps, jumps = span / step + 4, history_breaks + 1.0
    if program.kind.has_seasons:
        pace = program.repeats.jumps if program.repeats else ZERO
        year, repeats = evaluate([program.year, pace], {"param": parameters})
        years = np.ceil((span + step) / year)
        steps += years * (len(program.breaks) + 1 + np.where(np.isfinite(repeats), repeats, 0))
        jumps += years * len(program.events)
    return np.asarray(np.ceil(_PIECES_IN_A_STEP * steps + (1 + len(program.lags)) * jumps) + _SPARE_SEGMENTS)
