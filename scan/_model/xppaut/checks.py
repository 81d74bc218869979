"""Refuses what would change the dynamics and has no translation, and drops what only XPPAUT could show."""

from collections.abc import Collection

from scan._errors import InputError
from scan._model import limits
from scan._model.xppaut.functions import REFUSED
from scan._model.xppaut.ode_file import OdeFile, references_in
from scan._model.xppaut.terms import builtin_tag

_PAST = (builtin_tag("delay"), builtin_tag("del_shft"))
_NOT_PLAIN = (*map(builtin_tag, (*REFUSED, "t", "sum", "shift")), *_PAST)


def check_method(ode: OdeFile) -> None:
    """Refuse a negative time step, and warn if the file asks for Euler's method."""
    options = ode.options
    if options.negative_dt_line and not options.is_map:
        raise InputError(
            f"line {options.negative_dt_line}: a negative dt runs time backwards; "
            "remove it to find the attractors, or change the sign of each rate to find the repellers"
        )
    if options.euler_line and not options.is_map:
        ode.remarks.warn(
            options.euler_line,
            "the equations are solved accurately, not by Euler's steps; "
            "if those steps are the model, write it as a map: x(t+1)=x+dt*(...)",
        )


def check_functions(ode: OdeFile) -> None:
    """Refuse functions with no translation, and parameters that vary. An aux that has one is only dropped."""
    for formula in ode.with_dependencies([*ode.dynamics(), *ode.initial_values.values()]):
        for name, reason in REFUSED.items():
            if builtin_tag(name) in formula.term.references:
                raise InputError(f"line {formula.line}: {reason}")
    for name, reason in REFUSED.items():
        drop_aux(ode, ode.depending_on([builtin_tag(name)]), reason)
    drop_aux(ode, ode.depending_on(_PAST), "an output cannot use delay( )")
    for name in list(ode.aux)[limits.OUTPUTS :]:
        ode.remarks.warn(
            ode.aux.pop(name).line, f"only the first {limits.OUTPUTS} aux quantities are reported"
        )
    varying = ode.varying()
    for name, constant in ode.with_role("derived", "number").items():
        if name in varying:
            raise InputError(
                f"line {constant.line}: {name} is a parameter, and cannot depend on a variable or on t"
            )


def drop_aux(ode: OdeFile, unwanted: Collection[str], reason: str) -> None:
    """Drop, with a warning, each aux quantity that refers to one of the `unwanted` names or tags."""
    for name in [name for name, aux in ode.aux.items() if aux.term.uses(unwanted)]:
        ode.remarks.warn(ode.aux.pop(name).line, f"the aux {name} is left out: {reason}")


def check_order(ode: OdeFile) -> None:
    """Warn of a fixed quantity that uses a later one, or refuse it in a map.

    XPPAUT computes fixed quantities from the top, and specials after them, so it would read a stale value.
    """
    used = ode.needed_by(references_in(ode.roots()))
    place = {name: k for k, name in enumerate([*ode.with_role("fixed"), *ode.specials])}
    latest: dict[str, str] = {}  # of the fixed quantities that a definition reads, even through functions
    for name in ode.dependency_order():
        definition = ode.definitions[name]
        read = [other if other in place else latest.get(other) for other in definition.term.references]
        last = max(filter(None, read), key=place.__getitem__, default=None)
        if last is None:
            continue
        latest[name] = last
        if name in used and name in place and place[last] > place[name]:
            problem = f"{name} uses {last}, which XPPAUT computes after it"
            if ode.options.is_map:
                raise InputError(
                    f"line {definition.line}: {problem}, so its value is that of the step before; "
                    "change the order, or make it a variable if that lag is meant"
                )
            ode.remarks.warn(
                definition.line, f"{problem}; its present value is taken, and in XPPAUT a stale one"
            )


def drop_unused(ode: OdeFile) -> None:
    """Drop the unused definitions, such as those for animations, that would need more than plain algebra."""
    used = ode.needed_by(references_in(ode.roots()))
    unused = ode.depending_on(_NOT_PLAIN) - used
    for name in [name for name in ode.with_role("fixed", "function") if name in unused]:
        ode.remarks.note(ode.definitions.pop(name).line, "some definitions that nothing uses are left out")
