"""Turns a function into graphs: finds the reading of its arguments that works, traces it, and checks it."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model import graph
from scan._model.assembly import ExpandedModel
from scan._model.expressions.expander import USE_SEASONAL
from scan._model.graph import Node
from scan._model.python.agreement import Inputs, changes_between_years, check_agreement
from scan._model.python.arguments import (
    MAY_BE_PARAMETERS,
    Reading,
    Role,
    arguments_of,
    looks_like_time,
    readings,
    unknown_argument,
)
from scan._model.python.branches import (
    Results,
    Trace,
    Untraceable,
    nodes_in,
    paired,
)
from scan._model.python.calling import Caller, ConstantHistory, as_results, by_state
from scan._model.python.parameters import Bundle, Parameters, as_array
from scan._model.python.recording import Reader, line_reached, record_trace
from scan._model.python.repeatability import warn_of_frozen_draws
from scan._model.python.user_code import (
    location,
    unpacked_names,
    variables_read,
)
from scan._model.text import canonical

Function = Callable[..., Any]

_SLOW_INDEX_PATHS = 100
_ONLY_FIRST_YEAR = (
    "the function changes from year to year, but t starts again from 0 after each `year`, so only its first "
    "year is used. Set `year` to the period of the forcing, or to the length of the whole record. If t is "
    "meant as the time within the year, write t % year"
)


class Tracer:
    """Traces the functions of one model, and collects their graphs in `roots`."""

    def __init__(self, model: ExpandedModel, parameters: Parameters, record: Any) -> None:
        self.model, self.year = model, model.system.year or graph.ONE
        self.roots: list[Node] = []
        self.valid: list[Node] = []
        self._parameters, self._record = parameters, record

    def equations(self, function: Function) -> Results:
        """Each state's graphs, from the function that gives the rates or the next values."""
        return self._traced(function, partial(by_state, self.model.layouts), is_main=True)

    def jump(self, function: Function) -> Results:
        """The graphs that an event sets, by state."""
        return self._traced(function, partial(by_state, self.model.layouts))

    def value(self, function: Function) -> Results:
        """The graph of a population, an output, a condition or the like."""
        return self._traced(function, as_results)

    def _traced(self, function: Function, read: Reader, is_main: bool = False) -> Results:
        try:
            caller, trace = self._best_reading(function, read, is_main)
            if trace.is_repeatable:
                self._check(caller, read, trace)
        except InputError as error:
            cause = error.__cause__ or error
            raise InputError(f"{location(function, cause)}: {error}") from cause
        if not trace.is_repeatable:
            warn_of_frozen_draws(function)
        for doubt in self._doubts(caller, trace):
            warnings.warn(f"{location(function)}: {doubt}", stacklevel=1)
        if is_main and self.model.system.kind.has_seasons:
            if changes_between_years(trace, self.model, self.year):
                warnings.warn(f"{location(function)}: {_ONLY_FIRST_YEAR}", stacklevel=1)
            _drop_whole_years(trace, self.year)
        self.roots += [*nodes_in(trace.results), *trace.valid]
        self.valid += trace.valid
        return trace.results

    def _best_reading(self, function: Function, read: Reader, is_main: bool) -> tuple[Caller, Trace]:
        """The one reading of the arguments under which the function works, and its trace."""
        system = self.model.system
        parameters = [canonical(str(name)) for name in self._parameters.values]
        names, states = [*self.model.names, *parameters], [*map(canonical, self.model.layouts)]
        variables = variables_read(function, self._parameters.values, self._record)
        working: list[tuple[Caller, Trace]] = []
        errors: list[InputError] = []
        for reading, form in _with_forms(readings(function, names, states, parameters)):
            if any(caller.reading is reading for caller, _ in working):
                continue
            renamed = [name for name in reading if name in names]
            is_rival = is_main and len(states) > 1 and all(reading[name] is Role.STATES for name in renamed)
            if working and renamed and not is_rival:  # matching by name comes first
                continue
            caller = Caller(function, reading, self.model, self._parameters, self._record, form)
            try:
                trace = record_trace(caller, read, variables)
                guessed = [name for name, role in reading.items() if role is Role.TIME and name != "t"]
                has_time = system.kind.has_time
                if not has_time and graph.leaves(nodes_in(trace.results), "time"):
                    raise _no_time(system.kind.name, guessed, names)
                working.append((caller, trace))
            except InputError as error:
                if form is Bundle or isinstance(error, Untraceable):
                    errors.append(_blaming_argument(error, caller, names))
        if not working:
            raise max(errors, key=_progress)
        (caller, trace), *others = working
        for other, different in others:
            if trace.is_repeatable and different.results != trace.results:
                name = next(n for n in other.reading if other.reading[n] is not caller.reading.get(n))
                first = caller.reading[name].value if name in caller.reading else f"the state {name}"
                doubt = f"the argument {name!r} could be {first} or {other.reading[name].value}"
                cure = "Call the time `t`, a vector of all states `state`, and all parameters `params`"
                if name in caller.reading:
                    raise InputError(f"{doubt}. {cure}")
                warnings.warn(f"{location(function)}: {doubt}, and is taken as {first}. {cure}", stacklevel=1)
        return caller, trace

    def _check(self, caller: Caller, read: Reader, trace: Trace) -> None:
        has_delays = bool(graph.leaves([*nodes_in(trace.results), *trace.paths], "past"))

        def call(plain: Callable[[Any], Any], point: Inputs) -> Results:
            def number(node: Node) -> Any:
                value = graph.evaluate([node], point)[0] if node.args else point[node.op][node.index]
                return ConstantHistory(value) if has_delays and node.op == "state" else plain(value)

            return read(caller(number))

        # The truth values of NumPy and of Python differ under + - and ~, and the author may mean either.
        differences = []
        for plain in (np.float64, float):
            try:
                if check_agreement(trace, self.model, self.year, partial(call, plain)):
                    return
            except InputError as difference:
                differences.append(difference)
        if differences:
            raise differences[0]
        if not has_delays:  # only a trace can take the past of a sum
            warnings.warn(
                f"{location(caller.function)}: the function fails on plain numbers, so the model could not "
                "be checked against it",
                stacklevel=1,
            )

    def _doubts(self, caller: Caller, trace: Trace) -> Iterator[str]:
        """Signs that an argument holds something else than its author meant, or of a slow build."""
        states = [*map(canonical, self.model.layouts)]
        first = [argument.name for argument in arguments_of(caller.function)[:1]]
        read = [self.model.system.parameters[k] for k in graph.leaves(nodes_in(trace.results), "param")]
        if "t" in read and any(a.name == "t" and a.default == 0 for a in arguments_of(caller.function)[:2]):
            yield f"t is a parameter that stays at 0, since this kind of model has no time; {USE_SEASONAL}"
        if trace.index_paths > _SLOW_INDEX_PATHS:
            yield (
                "a list is written out cell by cell, which builds slowly. Read a global array at an index "
                "that is rounded last, as in table[int(t % 365)]"
            )
        for name, role in caller.reading.items():
            order = unpacked_names(caller.function, name)
            if role is Role.STATES and order != states and sorted(order) == sorted(states):
                yield (
                    f"the function unpacks {', '.join(order)}, but it is given {', '.join(states)}, so the "
                    "results bear the wrong names. Put `state` in the function's order"
                )
            is_odd = role is Role.TIME and name not in first and not looks_like_time(name)
            if is_odd and graph.leaves(nodes_in(trace.results), "time"):
                yield (
                    f"the argument {name!r} is taken for the time. If it is a parameter, give it a value; "
                    "if not, call it `t`"
                )


def _drop_whole_years(trace: Trace, year: Node) -> None:
    """Writes t % year as t, since fixed break points build faster than repeating ones."""
    old, whole_years = [*nodes_in(trace.results)], graph.apply("floor", graph.TIME / year)
    new = dict(zip(old, graph.substitute(old, {whole_years: graph.ZERO}), strict=True))
    trace.results = paired(lambda node, _: new[node], trace.results, trace.results)


def _with_forms(found: list[Reading]) -> Iterator[tuple[Reading, Callable[[dict[str, Any]], Any]]]:
    """Each reading with the forms to try for all parameters. A loop over a `Bundle` gives no keys."""
    for reading in found:
        bundles = [name for name, role in reading.items() if role is Role.PARAMETERS]
        if bundles:
            yield reading, dict
        yield reading, Bundle
        # Under another name, an argument in arithmetic is more likely one parameter that has no value.
        if MAY_BE_PARAMETERS.intersection(bundles):
            yield reading, lambda values: as_array([*values.values()])


def _progress(error: InputError) -> tuple[bool, float]:
    """Ranks the errors of several readings, of which the right one tends to get furthest."""
    return isinstance(error, Untraceable), line_reached(error)


def _no_time(kind: str, guessed: list[str], names: list[str]) -> InputError:
    advice = f"a {kind} has no time t; {USE_SEASONAL}"
    if guessed:
        return InputError(f"{unknown_argument(guessed[0], names)}. If it is the time: {advice}")
    return InputError(f"the function reads the time, but {advice}")


def _blaming_argument(error: InputError, caller: Caller, names: list[str]) -> InputError:
    """The error, or that of an unknown argument if all parameters were used as one number."""
    bundles = [name for name, role in caller.reading.items() if role is Role.PARAMETERS]
    if bundles and ("Bundle" in str(error) or "expected a number, not {" in str(error)):
        return unknown_argument(bundles[0], names)
    return error
