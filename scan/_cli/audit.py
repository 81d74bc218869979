"""`regimescan audit`."""

import json
from typing import Annotated

from typer import Option

from scan._cli import options
from scan._cli.output import show


def command(
    store: options.StoreArgument,
    samples: Annotated[int, Option("--samples", metavar="N", help="How many points to recompute.")] = 1000,
    seed: Annotated[int, Option("--seed", metavar="N", help="Chooses the sample.")] = 0,
    as_json: options.JsonOption = False,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw where labels change: .png, .svg or .pdf.")
    ] = None,
    backend: options.BackendOption = "auto",
    workers: options.WorkersOption = None,
) -> None:
    """Recompute a sample of a scan more carefully, and report how many labels change."""
    from scan._analysis.audit import audit
    from scan._analysis.audit_report import audit_record, audit_text
    from scan._plot.files import check_target, save

    if plot is not None:
        check_target(plot)
    result = audit(store, samples=samples, seed=seed, backend=backend, workers=workers)
    record = audit_record(result)
    show([json.dumps(record, indent=2) if as_json else audit_text(record)])
    if plot is not None:
        save(result, plot)
