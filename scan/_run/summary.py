"""What `run` and `info` say after the shares of the regimes."""

from scan._model.seasonal_wording import seasonal_note
from scan._run.request.spec import ScanSpec
from scan._run.tally import Tally
from scan._run.vanishing import vanishing_note


def remarks(spec: ScanSpec, tally: Tally) -> list[str]:
    """Lines on a seasonal model's units, on states that go to zero, and on undecided points."""
    year = spec.model._description.year
    units = [seasonal_note(year.text)] if year else []
    return [*units, *vanishing_note(tally.vanished), *tally.advice()]
