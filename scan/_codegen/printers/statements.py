"""What the C++ and the NumPy printers share: the order of statements, and the hoisted values."""

from collections.abc import Collection, Iterable
from functools import lru_cache

from scan._codegen.algebra.optimise import Variabilities, Variability, hoisted
from scan._codegen.program import Program
from scan._model.graph import CONDITIONS, Node, ordered

INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "==", "ne": "!="}
INDEXED = {
    "param": "p",
    "state": "x",
    "tangent": "v",
    "lagged": "past",
    "lagged_tangent": "past_v",
    "level": "level",
}

_LARGEST_STRAIGHT_COST, _MOST_STRAIGHT_ROWS = 5000, 128


class Hoisting:
    """The values that are computed once a point or once a season, and kept."""

    def __init__(self, program: Program) -> None:
        variability = Variabilities()
        self.per_point = hoisted(program.roots, Variability.PER_POINT, variability)
        self.per_season = hoisted(program.roots, Variability.PER_SEASON, variability)
        self.names = {node: f"k{i}" for i, node in enumerate([*self.per_point, *self.per_season])}

    def add_opposites(self) -> None:
        """Keeps -k beside each k, which spares a change of sign in every stage. The unused are not built."""
        for nodes in (self.per_point, self.per_season):
            for node in [-node for node in nodes if node.op not in CONDITIONS]:
                if node not in self.names:
                    self.names[node] = f"k{len(self.names)}"
                    nodes.append(node)


def statements(roots: Iterable[Node], known: Collection[Node]) -> list[Node]:
    """The operations that lead from leaves and `known` values to the roots, in order."""
    roots = list(roots)
    nodes = ordered(roots)
    needed = set(roots)
    for node in reversed(nodes):
        if node in needed and node not in known:
            needed.update(node.args)
    return [node for node in nodes if node in needed and node.args and node not in known]


def work(roots: Iterable[Node], known: Collection[Node]) -> int:
    """Roughly the instructions that the roots take."""
    cheap = {*INFIX, "neg", "abs", "min", "max", "select", "and", "or", "not"}
    return sum(1 if node.op in cheap else 20 for node in statements(roots, known))


def is_taped(program: Program) -> bool:
    """Whether the program's functions are printed as tables of operations."""
    return needs_tape(cost(program), program.rows)


def needs_tape(instructions: int, rows: int) -> bool:
    """Whether straight code would take too long to compile."""
    return instructions > _LARGEST_STRAIGHT_COST or rows > _MOST_STRAIGHT_ROWS


@lru_cache(maxsize=64)
def cost(program: Program) -> int:
    """The work in one evaluation of the field and its tangent."""
    return work([*program.field.values.values(), *program.field.changes.values()], Hoisting(program).names)
