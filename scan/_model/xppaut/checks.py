"""Refuses what would change the dynamics and has no translation, and drops what only XPPAUT could show."""

from collections.abc import Collection

from scan._errors import InputError
from scan._model import limits
from scan._model.xppaut.functions import REFUSED
from scan._model.xppaut.ode_file import Ode
from scan._model.xppaut.terms import mark

_PAST = (mark("delay"), mark("del_shft"))
_NOT_PLAIN = (*map(mark, (*REFUSED, "t", "sum", "shift")), *_PAST)


def check_method(ode: Ode) -> None:
    options = ode.options
    if options.backwards and not options.discrete:
        raise InputError(
            f"line {options.backwards}: a negative dt runs time backwards; "
            "remove it to find the attractors, or change the sign of each rate to find the repellers"
        )
    if options.euler and not options.discrete:
        ode.remarks.warn(
            options.euler,
            "the equations are solved accurately, not by Euler's steps; "
            "if those steps are the model, write it as a map: x(t+1)=x+dt*(...)",
        )


def check_functions(ode: Ode) -> None:
    for formula in ode.in_use([*ode.dynamics(), *ode.starts.values()]):
        for name, reason in REFUSED.items():
            if mark(name) in formula.term.mentions:
                raise InputError(f"line {formula.line}: {reason}")
    for name, reason in REFUSED.items():
        drop_aux(ode, ode.depending_on([mark(name)]), reason)
    drop_aux(ode, ode.depending_on(_PAST), "an output cannot use delay( )")
    for name in list(ode.aux)[limits.OUTPUTS :]:
        ode.remarks.warn(
            ode.aux.pop(name).line, f"only the first {limits.OUTPUTS} aux quantities are reported"
        )
    varying = ode.varying()
    for name, constant in ode.named("derived", "number").items():
        if name in varying:
            raise InputError(
                f"line {constant.line}: {name} is a parameter, and cannot depend on a variable or on t"
            )


def drop_aux(ode: Ode, culprits: Collection[str], reason: str) -> None:
    for name in [name for name, aux in ode.aux.items() if aux.term.uses(culprits)]:
        ode.remarks.warn(ode.aux.pop(name).line, f"the aux {name} is left out: {reason}")


def check_order(ode: Ode) -> None:
    """XPPAUT computes fixed quantities from the top and specials after them, so a later one is stale."""
    used = ode.needed_by(mention for formula in ode.roots() for mention in formula.term.mentions)
    place = {name: k for k, name in enumerate([*ode.named("fixed"), *ode.specials])}
    latest: dict[str, str] = {}  # of the fixed quantities that a definition reads, even through functions
    for name in ode.in_order():
        definition = ode.definitions[name]
        read = [used if used in place else latest.get(used) for used in definition.term.mentions]
        if not (last := max(filter(None, read), key=place.__getitem__, default=None)):
            continue
        latest[name] = last
        if name in used and name in place and place[last] > place[name]:
            problem = f"{name} uses {last}, which XPPAUT computes after it"
            if ode.options.discrete:
                raise InputError(
                    f"line {definition.line}: {problem}, so its value is that of the step before; "
                    "change the order, or make it a variable if that lag is meant"
                )
            ode.remarks.warn(
                definition.line, f"{problem}; its present value is taken, and in XPPAUT a stale one"
            )


def drop_idle(ode: Ode) -> None:
    """Of the definitions that nothing uses, as those for animations, only the plain ones stay."""
    used = ode.needed_by(mention for formula in ode.roots() for mention in formula.term.mentions)
    idle = ode.depending_on(_NOT_PLAIN) - used
    for name in [name for name in ode.named("fixed", "function") if name in idle]:
        ode.remarks.note(ode.definitions.pop(name).line, "some definitions that nothing uses are left out")
