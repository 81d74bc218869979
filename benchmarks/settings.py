"""What each setting costs on whole planes, and what it does to the labels."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Effort, table
from benchmarks.workloads import WORKLOADS, Workload
from scan._classify.outcomes import Regime
from scan._model.load import load_model

ROOT = Path(__file__).parents[1]
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "`--precision 64`": {"precision": 64},
    "`--tolerance 1e-5`": {"tolerance": 1e-5},
    "`--effort quick`": {"effort": "quick"},
}


def scanned(tree: Path, workload: Workload, side: int, **options: Any) -> dict[str, Any]:
    """The results and the CPU seconds, from a new process on the code in `tree`."""

    def axes(count: int) -> dict[str, str]:
        return {name: f"{low}:{high}:{count}" for name, (low, high) in workload.plane.items()}

    with tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder:
        out = str(Path(folder, "results.npz"))
        job = [workload.model, axes(side), {"backend": "native", **options}, axes(6), out]
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "one_scan.py"), json.dumps(job)]
        done = subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(tree)}, capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        with np.load(out) as results:
            return dict(results)


def errors(found: Mapping[str, Any], reference: Mapping[str, Any]) -> list[str]:
    """Labels that differ, those of them that say chaos, and the unresolved.

    Then the exponent's error in chaos, and the shift of its mean.
    """
    unresolved, chaos = found["regime"] == Regime.UNRESOLVED, found["regime"] == Regime.CHAOS
    differs = (found["regime"] != reference["regime"]) | (found["period"] != reference["period"])
    differs &= ~unresolved & (reference["regime"] != Regime.UNRESOLVED)
    both = chaos & (reference["regime"] == Regime.CHAOS)
    ours, theirs = found["lyapunov"][both], reference["lyapunov"][both]
    shares = [f"{100 * marks.mean():.2f} %" for marks in (differs, differs & chaos, unresolved)]
    if not both.any():
        return [*shares, "", ""]
    return [*shares, f"{abs(ours - theirs).mean():.3f}", f"{100 * (ours.mean() / theirs.mean() - 1):+.2f} %"]


def nudged_start(model: str) -> dict[str, float]:
    """So that a reference shares no rounding with any run that is held against it."""
    name, state = next(iter(load_model(model).states.items()))
    return {name: float(state.initial) * (1 + 1e-9)}


def settings(effort: Effort) -> None:
    def rows(earlier: Path | None) -> Iterator[list[str]]:
        for workload in (WORKLOADS[model] for model in effort.models):
            side = 8 if effort.quick else workload.side
            old, old_quick = f"commit {effort.against}", f"commit {effort.against}, `--effort quick`"
            runs = {old: (earlier, {}), old_quick: (earlier, {"effort": "quick"})} if earlier else {}
            runs |= {
                name: (ROOT, o) for name, o in SETTINGS.items() if workload.step or o.keys() <= {"effort"}
            }
            # In turns, so that a change in the machine's pace meets all alike.
            turns = [
                {name: scanned(tree, workload, side, workers=1, **o) for name, (tree, o) in runs.items()}
                for _ in range(effort.repeats)
            ]
            seconds = {name: min(float(turn[name]["seconds"]) for turn in turns) for name in runs}
            reference = scanned(
                ROOT, workload, side, effort="thorough", precision=64, initial=nudged_start(workload.model)
            )
            for name, found in turns[0].items():
                quick = "effort" in runs[name][1]
                gain = seconds[(old_quick if quick else old) if earlier else "default"] / seconds[name]
                timing = [f"{seconds[name]:.1f}", f"{side**2 / seconds[name]:,.0f}", f"{gain:.1f}"]
                yield [workload.model, name, *timing, *errors(found, reference)]

    note = (
        "Whole scans into a store, in CPU seconds on one core. Labels are held against `--effort thorough "
        "--precision 64` from a start that differs by 1e-9."
    )
    if effort.against:
        note += f" Gains are over commit {effort.against}: those of `--effort quick` over its quick scan."
    header = ["model", "setting", "seconds", "points a second", "gain"]
    header += ["other label", "of which chaos", "unresolved", "exponent's error", "shift of its mean"]
    with tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder:
        if effort.against:
            archive = subprocess.run(
                ["git", "archive", effort.against], cwd=ROOT, stdout=subprocess.PIPE, check=True
            )
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        table("Settings", note, header, rows(Path(folder) if effort.against else None))
