"""`regimescan source`."""

from typing import Annotated

from typer import Option

from scan._cli import options
from scan._errors import InputError


def command(
    model: options.ModelArgument,
    backend: Annotated[
        str, Option("--backend", metavar="cuda|native", help="Whose kernels to print.")
    ] = "cuda",
    precision: options.PrecisionOption = 64,
    sets: options.SetOption = None,
    populations: options.PopulationsOption = None,
    step: options.StepOption = None,
    tolerance: options.ToleranceOption = None,
) -> None:
    """Print a model's generated kernels, ready to compile."""
    if backend not in ("cuda", "native"):
        raise InputError(f"--backend must be cuda or native, the two that compile source, not {backend!r}")
    if precision not in (32, 64):
        raise InputError(f"--precision must be 64 or 32, not {precision}")

    from scan._classify.engine.settings import Settings, chosen_tolerance
    from scan._integrate.backends import kernel_source
    from scan._model.binding import Binding
    from scan._model.letter_case import Spelling
    from scan._run.request.models import find_model
    from scan._run.request.populations import with_populations

    loaded = find_model(with_populations(model, populations))
    assignments = Spelling(loaded).assignments(options.parse_sets(sets))  # only sizes change the source
    binding = Binding(loaded, (), assignments)
    controlled = chosen_tolerance(binding.system, Settings(step=step, tolerance=tolerance)) is not None
    print(kernel_source(binding.system, backend, precision, controlled))
