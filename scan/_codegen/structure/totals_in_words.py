"""Tells the user which totals a model conserves."""

from scan._codegen.structure.conservation import Total, conserved_totals
from scan._codegen.structure.simplices import Simplex, simplices
from scan._model.graph import ONE
from scan._model.system import System


def described_totals(system: System) -> list[str]:
    """Each conserved total in words, such as "S + I + R"."""

    def words(total: Total) -> str:
        names = [system.states[state].name for state in total]
        if any(weight.op != "const" for weight in total.values()):
            return f"a weighted sum of {', '.join(names)}"
        unit = next(iter(total.values())).value
        text = ""
        for name, weight in zip(names, (w.value / unit for w in total.values()), strict=True):
            factor = "" if abs(weight) == 1 else f"{abs(weight):g}*"
            text += f" {'+' if weight > 0 else '-'} {factor}{name}"
        return text.removeprefix(" + ")

    held = [
        f"{words(dict.fromkeys(s.states, ONE))} from a start at {_level(system, s)}"
        for s in simplices(system)
    ]
    return [*map(words, conserved_totals(system)), *held]


def _level(system: System, simplex: Simplex) -> str:
    level = simplex.level
    if level.op == "param":
        return system.parameters[level.index]
    return f"{level.value:g}" if level.op == "const" else "a level that the parameters set"


def conservation_note(system: System, extinct_below: float | None) -> str:
    """The note that tells the user what the model conserves. It is empty if there is nothing."""
    totals = " and ".join(described_totals(system))
    if totals and extinct_below is not None:
        return (
            f"the model conserves {totals}, but --extinct-below can remove a part: "
            "exponents include the neutral direction of such a loss"
        )
    return totals and f"the model conserves {totals}: exponents and further starts keep to the initial value"
