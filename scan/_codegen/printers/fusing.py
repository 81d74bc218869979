"""The last rewrites before C++, which fix how every build of a model rounds."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.printers.statements import statements
from scan._model.graph import ONE, Node, apply, rebuilt, rewrite, substitute

Targets = Mapping[str, Node]  # by the text that each is assigned to


def fused(targets: Targets, known: Collection[Node]) -> dict[str, Node]:
    """The graphs with explicit multiply-adds. A compiler would choose them by how it had inlined the code."""
    uses, steps = _uses(targets, known), statements(targets.values(), known)
    needed = {*targets.values(), *(a for node in steps if node.op not in ("add", "sub") for a in node.args)}
    # A product that several sums share stays, unless it only scales a value.
    needed |= {node for node in steps if node.op == "mul" and uses[node] > 1 and node.args[0] not in known}

    def rule(node: Node, args: list[Node]) -> Node:
        if node in known or node not in uses:
            return node
        sides = [k for k, a in enumerate(node.args) if a.op == "mul" and a not in known and a not in needed]
        if node.op not in ("add", "sub") or not sides or args[sides[-1]].op != "mul":
            return rebuilt(node, args)
        (a, b), other, minus = args[sides[-1]].args, args[1 - sides[-1]], node.op == "sub"
        if sides[-1] == 0:
            return apply("fma", a, b, -other if minus else other)
        return apply("fma", -a if minus else a, b, other)

    return dict(zip(targets, rewrite([*targets.values()], rule), strict=True))


def sharing_reciprocals(targets: Targets, known: Collection[Node]) -> dict[str, Node]:
    """a/b as a*(1/b) where the tangent needs 1/b. Not for maps, in which a share a/b must never pass 1."""
    divisions = [node for node in statements(targets.values(), known) if node.op == "div"]
    inverted = {node.args[1] for node in divisions if node.args[0] is ONE}
    shared = {node for node in divisions if node.args[1] in inverted}

    def rule(node: Node, args: list[Node]) -> Node:
        return args[0] * (1 / args[1]) if node in shared else rebuilt(node, args)

    return dict(zip(targets, rewrite([*targets.values()], rule), strict=True))


def sharing_exponentials(targets: Targets, known: Collection[Node]) -> dict[str, Node]:
    """exp(a - log1p(b)) as exp(a)/(1 + b), where `a` has an exponential already.

    A season of logistic growth gives this form. The two then share their work, and neither waits for the log.
    """
    steps = statements(targets.values(), known)
    growths = {node.args[0] for node in steps if node.op in ("expm1", "exprel")}
    cheaper = {}
    for node in steps:
        if node.op == "exp" and node.args[0].op == "sub":
            rate, loss = node.args[0].args
            if rate in growths and loss.op == "log1p":
                value = apply("exp", rate) * (1 / (1 + loss.args[0]))
                cheaper[node] = apply("select", apply("lt", loss.args[0], -1), math.nan, value)
    return dict(zip(targets, substitute([*targets.values()], cheaper), strict=True))


def rate_factors(rates: Targets, known: Collection[Node]) -> dict[str, Node]:
    """The constant first factors of rates. They can go into the step once, and not into every stage."""
    uses, variability = _uses(rates, known), Variabilities()
    return {
        target: node.args[0]
        for target, node in rates.items()
        if node.op == "mul" and uses[node] == 1 and variability[node] == Variability.PER_STAGE
        if variability[node.args[0]] <= Variability.PER_POINT
    }


def _uses(targets: Targets, known: Collection[Node]) -> Counter[Node]:
    steps = statements(targets.values(), known)
    return Counter([*targets.values(), *(a for node in steps for a in node.args)])
