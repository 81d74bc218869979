"""The words in which pictures and summaries explain the results of a seasonal model."""


def per_year(year: object) -> str:
    """The unit of a Lyapunov exponent, given the model's `year` as a number or an expression."""
    try:
        length = f"{float(str(year)):g}"
    except ValueError:
        length = str(year)
    return "per year" if length == "1" else f"per year of {length} time units"


def in_years(label: str) -> str:
    """A label such as "equilibrium" or "cycle, period 2", with what it means in a seasonal model added."""
    head, _, period = label.rpartition("period ")
    if head and period.isdigit():
        return f"{label} year{'s' * (period != '1')}"
    return f"{label} (annual cycle)" if label.rpartition(": ")[2] == "equilibrium" else label


def seasonal_note(year: object) -> str:
    """One line that says how to read the results of a seasonal model with this `year`."""
    return f"seasonal: equilibrium is the annual cycle, periods are in years, exponents {per_year(year)}"
