"""Translates `sum` and `shift`, whose counts and indices must be known when the model is read."""

from collections.abc import Iterator

from scan._errors import InputError
from scan._model import limits
from scan._model.xppaut.ode_file import OdeFile
from scan._model.xppaut.terms import Term, add, builtin, builtin_tag, local_tag, named, number


def resolve_shifts(ode: OdeFile) -> None:
    """Replace each `shift(x,k)`, the k-th name after x in the file, by that name or by a cell of a list."""
    lists: dict[tuple[str, ...], Term] = {}
    families: dict[str, tuple[str, tuple[str, ...]]] = {}

    def rule(part: Term, line: int) -> Term:
        if part.is_builtin("del_shft"):
            return builtin("delay", rule(builtin("shift", *part.args[:2]), line), part.args[2])
        if not part.is_builtin("shift"):
            return part
        anchor, offset = part.args
        if anchor.op != "name":
            raise InputError("shift( ) begins with the name of a variable or a parameter")
        if anchor.text not in families:
            families[anchor.text] = _shift_range(ode, anchor.text)
        title, family = families[anchor.text]
        place = family.index(anchor.text)
        if offset.value is not None:
            if not 0 <= place + int(offset.value) < len(family):
                raise InputError(f"this shift leads outside the names from {family[0]} to {family[-1]}")
            return named(family[place + int(offset.value)])
        if family not in lists:
            lists[family] = ode.define_function(title, Term("list", tuple(map(named, family))), line)
        index = add(number(place), builtin("trunc", offset))
        return Term("item", (lists[family], index))

    ode.rewrite(rule, ode.with_dependencies(ode.roots()))


def _shift_range(ode: OdeFile, anchor: str) -> tuple[str, tuple[str, ...]]:
    """The names among which a shift from `anchor` moves, after a name for their list."""
    role = ode.definitions[anchor].role
    if role == "state":
        return "variables", tuple(ode.with_role("state"))
    if role != "fixed":
        return "constants", tuple(ode.with_role("parameter", "derived", "number"))
    # A list of all fixed quantities would hold the very ones that read it.
    fixed, stem = tuple(ode.with_role("fixed")), _stem(anchor)
    places = [k for k, name in enumerate(fixed) if _stem(name) == stem]
    return f"all_{stem}", fixed[places[0] : places[-1] + 1]


def _stem(name: str) -> str:
    return name.lower().rstrip("0123456789_")


def check_nested_sums(ode: OdeFile) -> None:
    """Warn where i' is read after an inner sum. XPPAUT has a single i', which the inner sum changes."""
    summing = ode.depending_on([builtin_tag("sum")])
    for formula in ode.with_dependencies(ode.roots()):
        for series in (part for part in formula.term.walk() if part.op == "sum"):
            overwritten = False
            for part in series.args[2].walk():
                if overwritten and part.op == "local" and part.text == series.text:
                    warning = "i' keeps its value after an inner sum; in XPPAUT it has that sum's last one"
                    ode.remarks.warn(formula.line, warning)
                overwritten |= part.op == "sum" or (part.op == "call" and part.text in summing)


def fix_counts(ode: OdeFile) -> None:
    """Make the parameters behind a count or an index, which `trunc` or `count` marks, sizes or constants."""
    counted: dict[str, list[int]] = {}  # for each function, the arguments that end up in one

    def counts(term: Term) -> Iterator[Term]:
        for part in term.walk():
            if part.is_builtin("trunc", "count"):
                yield part
            elif part.op == "call":
                yield from (part.args[k] for k in counted[part.text])

    ode.rewrite(_with_whole_ends)
    for name in ode.dependency_order():
        definition = ode.definitions[name]
        references = {reference for count in counts(definition.term) for reference in count.references}
        counted[name] = [
            k for k, argument in enumerate(definition.arguments) if local_tag(argument) in references
        ]
    varying, seeds = ode.varying(), set[str]()
    for formula in ode.formulas():
        for count in counts(formula.term):
            if count.uses(varying):
                raise InputError(
                    f"line {formula.line}: the ends of a sum, a shift and a map's delay "
                    "cannot depend on a variable or on t"
                )
            seeds |= count.references
    needed = ode.needed_by(seeds)
    for name, parameter in ode.with_role("parameter", "derived").items():
        if name in needed:
            value = parameter.term.value if parameter.role == "parameter" else None
            is_size = value is not None and value.is_integer() and abs(value) <= limits.SIZE
            parameter.role = "size" if is_size else "number"
            ode.remarks.note(parameter.line, f"{name} decides a count or an index, so it cannot be an axis")

    def plain(part: Term, _: int) -> Term:
        needless = part.is_builtin("count") or (part.is_builtin("trunc") and _is_whole(ode, part.args[0]))
        return part.args[0] if needless else part

    ode.rewrite(plain)


def _with_whole_ends(part: Term, _: int) -> Term:
    if part.op != "sum":
        return part
    first, last, summand = part.args
    return Term("sum", (builtin("trunc", first), builtin("trunc", last), summand), part.text)


def _is_whole(ode: OdeFile, term: Term) -> bool:
    if term.op in ("+", "*", "neg") or term.is_builtin("mod", "abs", "max", "min"):
        return all(_is_whole(ode, argument) for argument in term.args)
    if term.is_builtin("trunc", "flr", "ceil"):
        return True
    if term.op == "name":
        term = ode.definitions[term.text].term
    return term.text.startswith("i'") or (term.value is not None and term.value.is_integer())
