"""`regimescan models`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from scan._analysis.columns import aligned
from scan._cli.options import PopulationsOption
from scan._cli.output import show
from scan._errors import InputError

if TYPE_CHECKING:
    from scan._model.model import Model

_WIDTH = 110


def command(
    name: Annotated[
        str | None, Argument(metavar="[MODEL]", help="A catalogue name, or a .toml or .ode file.")
    ] = None,
    toml: Annotated[
        bool, Option("--toml", help="Print the model's file, or an .ode file's translation.")
    ] = False,
    populations: PopulationsOption = None,
) -> None:
    """List the catalogue, or show one model's parameters."""
    from scan._run.request.models import find_model
    from scan._run.request.populations import with_populations

    if name is None and toml:
        raise InputError("--toml needs a model, as in `regimescan models ricker --toml`")
    if name is None and populations:
        raise InputError("--populations needs a model")
    if name is None:
        show(_catalogue())
    else:
        model = find_model(with_populations(name, populations))
        show(model.text.splitlines() if toml else _details(model))


def _catalogue() -> list[str]:
    import tomllib
    from importlib.resources import files

    from scan._model.load import catalogue_names

    rows = []
    for name in catalogue_names():  # only the headings: expanding every model would take seconds
        file = files("scan._model") / "catalogue" / f"{name}.toml"
        heading = tomllib.loads(file.read_text(encoding="utf-8"))
        sentence = " ".join(heading.get("doc", "").split()).partition(". ")[0].removesuffix(".")
        rows.append((name, heading["kind"], textwrap.shorten(sentence, 70, placeholder=" ...")))
    return aligned(rows)


def _details(model: "Model") -> list[str]:
    lines = [f"{model.name} ({model.kind})"]
    for paragraph in (model.doc, model.source and f"Source: {model.source}"):
        lines += textwrap.wrap(" ".join(paragraph.split()), _WIDTH)
    tables = {
        ("size", "default"): [(name, _text(s.default), s.domain, s.doc) for name, s in model.sizes.items()],
        ("parameter", "default"): [
            (name, _text(p.default) + (" *" if p.assumed else ""), p.domain, p.doc)
            for name, p in model.parameters.items()
        ],
        ("state", "initial"): [(name, _text(s.initial), s.domain, s.doc) for name, s in model.states.items()],
    }
    for heading, rows in tables.items():
        if rows:
            lines += ["", *aligned([(*heading, "valid", "meaning"), *rows])]
    if any(parameter.assumed for parameter in model.parameters.values()):
        lines += ["", "* assumed: the source does not give this value"]
    for title, quantities in (("populations", model._system.populations), ("outputs", model._system.outputs)):
        if quantities:
            lines += ["", f"{title}: {', '.join(quantity.name for quantity in quantities)}"]
    return lines


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
