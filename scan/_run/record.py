"""What a scan's results consist of, what is recorded with them, and when two scans are the same."""

import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import scan
from scan._classify.engine.settings import RECORDED
from scan._classify.exponents.extras import Extras
from scan._classify.outcomes import OPTIONAL, ResultVariable, result_variables
from scan._codegen.structure.totals_in_words import described_totals
from scan._errors import InputError
from scan._model.text import quoted
from scan._run.request.spec import POINT, ScanSpec
from scan._store.folder import Folder
from scan._store.layout import FORMAT_VERSION, GENERATOR, START, Layout, listed_arrays, stored_tiling
from scan._store.tiling import Tiling

_MOST_DIFFERENCES = 4


def make_layout(spec: ScanSpec, tiling: Tiling, absent: Collection[str] = ()) -> Layout:
    """The arrays that hold a scan's results, without the optional ones named in `absent`."""
    system = spec.binding.system
    per_point = result_variables(system, [*absent, *(axis.name for axis in spec.axes)])
    per_point |= spec.extras.variables(system, spec.binding.varied)
    per_start: dict[str, ResultVariable] = {}
    derived: dict[str, ResultVariable] = {}
    if spec.starts > 1:
        from scan._classify.attractors.starts import start_variables

        counts, per_start = start_variables(system)
        per_point |= counts
    if spec.binding.state_axes and not spec.table:
        from scan._classify.attractors.basins import BASIN

        derived["basin"] = BASIN
    return Layout(spec.dims, tiling, spec.axes, per_point, per_start, spec.starts, derived)


def stored_layout(spec: ScanSpec, folder: Folder, root: Mapping[str, Any]) -> Layout:
    """The layout that a store was begun with, which may lack optional results."""
    aliases = root["attributes"].get("stored_as", {})
    absent = [name for name in OPTIONAL if aliases.get(name, name) not in listed_arrays(root)]
    return replace(make_layout(spec, stored_tiling(folder, root, spec.shape), absent), stored_as=aliases)


def check_names(spec: ScanSpec) -> None:
    """Refuse an axis that has the name of a result or of one of their dimensions."""
    layout = make_layout(spec, Tiling(spec.shape, spec.shape))
    taken = set(layout.arrays)
    if spec.starts > 1:
        taken.add(START)
    if spec.table:
        taken.add(POINT)
    what = "column" if spec.table else "axis"
    for axis in spec.axes:
        if (name := axis.name) in taken:
            raise InputError(
                f"{what} {name}: the results have a {name} of their own. "
                f"Call the {what} {name}_in, and add --set {name}={name}_in"
            )


def describe(spec: ScanSpec) -> dict[str, Any]:
    """The attributes of a scan, but for `backend` and `defaulted`. Settings that are None are left out."""
    totals = described_totals(spec.binding.system)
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
        **({"conserved": "; ".join(totals)} if totals else {}),
        **{name: _plain_number(value) for name, value in spec.settings.record().items()},
    }


def refuse_differences(label: str, differences: list[str]) -> None:
    """Raise an `InputError` that lists how the store `label` differs from the request, if it does."""
    if differences:
        listing = "".join(f"\n  {line}" for line in differences[:_MOST_DIFFERENCES])
        upgrade = f" To build on it: `regimescan run {label} --effort ... --max-time ... --out NEW`"
        longer = any(line.startswith(("effort:", "max_time:", "lyapunov_error:")) for line in differences)
        raise InputError(
            f"{label} holds a different scan:{listing}\n"
            "Choose another --out, or add --overwrite to replace it." + (upgrade if longer else "")
        )


def request_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """A line for each difference between two scans' attributes, apart from their settings.

    Those are compared later, since resolving them may need a pilot run.
    """
    if old["model_name"] != new["model_name"]:
        yield _contrast("model", old["model_name"], new["model_name"])
    else:
        yield from _model_differences(old["model"], new["model"])
    if (old["layout"], old["axes"]) != (new["layout"], new["axes"]):
        there, here = (f"{', '.join(attrs['axes']) or 'nothing'} ({attrs['layout']})" for attrs in (old, new))
        yield _contrast("varied", there, here)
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
    yield from _value_differences(old, new, ("starts", *(field.name for field in fields(Extras))))


def setting_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """A line for each difference between the resolved settings in two scans' attributes."""
    return _value_differences({"effort": "standard", **old}, new, RECORDED)


def _value_differences(old: Mapping[str, Any], new: Mapping[str, Any], names: Iterable[str]) -> Iterator[str]:
    for name in names:
        if old.get(name) != new.get(name):
            yield _contrast(name, old.get(name, "not set"), new.get(name, "not set"))


def _model_differences(old: str, new: str) -> Iterator[str]:
    """Comments, layout and documentation may change; what is computed, and its order, may not."""
    if old == new:
        return
    there, here = (dict(_entries(tomllib.loads(text))) for text in (old, new))
    changed = [key for key in {**there, **here} if _unspaced(there.get(key)) != _unspaced(here.get(key))]
    for key in changed:
        before, after = (quoted(model[key]) if key in model else "absent" for model in (there, here))
        yield _contrast(f"the model's {key}", before, after)
    if changed:
        return
    for section in ("parameters", "state", "populations"):
        if _names_in(section, there) != _names_in(section, here):
            yield f"the model's [{section}] are in another order"


def _names_in(section: str, entries: Iterable[str]) -> list[str]:
    return [key.split(".")[1] for key in entries if key.startswith(f"{section}.")]


def _entries(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Each value of a parsed TOML file that is not documentation, with its dotted path."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _entries(inner, (*path, str(key)))
    elif not _is_documentation(path):
        yield ".".join(path), value


def _is_documentation(path: tuple[str, ...]) -> bool:
    return path in (("doc",), ("source",)) or (path[2:] == ("doc",) and path[0] != "events")


def _contrast(what: str, there: object, here: object) -> str:
    return f"{what}: {there} in the store, {here} now"


def _unspaced(value: Any) -> Any:
    return "".join(value.split()) if isinstance(value, str) else value


def _plain_number(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
