"""Connects widgets to the actions of a session."""

from collections.abc import Callable
from typing import Any

from bokeh.model import Model

RunAction = Callable[[Callable[[], None]], None]  # does what the user asked for, and shows any mistake in it


def on_change(widget: Model, attribute: str, run_action: RunAction, action: Callable[[Any], None]) -> None:
    """Runs the action with each new value of the widget's attribute."""
    widget.on_change(attribute, lambda attr, old, new: run_action(lambda: action(new)))
