"""A point's label in words."""

from collections.abc import Sequence

from scan._classify.outcomes import CLASS_NAMES, Regime, shown_class


def dead_populations(extinct: int, populations: Sequence[str]) -> list[str]:
    """The names of the populations whose bits are set in the result `extinct`."""
    return [name for bit, name in enumerate(populations) if extinct >> bit & 1]


def label_text(regime: int, extinct: int, period: int, populations: Sequence[str], reason: int = 0) -> str:
    """A label as text, such as "cycle, period 2" or "extinction of prey and predator"."""
    if regime == Regime.EXTINCTION:
        rest = f", period {period}" if period > 1 else ""
        return f"extinction of {' and '.join(dead_populations(extinct, populations))}{rest}"
    if regime == Regime.CYCLE:
        return f"cycle, period {period}"
    return CLASS_NAMES[int(shown_class(regime, reason))]
