"""Finds the break points of a seasonal model, and locks each condition on time for a whole season."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scan._model.expressions.interpolation import LinearPieces
from scan._model.graph import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    leaf,
    leaves,
    ordered,
    rebuilt,
    substitute,
)

SEASON = leaf("season")  # a time between two break points
_UNLOCKED = leaf("unlocked")  # stands for the time in a switch that has no break point

_MOST_PIECES = 8
Line = tuple[Node, Node]  # slope and offset, which are constant within a season


class Repeats(NamedTuple):
    """The break points from floors, sines and tables of the time. Parameters may set their number."""

    following: Node  # the first one from the time SEASON on, or else the end of the year
    jumps: Node  # about how many a year has; of parameters alone


class _Sinusoid(NamedTuple):
    """amplitude*sin(angle) + mean."""

    angle: Line
    amplitude: Node = ONE
    mean: Node = ZERO


def split_at_breaks(rates: Sequence[Node], year: Node) -> tuple[list[Node], list[Node], Repeats | None]:
    """The rates with their switches locked, the times at which they may switch, and those that repeat.

    A switch or kink has break points if its argument is piecewise linear in time, or is a sinusoid.
    Any other switch in time is left as it is, for event location.
    """
    finder = _BreakFinder()
    for node in ordered(rates):
        finder.visit(node)
    repeating = [time for time in finder.breaks if leaves([time], "season")]
    return (
        substitute([finder.locked[rate] for rate in rates], {_UNLOCKED: TIME}),
        [time for time in finder.breaks if time not in repeating],
        _repeats(repeating, [*finder.paces], year) if repeating else None,
    )


class _BreakFinder:
    """Works out how each node depends on the time, from the leaves up."""

    def __init__(self) -> None:
        self.locked: dict[Node, Node] = {TIME: TIME}
        self.breaks: dict[Node, None] = {}
        self.paces: dict[Node, None] = {}  # the slope of each line whose whole values are break points
        self._of_state: set[Node] = set()
        self._of_time = {TIME}
        self._steady: set[Node] = set()  # keeps one value for a whole season
        self._lines: dict[Node, list[Line] | None] = {TIME: [(ONE, ZERO)]}
        self._sinusoids: dict[Node, _Sinusoid] = {}

    def visit(self, node: Node) -> None:
        """Takes a node whose arguments have been visited."""
        if node is TIME:
            return
        self.locked[node] = rebuilt(node, [self.locked[a] for a in node.args])
        if node.op in ("state", "past") or not self._of_state.isdisjoint(node.args):
            self._of_state.add(node)
            return
        is_steady = self._steady.issuperset(node.args)
        self._lines[node] = None
        if not self._of_time.isdisjoint(node.args):
            self._of_time.add(node)
            self._lines[node] = _lines(node, [self._lines[a] for a in node.args])
            if node.op in (*COMPARISONS, "sign", "floor"):
                time = SEASON if self._add_breaks(node) else _UNLOCKED
                [self.locked[node]] = substitute([self.locked[node]], {TIME: time})
                is_steady = not leaves([self.locked[node]], "unlocked")
            elif node.op in ("min", "max", "abs"):
                self._add_breaks(node)
            elif node.op == "interp" and not is_steady:
                self._add_knots(node)
            elif not is_steady and (sinusoid := self._sinusoid(node.op, node.args)):
                self._sinusoids[node] = sinusoid
        if is_steady:
            self._steady.add(node)
            self._lines[node] = self._lines[node] or [(ZERO, self.locked[node])]

    def _add_breaks(self, node: Node) -> bool:
        """Adds the break points of a switch or a kink, and says whether they are known."""
        pieces = [self._lines[a] for a in node.args]
        gaps = pieces[0] if len(pieces) == 1 else _paired("sub", *pieces)
        sloping = [(slope, offset) for slope, offset in gaps or () if slope is not ZERO]
        if node.op == "floor":
            # The argument itself rounds as it does in the rates, so both agree on whether a jump is past.
            [argument] = substitute([self.locked[node.args[0]]], {TIME: SEASON})
            is_one_line = len(gaps or ()) == 1 and not leaves([argument], "unlocked")
            for slope, offset in sloping:
                self._add_whole_values(argument if is_one_line else slope * SEASON + offset, slope)
        elif gaps is not None:
            self.breaks.update({-offset / slope: None for slope, offset in sloping})
        elif wave := (self._sinusoid("sub", node.args) if pieces[1:] else self._sinusoids.get(node.args[0])):
            (slope, offset), level = wave.angle, -wave.mean / wave.amplitude
            rising = apply("atan", level / apply("sqrt", (1 - level) * (1 + level)))  # NaN if out of reach
            for root in (rising, math.pi - rising):
                self._add_whole_values((slope * SEASON + (offset - root)) / math.tau, slope / math.tau)
            return True
        return gaps is not None

    def _add_knots(self, node: Node) -> None:
        """Adds the time of the next knot of an "interp", which then follows one line for the whole season."""
        lines, pieces, argument = self._lines[node.args[0]], LinearPieces(node), self.locked[node.args[0]]
        if lines is None or leaves([argument], "unlocked"):
            return
        [in_season] = substitute([argument], {TIME: SEASON})
        piece, count = pieces.piece_at(in_season), len(pieces.knots)
        for slope, offset in lines:
            if slope is not ZERO:
                knot = pieces.start(apply("select", apply("lt", 0, slope), piece + 1, piece))
                # Beyond the last knot this time is past, and a past one is no break point.
                self.breaks[(knot - offset) / slope] = None
                self.paces[slope * (count / (float(np.ptp(pieces.knots)) or math.inf))] = None
        self.locked[node] = pieces.line(piece, argument)
        self._lines[node] = [(pieces.slope(piece) * slope, pieces.line(piece, at)) for slope, at in lines]

    def _add_whole_values(self, value: Node, slope: Node) -> None:
        """Adds the time at which a line, with this value at SEASON, is next whole. It is never earlier."""
        fraction = value - apply("floor", value)
        wait = apply("select", apply("lt", 0, slope), 1 - fraction, fraction) / apply("abs", slope)
        self.breaks[SEASON + wait] = self.paces[slope] = None

    def _sinusoid(self, op: str, args: Sequence[Node]) -> _Sinusoid | None:
        """The result of an operation, if it is a sinusoid."""
        first, last = args[0], args[-1]
        if op in ("sin", "cos") and (lines := self._lines[first]) and len(lines) == 1:
            [(slope, offset)] = lines
            return _Sinusoid((slope, offset + (math.pi / 2 if op == "cos" else 0)))
        wave = self._sinusoids.get(first) or self._sinusoids.get(last)
        if wave is None:
            return None
        if op == "neg":
            return _Sinusoid(wave.angle, -wave.amplitude, -wave.mean)
        other = last if first in self._sinusoids else first
        if other not in self._steady:
            return None
        value = self.locked[other]
        if op == "sub" and other is first:
            return _Sinusoid(wave.angle, -wave.amplitude, value - wave.mean)
        if op in ("add", "sub"):
            return wave._replace(mean=apply(op, wave.mean, value))
        if op == "mul" or (op == "div" and other is last):
            return _Sinusoid(wave.angle, apply(op, wave.amplitude, value), apply(op, wave.mean, value))
        return None


def _repeats(times: Sequence[Node], slopes: Sequence[Node], year: Node) -> Repeats:
    following = year
    for time in times:
        is_sooner = apply("and", apply("le", SEASON, time), apply("lt", time, following))
        following = apply("select", is_sooner, time, following)
    pace = sum((apply("abs", slope) for slope in substitute(slopes, {SEASON: year / 2})), ZERO)
    return Repeats(following, pace * year)


def _lines(node: Node, pieces: list[list[Line] | None]) -> list[Line] | None:
    """The straight lines that a function of time follows in turn, or None if it is curved."""
    if node.op in ("add", "sub", "mul", "div"):
        return _paired(node.op, *pieces)
    last = pieces[-1]
    if last is None:
        return None
    if node.op in ("neg", "abs"):
        mirrored = [(-slope, -offset) for slope, offset in last]
        return _few(mirrored if node.op == "neg" else mirrored + last)
    if node.op in ("min", "max", "select") and (other := pieces[-2]) is not None:
        return _few(other + last)
    return None


def _paired(op: str, first: list[Line] | None, second: list[Line] | None) -> list[Line] | None:
    if first is None or second is None:
        return None
    result = []
    for slope_a, a in first:
        for slope_b, b in second:
            if op in ("add", "sub"):
                result.append((apply(op, slope_a, slope_b), apply(op, a, b)))
            elif slope_b is ZERO:
                result.append((apply(op, slope_a, b), apply(op, a, b)))
            elif op == "mul" and slope_a is ZERO:
                result.append((a * slope_b, a * b))
            else:
                return None
    return _few(result)


def _few(lines: list[Line]) -> list[Line] | None:
    distinct = list(dict.fromkeys(lines))
    return distinct if len(distinct) <= _MOST_PIECES else None
