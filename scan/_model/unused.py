"""Finds the names that a scan varies or sets to no effect."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

from scan._errors import InputError
from scan._model import graph
from scan._model.assembly import ExpandedModel, expand
from scan._model.binding import Binding
from scan._model.graph import Node
from scan._model.system import System

_CURE = (
    "Look for a number or another name in its place in the equations, or a setting that overrides what it "
    "feeds. A Python function must take a parameter, or a dict of them, as an argument and not as a global"
)


def unused_names(binding: Binding) -> Iterator[str]:
    """Warnings of the axes, columns and settings that cannot change any result."""
    system = binding.system
    roots = [*_graphs(system), *(graph.leaf("state", k) for k in range(len(system.states)))]
    roots += [
        end for ends in expand(binding.model._description, binding.sizes).ranges.values() for end in ends
    ]
    used = binding.given_names_behind(roots)
    unused = [name for name in binding.given_names if name not in used and name not in binding.sizes]
    unused += _unused_sizes(binding)
    if unused:
        them = "them" if len(unused) > 1 else "it"
        yield f"nothing in the model uses {', '.join(unused)}, so no result depends on {them}. {_CURE}"
    if not binding.varied:
        return

    fixed = {leaf: node for leaf, node in binding.parameter_graphs.items() if node.op == "const"}
    still_used = binding.given_names_behind(graph.substitute(roots, fixed))
    for name in binding.varied:
        if name in used and name not in still_used:
            switches = _switching_off(binding, name, roots, fixed)
            values = " and ".join(f"{system.parameters[p.index]} = {fixed[p].value:g}" for p in switches)
            yield f"no result depends on {name} while {values}; set another value there"


def _switching_off(
    binding: Binding, name: str, roots: Sequence[Node], fixed: Mapping[Node, Node]
) -> list[Node]:
    """Parameters whose values take `name` out of the graphs, and none of which is needless for that."""
    needed = dict(fixed)
    for parameter in fixed:
        others = {leaf: value for leaf, value in needed.items() if leaf is not parameter}
        if name not in binding.given_names_behind(graph.substitute(roots, others)):
            needed = others
    return [*needed]


def _unused_sizes(binding: Binding) -> Iterator[str]:
    """The sizes that are set, and give the same model as their defaults."""
    description = binding.model._description
    for name, size in binding.sizes.items():
        if size != (default := description.sizes[name].default):
            with contextlib.suppress(InputError):  # the default may not suit the other sizes
                usual = expand(description, binding.sizes | {name: default})
                if _contents(usual) == _contents(expand(description, binding.sizes)):
                    yield name


def _contents(model: ExpandedModel) -> tuple[object, ...]:
    system = model.system
    return _graphs(system), model.inputs, model.ranges, system.step, system.tolerance, system.max_time


def _graphs(system: System) -> list[Node]:
    """Every graph on which a result may depend."""
    remembered = graph.leaves(system.graphs, "past")
    nodes = [*system.graphs, system.year, system.max_delay, *(state.wrap for state in system.states)]
    nodes += [*(event.at for event in system.events), *(output.day for output in system.outputs)]
    nodes += [system.states[k].history for k in sorted(remembered)]
    return [node for node in nodes if node is not None]
