"""What results mean in a seasonal model, in the words that pictures and summaries share."""


def per_year(year: object) -> str:
    """The unit of an exponent. `year` is the model's: a number or an expression."""
    try:
        length = f"{float(str(year)):g}"
    except ValueError:
        length = str(year)
    return "per year" if length == "1" else f"per year of {length} time units"


def in_years(label: str) -> str:
    """A label such as "equilibrium" or "cycle, period 2", for a seasonal model."""
    head, _, period = label.rpartition("period ")
    if head and period.isdigit():
        return f"{label} year{'s' * (period != '1')}"
    return f"{label} (annual cycle)" if label.rpartition(": ")[2] == "equilibrium" else label


def seasonal_note(year: object) -> str:
    return f"seasonal: equilibrium is the annual cycle, periods are in years, exponents {per_year(year)}"
