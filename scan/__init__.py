"""Regime maps of population models: classify the attractor at millions of parameter points."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scan._errors import InputError, ScanError

if TYPE_CHECKING:
    from scan._analysis.audit import audit
    from scan._analysis.curves.api import curves
    from scan._analysis.orbit import orbit
    from scan._analysis.trajectory import trajectory
    from scan._classify.outcomes import Regime
    from scan._explorer.api import explore
    from scan._model.load import models
    from scan._model.model import Model
    from scan._plot.draw import plot
    from scan._run.api import open, run
    from scan._run.results import export, summary

__version__ = "0.5.0"
__all__ = [
    "InputError",
    "Model",
    "Regime",
    "ScanError",
    "audit",
    "curves",
    "explore",
    "export",
    "models",
    "open",
    "orbit",
    "plot",
    "run",
    "summary",
    "trajectory",
]

# Imported on first use, so that the command line starts without NumPy.
_MODULES = {
    "Model": "scan._model.model",
    "Regime": "scan._classify.outcomes",
    "audit": "scan._analysis.audit",
    "curves": "scan._analysis.curves.api",
    "explore": "scan._explorer.api",
    "export": "scan._run.results",
    "models": "scan._model.load",
    "open": "scan._run.api",
    "orbit": "scan._analysis.orbit",
    "plot": "scan._plot.draw",
    "run": "scan._run.api",
    "summary": "scan._run.results",
    "trajectory": "scan._analysis.trajectory",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'scan' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_MODULES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
