"""Turns the shared options of a call or a command into a `ScanSpec`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._run.request.checking import Axes, ModelLike, make_spec
from scan._run.request.options import DEFAULTS
from scan._run.request.populations import with_populations
from scan._run.request.slips import warn_of_slips
from scan._run.request.spec import ScanSpec


def spec_from(
    model: ModelLike, axes: Axes | None, options: Mapping[str, Any], points: Any = None
) -> ScanSpec:
    """The scan that any group of options asks for, with a warning of any slip. It is not yet resolved."""
    options = {**DEFAULTS, **options}
    extras = extras_from(options)
    spec = make_spec(
        with_populations(model, options["populations"]),
        axes,
        params=options["params"],
        initial=options["initial"],
        points=points,
        settings=settings_from(options),
        starts=options["starts"],
    )
    spec = spec.with_extras(extras)
    warn_of_slips(spec)
    return spec


def settings_from(options: Mapping[str, Any]) -> Settings:
    """The options that are named like a field of `Settings`. A precision or a step holds throughout."""
    given = {f.name: options[f.name] for f in fields(Settings) if options.get(f.name) is not None}
    return Settings(**given, wait_precision=None if given.keys() & {"precision", "step"} else 32)


def extras_from(options: Mapping[str, Any]) -> Extras:
    """The options that are named like a field of `Extras`."""
    return Extras(**{field.name: options[field.name] for field in fields(Extras) if field.name in options})
