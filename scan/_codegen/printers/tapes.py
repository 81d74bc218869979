"""Prints a long calculation as a table of operations, which tape.cuh plays.

A compiler needs minutes for straight code of some thousand operations. A table costs it nothing.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping

from scan._codegen.printers.fusing import Targets
from scan._codegen.printers.statements import statements
from scan._model.graph import Node

_FLOAT32 = 3.4e38  # a number beyond it is spelled with a function, which a table cannot call
_GROUP = 512  # operations among which like ones are gathered into runs; more would leave the cache


class Tapes:
    """Collects the tables of one source. Every value is a Real in a slot, and a truth value is 0 or 1."""

    def __init__(self) -> None:
        self.tables: list[str] = []

    def body(
        self,
        targets: Targets,
        known: Mapping[Node, str],
        text: Callable[[Node], str],
        form: Callable[[Node, list[str]], str],
    ) -> list[str]:
        """Adds a table that computes the targets, and returns the C++ that plays it.

        `text` spells a leaf or a known value, and `form` an operation on the given arguments.
        """
        steps = _gathered(statements(targets.values(), known))
        stores: dict[Node, list[str]] = {}
        for target, node in targets.items():
            stores.setdefault(node, []).append(target)
        readers = Counter([*stores, *(a for node in steps for a in node.args)])
        slots: dict[Node, int] = {}
        free: list[int] = []
        fresh, kinds = itertools.count(), dict[str, int]()
        tape: list[tuple[int, list[int]]] = []
        constants: dict[str, int] = {}

        def add(statement: str, *operands: int) -> None:
            tape.append((kinds.setdefault(statement, len(kinds)), [*operands]))

        def place(node: Node) -> int:
            slots[node] = free.pop() if free else next(fresh)
            return slots[node]

        def release(node: Node) -> None:
            readers[node] -= 1
            if not readers[node]:
                free.append(slots.pop(node))

        def load(node: Node) -> None:
            if node.op == "const" and abs(node.value) < _FLOAT32:
                number = constants.setdefault(text(node).removeprefix("Real"), len(constants))
                add(f"t[at[0]] = {name}_numbers[at[1]]", place(node), number)
            else:
                source, index = _split(text(node))
                add(f"t[at[0]] = {source}", place(node), *index)

        def store(node: Node) -> None:
            for target in stores[node]:
                array, index = _split(target)
                add(f"{array} = t[at[0]]", slots[node], *index)
            release(node)

        name, computed = f"tape{len(self.tables)}", set(steps)
        given = [node for node in stores if node not in computed]
        for group in [*(steps[k : k + _GROUP] for k in range(0, len(steps), _GROUP)), given]:
            wanted = given if group is given else [a for n in group for a in n.args if a not in computed]
            for node in sorted(dict.fromkeys(n for n in wanted if n not in slots), key=lambda n: n.op):
                load(node)
            for node in group if group is not given else ():
                arguments = [slots[a] for a in node.args]
                for a in node.args:
                    release(a)
                value = form(node, [f"t[at[{k + 1}]]" for k in range(len(arguments))])
                add(f"t[at[0]] = {value}", place(node), *arguments)
            for node in sorted((n for n in group if n in stores), key=lambda n: stores[n][0][0]):
                store(node)

        words, widths = [], {kind: len(operands) for kind, operands in tape}
        for kind, run in itertools.groupby(tape, key=lambda entry: entry[0]):
            operands = [operand for _, some in run for operand in some]
            words += [kind, len(operands), *operands]
        self.tables.append(
            f"RS_TABLE int {name}[] = {{{','.join(map(str, [*words, -1]))}}};\n"
            f"RS_TABLE Scalar {name}_numbers[] = {{{', '.join([*constants, '0'])}}};"
        )
        cases = [f"  RS_RUN({kind}, {widths[kind]}, {statement})" for statement, kind in kinds.items()]
        return [f"RS_PLAY({name}, {next(fresh) + 1}) {{", *cases, "}"]


def _gathered(steps: list[Node]) -> list[Node]:
    """The steps sorted within each group: by depth, and at each depth by operation."""
    result = []
    for first in range(0, len(steps), _GROUP):
        depth: dict[Node, int] = {}
        for node in steps[first : first + _GROUP]:
            depth[node] = 1 + max(depth.get(a, 0) for a in node.args)
        result += sorted(depth, key=lambda node: (depth[node], node.op))
    return result


def _split(text: str) -> tuple[str, list[int]]:
    """x[3] as x[at[1]] and 3."""
    array, _, index = text.partition("[")
    return (f"{array}[at[1]]", [int(index[:-1])]) if index else (text, [])
