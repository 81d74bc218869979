"""Translates the text of an `.ode` file into a model. `_translated` lists the stages in order."""

import re
import warnings
from pathlib import Path

from scan._errors import InputError
from scan._model.model import Model
from scan._model.text import located
from scan._model.xppaut import checks, sums
from scan._model.xppaut.default_point import DefaultPoint
from scan._model.xppaut.delays import find_delays, has_varying_delay, translate_delays
from scan._model.xppaut.events import translate_globals
from scan._model.xppaut.forcing import translate_time
from scan._model.xppaut.lines import heading
from scan._model.xppaut.ode_file import OdeFile
from scan._model.xppaut.reading import read_ode
from scan._model.xppaut.remarks import Remarks, at_line
from scan._model.xppaut.terms import Term, builtin, number
from scan._model.xppaut.writing import model_text


def translated_model(
    text: str, origin: str = "model", default_name: str = "model", folder: Path | None = None
) -> Model:
    """The model in the text of an `.ode` file, whose tables may be files in the `folder`.

    Warns where it may differ from what XPPAUT runs.
    """
    # A period is found symbolically. If its value proves useless, a second pass makes time a state.
    for obstacle in ("", "the period of the forcing is not a positive number"):
        with located(origin):
            try:
                ode = _translated(text, obstacle, folder)
            except RecursionError:
                raise InputError("its definitions are nested too deeply") from None
        model = _checked(ode, text, origin, default_name)
        point = DefaultPoint(model)
        if point.has_year:
            break
    for remark in [*ode.remarks.listed(warnings_only=True), *_default_point_warnings(point)]:
        warnings.warn(f"{origin}: {remark}", stacklevel=1)
    return model


def _translated(text: str, obstacle: str, folder: Path | None) -> OdeFile:
    ode = read_ode(text, Remarks(), folder)
    checks.check_method(ode)
    sums.resolve_shifts(ode)
    checks.check_functions(ode)
    checks.check_order(ode)
    find_delays(ode)
    for start in ode.initial_values.values():
        with at_line(start.line):
            start.term = ode.at_time(start.term, number(ode.options.start_time))
    checks.drop_unused(ode)
    sums.check_nested_sums(ode)
    translate_globals(ode)
    ode.tracked = ode.delayed and not ode.options.is_map and (bool(ode.events) or has_varying_delay(ode))
    translate_time(ode, obstacle)
    translate_delays(ode)
    sums.fix_counts(ode)
    _choose_remainders(ode)
    return ode


def _choose_remainders(ode: OdeFile) -> None:
    """Use `signed_mod` where a divisor may be negative, since XPPAUT's mod then differs from ours."""

    def rule(part: Term, _: int) -> Term:
        doubtful = part.is_builtin("mod") and not ode.is_positive(part.args[1])
        return builtin("signed_mod", *part.args) if doubtful else part

    ode.rewrite(rule)


def _checked(ode: OdeFile, text: str, origin: str, default_name: str) -> Model:
    """The translation, read as any model file is. A mistake found there is traced back to its line."""
    try:
        return Model(model_text(ode, heading(text)), origin, default_name)
    except InputError as error:
        message = str(error).removeprefix(f"{origin}: ")
    lines = {f"event {k}": event.line for k, event in enumerate(ode.events, 1)}
    lines |= {f"[outputs] {name}": aux.line for name, aux in ode.aux.items()}
    lines |= {f"[state] {name}": start.line for name, start in ode.initial_values.items()}
    place = message.partition(":")[0]
    definition = ode.definitions.get(re.sub(r"^\[\w+\] ", "", place))
    line = lines.get(place) or (definition and definition.line)
    where = f"line {line}, " if line else ""
    raise InputError(f"{origin}: {where}as translated: {message}")


def _default_point_warnings(point: DefaultPoint) -> list[str]:
    """The warnings that evaluating the model at its defaults gives."""
    found = []
    if undefined := point.undefined_at_start():
        found.append(
            f"the equation of {undefined[0]} gives no number at the initial values, so a run from there is "
            "divergent; XPPAUT hides a division by 0, and takes 0/0 to be 0"
        )
    repeats = point.repeats_within_year()
    if repeats == 0:
        found.append(
            "at the file's values the forcing does nothing, but the model is still sampled once "
            "a period, so a cycle of its own is labelled quasiperiodic; remove it unless you vary it"
        )
    elif repeats:
        found.append(
            f"at the file's values the forcing repeats {repeats} times in the model's year "
            f"of {point.year:g}, and a period is counted in those years"
        )
    return found
