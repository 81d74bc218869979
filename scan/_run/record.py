"""What a scan's results consist of, what is recorded with them, and when two scans are the same."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import scan
from scan._classify.engine.settings import RECORDED
from scan._classify.outcomes import OPTIONAL, Variable, result_variables
from scan._codegen.conservation import described_totals
from scan._errors import InputError
from scan._model.text import quoted
from scan._run.request.spec import POINT, ScanSpec
from scan._store.folder import Folder
from scan._store.layout import FORMAT_VERSION, GENERATOR, START, Layout, listed_arrays, stored_tiling
from scan._store.tiling import Tiling

_MOST_DIFFERENCES = 4


def make_layout(spec: ScanSpec, tiling: Tiling, absent: Collection[str] = ()) -> Layout:
    system = spec.binding.system
    per_point = result_variables(system, [*absent, *(axis.name for axis in spec.axes)])
    per_point |= spec.extras.variables(system, spec.binding.varied)
    per_start: dict[str, Variable] = {}
    derived: dict[str, Variable] = {}
    if spec.starts > 1:
        from scan._classify.attractors.starts import start_variables

        counts, per_start = start_variables(system)
        per_point |= counts
    if spec.binding.state_axes and not spec.table:
        from scan._classify.attractors.basins import BASIN

        derived["basin"] = BASIN
    return Layout(spec.dims, tiling, spec.axes, per_point, per_start, spec.starts, derived)


def stored_layout(spec: ScanSpec, folder: Folder, root: Mapping[str, Any]) -> Layout:
    """The one that a store was begun with, which may lack optional results."""
    aliases = root["attributes"].get("stored_as", {})
    absent = [name for name in OPTIONAL if aliases.get(name, name) not in listed_arrays(root)]
    return replace(make_layout(spec, stored_tiling(folder, root, spec.shape), absent), stored_as=aliases)


def check_names(spec: ScanSpec) -> None:
    layout = make_layout(spec, Tiling(spec.shape, spec.shape))
    taken = {*layout.arrays, *[START] * (spec.starts > 1), *[POINT] * spec.table}
    for name in (axis.name for axis in spec.axes if axis.name in taken):
        what = "column" if spec.table else "axis"
        raise InputError(
            f"{what} {name}: the results have a {name} of their own. "
            f"Call the {what} {name}_in, and add --set {name}={name}_in"
        )


def describe(spec: ScanSpec) -> dict[str, Any]:
    """The attributes of a scan, but for `backend` and `defaulted`. Settings that are None are left out."""
    return {
        "generator": GENERATOR,
        "format_version": FORMAT_VERSION,
        "version": scan.__version__,
        "model_name": spec.model.name,
        "kind": spec.model.kind,
        "model": spec.model.text,
        "layout": "points" if spec.table else "grid",
        "axes": [axis.name for axis in spec.axes],
        "axis_records": [axis.record for axis in spec.axes],
        "state_axes": list(spec.binding.state_axes),
        "assignments": dict(spec.assignments),
        "starts": spec.starts,
        **spec.extras.record(),
        **({"conserved": "; ".join(totals)} if (totals := described_totals(spec.binding.system)) else {}),
        **{name: _plain_number(value) for name, value in spec.settings.record().items()},
    }


def refuse_differences(label: str, differences: list[str]) -> None:
    if differences:
        listing = "".join(f"\n  {line}" for line in differences[:_MOST_DIFFERENCES])
        upgrade = f" To build on it: regimescan run {label} --effort ... --max-time ... --out NEW"
        longer = any(line.startswith(("effort:", "max_time:")) for line in differences)
        raise InputError(
            f"{label} holds a different scan:{listing}\n"
            "Choose another --out, or add --overwrite to replace it." + upgrade * longer
        )


def request_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """All but the settings, which may first need a pilot run."""
    if old["model_name"] != new["model_name"]:
        yield _contrast("model", old["model_name"], new["model_name"])
    else:
        yield from _model_differences(old["model"], new["model"])
    if (old["layout"], old["axes"]) != (new["layout"], new["axes"]):
        yield _contrast(
            "varied", *(f"{', '.join(a['axes']) or 'nothing'} ({a['layout']})" for a in (old, new))
        )
    else:
        for there, here in zip(old["axis_records"], new["axis_records"], strict=True):
            # The last bit of a log axis may differ from machine to machine.
            same_range = there["spaced"] and there["values"] == here["values"]
            if there["sha256"] != here["sha256"] and not same_range:
                values = here["values"] if here["values"] != there["values"] else "other values"
                yield _contrast(here["name"], there["values"], values)
    for name in dict.fromkeys([*old["assignments"], *new["assignments"]]):
        there, here = (attrs["assignments"].get(name, "not set") for attrs in (old, new))
        if _unspaced(there) != _unspaced(here):
            yield _contrast(name, there, here)
    for name in ("starts", "exponents", "invasion"):
        if old.get(name) != new.get(name):
            yield _contrast(name, old.get(name, "not set"), new.get(name, "not set"))


def setting_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    old = {"effort": "standard", **old}
    for name in RECORDED:
        if old.get(name) != new.get(name):
            yield _contrast(name, old.get(name, "not set"), new.get(name, "not set"))


def _model_differences(old: str, new: str) -> Iterator[str]:
    """Comments, layout and documentation may change; what is computed, and its order, may not."""
    if old == new:
        return
    there, here = (dict(_entries(tomllib.loads(text))) for text in (old, new))
    changed = [key for key in {**there, **here} if _unspaced(there.get(key)) != _unspaced(here.get(key))]
    for key in changed:
        yield _contrast(
            f"the model's {key}", *(quoted(m[key]) if key in m else "absent" for m in (there, here))
        )
    for section in () if changed else ("parameters", "state", "populations"):
        orders = ([key.split(".")[1] for key in m if key.startswith(f"{section}.")] for m in (there, here))
        if any(a != b for a, b in zip_longest(*orders)):
            yield f"the model's [{section}] are in another order"


def _entries(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _entries(inner, (*path, str(key)))
    elif path not in (("doc",), ("source",)) and (len(path) != 3 or path[2] != "doc" or path[0] == "events"):
        yield ".".join(path), value


def _contrast(what: str, there: object, here: object) -> str:
    return f"{what}: {there} in the store, {here} now"


def _unspaced(value: Any) -> Any:
    return "".join(value.split()) if isinstance(value, str) else value


def _plain_number(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
