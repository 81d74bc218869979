"""Mistakes in a request that would give a wrong map, and no error."""

import warnings

from scan._model.forcing import forcing_misfit
from scan._model.unused import unused_names
from scan._run.request.spec import ScanSpec


def likely_slips(spec: ScanSpec) -> list[str]:
    """A warning for each, which names its cure."""
    found = [forcing_misfit(spec.binding.system, spec.sample()), *unused_names(spec.binding)]
    return [f"{spec.model.name}: {text}" for text in found if text]


def warn_of_slips(spec: ScanSpec) -> None:
    """Give each of the `likely_slips` as a warning."""
    for slip in likely_slips(spec):
        warnings.warn(slip, stacklevel=1)
