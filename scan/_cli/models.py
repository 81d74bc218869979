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
    from scan._model.load import catalogue_headings

    rows = []
    for name, heading in catalogue_headings().items():
        sentence = heading["doc"].partition(". ")[0].removesuffix(".")
        rows.append((name, heading["kind"], textwrap.shorten(sentence, 70, placeholder=" ...")))
    return aligned(rows)


def _details(model: "Model") -> list[str]:
    from scan._model.display import footnotes, name_tables

    lines = [f"{model.name} ({model.kind})"]
    for paragraph in (model.doc, model.source and f"Source: {model.source}"):
        lines += textwrap.wrap(" ".join(paragraph.split()), _WIDTH)
    for table in name_tables(model._description):
        lines += ["", *aligned(table)]
    for note in footnotes(model._description):
        lines += ["", note]
    for title, quantities in (("populations", model._system.populations), ("outputs", model._system.outputs)):
        if quantities:
            lines += ["", f"{title}: {', '.join(quantity.name for quantity in quantities)}"]
    return lines
